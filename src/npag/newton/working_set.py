"""The coordinates that a step may move. The others are at zero, where the regulariser holds them."""

from typing import NamedTuple

import numpy as np

from npag.kernels.vectors import Indices, Mask
from npag.newton.objective import Point
from npag.prox.geometry import ScaledProx

_SMALL = 64


class WorkingSet(NamedTuple):
    columns: Indices
    wanted: Mask | None = None  # those that are not zero, or should not be; None is all
    is_complete: bool = True  # whether `columns` has all of them

    def is_within(self, columns: Indices) -> bool:
        if self.wanted is None:
            return len(columns) == len(self.columns)
        return np.count_nonzero(self.wanted[columns]) == np.count_nonzero(self.wanted)


def working_set(geometry: ScaledProx, point: Point) -> WorkingSet:
    """Those that are not zero, and as many again of those that are pulled hardest, or nearly enough."""
    size = len(point.x)
    kkt_violation = geometry.kkt_violation(point.x, point.gradient) if size > _SMALL else None
    if kkt_violation is None:
        return WorkingSet(np.arange(size))
    candidates = (kkt_violation > -0.05).nonzero()[0]
    ranks = kkt_violation[candidates]
    held = int(np.count_nonzero(ranks == np.inf))
    most = held + max(held, 2 * _SMALL)
    # Equal ranks stay together, since the members of a group have them.
    least = np.partition(ranks, -most)[-most] if len(ranks) > 1.2 * most else -np.inf
    columns = candidates[ranks >= least]
    if len(columns) > 0.7 * size:
        return WorkingSet(np.arange(size))  # so that the model stays of use, whichever are needed later
    return WorkingSet(columns if len(columns) else np.arange(1), kkt_violation > 0, least <= 0)
