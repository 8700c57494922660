"""A compiled level whose components see x only through one score, row . x."""

import dataclasses
from typing import Any, NamedTuple, Protocol

import numpy as np

from npag.errors import InputError
from npag.kernels.jit import compiled
from npag.kernels.parts import is_compiled, with_own_arrays
from npag.kernels.rows import RowSource
from npag.kernels.vectors import Indices, Matrix, Vector, dot, fill, update
from npag.levels.base import BaseLevel, Constants, LevelShape, applied
from npag.tables.rows import Table, as_rows
from npag.terms.term import Term, common_domain, domain_of


class Link(Protocol):
    """What a `RowLevel` makes of one row's score. It should be smooth.

    A link may have `linear_outputs`: how many of its first outputs are constant multiples of the score.
    """

    def value(self, score: float, target: float, below: float, /) -> tuple[float, ...]:
        """One number for each output."""

    def slopes(self, score: float, target: float, below: float, /) -> tuple[tuple[float, float], ...]:
        """For each output, its derivatives with respect to `score` and to `below`."""


class RowLevel(BaseLevel):
    """The mean over rows of `link(row . x, target, below)`, compiled. Most built-in levels are of this kind.

    Args:
        rows: A matrix, dense or sparse, or a stream from `npag.problems.gaussian_stream`.
        link: A `NamedTuple` under `@npag.compiled`, with two methods of `(score, target, below)`.
            `value` returns a tuple of floats, one for each output. `slopes` returns, for each output,
            the pair of its derivatives with respect to `score` and to `below`.
        targets: One number for each row, such as a label. Without them `target` is 0.
        name: What messages call this level.
        constants: Its constants, for the theory's schedule.

    Above the first level, `below` is the single output of the level below. In the first it is 0.
    """

    reads_x = True

    def __init__(
        self,
        rows: Any,
        link: Link,
        targets: Any = None,
        *,
        name: str | None = None,
        constants: Constants | None = None,
    ) -> None:
        if not (is_compiled(link) and hasattr(link, "value") and hasattr(link, "slopes")):
            raise InputError(
                "link must be an instance of a NamedTuple under @npag.compiled, holding only numbers "
                "and arrays, with the methods value and slopes."
            )
        self.rows, self.link = as_rows(rows, "rows"), link
        self.components = self.rows.count
        self.targets = (
            np.zeros(0) if targets is None else Table(targets, "targets", compress=False).matrix.flatten()
        )
        if targets is not None and len(self.targets) != self.components:
            raise InputError(
                f"There are {len(self.targets)} targets for {self.components or 'a stream of'} rows."
            )
        self.name, self.constants = name, constants

    @property
    def _default_name(self) -> str:
        return type(self.link).__name__

    def _applied_to(self, below: Term) -> Term:
        term = applied(self, below)
        return term.but(domain=common_domain([term, term.but(domain=domain_of(self.rows))]))

    def _count_outputs(self, place: LevelShape, point: Vector) -> int:
        if self.rows.width != place.x_size:
            raise InputError(
                f"{place.label}: its rows have {self.rows.width} columns, and x has {place.x_size}."
            )
        if place.below_size > 1:
            raise InputError(
                f"{place.label}: a RowLevel reads one number from below, not {place.below_size}."
            )
        probe = np.float64(1.0), np.float64(1.0), np.float64(1.0)
        with np.errstate(all="ignore"):
            value, slopes = self.link.value(*probe), self.link.slopes(*probe)
        if not (
            isinstance(value, tuple) and isinstance(slopes, tuple) and np.shape(slopes) == (len(value), 2)
        ):
            raise InputError(
                f"{place.label}: the link returned {value} and {slopes}; expected a tuple of outputs "
                "and a tuple with one pair of slopes for each."
            )
        return len(value)

    def kernel(self, place: LevelShape) -> "RowKernel":
        size = place.chunk_size
        rows = self.rows.kernel(size)
        # Over the whole set, an output that is a multiple of the score needs only the mean row.
        linear = getattr(self.link, "linear_outputs", 0)
        mean = self.rows.mean if isinstance(self.rows, Table) and linear else np.zeros(0)
        scratch = np.zeros((5, size))
        return RowKernel(
            rows,
            with_own_arrays(self.link),
            self.targets,
            place.x_size,
            place.inputs,
            place.outputs,
            linear,
            mean,
            scratch,
        )

    def _sized(self, place: LevelShape) -> LevelShape:
        return dataclasses.replace(place, chunk_size=self.rows.chunk_size, entry_size=1 + place.below_size)


@compiled
class RowKernel(NamedTuple):
    """Works in three sweeps over a batch: the scores, the link, and one weighted sum of rows an output."""

    rows: RowSource
    link: Link
    targets: Vector
    width: int
    inputs: int
    outputs: int
    linear_outputs: int
    mean_row: Vector
    scratch: Matrix  # by row: new scores, new values from below, the same for old, weights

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
        first = self.linear_outputs if whole else 0
        for k in range(first):
            slope, mean = len(batch) * self.link.slopes(0.0, 0.0, 0.0)[k][0], self.mean_row
            if len(value):
                value[k] += slope * (a * dot(mean, new) + (b * dot(mean, old) if b else 0.0))
            if len(jacobian):
                update(jacobian[k * len(new) :][: self.width], 1.0, slope * (a + b), mean)
        if first == self.outputs:
            return
        self.rows.project(batch, new, self.scratch[0], old if b else old[:0], self.scratch[2])
        if len(new) > self.width:
            fill(self.scratch[1][: len(batch)], new[self.width])
            fill(self.scratch[3][: len(batch)], old[self.width])
        self.add_scored(batch, first, a, b, value, jacobian)

    def record(self, batch: Indices, point: Vector, value_size: int, entries: Matrix) -> None:
        self.rows.project(batch, point, self.scratch[0], point[:0], self.scratch[2])
        for j in range(len(batch)):
            entries[j, 0] = self.scratch[0, j]
            if len(point) > self.width:
                entries[j, 1] = point[self.width]

    def add_recorded(
        self, batch: Indices, new: Matrix, a: float, old: Matrix, b: float, value: Vector, jacobian: Vector
    ) -> None:
        for k in range(new.shape[1]):
            for j in range(len(batch)):
                self.scratch[k, j], self.scratch[2 + k, j] = new[j, k], old[j, k]
        self.add_scored(batch, 0, a, b, value, jacobian)

    def add_scored(
        self, batch: Indices, first: int, a: float, b: float, value: Vector, jacobian: Vector
    ) -> None:
        link, targets, weights = self.link, self.targets, self.scratch[4]
        for k in range(first, self.outputs):
            # The Jacobian of a linear output cancels in a difference.
            inputs = 0 if (k < self.linear_outputs and a + b == 0.0) or not len(jacobian) else self.inputs
            total, total_below, mass = 0.0, 0.0, 0.0
            fill(weights[: len(batch) if inputs else 0], 0.0)
            for side in range(2 if b else 1):
                weight, scores, belows = b if side else a, self.scratch[2 * side], self.scratch[2 * side + 1]
                for j in range(len(batch) if len(value) else 0):
                    target = targets[batch[j]] if len(targets) else 0.0
                    total += weight * link.value(scores[j], target, belows[j])[k]
                for j in range(len(batch) if inputs else 0):
                    target = targets[batch[j]] if len(targets) else 0.0
                    slope, slope_below = link.slopes(scores[j], target, belows[j])[k]
                    weights[j] += weight * slope
                    total_below += weight * slope_below
            if len(value):
                value[k] += total
            for j in range(len(batch) if inputs else 0):
                mass += abs(weights[j])
            if mass != 0.0:
                self.rows.accumulate(batch, weights, jacobian[k * inputs :])
            if inputs > self.width:
                jacobian[k * inputs + self.width] += total_below
