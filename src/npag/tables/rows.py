"""A user's matrix, checked and laid out for the row kernels. The original is never changed."""

import functools
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from npag import checks
from npag.errors import InputError
from npag.kernels.jit import loop
from npag.kernels.parts import runnable, with_own_arrays
from npag.kernels.rows import DenseRows, RowSource, Sampler, SparseRows, StreamRows, accumulate_all
from npag.kernels.vectors import Indices, Mask, Matrix, Vector
from npag.tables.blocks import Block, DenseBlock, sparse_block

# Below this share of non-zero entries, compressed rows are quicker than dense ones.
_SPARSE_BELOW = 0.2


class Rows:
    """The rows of a matrix or, with `Stream`, of a distribution. Several levels may share one."""

    count: int | None
    width: int
    names: list[str] | None = None

    def kernel(self, chunk_size: int) -> RowSource:
        raise NotImplementedError

    def blocks(
        self, rng: np.random.Generator, count: int, columns: Indices
    ) -> Iterator[tuple[Indices, Block]]:
        """A sample of so many rows, in pieces that keep memory flat. Each comes with its rows' numbers."""
        raise NotImplementedError

    @property
    def chunk_size(self) -> int:
        # A chunk is read twice, and should still be in the first-level cache the second time.
        return int(np.clip(2048 // max(self.width, 1), 16, 256)) // 4 * 4


class Stream(Rows):
    """Rows of `width` numbers, each filled by the compiled `sampler.draw(rng, row)`."""

    count = None

    def __init__(self, sampler: Sampler, width: int) -> None:
        self.sampler, self.width = sampler, width

    def kernel(self, chunk_size: int) -> StreamRows:
        return StreamRows(with_own_arrays(self.sampler), np.zeros((chunk_size, self.width)))

    def blocks(
        self, rng: np.random.Generator, count: int, columns: Indices
    ) -> Iterator[tuple[Indices, Block]]:
        length = _block_length(self.width)
        for start in range(0, count, length):
            source = self.kernel(min(length, count - start))
            rows = np.zeros(len(source.matrix), dtype=np.int64)
            runnable(source).draw(rng, rows)
            yield rows, DenseBlock(source.matrix.take(columns, axis=1))

    def gaussian_moments(self) -> Matrix | None:
        """E[r r'], if the rows are known to be Gaussian."""
        return None


class Table(Rows):
    """`matrix` is a CSR matrix or a float64 array, in C order unless `any_order` spares a copy."""

    count: int
    matrix: Any

    def __init__(self, data: Any, what: str = "data", compress: bool = True, any_order: bool = False) -> None:
        if hasattr(data, "columns"):
            self.names = [str(name) for name in data.columns]
        self.matrix = _as_csr(data, what) if _is_sparse(data) else _as_array(data, what, any_order)
        self.count, self.width = self.matrix.shape
        if self.count == 0 or self.width == 0:
            raise InputError(f"{what} is empty: its shape is {self.matrix.shape}.")
        if compress and not self.is_sparse and _mostly_zero(self.matrix):
            self.matrix = _compressed(self.matrix)
        if not np.isfinite(self.mean).all():
            raise InputError(self._describe_non_finite(what))

    @property
    def is_sparse(self) -> bool:
        return not isinstance(self.matrix, np.ndarray)

    @functools.cached_property
    def mean(self) -> Vector:
        with np.errstate(all="ignore"):
            return np.asarray(np.ones(self.count) @ self.matrix / self.count)

    @functools.cached_property
    def squared_norms(self) -> Vector:
        if self.is_sparse:
            return np.asarray(self.matrix.power(2).sum(axis=1)).ravel()
        return np.einsum("ij,ij->i", self.matrix, self.matrix)

    @property
    def chunk_size(self) -> int:
        return 64 if self.is_sparse else super().chunk_size

    def kernel(self, chunk_size: int) -> DenseRows | SparseRows:
        if not self.is_sparse:
            return DenseRows(_frozen(self.matrix))
        return self._sparse_rows

    @functools.cached_property
    def _sparse_rows(self) -> SparseRows:
        columns = self.matrix.indices
        columns = columns.view(np.uint32) if columns.dtype == np.int32 else columns.astype(np.uint32)
        return SparseRows(
            _frozen(self.matrix.data), _frozen(columns), _frozen(self.matrix.indptr.astype(np.uint64))
        )

    def blocks(
        self, rng: np.random.Generator, count: int, columns: Indices
    ) -> Iterator[tuple[Indices, Block]]:
        rows = spread_over(rng, self.count, count)
        if self.is_sparse:
            yield rows, sparse_block(*self._sparse_rows, rows, columns, self.width)
            return
        length = _block_length(len(columns))
        for start in range(0, len(rows), length):
            part = rows[start : start + length]
            block = (
                self.matrix[start : start + length]
                if len(rows) == self.count
                else self.matrix.take(part, axis=0)
            )
            yield part, DenseBlock(block if len(columns) == self.width else block.take(columns, axis=1))

    def weighted(self, weights: Vector) -> Vector:
        """weights @ matrix. Where most weights are zero, as for a tail risk, those rows are not read."""
        if self.is_sparse or not self.matrix.flags.c_contiguous or np.count_nonzero(weights[:64]) > 32:
            return weights @ self.matrix
        total = np.zeros(self.width)
        accumulate_all(_frozen(self.matrix), weights, total, np.empty(256, dtype=np.int64), np.empty(256))
        return total

    def take(self, rows: Indices, columns: Indices) -> Any:
        """A new matrix of these rows and columns, sparse if the table is."""
        block = self.matrix[rows]
        return block if len(columns) == self.width else block[:, columns]

    def constant_columns(self) -> Mask:
        if self.is_sparse:
            return (self.matrix.max(axis=0) - self.matrix.min(axis=0)).toarray().ravel() == 0
        is_constant = (self.matrix[:64] == self.matrix[0]).all(axis=0)
        for column in is_constant.nonzero()[0]:
            is_constant[column] = (self.matrix[:, column] == self.matrix[0, column]).all()
        return is_constant

    def used_columns(self) -> Mask:
        """A mask of the columns of a sparse table that hold anything."""
        used = np.zeros(self.width, dtype=bool)
        _mark(used, self._sparse_rows.columns)
        return used

    def restricted(self, kept: Mask) -> "Table":
        """A sparse table with only the columns in this mask."""
        import scipy.sparse

        block = sparse_block(*self._sparse_rows, np.arange(self.count), kept.nonzero()[0], self.width)
        table = Table.__new__(Table)  # its entries have been checked already
        table.count, table.width = self.count, int(kept.sum())
        table.matrix = scipy.sparse.csr_array(
            (block.entries, block.columns.view(np.int32), block.starts.astype(self.matrix.indptr.dtype)),
            shape=(table.count, table.width),
        )
        return table

    def _describe_non_finite(self, what: str) -> str:
        column = int(np.argmin(np.isfinite(self.mean)))
        entries = self.matrix[:, [column]]
        entries = (entries.toarray() if _is_sparse(entries) else entries).ravel()
        row = int(np.argmin(np.isfinite(entries)))
        name = repr(self.names[column]) if self.names else column
        if np.isfinite(entries[row]):
            return f"Column {name} of {what} overflows when it is summed. Rescale it."
        return f"{what} holds {entries[row]} at row {row}, column {name} (from 0). Drop or fill such entries."


def spread_over(rng: np.random.Generator, total: int, count: int) -> Indices:
    """Ascending indices below `total`: all, or one from each of `count` equal stretches."""
    if count >= total:
        return np.arange(total)
    return np.minimum((np.arange(count) + rng.random(count)) * (total / count), total - 1).astype(np.int64)


def _block_length(width: int) -> int:
    """Rows that stay in the second-level cache, or enough to pay for a square matrix of this width."""
    return max(2**16 // width, min(8 * width, 2**22 // width), 1)


def as_rows(data: Any, what: str) -> Rows:
    return data if isinstance(data, Rows) else Table(data, what)


def as_column(values: Any, count: int, what: str) -> Vector:
    """A copy, with one finite number for each row."""
    column = Table(values, what, compress=False).matrix
    if column.shape != (count, 1):
        raise InputError(
            f"{what} must hold one number for each of the {count} rows; its shape is {np.shape(values)}."
        )
    return column.flatten()


def as_probabilities(weights: Any, count: int, what: str = "weights") -> Vector:
    """Rows' weights, scaled to add up to 1."""
    if weights is None:
        return np.full(count, 1 / count)
    column = as_column(weights, count, what)
    if column.min() < 0:
        raise InputError(
            f"{what} holds {column.min():g} at row {column.argmin()} (from 0), and cannot be negative."
        )
    if not column.any():
        raise InputError(f"{what} are all zero. At least one row needs some weight.")
    column = column / column.max()
    return column / column.sum()


def column_names(rows: Rows, names: Sequence[str] | None) -> Sequence[str] | None:
    return rows.names if names is None else names


def _is_sparse(data: Any) -> bool:
    # Whoever holds a sparse matrix has imported the module; the others need not wait for it.
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(data))


def _frozen(array: Any) -> Any:
    """Read-only for everyone, since numba compiles afresh for each writability."""
    view = np.ascontiguousarray(array).view(np.ndarray)
    view.flags.writeable = False
    return view


def _as_csr(data: Any, what: str) -> Any:
    import scipy.sparse

    if data.ndim != 2 or data.dtype.kind not in "fiub":
        raise InputError(f"{what} must be a 2-D matrix of real numbers, not {data.ndim}-D of {data.dtype}.")
    checks.sparse_indices(what, data)
    matrix = scipy.sparse.csr_array(data, dtype=np.float64)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def _as_array(data: Any, what: str, any_order: bool) -> Matrix:
    if hasattr(data, "columns") and hasattr(data, "iloc"):
        others = [str(name) for name, dtype in data.dtypes.items() if dtype.kind not in "fiub"]
        if others:
            raise InputError(
                f"{what} has columns that are not numbers: {', '.join(others)}. Drop them first."
            )
        data = data.to_numpy(dtype=np.float64, na_value=np.nan)
    if np.ma.isMaskedArray(data):
        data = np.ma.filled(data.astype(np.float64), np.nan)
    try:
        array = np.asarray(data)
        if array.dtype.kind not in "fiubO":
            raise TypeError(f"its type is {array.dtype}")
        order: Any = "F" if any_order and array.flags.f_contiguous else "C"
        array = np.array(array, dtype=np.float64, order=order, copy=None, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a table of real numbers: {error}") from error
    if array.ndim > 2:
        raise InputError(f"{what} must have rows and columns; its shape is {array.shape}.")
    return array if array.ndim == 2 else array[:, None]


def _mostly_zero(matrix: Matrix) -> bool:
    sample = matrix[:: len(matrix) // 200 + 1]
    return matrix.shape[1] >= 64 and int(np.count_nonzero(sample)) < _SPARSE_BELOW * sample.size


def _compressed(matrix: Matrix) -> Any:
    import scipy.sparse

    matrix = _frozen(matrix)
    starts = np.zeros(len(matrix) + 1, dtype=np.int64)
    _count_entries(matrix, starts)
    entries, columns = np.empty(starts[-1] + 1), np.empty(starts[-1] + 1, dtype=np.int32)
    _copy_entries(matrix, entries, columns)
    starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
    return scipy.sparse.csr_array((entries[:-1], columns[:-1], starts), shape=matrix.shape)


@loop
def _count_entries(matrix: Matrix, starts: Any) -> None:
    for row in range(matrix.shape[0]):
        count = 0
        for column in range(matrix.shape[1]):
            count += matrix[row, column] != 0.0
        starts[row + 1] = starts[row] + count


@loop
def _copy_entries(matrix: Matrix, entries: Vector, columns: Any) -> None:
    # Writing always and advancing only past non-zeros avoids a branch, and needs one spare slot.
    count = 0
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            entries[count], columns[count] = matrix[row, column], column
            count += matrix[row, column] != 0.0


@loop
def _mark(used: Mask, columns: Any) -> None:
    for column in columns:
        used[column] = True
