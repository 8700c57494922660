"""What an estimator sees of a level: one mapping h that it can sample, with every sample counted."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from npag.kernels.jit import compiled
from npag.kernels.parts import pinned
from npag.kernels.vectors import Indices, Matrix, Vector, count_from, update
from npag.levels.base import BaseLevel, LevelKernel, LevelShape
from npag.terms.counter import SampleCounter

_ENDLESS = 2**63 - 1


@compiled
class CachedMean(NamedTuple):
    """h at one point, exactly, from monitoring. A restart at that point need not compute it again."""

    point: Vector  # empty if nothing will be offered
    exact: Vector
    uses: Indices

    def recall(self, out: Vector, a: float, point: Vector) -> bool:
        """out += a h(point), if this is the point."""
        for i in range(len(self.point)):
            if self.point[i] != point[i]:
                return False
        if len(self.point):
            update(out, 1.0, a, self.exact)
            self.uses[0] += 1
        return len(self.point) > 0


_NO_MEMO = CachedMean(np.zeros(0), np.zeros(0), np.zeros(1, dtype=np.int64))


@compiled
class SampledMap(NamedTuple):
    """h is a level's value, its Jacobian, or the two end to end, as one flat vector.

    h(y; B) is the mean over a batch B. Batches are drawn with replacement, except that one of at least
    `components` draws is the whole set.
    """

    kernel: LevelKernel
    components: int
    point_size: int
    estimate_size: int
    value_size: int  # how many leading entries of h are values
    cost: int  # the samples in one component at one point
    chunk: Indices
    samples: Indices
    halt: Indices
    memo: CachedMean

    def add_pair(
        self, out: Vector, a: float, new: Vector, b: float, old: Vector, rng: np.random.Generator, size: int
    ) -> None:
        """out += a h(new; B) + b h(old; B), on one fresh batch of this size. With b = 0, old is free."""
        # The kernels check no index, and a user's estimator may call this.
        if len(out) != self.estimate_size or len(new) != self.point_size or len(old) != self.point_size:
            raise ValueError("out must have length task.estimate_size, and the points task.point_size.")
        size = min(size, self.components)
        if size == self.components and b == 0.0 and self.memo.recall(out, a, new):
            self.samples[0] += size * self.cost
            return
        for start in range(0, size, len(self.chunk)):
            batch = self.chunk[: size - start]
            if not self.choose(batch, rng, start, size):
                return
            self.kernel.add(
                batch,
                size == self.components,
                new,
                a / size,
                old,
                b / size,
                out[: self.value_size],
                out[self.value_size :],
            )
            self.samples[0] += len(batch) * self.cost * (2 if b else 1)

    def add_mean(self, out: Vector, a: float, point: Vector, rng: np.random.Generator, size: int) -> None:
        """out += a h(point; B), on a fresh batch of this size."""
        self.add_pair(out, a, point, 0.0, point, rng, size)

    def add_strip(self, out: Vector, point: Vector, first: int, end: int) -> None:
        """out += these components' share of h(point). With no generator to convert, a call is quick."""
        size, values = self.components, self.value_size
        for start in range(first, end, len(self.chunk)):
            if self.halt[0]:
                return
            batch = self.chunk[: end - start]
            count_from(batch, start)
            self.kernel.add(batch, True, point, 1.0 / size, point, 0.0, out[:values], out[values:])
            self.samples[0] += len(batch) * self.cost

    def add_apart(
        self, out: Vector, new: Vector, other: Vector, old: Vector, rng: np.random.Generator, size: int
    ) -> None:
        """out += h(new; B) and other += h(old; B), on one fresh batch of this size."""
        size, values = min(size, self.components), self.value_size
        for start in range(0, size, len(self.chunk)):
            batch = self.chunk[: size - start]
            if not self.choose(batch, rng, start, size):
                return
            self.kernel.add(batch, False, new, 1.0 / size, new, 0.0, out[:values], out[values:])
            self.kernel.add(batch, False, old, 1.0 / size, old, 0.0, other[:values], other[values:])
            self.samples[0] += 2 * len(batch) * self.cost

    def choose(self, batch: Indices, rng: np.random.Generator, start: int, size: int) -> bool:
        """Fill one chunk of a batch, or return False when the run has been told to stop."""
        if size == self.components:
            count_from(batch, start)
        else:
            self.kernel.draw(rng, batch)
        return self.halt[0] == 0

    def record(self, entries: Matrix, batch: Indices, point: Vector) -> None:
        """For each index in the batch, write an entry from which its h(point) can be had again."""
        for start in range(0, len(batch), len(self.chunk)):
            if self.halt[0]:
                return
            part = batch[start : start + len(self.chunk)]
            self.kernel.record(part, point, self.value_size, entries[start:])
            self.samples[0] += len(part) * self.cost

    def add_recorded(self, out: Vector, a: float, new: Matrix, b: float, old: Matrix, batch: Indices) -> None:
        """out += the sum over the batch of a h(new entry) + b h(old entry). This costs no samples."""
        for start in range(0, len(batch), len(self.chunk)):
            part = batch[start : start + len(self.chunk)]
            value, jacobian = out[: self.value_size], out[self.value_size :]
            self.kernel.add_recorded(part, new[start:], a, old[start:], b, value, jacobian)


class WholeSum:
    """For many calls from Python. numba takes longer to look at their types than a small level to run."""

    def __init__(self, h: SampledMap) -> None:
        self._add_strip: Callable[[Vector, Vector, int, int], None] = h.add_strip
        self._components, self._has_run = h.components, False

    def add(self, out: Vector, point: Vector) -> None:
        """out += h(point), over all components."""
        self._add_strip(out, np.ascontiguousarray(point, np.float64), 0, self._components)
        if not self._has_run:
            self._add_strip, self._has_run = pinned(self._add_strip), True


def make_mapping(
    level: BaseLevel,
    place: LevelShape,
    counter: SampleCounter,
    value: bool,
    jacobian: bool,
    memo: CachedMean = _NO_MEMO,
) -> SampledMap:
    chunk = np.zeros(place.chunk_size, dtype=np.int64)
    value_size = place.outputs if value else 0
    estimate_size = value_size + jacobian * place.outputs * place.inputs
    sizes = place.inputs, estimate_size, value_size
    components, cost = level.components or _ENDLESS, value + jacobian
    return SampledMap(level.kernel(place), components, *sizes, cost, chunk, *counter, memo)
