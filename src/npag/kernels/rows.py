"""Rows of data, and the two products that a batch of them takes part in."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from npag.kernels.jit import compiled, inner, loop
from npag.kernels.lanes import WIDTH, load, multiply_add, prefetch, splat, store, total
from npag.kernels.vectors import Indices, Matrix, Vector, count_from, draw_indices, fill


class RowSource(Protocol):
    """Rows that can be drawn, and multiplied from either side."""

    def draw(self, rng: np.random.Generator, batch: Indices) -> None:
        """Fill `batch` with the indices of sampled rows."""

    def project(self, batch: Indices, x: Vector, scores: Vector, y: Vector, others: Vector) -> None:
        """scores_j = row_j . x and, unless y is empty, others_j = row_j . y."""

    def accumulate(self, batch: Indices, weights: Vector, out: Vector) -> None:
        """out += sum_j weights_j row_j."""


class Sampler(Protocol):
    """The distribution behind a stream."""

    def draw(self, rng: np.random.Generator, row: Vector) -> None:
        """Fill `row` with a fresh sample, using only this generator."""


@inner
def _is_zero(x: Vector, count: int) -> bool:
    i = 0
    while i < count and x[i] == 0.0:
        i += 1
    return i == count


@inner
def _project(matrix: Matrix, batch: Indices, x: Vector, scores: Vector) -> None:
    if len(batch) >= 16 and _is_zero(x, matrix.shape[1]):  # the usual start, where no row need be read
        fill(scores[: len(batch)], 0.0)
        return
    # Four rows at a time share each load of x; past the end, the last row stands in.
    width, last = matrix.shape[1], len(batch) - 1
    whole = width - width % WIDTH
    for j in range(0, len(batch), 4):
        j1, j2, j3 = min(j + 1, last), min(j + 2, last), min(j + 3, last)
        a, b, c, d = batch[j] * width, batch[j1] * width, batch[j2] * width, batch[j3] * width
        rest, zero = width - whole, splat(0.0)
        part = load(x, whole, rest)
        sum_a = multiply_add(load(matrix, a + whole, rest), part, zero)
        sum_b = multiply_add(load(matrix, b + whole, rest), part, zero)
        sum_c = multiply_add(load(matrix, c + whole, rest), part, zero)
        sum_d = multiply_add(load(matrix, d + whole, rest), part, zero)
        for k in range(0, whole, WIDTH):
            part = load(x, k, WIDTH)
            sum_a = multiply_add(load(matrix, a + k, WIDTH), part, sum_a)
            sum_b = multiply_add(load(matrix, b + k, WIDTH), part, sum_b)
            sum_c = multiply_add(load(matrix, c + k, WIDTH), part, sum_c)
            sum_d = multiply_add(load(matrix, d + k, WIDTH), part, sum_d)
        scores[j], scores[j1], scores[j2], scores[j3] = total(sum_a), total(sum_b), total(sum_c), total(sum_d)


@inner
def _accumulate(matrix: Matrix, batch: Indices, weights: Vector, out: Vector) -> None:
    width, last = matrix.shape[1], len(batch) - 1
    whole = width - width % WIDTH
    rest, tail = width - whole, splat(0.0)
    # These rows are in the cache by now, so memory is idle: in a sweep, fetch the next chunk meanwhile.
    ahead = len(batch) * width if batch[last] - batch[0] == last > 0 else 0
    for j in range(0, len(batch), 4):
        a, b = batch[j] * width, batch[min(j + 1, last)] * width
        c, d = batch[min(j + 2, last)] * width, batch[min(j + 3, last)] * width
        weight_a, weight_b = splat(weights[j]), splat(weights[j + 1] if j + 1 <= last else 0.0)
        weight_c = splat(weights[j + 2] if j + 2 <= last else 0.0)
        weight_d = splat(weights[j + 3] if j + 3 <= last else 0.0)
        for k in range(0, 4 * width if ahead else 0, WIDTH):
            prefetch(matrix, a + ahead + k)
        for k in range(0, whole, WIDTH):
            part = multiply_add(load(matrix, a + k, WIDTH), weight_a, load(out, k, WIDTH))
            part = multiply_add(load(matrix, b + k, WIDTH), weight_b, part)
            part = multiply_add(load(matrix, c + k, WIDTH), weight_c, part)
            store(out, k, WIDTH, multiply_add(load(matrix, d + k, WIDTH), weight_d, part))
        tail = multiply_add(load(matrix, a + whole, rest), weight_a, tail)
        tail = multiply_add(load(matrix, b + whole, rest), weight_b, tail)
        tail = multiply_add(load(matrix, c + whole, rest), weight_c, tail)
        tail = multiply_add(load(matrix, d + whole, rest), weight_d, tail)
    store(out, whole, rest, multiply_add(load(out, whole, rest), splat(1.0), tail))


@loop
def accumulate_all(matrix: Matrix, weights: Vector, out: Vector, chunk: Indices, kept: Vector) -> None:
    count = 0
    for j in range(len(weights)):
        chunk[count], kept[count] = j, weights[j]
        count += weights[j] != 0.0
        if count == len(chunk) or (count and j == len(weights) - 1):
            _accumulate(matrix, chunk[:count], kept, out)
            count = 0


@compiled
class DenseRows(NamedTuple):
    matrix: Matrix

    def draw(self, rng: np.random.Generator, batch: Indices) -> None:
        count, width = self.matrix.shape
        for j in range(len(batch)):
            batch[j] = int(rng.random() * count)
            # Sampled rows miss the cache; the processor can fetch them while the rest are drawn.
            for k in range(0, min(width, 64) + WIDTH - 1, WIDTH):
                prefetch(self.matrix, batch[j] * width + k)

    def project(self, batch: Indices, x: Vector, scores: Vector, y: Vector, others: Vector) -> None:
        for side in range(2 if len(y) else 1):
            _project(self.matrix, batch, y if side else x, others if side else scores)

    def accumulate(self, batch: Indices, weights: Vector, out: Vector) -> None:
        _accumulate(self.matrix, batch, weights, out)


@compiled
class StreamRows(NamedTuple):
    """Fresh rows from `sampler.draw(rng, row)`, held only until the next draw."""

    sampler: Sampler
    matrix: Matrix

    def draw(self, rng: np.random.Generator, batch: Indices) -> None:
        count_from(batch, 0)
        for j in range(len(batch)):
            self.sampler.draw(rng, self.matrix[j])

    def project(self, batch: Indices, x: Vector, scores: Vector, y: Vector, others: Vector) -> None:
        for side in range(2 if len(y) else 1):
            _project(self.matrix, batch, y if side else x, others if side else scores)

    def accumulate(self, batch: Indices, weights: Vector, out: Vector) -> None:
        _accumulate(self.matrix, batch, weights, out)


@compiled
class SparseRows(NamedTuple):
    """Compressed rows. Unsigned indices spare numba its test for negative ones."""

    entries: Vector
    columns: NDArray[np.uint32]
    starts: NDArray[np.uint64]

    def draw(self, rng: np.random.Generator, batch: Indices) -> None:
        draw_indices(batch, rng, len(self.starts) - 1)
        for row in batch:
            start = np.int64(self.starts[row])
            for k in range(start, min(np.int64(self.starts[row + 1]), start + 128), 2 * WIDTH):
                prefetch(self.entries, k)
                prefetch(self.entries, k + WIDTH)
                prefetch(self.columns, k)

    def project(self, batch: Indices, x: Vector, scores: Vector, y: Vector, others: Vector) -> None:
        for j in range(len(batch)):
            start, stop, score, other = self.starts[batch[j]], self.starts[batch[j] + 1], 0.0, 0.0
            if len(y):
                for k in range(start, stop):
                    score += self.entries[k] * x[self.columns[k]]
                    other += self.entries[k] * y[self.columns[k]]
            else:
                for k in range(start, stop):
                    score += self.entries[k] * x[self.columns[k]]
            scores[j], others[j] = score, other

    def accumulate(self, batch: Indices, weights: Vector, out: Vector) -> None:
        for j in range(len(batch)):
            weight = weights[j]
            for k in range(self.starts[batch[j]], self.starts[batch[j] + 1]):
                out[self.columns[k]] += weight * self.entries[k]
