"""A compiled level of any form, written one component at a time."""

import dataclasses
from contextlib import suppress
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from npag import checks
from npag.errors import InputError
from npag.kernels.jit import compiled
from npag.kernels.parts import is_compiled, with_own_arrays
from npag.kernels.rows import DenseRows, Sampler, StreamRows
from npag.kernels.vectors import Indices, Matrix, Vector, fill, update
from npag.levels.base import STREAM_PASS, BaseLevel, Constants, LevelShape
from npag.tables.rows import Rows, Stream, Table


class ComponentFunction(Protocol):
    """One component of a `CompiledLevel`, at the point y and on one row of data."""

    def add_value(self, y: Vector, row: Vector, weight: float, out: Vector, /) -> None:
        """Add `weight` times its value to `out`."""

    def add_jacobian(self, y: Vector, row: Vector, weight: float, out: Vector, /) -> None:
        """Add `weight` times its Jacobian to `out`, which is flat, row after row."""


class CompiledLevel(BaseLevel):
    """A level whose components are compiled. For a function of row . x, `RowLevel` is simpler and quicker.

    Args:
        function: A `NamedTuple` under `@npag.compiled` with the methods `add_value(y, row, weight, out)`
            and `add_jacobian(y, row, weight, out)`. Each adds `weight` times one component to `out`;
            the Jacobian is flat, row after row. An index out of range raises IndexError.
        outputs: The length of the value.
        data: The rows of a finite sum, as a dense matrix.
        sample_size: For an expectation, the length of one sample; `function.draw(rng, row)` fills one.
            With neither this nor `data`, the level is deterministic and `row` is empty.
        draws_per_pass: For an expectation, what stands for the number of rows in budgets and defaults.
        reads_x: `y` is x followed by the output of the level below.
        name: What messages call this level.
        constants: Its constants, for the theory's schedule.
    """

    def __init__(
        self,
        function: ComponentFunction,
        outputs: int = 1,
        *,
        data: Any = None,
        sample_size: int | None = None,
        draws_per_pass: int = STREAM_PASS,
        reads_x: bool = False,
        name: str | None = None,
        constants: Constants | None = None,
    ) -> None:
        needed = ["add_value", "add_jacobian", *(["draw"] if sample_size else [])]
        if not (is_compiled(function) and all(hasattr(function, method) for method in needed)):
            raise InputError(
                "function must be an instance of a NamedTuple under @npag.compiled, holding only numbers "
                f"and arrays, with the methods {', '.join(needed)}."
            )
        for setting, count in (
            ("outputs", outputs),
            ("sample_size", sample_size),
            ("draws_per_pass", draws_per_pass),
        ):
            checks.whole(setting, count)
        if data is not None and sample_size is not None:
            raise InputError(
                "Give a CompiledLevel data (a finite sum) or sample_size (an expectation), not both."
            )
        if hasattr(data, "toarray"):
            raise InputError("A CompiledLevel takes dense data. RowLevel and Level take sparse matrices.")
        self.rows: Rows | None = Stream(cast(Sampler, function), sample_size) if sample_size else None
        if data is not None:
            self.rows = Table(data, compress=False)
        self.components = 1 if self.rows is None else self.rows.count
        self.function, self.outputs, self.draws_per_pass = function, outputs, draws_per_pass
        self.reads_x, self.name, self.constants = reads_x, name, constants

    @property
    def _known_outputs(self) -> int:
        return self.outputs

    @property
    def _default_name(self) -> str:
        return type(self.function).__name__

    def _count_outputs(self, place: LevelShape, point: Vector) -> int:
        return self.outputs

    def kernel(self, place: LevelShape) -> "FunctionKernel":
        rows = DenseRows(np.zeros((1, 0))) if self.rows is None else self.rows.kernel(place.chunk_size)
        return FunctionKernel(cast(DenseRows | StreamRows, rows), with_own_arrays(self.function))

    def _sized(self, place: LevelShape) -> LevelShape:
        return dataclasses.replace(place, chunk_size=1 if self.rows is None else self.rows.chunk_size)

    def _check_shapes(self, place: LevelShape, point: Vector) -> None:
        """Try each method in Python, so that a wrong size is named now, and not met within a kernel."""
        super()._check_shapes(place, point)
        row = np.zeros(0 if self.rows is None else self.rows.width)
        if isinstance(self.rows, Table):
            row = self.rows.matrix[0]
        calls: list[tuple[Any, ...]] = [
            (self.function.add_value, point, row, 1.0, np.zeros(place.outputs)),
            (self.function.add_jacobian, point, row, 1.0, np.zeros(place.outputs * place.inputs)),
        ]
        if isinstance(self.rows, Stream):
            calls.insert(0, (self.rows.sampler.draw, np.random.default_rng(0), row))
        for method, *arguments in calls:
            try:
                # The point is not a real one, and may lie outside the function's domain.
                with np.errstate(all="ignore"), suppress(ArithmeticError, ValueError):
                    method(*arguments)
            except IndexError as error:
                raise InputError(
                    f"{place.label}: {error}. Expected y of length {place.inputs}, a row of {len(row)}, "
                    f"a value of {place.outputs} and a Jacobian of {place.outputs * place.inputs}."
                ) from error


@compiled
class FunctionKernel(NamedTuple):
    rows: DenseRows | StreamRows
    function: ComponentFunction

    def draw(self, rng: np.random.Generator, batch: Indices) -> None:
        self.rows.draw(rng, batch)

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
        for side in range(2 if b else 1):
            point, weight = (old, b) if side else (new, a)
            for j in batch:
                if len(value):
                    self.function.add_value(point, self.rows.matrix[j], weight, value)
                if len(jacobian):
                    self.function.add_jacobian(point, self.rows.matrix[j], weight, jacobian)

    def record(self, batch: Indices, point: Vector, value_size: int, entries: Matrix) -> None:
        for j in range(len(batch)):
            entry = entries[j]
            fill(entry, 0.0)
            self.add(batch[j : j + 1], False, point, 1.0, point, 0.0, entry[:value_size], entry[value_size:])

    def add_recorded(
        self, batch: Indices, new: Matrix, a: float, old: Matrix, b: float, value: Vector, jacobian: Vector
    ) -> None:
        for side in range(2 if b else 1):
            entries, weight = (old, b) if side else (new, a)
            for j in range(len(batch)):
                update(value, 1.0, weight, entries[j][: len(value)])
                update(jacobian, 1.0, weight, entries[j][len(value) :])
