"""Some rows and columns of a table, gathered for the products that curvature needs."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from npag.kernels.jit import loop
from npag.kernels.vectors import Indices, Matrix, Vector


class Block(Protocol):
    """A matrix A."""

    @property
    def work(self) -> float:
        """The time that `gram` takes for all rows, in sweeps over them."""

    def times(self, u: Vector, squared: bool = False) -> Vector:
        """A u. With `squared`, every entry of A is squared first."""

    def weighted(self, weights: Vector, squared: bool = False) -> Vector:
        """A' weights, likewise."""

    def gram(self, rows: Indices, weights: Vector) -> Matrix:
        """The sum over these rows of weight row row'."""


class DenseBlock(NamedTuple):
    matrix: Matrix

    @property
    def work(self) -> float:
        return self.matrix.shape[1] / 16

    def times(self, u: Vector, squared: bool = False) -> Vector:
        return (np.square(self.matrix) if squared else self.matrix) @ u

    def weighted(self, weights: Vector, squared: bool = False) -> Vector:
        return weights @ (np.square(self.matrix) if squared else self.matrix)

    def gram(self, rows: Indices, weights: Vector) -> Matrix:
        chosen = self.matrix if len(rows) == len(self.matrix) else self.matrix.take(rows, axis=0)
        least, most = weights.min(initial=np.inf), weights.max(initial=0.0)
        if least == most:
            return most * (chosen.T @ chosen)
        if least < 0:
            return (chosen.T * weights) @ chosen
        scaled = chosen * np.sqrt(weights)[:, None]
        return scaled.T @ scaled  # NumPy sees the symmetry, and does half the work


class SparseBlock(NamedTuple):
    """Compressed rows, whose columns ascend."""

    entries: Vector
    columns: Any
    starts: Any
    width: int

    @property
    def work(self) -> float:
        return len(self.entries) / (len(self.starts) - 1) / 2

    def times(self, u: Vector, squared: bool = False) -> Vector:
        out = np.empty(len(self.starts) - 1)
        _times(self.entries, self.columns, self.starts, u, squared, out)
        return out

    def weighted(self, weights: Vector, squared: bool = False) -> Vector:
        out = np.zeros(self.width)
        _weighted(self.entries, self.columns, self.starts, weights, squared, out)
        return out

    def gram(self, rows: Indices, weights: Vector) -> Matrix:
        out = np.zeros((self.width, self.width))
        _gram(self.entries, self.columns, self.starts, rows, weights, out)
        return out

    def transposed(self, scales: Vector) -> "SparseBlock":
        """The transpose, once each row is multiplied by its scale. Rows that vanish are left out."""
        starts = np.zeros(self.width + 2, dtype=np.uint64)
        entries, rows = np.empty(len(self.entries)), np.empty(len(self.entries), dtype=np.uint32)
        _transpose(self.entries, self.columns, self.starts, scales, entries, rows, starts)
        return SparseBlock(entries, rows, starts[:-1], len(scales))


def sparse_block(
    entries: Vector, columns: Any, starts: Any, rows: Indices, kept: Indices, width: int
) -> SparseBlock:
    """These rows of a compressed matrix of this width, with only the kept columns, renumbered."""
    renumbered = np.full(width, -1, dtype=np.int32)
    renumbered[kept] = np.arange(len(kept))
    room = len(entries) if 4 * len(rows) > len(starts) else int((starts[rows + 1] - starts[rows]).sum())
    new = np.empty(room + 1), np.empty(room + 1, dtype=np.uint32), np.zeros(len(rows) + 1, dtype=np.uint64)
    _gather(entries, columns, starts, rows, renumbered, *new)
    return SparseBlock(new[0][: new[2][-1]], new[1][: new[2][-1]], new[2], len(kept))


@loop
def _gather(
    entries: Vector,
    columns: Any,
    starts: Any,
    rows: Indices,
    renumbered: Any,
    new_entries: Vector,
    new_columns: Any,
    new_starts: Any,
) -> None:
    # Writing always and advancing only past kept columns avoids a branch, and needs one spare slot.
    count = np.uint64(0)
    for j in range(len(rows)):
        for k in range(starts[rows[j]], starts[rows[j] + 1]):
            column = renumbered[columns[k]]
            new_entries[count], new_columns[count] = entries[k], column
            count += np.uint64(column >= 0)
        new_starts[j + 1] = count


@loop
def _times(entries: Vector, columns: Any, starts: Any, u: Vector, squared: bool, out: Vector) -> None:
    for j in range(len(out)):
        total = 0.0
        for k in range(starts[j], starts[j + 1]):
            total += (entries[k] if squared else 1.0) * entries[k] * u[columns[k]]
        out[j] = total


@loop
def _weighted(
    entries: Vector, columns: Any, starts: Any, weights: Vector, squared: bool, out: Vector
) -> None:
    for j in range(len(weights)):
        weight = weights[j]
        for k in range(starts[j], starts[j + 1]):
            out[columns[k]] += (entries[k] if squared else 1.0) * entries[k] * weight


@loop
def _gram(entries: Vector, columns: Any, starts: Any, rows: Indices, weights: Vector, out: Matrix) -> None:
    for j in range(len(rows)):
        stop = starts[rows[j] + 1]
        for k in range(starts[rows[j]], stop):
            line, factor = out[columns[k]], weights[j] * entries[k]
            for other in range(k, stop):
                line[columns[other]] += factor * entries[other]
    size = len(out)
    for top in range(0, size, 16):  # in tiles, which stay in the cache
        for right in range(top, size):
            for i in range(top, min(top + 16, right)):
                out[right, i] = out[i, right]


@loop
def _transpose(
    entries: Vector,
    columns: Any,
    starts: Any,
    scales: Vector,
    new_entries: Vector,
    rows: Any,
    new_starts: Any,
) -> None:
    # The counts stand two places on, so that filling each column leaves its start in the right place.
    for j in range(len(scales)):
        for k in range(starts[j], starts[j + 1] if scales[j] else starts[j]):
            new_starts[columns[k] + 2] += 1
    for i in range(1, len(new_starts)):
        new_starts[i] += new_starts[i - 1]
    for j in range(len(scales)):
        for k in range(starts[j], starts[j + 1] if scales[j] else starts[j]):
            place = new_starts[columns[k] + 1]
            new_entries[place], rows[place] = scales[j] * entries[k], j
            new_starts[columns[k] + 1] += 1
