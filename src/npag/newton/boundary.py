"""A better point that a model at the edge of F's domain cannot see.

Beside zero, a root or x log x bends so sharply that Newton's step gains nothing, however steep the slope.
So before a verdict stands, tiny coordinates whose slope points outwards are tried further out.
"""

import math

import numpy as np

from npag.kernels.vectors import Vector
from npag.newton.fit import QuadraticModel
from npag.newton.objective import Objective, Point
from npag.newton.subproblem import Proposal

# Beside the largest coordinate. A constraint's rounding would undo a shorter move.
_TINY, _SHORTEST = 1e-8, 1e-10
_MOST_TRIALS = 6


def off_the_boundary(
    objective: Objective, point: Point, proposal: Proposal, fit: QuadraticModel
) -> Point | None:
    """As a rule there is nothing to try, and nothing is evaluated."""
    x, gradient = point.x[fit.columns], point.gradient[fit.columns]
    largest = float(np.abs(x).max()) or 1.0
    is_tiny = np.abs(x) < _TINY * largest
    suspects, tried = is_tiny | (np.abs(proposal.x) > 1.5 * np.abs(x)), np.zeros(len(x), dtype=bool)
    for _ in range(_MOST_TRIALS if suspects.any() and point.magnitude > 0 else 0):
        slope = _slope(fit, np.where(is_tiny, 0.0, x), gradient, largest)
        chosen = suspects & (slope * x <= 0) & (np.abs(slope) * largest > 1e-6 * point.magnitude)
        if not chosen.any() or (chosen == tried).all():
            break
        lengths = np.maximum(1e-7 * point.magnitude / np.abs(slope[chosen]), _SHORTEST * largest)
        target, tried = x.copy(), chosen
        target[chosen] -= np.sign(slope[chosen]) * lengths
        trial = objective.at(_landing(point, fit, target, largest))
        if trial.objective < point.objective - 1e-12 * point.magnitude:
            return trial
        if math.isinf(trial.objective):
            break
        # Where the slope has turned there is nothing to gain, and that may have hidden the others' gain.
        gradient = np.where(chosen, trial.gradient[fit.columns], gradient)
    return None


def _slope(fit: QuadraticModel, x: Vector, gradient: Vector, largest: float) -> Vector:
    """With Psi's. It is that of a short step in which the large coordinates set a constraint's multiplier."""
    steepest = float(np.abs(gradient).max()) or 1.0
    metric = fit.geometry.metric(100 * steepest / np.maximum(np.abs(x), 1e-4 * largest))
    return metric * (x - fit.geometry.step(x - gradient / metric, metric))


def _landing(point: Point, fit: QuadraticModel, target: Vector, largest: float) -> Vector:
    """In this metric a constraint takes a like share from each coordinate, and so none reaches zero."""
    metric = 1e30 * point.magnitude / largest / np.maximum(np.abs(target), 1e-150 * largest)
    landing, whole = fit.geometry.step(target, fit.geometry.metric(metric)), point.x.copy()
    whole[fit.columns] = np.where((landing == 0) & (np.abs(target) < 1e-14 * largest), target, landing)
    return whole
