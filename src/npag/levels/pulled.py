"""A chain's gradient by vector-Jacobian products, for automatic levels whose Jacobians would be dear."""

from collections.abc import Sequence

import numpy as np

from npag.kernels.parts import runnable
from npag.kernels.vectors import Vector
from npag.levels.base import BaseLevel, LevelShape
from npag.levels.mapping import make_mapping
from npag.levels.oracle import Exact, Oracle
from npag.levels.python.kernel import AutodiffKernel
from npag.levels.python.level import Level
from npag.terms.counter import SampleCounter


def is_worth_pulling(levels: Sequence[BaseLevel], places: Sequence[LevelShape]) -> bool:
    """With few outputs a Jacobian is cheap, and lets curvature come from a sample of the rows."""
    return all(level.components for level in levels) and any(
        isinstance(level, Level) and place.outputs > 8 and isinstance(level.kernel(place), AutodiffKernel)
        for level, place in zip(levels, places, strict=True)
    )


class PulledChain(Oracle):
    name = "the chain"

    def __init__(self, levels: Sequence[BaseLevel], places: Sequence[LevelShape]) -> None:
        self._levels, self._places, self.depth = levels, places, len(levels)
        self.count = sum(level.size for level in levels)
        self._kernels = [
            level.kernel(place) if isinstance(level, Level) else None
            for level, place in zip(levels, places, strict=True)
        ]
        self._last: tuple[bytes, Exact] | None = None

    def forget(self) -> None:
        self._last = None

    def at(self, x: Vector) -> Exact:
        if (last := self._last) and last[0] == x.tobytes():
            return last[1]
        points, values = [], [np.zeros(0)]
        for number, place in enumerate(self._places):
            points.append(np.concatenate([x[: place.x_size], values[-1]]))
            values.append(self._swept(number, points[-1], jacobian=False))
        gradient, weights, magnitude = np.zeros(len(x)), np.ones(1), 0.0
        for number, place in reversed(list(enumerate(self._places))):
            magnitude += float(np.abs(weights) @ np.abs(values[number + 1]))
            pulled = self._pulled(number, points[number], weights)
            gradient[: place.x_size] += pulled[: place.x_size]
            weights = pulled[place.x_size :]
        self._last = last = x.tobytes(), Exact(float(values[-1][0]), gradient, magnitude)
        return last[1]

    def _swept(self, number: int, point: Vector, jacobian: bool) -> Vector:
        h = make_mapping(
            self._levels[number], self._places[number], SampleCounter.start(), not jacobian, jacobian
        )
        runnable(h).add_strip(out := np.zeros(h.estimate_size), point, 0, h.components)
        return out

    def _pulled(self, number: int, point: Vector, weights: Vector) -> Vector:
        kernel, count, length = (
            self._kernels[number],
            self._levels[number].size,
            self._places[number].chunk_size,
        )
        if not isinstance(kernel, AutodiffKernel):
            return weights @ self._swept(number, point, jacobian=True).reshape(len(weights), -1)
        total = np.zeros(len(point))
        for batch in np.array_split(np.arange(count), range(length, count, length)):
            total += len(batch) / count * kernel.vjp(point, weights, kernel.rows(batch, in_order=True))
        return total
