"""The loss of every row as a function of x, and the losses of a linear score."""

import functools
from typing import Protocol, Self

import numpy as np

from npag.errors import InputError
from npag.kernels.vectors import Indices, Vector
from npag.levels.base import BaseLevel
from npag.levels.compiled.row_level import Link, RowLevel
from npag.levels.oracle import Gram, GramWeights, Hessian
from npag.risks.links import LOGISTIC, NEGATED, SQUARED, RowLoss, WeightedLoss
from npag.tables.rows import Table


class Evaluated(Protocol):
    """The losses at one point."""

    values: Vector

    def vjp(self, q: Vector) -> Vector:
        """The gradient of q . losses."""

    def hessian(self, q: Vector, squares: GramWeights) -> Hessian:
        """Of a risk with these slopes and second derivatives."""


class Losses(Protocol):
    count: int
    is_linear: bool

    def at(self, x: Vector) -> Evaluated: ...

    def only(self, rows: Indices) -> "Losses": ...

    def row_loss(self, weights: Vector) -> RowLoss:
        """For the links of `level`. The weights are 1 on average."""

    def level(self, link: Link, is_first: bool) -> BaseLevel:
        """The mean of a link over the rows."""

    def stiffest(self, weights: Vector) -> float | None:
        """The largest smoothness of one weighted row, if it is known."""


class ScoreLosses:
    """A function of row . x and the row's target."""

    def __init__(self, table: Table, kind: int, targets: Vector | None = None) -> None:
        self.table, self.kind, self.count, self.is_linear = table, kind, table.count, kind == NEGATED
        self.targets = np.zeros(0) if targets is None else targets

    def at(self, x: Vector) -> Evaluated:
        if len(x) != self.table.width:
            raise InputError(f"The rows have {self.table.width} columns, and x has {len(x)}.")
        return _AtScores(self, x)

    def only(self, rows: Indices) -> Self:
        return type(self)(Table(self.table.matrix[rows]), self.kind, self.targets[rows[: len(self.targets)]])

    def row_loss(self, weights: Vector) -> RowLoss:
        return WeightedLoss(self.kind, read_only(self.targets), read_only(weights))

    def level(self, link: Link, is_first: bool) -> BaseLevel:
        return RowLevel(self._in_rows, link, np.arange(self.count))

    def stiffest(self, weights: Vector) -> float:
        bend = {NEGATED: 0.0, SQUARED: 1.0, LOGISTIC: 0.25}[self.kind]
        return bend and bend * float((np.abs(weights) * self.table.squared_norms).max())

    @functools.cached_property
    def _in_rows(self) -> Table:
        """Sampling needs each row in one piece."""
        return self.table if self.table.is_sparse else Table(self.table.matrix, compress=False)


class _AtScores:
    def __init__(self, losses: ScoreLosses, x: Vector) -> None:
        self._table, self._kind, targets = losses.table, losses.kind, losses.targets
        self._slopes: Vector | None = None
        if losses.kind == NEGATED:
            self.values: Vector = self._table.matrix @ -x
        elif losses.kind == SQUARED:
            self._slopes = residuals = self._table.matrix @ x - targets
            self.values = 0.5 * residuals * residuals
        else:
            self.values = np.logaddexp(0.0, -targets * (self._table.matrix @ x))
            self._slopes = targets * np.expm1(-self.values)

    def vjp(self, q: Vector) -> Vector:
        return -self._table.weighted(q) if self._slopes is None else self._table.weighted(q * self._slopes)

    def hessian(self, q: Vector, squares: GramWeights) -> Hessian:
        scales = -np.ones(len(squares.rows)) if self._slopes is None else self._slopes[squares.rows]
        centre = None if squares.centre is None else self.vjp(squares.centre)
        bends = [Gram(squares._replace(scales=scales), self._table.take, centre)]
        if self._slopes is not None:
            rows, misses = q.nonzero()[0], np.abs(self._slopes)
            weights = q[rows] * (1.0 if self._kind == SQUARED else misses[rows] * np.exp(-self.values[rows]))
            bends.append(Gram(GramWeights(rows, weights), self._table.take))
        return Hessian(bends, is_sparse=self._table.is_sparse)


def read_only(array: Vector) -> Vector:
    """Read-only, so that runs share it and do not each take a copy."""
    view = array.view()
    view.flags.writeable = False
    return view
