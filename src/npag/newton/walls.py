"""A better point that a model at the edge of F's domain cannot see.

Beside zero, a root or x log x bends so sharply that Newton's step gains nothing, however steep the slope.
So before a verdict stands, tiny coordinates whose slope points outwards are tried further out.
"""

import math

import numpy as np

from npag.kernels.vectors import Vector
from npag.newton.fit import Fit
from npag.newton.objective import Objective, Point
from npag.newton.subproblem import Proposal

# Beside the largest coordinate. A constraint's rounding would undo a shorter move.
_TINY, _SHORTEST = 1e-8, 1e-10
_MOST_TRIALS = 6


def off_the_wall(objective: Objective, point: Point, proposal: Proposal, fit: Fit) -> Point | None:
    """As a rule there is nothing to try, and nothing is evaluated."""
    x, gradient = point.x[fit.columns], point.gradient[fit.columns]
    largest = float(np.abs(x).max()) or 1.0
    is_tiny = np.abs(x) < _TINY * largest
    suspects, tried = is_tiny | (np.abs(proposal.x) > 1.5 * np.abs(x)), np.zeros(len(x), dtype=bool)
    for _ in range(_MOST_TRIALS if suspects.any() and point.magnitude > 0 else 0):
        # At zero, those that would fall further have no say in a constraint's multiplier.
        slope = fit.geometry.least_slope(np.where(is_tiny, 0.0, x), gradient)
        slope = (x - proposal.x) * fit.model.diagonal if slope is None else slope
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


def _landing(point: Point, fit: Fit, target: Vector, largest: float) -> Vector:
    """In this metric a constraint takes a like share from each coordinate, and so none reaches zero."""
    metric = 1e30 * point.magnitude / largest / np.maximum(np.abs(target), 1e-150 * largest)
    landing, whole = fit.geometry.step(target, fit.geometry.metric(metric)), point.x.copy()
    whole[fit.columns] = np.where((landing == 0) & (np.abs(target) < 1e-14 * largest), target, landing)
    return whole
