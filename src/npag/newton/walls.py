"""A better point that a model at the edge of F's domain cannot see.

Beside zero, a root or x log x bends so sharply that Newton's step gains nothing, however steep the slope.
So before a verdict stands, the steepest of the tiny coordinates are tried further out.
"""

from collections.abc import Iterator

import numpy as np

from npag.kernels.vectors import Vector
from npag.newton.fit import Fit
from npag.newton.objective import Point
from npag.newton.subproblem import Proposal

# Beside the largest coordinate. A constraint's rounding would undo a shorter move.
_TINY, _SHORTEST = 1e-8, 1e-10


def off_the_wall(point: Point, proposal: Proposal, fit: Fit) -> Iterator[Vector]:
    """At most two feasible points to try, and as a rule none."""
    x = point.x[fit.columns]
    largest = float(np.abs(x).max()) or 1.0
    is_tiny = (np.abs(x) < _TINY * largest) | (np.abs(proposal.x) > 1.5 * np.abs(x))
    if not is_tiny.any():
        return
    slope = fit.geometry.least_slope(x, point.gradient[fit.columns])
    slope = (x - proposal.x) * fit.model.diagonal if slope is None else slope
    steepness = np.where(is_tiny & (slope * x <= 0), np.abs(slope), 0.0)
    chosen = steepness > max(1e-3 * steepness.max(), 1e-6 * point.magnitude / largest)
    if not (chosen.any() and point.magnitude > 0):
        return
    lengths = 1e-7 * point.magnitude / steepness[chosen]
    for least in (_SHORTEST * largest, 0.0)[: 1 + (lengths.min() < _SHORTEST * largest)]:
        target, whole = x.copy(), point.x.copy()
        target[chosen] -= np.sign(slope[chosen]) * np.maximum(lengths, least)
        # In this metric a constraint takes a like share from each coordinate, and so none reaches zero.
        metric = 1e30 * point.magnitude / largest / np.maximum(np.abs(target), 1e-150 * largest)
        landing = fit.geometry.step(target, fit.geometry.metric(metric))
        whole[fit.columns] = np.where((landing == 0) & ~chosen & (np.abs(x) < 1e-14 * largest), x, landing)
        yield whole
