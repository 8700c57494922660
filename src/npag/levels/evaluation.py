"""F(x) and F'(x) outside a stage: exact where that is possible."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from npag.kernels.parts import runnable
from npag.kernels.vectors import Vector
from npag.levels.base import BaseLevel, LevelShape
from npag.levels.chain import lay_out
from npag.levels.mapping import make_mapping
from npag.levels.oracle import sole_oracle
from npag.levels.parallel_sum import parallel_sum
from npag.terms.counter import SampleCounter

# Runs draw from children of their seed, so no run shares this stream.
_HELD_OUT_SEED = 2**61 - 1


class Known(NamedTuple):
    """F and F' at a point, with every level's value and Jacobian unless a closed form gave them."""

    value: float
    gradient: Vector
    estimates: Vector | None


class Evaluator:
    """Evaluates level i on `sizes[i]` draws: the whole set, or else always the same sample.

    It holds work arrays, so each thread needs its own. `in_parallel` shares a large table among threads,
    and then the last digits differ from those of a restart.
    """

    def __init__(
        self,
        levels: Sequence[BaseLevel],
        places: Sequence[LevelShape],
        sizes: Sequence[int],
        counter: SampleCounter | None = None,
        in_parallel: bool = False,
    ) -> None:
        self._counter = counter = counter or SampleCounter.start()
        self._levels = levels
        self._x = np.zeros(places[0].x_size)
        chain, self._buffers, self._parts = lay_out(places, self._x)
        self.estimates, self._chain = chain.estimates, runnable(chain)
        self._mappings = [
            runnable(make_mapping(level, place, counter, value=True, jacobian=True))
            for level, place in zip(levels, places, strict=True)
        ]
        self._strips = [
            in_parallel and parallel_sum(*pair, counter) for pair in zip(levels, places, strict=True)
        ]
        self.fix_draws(sizes, _HELD_OUT_SEED)

    def fix_draws(self, sizes: Sequence[int], seed: int) -> None:
        self._sizes = sizes
        self._is_sampled = any(size < h.components for size, h in zip(sizes, self._mappings, strict=True))
        if self._is_sampled:
            self._rng = np.random.default_rng(seed)
            self._first_state = self._rng.bit_generator.state

    @property
    def points(self) -> list[Vector]:
        """What each level read in the last evaluation."""
        return [buffer.point.copy() for buffer in self._buffers]

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        if self._is_sampled:
            self._rng.bit_generator.state = self._first_state
        self._x[:] = x
        if oracle := sole_oracle(self._levels):  # it needs no sweep, which on small data costs as much again
            self.estimates[0], self.estimates[1:], _ = oracle.at(x)
            self._counter.samples[0] += 2 * oracle.count
            return float(self.estimates[0]), self.estimates[1:].copy()
        self.estimates[:] = 0.0
        levels = self._mappings, self._strips, self._buffers, self._parts, self._sizes
        for h, strips, buffer, part, size in zip(*levels, strict=True):
            buffer.gather()
            if size < h.components:
                h.add_pair(part, 1.0, buffer.point, 0.0, buffer.point, self._rng, size)
            elif strips:
                strips.add(part, buffer.point)
            else:
                h.add_strip(part, buffer.point, 0, h.components)
        gradient = np.empty(len(x))
        self._chain.pull_back(gradient)
        return float(self._parts[-1][0]), gradient
