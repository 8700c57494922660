"""A user's coupled functions as kernels: in NumPy, and compiled."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import numpy as np

from npag.coupled.base import BlockKernel
from npag.errors import InputError, NonFiniteError
from npag.kernels.jit import compiled
from npag.kernels.parts import is_compiled, runnable, with_own_arrays
from npag.kernels.vectors import Indices, Matrix, Vector, fill
from npag.levels.python.returned import shaped_array
from npag.tables.batches import count_rows, indexable, take_rows
from npag.tables.rows import Table
from npag.terms.pytree import TreeDef

_NAMES = ("inner", "inner_jacobian", "outer", "outer_gradient")


def checked(name: str, returned: Any, shape: tuple[int, ...], each: str) -> Any:
    array = shaped_array(f"Coupled: {name}", returned, shape, f"Give a result for each {each}.")
    if not np.isfinite(array).all():
        raise NonFiniteError(
            f"Coupled: {name} returned {array[~np.isfinite(array)][0]}; expected finite numbers."
        )
    return array


class NumpyPairs:
    """It keeps no state of a run, and so is its own kernel."""

    layout: TreeDef | None = None

    def __init__(self, functions: Sequence[Callable[..., Any]], blocks: Any, data: Any) -> None:
        if not all(map(callable, functions)):
            raise InputError(
                f"Coupled takes four functions ({', '.join(_NAMES)}), and then blocks= and data=."
            )
        self._functions, self._blocks, self._data = (
            dict(zip(_NAMES, functions, strict=True)),
            indexable(blocks),
            indexable(data),
        )
        self.blocks, self.rows = count_rows(self._blocks), count_rows(self._data)
        self._shape: tuple[int, ...] = ()  # of one inner value

    def count_outputs(self, x: Vector) -> int:
        blocks, terms = np.zeros(1, dtype=np.int64), np.arange(5)[None] % self.rows
        self._shape = np.shape(self._inner("inner", x, blocks, terms))[1:2]
        inner, weights = np.empty((2, 1, *(self._shape or (1,))))
        self.values(x, 0, blocks, terms[:, :3], inner)
        self.vjp(x, 0, blocks, terms[:, :3], np.ones_like(weights), np.zeros(len(x)))
        return inner.shape[1]

    def kernel(self) -> BlockKernel:
        return self

    def values(self, x: Vector, slot: int, blocks: Indices, terms: Indices, out: Matrix) -> None:
        found = checked("inner", self._inner("inner", x, blocks, terms), (terms.size, *self._shape), "pair")
        out[:] = found.reshape(*terms.shape, -1).mean(axis=1)

    def vjp(
        self, x: Vector, slot: int, blocks: Indices, terms: Indices, weights: Matrix, out: Vector
    ) -> None:
        found = self._inner("inner_jacobian", x, blocks, terms)
        if self.layout is not None and not hasattr(found, "shape"):
            found = self.layout.flat(found, "Coupled: inner_jacobian", leading=1 + len(self._shape))
        found = checked("inner_jacobian", found, (terms.size, *self._shape, len(x)), "pair")
        out += (weights / terms.shape[1]).repeat(terms.shape[1], axis=0).ravel() @ found.reshape(-1, len(x))

    def slopes(self, blocks: Indices, inner: Matrix, out: Matrix) -> None:
        out[:] = self._outer("outer_gradient", blocks, inner, self._shape).reshape(out.shape)

    def outer(self, blocks: Indices, inner: Matrix) -> Vector:
        return self._outer("outer", blocks, inner, ())

    def _inner(self, name: str, x: Vector, blocks: Indices, terms: Indices) -> Any:
        pairs = take_rows(self._blocks, blocks.repeat(terms.shape[1])), take_rows(self._data, terms.ravel())
        return self._functions[name](x.copy() if self.layout is None else self.layout.tree(x.copy()), *pairs)

    def _outer(self, name: str, blocks: Indices, inner: Matrix, shape: tuple[int, ...]) -> Any:
        found = self._functions[name](inner.reshape(-1, *self._shape).copy(), take_rows(self._blocks, blocks))
        return checked(name, found, (len(blocks), *shape), "block")


class PairFunction(Protocol):
    """What `Coupled.from_compiled` takes, and describes."""

    def add_value(self, x: Vector, block: Vector, row: Vector, weight: float, out: Vector, /) -> None: ...

    def add_gradient(
        self, x: Vector, block: Vector, row: Vector, weights: Vector, out: Vector, /
    ) -> None: ...

    def outer(self, g: Vector, block: Vector, /) -> float: ...

    def outer_gradient(self, g: Vector, block: Vector, out: Vector, /) -> None: ...


@compiled
class FunctionKernel(NamedTuple):
    function: PairFunction
    blocks: Matrix
    rows: Matrix
    shares: Vector

    def values(self, x: Vector, slot: int, blocks: Indices, terms: Indices, out: Matrix) -> None:
        for i in range(len(blocks)):
            fill(out[i], 0.0)
            for j in terms[i]:
                self.function.add_value(x, self.blocks[blocks[i]], self.rows[j], 1.0 / terms.shape[1], out[i])

    def vjp(
        self, x: Vector, slot: int, blocks: Indices, terms: Indices, weights: Matrix, out: Vector
    ) -> None:
        for i in range(len(blocks)):
            for k in range(len(self.shares)):
                self.shares[k] = weights[i, k] / terms.shape[1]
            for j in terms[i]:
                self.function.add_gradient(x, self.blocks[blocks[i]], self.rows[j], self.shares, out)

    def slopes(self, blocks: Indices, inner: Matrix, out: Matrix) -> None:
        for i in range(len(blocks)):
            fill(out[i], 0.0)
            self.function.outer_gradient(inner[i], self.blocks[blocks[i]], out[i])

    def outer(self, blocks: Indices, inner: Matrix, out: Vector) -> None:
        for i in range(len(blocks)):
            out[i] = self.function.outer(inner[i], self.blocks[blocks[i]])


class CompiledPairs:
    layout: TreeDef | None = None  # compiled code sees the flat vector

    def __init__(self, function: PairFunction, outputs: int, blocks: Any, data: Any) -> None:
        needed = ("add_value", "add_gradient", "outer", "outer_gradient")
        if not (is_compiled(function) and all(hasattr(function, method) for method in needed)):
            raise InputError(
                "function must be an instance of a NamedTuple under @npag.compiled, holding only numbers and "
                f"arrays, with the methods {', '.join(needed)}."
            )
        tables = [Table(blocks, "blocks", compress=False), Table(data, compress=False)]
        if any(table.is_sparse for table in tables):
            raise InputError("Coupled.from_compiled takes dense data.")
        self._function, self._outputs = function, outputs
        self._matrices = [table.kernel(0)[0] for table in tables]
        self.blocks, self.rows = (table.count for table in tables)

    def count_outputs(self, x: Vector) -> int:
        function, (block, row), g = (
            self._function,
            (matrix[0] for matrix in self._matrices),
            np.ones(self._outputs),
        )
        try:
            with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
                function.add_value(x.copy(), block, row, 1.0, g.copy())
                function.add_gradient(x.copy(), block, row, g, np.zeros(len(x)))
                function.outer(g, block)
                function.outer_gradient(g, block, g.copy())
        except IndexError as error:
            raise InputError(
                f"Coupled: {error}. Expected x of length {len(x)}, a block of {len(block)}, a row of "
                f"{len(row)} and g of {len(g)}."
            ) from error
        return self._outputs

    def kernel(self) -> FunctionKernel:
        blocks, rows = self._matrices
        return FunctionKernel(with_own_arrays(self._function), blocks, rows, np.zeros(self._outputs))

    def outer(self, blocks: Indices, inner: Matrix) -> Vector:
        runnable(self.kernel()).outer(blocks, inner, out := np.empty(len(blocks)))
        return out
