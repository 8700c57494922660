"""Terms with an output for each row of a table, and the losses of a linear score."""

import functools
from collections.abc import Hashable, Sequence
from typing import Self

import numpy as np

from npag.kernels.vectors import Indices, Matrix, Vector
from npag.levels.base import BaseLevel
from npag.levels.compiled.row_level import Link, RowLevel
from npag.risks.links import LOGISTIC, NEGATED, SQUARED, RowLoss, WeightedLoss
from npag.tables.rows import Table
from npag.terms.gram import Gram, GramWeights, add_gram
from npag.terms.hessian import HessianSum
from npag.terms.linearization import Jacobian, JacobianRows, Linearization
from npag.terms.term import Site, Term, X, check_width, domain_of
from npag.terms.workspace import Workspace

_NAMES = {NEGATED: "portfolio", SQUARED: "squared", LOGISTIC: "logistic"}


class Losses(Term):
    """The loss of each of `count` rows. A risk nests its means over these."""

    inputs: tuple[Term, ...] = (X,)
    depth = 0
    _supported: "Losses | None" = None

    def only(self, rows: Indices, probabilities: Vector) -> "Losses":
        raise NotImplementedError

    def values(self, x: Vector, rows: Indices) -> Vector:
        raise NotImplementedError

    def gradients(self, x: Vector, rows: Indices) -> Matrix:
        raise NotImplementedError

    def row_loss(self, weights: Vector) -> RowLoss:
        """For the links of `level`. The weights are 1 on average."""
        raise NotImplementedError

    def level(self, link: Link, is_first: bool) -> BaseLevel:
        """The mean of a link over the rows."""
        raise NotImplementedError

    def stiffest(self, weights: Vector) -> float | None:
        """The largest smoothness of one weighted row, if it is known."""
        return None


def supported(term: Term) -> Term:
    """The outputs that have some weight. Other rows of a table are then never evaluated."""
    if term.probabilities is None or term.probabilities.all():
        return term
    rows = term.probabilities.nonzero()[0]
    if not isinstance(term, Losses):
        return Selected(term, rows, term.probabilities[rows])
    term._supported = term._supported or term.only(rows, term.probabilities[rows])
    return term._supported


class Selected(Term):
    depth = 0

    def __init__(self, term: Term, rows: Indices, probabilities: Vector) -> None:
        self.inputs, self.domain, self.size = (term,), term.domain, len(rows)
        self.rows, self.probabilities = rows, probabilities

    def linearize(self, inputs: Sequence[Linearization], work: Workspace) -> Linearization:
        return _SelectedAt(inputs[0], self.rows)

    def formula(self, inputs: Sequence[str]) -> str:
        return inputs[0]


class _SelectedAt(Linearization):
    def __init__(self, below: Linearization, rows: Indices) -> None:
        super().__init__(below.value[rows], below.scale[rows])
        self._rows, self._total = rows, len(below.value)

    def vjp(self, cotangent: Vector) -> list[Vector]:
        spread = np.zeros(self._total)
        spread[self._rows] = cotangent
        return [spread]

    def jacobian(self, inputs: Sequence[Jacobian]) -> JacobianRows:
        take, scales, is_sparse = inputs[0].rows
        scales = scales[self._rows] if isinstance(scales, np.ndarray) else scales
        return JacobianRows(lambda rows: take(self._rows[rows]), scales, is_sparse)

    def add_hessian(self, cotangent: Vector, inputs: Sequence[Jacobian], hessian: HessianSum) -> None:
        """It is linear."""


class ScoreLosses(Losses):
    """A function of row . x and the row's target."""

    def __init__(
        self, table: Table, kind: int, targets: Vector | None = None, probabilities: Vector | None = None
    ) -> None:
        self.table, self.kind, self.probabilities = table, kind, probabilities
        self.targets = np.zeros(0) if targets is None else targets
        self.size = self.count = table.count
        self.name, self.domain = _NAMES[kind], domain_of(table)

    @property
    def key(self) -> Hashable:
        return id(self.table), self.kind, id(self.targets)

    def placed(self, site: Site) -> Term:
        check_width(self.table, self.inputs[0], site)
        return self

    def linearize(self, inputs: Sequence[Linearization], work: Workspace) -> Linearization:
        work.counter.samples[0] += 2 * self.count
        return _AtScores(self.table, self.kind, self.table.matrix @ inputs[0].value, self.targets)

    def only(self, rows: Indices, probabilities: Vector) -> Self:
        targets = self.targets[rows[: len(self.targets)]]
        other = type(self)(Table(self.table.matrix[rows]), self.kind, targets, probabilities)
        return other.but(domain=self.domain)

    def values(self, x: Vector, rows: Indices) -> Vector:
        return self._on_rows(x, rows).value

    def gradients(self, x: Vector, rows: Indices) -> Matrix:
        block = self.table.matrix[rows]
        slopes = np.broadcast_to(self._on_rows(x, rows).slopes, len(rows))
        return (block.toarray() if self.table.is_sparse else block) * slopes[:, None]

    def _on_rows(self, x: Vector, rows: Indices) -> "_AtScores":
        targets = self.targets[rows] if len(self.targets) else self.targets
        return _AtScores(self.table, self.kind, self.table.matrix[rows] @ x, targets)

    def row_loss(self, weights: Vector) -> RowLoss:
        return WeightedLoss(self.kind, read_only(self.targets), read_only(weights))

    def level(self, link: Link, is_first: bool) -> BaseLevel:
        return RowLevel(self._in_rows, link, np.arange(self.count))

    def stiffest(self, weights: Vector) -> float:
        curvature = {NEGATED: 0.0, SQUARED: 1.0, LOGISTIC: 0.25}[self.kind]
        return curvature and curvature * float((np.abs(weights) * self.table.squared_norms).max())

    @functools.cached_property
    def _in_rows(self) -> Table:
        """Sampling needs each row in one piece."""
        return self.table if self.table.is_sparse else Table(self.table.matrix, compress=False)


class _AtScores(Linearization):
    slopes: Vector | float  # by each score

    def __init__(self, table: Table, kind: int, scores: Vector, targets: Vector) -> None:
        self._table, self._kind = table, kind
        if kind == NEGATED:
            self.value, self.slopes = np.negative(scores, out=scores), -1.0
        elif kind == SQUARED:
            self.slopes = residuals = scores - targets
            self.value = 0.5 * residuals * residuals
        else:
            self.value = np.logaddexp(0.0, -targets * scores)
            self.slopes = targets * np.expm1(-self.value)

    def vjp(self, cotangent: Vector) -> list[Vector]:
        if self._kind == NEGATED:
            return [-self._table.weighted(cotangent)]
        return [self._table.weighted(cotangent * self.slopes)]

    def jacobian(self, inputs: Sequence[Jacobian]) -> JacobianRows:
        return JacobianRows(
            inputs[0].under(self._table.take), self.slopes, self._table.is_sparse and inputs[0].is_x
        )

    def add_hessian(self, cotangent: Vector, inputs: Sequence[Jacobian], hessian: HessianSum) -> None:
        if isinstance(self.slopes, np.ndarray):
            rows, (take, _, is_sparse) = cotangent.nonzero()[0], self.jacobian(inputs)
            second = 1.0 if self._kind == SQUARED else np.abs(self.slopes[rows]) * np.exp(-self.value[rows])
            add_gram(hessian, Gram(GramWeights(rows, cotangent[rows] * second), take, is_sparse=is_sparse))


def read_only(array: Vector) -> Vector:
    """Read-only, so that runs share it and do not each take a copy."""
    view = array.view()
    view.flags.writeable = False
    return view
