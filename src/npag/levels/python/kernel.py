"""Calling a user's Python functions as a level's kernel, and checking what they return."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from npag.errors import InputError, NonFiniteError
from npag.kernels.vectors import Indices, Matrix, Vector, draw_indices
from npag.levels.base import LevelShape
from npag.levels.python.autodiff import Autodiff
from npag.levels.python.returned import real_array
from npag.tables.batches import take_rows
from npag.terms.pytree import TreeDef


class Functions(Protocol):
    """What a kernel reads of its `Level`, besides `value` and `jacobian`."""

    data: Any
    sample: Callable[[np.random.Generator, int], Any] | None
    reads_x: bool

    @property
    def size(self) -> int: ...


@dataclasses.dataclass
class PythonKernel:
    level: Functions
    place: LevelShape
    layout: TreeDef | None
    drawn: Any = dataclasses.field(default=None, init=False)

    def draw(self, rng: np.random.Generator, batch: Indices) -> None:
        if self.level.sample is None:
            draw_indices(batch, rng, self.level.size)
        else:
            self.drawn = self.level.sample(rng, len(batch))

    def add(
        self,
        batch: Indices,
        whole: bool,
        new: Vector,
        a: float,
        old: Vector,
        b: float,
        value: Vector,
        jacobian: Vector,
    ) -> None:
        rows = self.rows(batch, whole)
        for point, weight in ((new, a), (old, b)) if b else ((new, a),):
            if len(value) and len(jacobian):
                own = self.both(point, rows)
                value += weight * len(batch) * own[0]
                jacobian += weight * len(batch) * own[1]
            elif len(value):
                value += weight * len(batch) * self.value(point, rows)
            else:
                jacobian += weight * len(batch) * self.jacobian(point, rows)

    def record(self, batch: Indices, point: Vector, value_size: int, entries: Matrix) -> None:
        entries[: len(batch)] = 0.0
        for j in range(len(batch)):
            self.add(
                batch[j : j + 1],
                False,
                point,
                1.0,
                point,
                0.0,
                entries[j, :value_size],
                entries[j, value_size:],
            )

    def add_recorded(
        self, batch: Indices, new: Matrix, a: float, old: Matrix, b: float, value: Vector, jacobian: Vector
    ) -> None:
        total = (a * new[: len(batch)] + b * old[: len(batch)]).sum(axis=0)
        value += total[: len(value)]
        jacobian += total[len(value) :]

    def rows(self, batch: Indices, in_order: bool = False) -> tuple[Any, ...]:
        """The batch argument, or no argument for a deterministic level."""
        if self.level.sample is not None:
            return (self.drawn,)
        return () if self.level.data is None else (take_rows(self.level.data, batch, in_order),)

    def first_rows(self, count: int) -> tuple[Any, ...]:
        batch = np.arange(min(count, self.level.size))
        if self.level.sample is not None:
            self.draw(np.random.default_rng(0), batch)
        return self.rows(batch, in_order=True)

    def value(self, point: Vector, rows: tuple[Any, ...]) -> Vector:
        value, outputs = self.call("value", point, rows), self.place.outputs
        if value.size != outputs or value.ndim > 1:
            raise InputError(
                f"{self.place.label}: value returned shape {value.shape}; expected ({outputs},). "
                "It must be the mean over the batch's rows, whatever their number."
            )
        return value.ravel()

    def jacobian(self, point: Vector, rows: tuple[Any, ...]) -> Vector:
        return self.call("jacobian", point, rows).ravel()

    def both(self, point: Vector, rows: tuple[Any, ...]) -> tuple[Vector, Vector]:
        return self.value(point, rows), self.jacobian(point, rows)

    def call(self, which: str, point: Vector, rows: tuple[Any, ...]) -> Any:
        # The function gets a copy, so it may keep or change its argument.
        point, place = point.copy(), self.place
        points = (point[: place.x_size], point[place.x_size :]) if self.level.reads_x else (point,)
        x = points[0] if self.layout is None else self.layout.tree(points[0])
        returned = getattr(self.level, which)(x, *points[1:], *rows)
        if type(returned) is np.ndarray and returned.shape == (place.inputs,) and which == "jacobian":
            is_plain = place.outputs == 1 and returned.dtype == np.float64 and not self.level.reads_x
            if is_plain and math.isfinite(returned @ returned):
                return returned  # the commonest case, on which the checks below cost more than the function
        if isinstance(returned, float) and math.isfinite(returned) and which == "value":
            return np.array(returned)
        if which == "value":
            return self._numbers(which, returned)
        if not self.level.reads_x:
            return self._block(self._flat(returned), place.inputs, "jacobian")
        if not isinstance(returned, tuple | list) or len(returned) != 2:
            raise InputError(
                f"{place.label}: with reads_x, jacobian must return a pair, for x and for y; "
                f"it returned {type(returned).__name__}."
            )
        for_x = self._block(self._flat(returned[0]), place.x_size, "jacobian (for x)")
        return np.hstack([for_x, self._block(returned[1], place.below_size, "jacobian (for y)")])

    def _flat(self, for_x: Any) -> Any:
        if self.layout is None or isinstance(for_x, np.ndarray):
            return for_x
        return self.layout.flat(for_x, f"{self.place.label}: the Jacobian", leading=None)

    def _block(self, returned: Any, columns: int, which: str) -> Matrix:
        block, shape = self._numbers(which, returned), (self.place.outputs, columns)
        is_vector = block.ndim < 2 and 1 in shape and block.size == shape[0] * shape[1]
        if block.shape != shape and not is_vector:
            raise InputError(
                f"{self.place.label}: {which} returned shape {block.shape}; expected {shape}, "
                "one row for each output and one column for each input."
            )
        return block.reshape(shape)

    def _numbers(self, which: str, returned: Any) -> Any:
        array = real_array(f"{self.place.label}: {which}", returned)
        finite = np.isfinite(array)
        if not finite.all():
            entry = int(np.argmin(finite))
            raise NonFiniteError(
                f"{self.place.label}: {which} returned {array.flat[entry]} at entry {entry}; "
                "expected finite numbers."
            )
        return array


@dataclasses.dataclass
class AutodiffKernel(PythonKernel):
    autodiff: Autodiff

    def both(self, point: Vector, rows: tuple[Any, ...]) -> tuple[Vector, Vector]:
        value, jacobian = self.autodiff.with_jacobian(point, *rows)
        return self._numbers("value", value), self._numbers("jacobian", jacobian).ravel()

    def vjp(self, point: Vector, weights: Vector, rows: tuple[Any, ...]) -> Vector:
        return self._numbers("jacobian", self.autodiff.vjp(point, weights, *rows))

    def call(self, which: str, point: Vector, rows: tuple[Any, ...]) -> Any:
        if which == "value":
            return self._numbers(which, self.autodiff.value(point, *rows))
        return self._numbers(which, self.autodiff.with_jacobian(point, *rows)[1])
