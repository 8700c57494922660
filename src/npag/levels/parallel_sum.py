"""The exact pass over a large table, on threads. The strips and their order are fixed, so the sum is too."""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from npag.kernels.parts import runnable
from npag.kernels.vectors import Vector
from npag.levels.base import BaseLevel, LevelShape
from npag.levels.compiled.row_level import RowLevel
from npag.levels.mapping import make_mapping
from npag.tables.rows import Table
from npag.terms.counter import SampleCounter

# A strip of fewer entries takes less time than handing it to a thread.
_ENTRIES, _MOST_STRIPS = 2**21, 16


class ParallelSum:
    def __init__(self, level: BaseLevel, place: LevelShape, counter: SampleCounter, count: int) -> None:
        self._counter, self._counters = counter, [SampleCounter.start(counter.halt) for _ in range(count)]
        self._mappings = [runnable(make_mapping(level, place, own, True, True)) for own in self._counters]
        self._edges = [level.size * k // count for k in range(count + 1)]
        self._threads = min(count, _allowed_threads())

    def add(self, out: Vector, point: Vector) -> None:
        """out += h(point)."""
        sums = np.zeros((len(self._mappings), len(out)))

        def add_strip(k: int) -> None:
            self._mappings[k].add_strip(sums[k], point, self._edges[k], self._edges[k + 1])

        with ThreadPoolExecutor(self._threads) as pool:
            list((pool.map if self._threads > 1 else map)(add_strip, range(len(sums))))
        out += sums.sum(axis=0)
        for own in self._counters:
            self._counter.samples[0], own.samples[0] = self._counter.samples[0] + own.samples[0], 0


def parallel_sum(level: BaseLevel, place: LevelShape, counter: SampleCounter) -> ParallelSum | None:
    """None, unless the level is large enough to gain by them."""
    if not (isinstance(level, RowLevel) and isinstance(level.rows, Table)):
        return None
    if getattr(level.link, "linear_outputs", 0) == place.outputs:
        return None  # it reads only the mean row
    count = min(level.rows.matrix.size // max(_ENTRIES, 64 * place.inputs), _MOST_STRIPS)
    return ParallelSum(level, place, counter, count) if count > 1 else None


def _allowed_threads() -> int:
    """As many as NumPy's BLAS may use, so that one setting limits both."""
    return min((library["num_threads"] for library in _blas().info()), default=1)


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")
