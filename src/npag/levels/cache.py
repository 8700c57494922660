"""The last exact evaluation that monitoring made, laid out for the mappings of a run to recall."""

from collections.abc import Sequence

import numpy as np

from npag.kernels.vectors import Vector
from npag.levels.base import LevelShape
from npag.levels.chain import lay_out
from npag.levels.mapping import CachedMean


class EvaluationCache:
    def __init__(self, places: Sequence[LevelShape]) -> None:
        self._x = np.full(places[0].x_size, np.nan)
        chain, self._buffers, self._parts = lay_out(places, self._x)
        self._estimates, self._uses = chain.estimates, np.zeros(1, dtype=np.int64)
        self.write(self._x, np.full(len(chain.estimates), np.nan))

    def memo(self, level: int, part: slice) -> CachedMean:
        """For this part of the level's value and Jacobian."""
        return CachedMean(self._buffers[level].point, self._parts[level][part], self._uses)

    def write(self, x: Vector, estimates: Vector) -> None:
        self._x[:], self._estimates[:], self._uses[0] = x, estimates, 0
        for buffer in self._buffers:
            buffer.gather()

    @property
    def was_used(self) -> bool:
        return bool(self._uses[0])
