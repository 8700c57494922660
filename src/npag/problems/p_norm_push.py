"""Rudin's p-norm push: a coupled problem with a block for each negative row."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from npag import checks
from npag.coupled.base import makes_coupled
from npag.coupled.scored import ScoredTerm
from npag.errors import InputError
from npag.kernels.jit import compiled
from npag.kernels.vectors import Indices, Matrix, Vector
from npag.levels.problem import Problem
from npag.prox import Regularizer
from npag.registry import register
from npag.risks.entropic import tilted
from npag.tables.labels import aligned, as_signs
from npag.tables.rows import Table
from npag.terms.gram import Gram, GramWeights
from npag.terms.linearization import Jacobian


@register("problem", "p_norm_push")
@makes_coupled
def p_norm_push(
    X: Any,
    y: Any,
    p: float = 4,
    regularizer: Regularizer | None = None,
    *,
    names: Sequence[str] | None = None,
) -> Problem:
    """Minimise the mean over negative rows i of (the mean over positive rows j of exp(s_i - s_j))^p.

    The scores are s = X x.

    Args:
        X: One row for each example, dense or sparse.
        y: Any two labels. The one that sorts last is positive, and should rank high.
        p: At least 1. The larger it is, the more the top of the ranking matters.
        regularizer: Psi. By default there is none, and classes that can be separated have no best x.
        names: The features' names. A DataFrame brings its own.
    """
    checks.finite("p", p)
    if p < 1:
        raise InputError(f"p must be at least 1, not {p!r}.")
    table = Table(X, "X", any_order=True)
    term = _Push(table, as_signs(aligned(y, X, "y"), table.count) > 0, float(p))
    return Problem(term, np.zeros(table.width), regularizer, names=names, convex=True)


@compiled
class Push(NamedTuple):
    p: float

    def term(self, lead: float, block: int, term: int) -> tuple[tuple[float, float]]:
        value = np.exp(-lead)
        return ((value, -value),)

    def outer(self, inner: Vector, block: int, out: Vector) -> None:
        out[0] = self.p * max(inner[0], 0.0) ** (self.p - 1.0)


class _Push(ScoredTerm):
    """It factors, as the mean of exp(p s_i) times the p-th power of the mean of exp(-s_j)."""

    name, outputs = "p_norm_push", 1

    def __init__(self, table: Table, is_positive: Any, p: float) -> None:
        negatives, positives, self._p = (~is_positive).nonzero()[0], is_positive.nonzero()[0], p
        super().__init__(table, Push(p), negatives, positives, np.full(len(negatives), len(positives)))

    def of_scores(self, scores: Vector) -> tuple[float, Vector]:
        (high, on_negatives), (low, on_positives) = (
            _tilt(self._p * scores[self.anchors]),
            _tilt(-scores[self.pool]),
        )
        value, slopes = float(np.exp(high + self._p * low)), np.empty(len(scores))
        slopes[self.anchors], slopes[self.pool] = on_negatives, -on_positives
        return value, self._p * value * slopes

    def inner(self, scores: Vector) -> Matrix:
        return np.exp(scores[self.anchors] + _tilt(-scores[self.pool])[0])[:, None]

    def vjp(self, scores: Vector, weights: Matrix) -> Vector:
        shares, slopes = (weights * self.inner(scores))[:, 0], np.empty(len(scores))
        slopes[self.anchors], slopes[self.pool] = shares, -shares.sum() * _tilt(-scores[self.pool])[1]
        return slopes

    def grams(self, scores: Vector, value: float, gradient: Vector, below: Jacobian) -> list[Gram]:
        """F times: the square of the gradient of log F, and the two covariances that make up its Hessian."""
        p = self._p

        def covariance(rows: Indices, exponents: Vector, factor: float) -> Gram:
            weights = factor * value * _tilt(exponents)[1]
            return self.gram(GramWeights(rows, weights + 1e-300, rows == rows[0]), below)

        def slope(rows: Indices) -> Matrix:
            return below.vjp(gradient)[None] / (value or 1.0)

        return [
            covariance(self.anchors, p * scores[self.anchors], p * p),
            covariance(self.pool, -scores[self.pool], p),
            Gram(GramWeights(np.zeros(1, dtype=np.int64), np.array([value])), slope),
        ]


def _tilt(exponents: Vector) -> tuple[float, Vector]:
    """The logarithm of the mean of their exponentials, and each one's share."""
    top = float(exponents.max())
    logarithm, shares = tilted(exponents - top, np.full(len(exponents), 1 / len(exponents)))
    return top + logarithm, shares
