"""F(x) and F'(x) outside a stage: exact where that is possible."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from npag.kernels.parts import runnable
from npag.kernels.vectors import Vector
from npag.levels.base import BaseLevel, Place
from npag.levels.chain import lay_out
from npag.levels.mapping import Meter, make_mapping

# Runs draw from children of their seed, so no run shares this stream.
_HELD_OUT_SEED = 2**61 - 1


class Known(NamedTuple):
    """F and F' at a point, with every level's value and Jacobian unless a closed form gave them."""

    value: float
    gradient: Vector
    estimates: Vector | None


class Evaluator:
    """Evaluates level i on `sizes[i]` draws: the whole set, or else always the same sample.

    It holds work arrays, so each thread needs its own.
    """

    def __init__(
        self,
        levels: Sequence[BaseLevel],
        places: Sequence[Place],
        sizes: Sequence[int],
        meter: Meter | None = None,
    ) -> None:
        self._x = np.zeros(places[0].x_size)
        chain, self._inlets, self._parts = lay_out(places, self._x)
        self.estimates, self._chain = chain.estimates, runnable(chain)
        self._mappings = [
            runnable(make_mapping(level, place, meter or Meter.start(), value=True, jacobian=True))
            for level, place in zip(levels, places, strict=True)
        ]
        self.fix_draws(sizes, _HELD_OUT_SEED)

    def fix_draws(self, sizes: Sequence[int], seed: int) -> None:
        self._sizes = sizes
        self._is_sampled = any(size < h.components for size, h in zip(sizes, self._mappings, strict=True))
        if self._is_sampled:
            self._rng = np.random.default_rng(seed)
            self._first_state = self._rng.bit_generator.state

    def __call__(self, x: Vector) -> tuple[float, Vector]:
        if self._is_sampled:
            self._rng.bit_generator.state = self._first_state
        self._x[:] = x
        self.estimates[:] = 0.0
        for h, inlet, part, size in zip(self._mappings, self._inlets, self._parts, self._sizes, strict=True):
            inlet.gather()
            if size >= h.components:
                h.add_whole(part, inlet.point)
            else:
                h.add_pair(part, 1.0, inlet.point, 0.0, inlet.point, self._rng, size)
        gradient = np.empty(len(x))
        self._chain.pull_back(gradient)
        return float(self._parts[-1][0]), gradient
