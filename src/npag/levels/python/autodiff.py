"""Means over a batch, and their derivatives, from a function of one sample that a library differentiates."""

import copy
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from npag.errors import InputError
from npag.kernels.vectors import Matrix, Vector
from npag.terms.pytree import TreeDef

# A batch is cut so that its rows, the outputs and the directions of differentiation make at most so many.
_MOST_ENTRIES = 2**22


class Autodiff:
    """`function` takes x, or x and y if the level reads both, and then one sample if the level has data.

    A subclass supplies the methods with an underscore, for a point that is flat and arrays from NumPy.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        if not callable(function):
            raise InputError(f"Give the function of one sample first, not {function!r:.60}.")
        self.function = function
        self._split: int | None = None  # where y begins, in a point that has both
        self._layout: TreeDef | None = None
        self._traced: dict[Any, Any] = {}
        self._outputs: dict[int, int] = {}  # by the size of the point

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_traced": {}}

    def reading(self, split: int | None, layout: TreeDef | None) -> Self:
        """For points of this form. The copy shares what has been traced."""
        other = copy.copy(self)
        other._split, other._layout, other._traced = split, layout, self._traced
        other._outputs = {}
        return other

    def value(self, point: Vector, *batch: Any) -> Any:
        return sum(self._value(point, *piece) for piece in self._pieces(point, batch, 1))

    def with_jacobian(self, point: Vector, *batch: Any) -> tuple[Vector, Matrix]:
        """From one evaluation, in whichever mode has fewer directions."""
        outputs = self._count_outputs(point, batch)
        value, jacobian = np.zeros(outputs), np.zeros((outputs, len(point)))
        for piece in self._pieces(point, batch, min(outputs, len(point))):
            own = self._with_jacobian(outputs > len(point), point, *piece)
            value += own[0]
            jacobian += own[1]
        return value, jacobian

    def vjp(self, point: Vector, weights: Vector, *batch: Any) -> Any:
        """weights @ Jacobian, which is never formed."""
        return sum(self._vjp(point, weights, *piece) for piece in self._pieces(point, batch, 1))

    def each(self, point: Vector, batch: Any, derivative: bool) -> Any:
        """For a function with one output: its value, or its gradient, on each row."""
        rows, shares = self._padded(as_arrays(batch))
        return self._each(derivative, point, rows)[: np.count_nonzero(shares)]

    def _arguments(self, point: Any) -> tuple[Any, ...]:
        x = point if self._split is None else point[: self._split]
        x = x if self._layout is None else self._layout.tree(x)
        return (x,) if self._split is None else (x, point[self._split :])

    def _count_outputs(self, point: Vector, batch: tuple[Any, ...]) -> int:
        if len(point) not in self._outputs:
            first = (over_parts(lambda part: part[:1], as_arrays(batch[0])), np.ones(1)) if batch else ()
            self._outputs[len(point)] = self._value(point, *first).size
        return self._outputs[len(point)]

    def _pieces(self, point: Vector, batch: tuple[Any, ...], directions: int) -> Iterator[tuple[Any, ...]]:
        """Rows, with each one's share of the mean."""
        if not batch:
            yield ()
            return
        rows = as_arrays(batch[0])
        most = max(_MOST_ENTRIES // (directions * self._count_outputs(point, batch)), 1)
        count, length = batch_length(rows), 1 << (most.bit_length() - 1)
        for start in range(0, count, length):
            piece = over_parts(lambda part, start=start: part[start : start + length], rows)  # type: ignore[misc]
            padded, shares = self._padded(piece)
            yield padded, shares * (batch_length(piece) / count)

    def _padded(self, rows: Any) -> tuple[Any, Vector]:
        return rows, np.full(batch_length(rows), 1 / batch_length(rows))

    def _value(self, point: Vector, *piece: Any) -> Vector:
        raise NotImplementedError

    def _with_jacobian(self, forward: bool, point: Vector, *piece: Any) -> tuple[Vector, Matrix]:
        raise NotImplementedError

    def _vjp(self, point: Vector, weights: Vector, *piece: Any) -> Vector:
        raise NotImplementedError

    def _each(self, derivative: bool, point: Vector, rows: Any) -> Any:
        raise NotImplementedError


def over_parts(function: Callable[[Any], Any], batch: Any) -> Any:
    """A batch is an array, or a tuple or a dict of batches."""
    if isinstance(batch, dict):
        return {key: over_parts(function, part) for key, part in batch.items()}
    if isinstance(batch, tuple | list):
        parts = [over_parts(function, part) for part in batch]
        return batch._make(parts) if hasattr(batch, "_make") else type(batch)(parts)
    return function(batch)


def as_arrays(batch: Any) -> Any:
    """Dense, and with real numbers in float64."""

    def dense(part: Any) -> Any:
        part = part.detach().cpu() if hasattr(part, "detach") else part
        array = np.asarray(part.toarray() if hasattr(part, "toarray") else part)
        return array.astype(np.float64, copy=False) if array.dtype.kind == "f" else array

    return over_parts(dense, batch)


def batch_length(batch: Any) -> int:
    while isinstance(batch, dict | tuple | list):
        batch = next(iter(batch.values() if isinstance(batch, dict) else batch))
    return len(batch)
