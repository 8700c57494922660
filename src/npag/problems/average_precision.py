"""A smooth average precision (Qi, Luo, Xu, Ji and Yang), with a block for each positive row."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from npag import checks
from npag.coupled.base import makes_coupled
from npag.coupled.scored import ScoredTerm
from npag.kernels.jit import compiled, loop
from npag.kernels.vectors import Matrix, Vector
from npag.levels.problem import Problem
from npag.prox import Regularizer
from npag.registry import register
from npag.tables.labels import aligned, as_signs
from npag.tables.rows import Table


@register("problem", "average_precision")
@makes_coupled
def average_precision(
    X: Any,
    y: Any,
    margin: float = 1.0,
    regularizer: Regularizer | None = None,
    *,
    names: Sequence[str] | None = None,
) -> Problem:
    """Minimise minus the mean over positive rows i of the positives' share of the sum over j of h_ij.

    h_ij = max(margin - s_i + s_j, 0)^2, with the scores s = X x. It is not convex, and -1 is a perfect
    ranking.

    Args:
        X: One row for each example, dense or sparse.
        y: Any two labels. The one that sorts last is positive, and should rank high.
        margin: How far below a positive row's score another row still counts.
        regularizer: Psi. By default there is none.
        names: The features' names. A DataFrame brings its own.
    """
    checks.finite("margin", margin)
    checks.positive("margin", margin)
    table = Table(X, "X", any_order=True)
    term = _Precision(table, as_signs(aligned(y, X, "y"), table.count) > 0, float(margin))
    return Problem(term, np.zeros(table.width), regularizer, names=names)


@compiled
class Precision(NamedTuple):
    """g_i is the mean over j of (h_ij if j is positive, h_ij), and f is -g_1 / g_2."""

    margin: float
    positives: int  # they come first in the pool
    least: float  # what row i gives its own g_2

    def term(self, lead: float, block: int, term: int) -> tuple[tuple[float, float], ...]:
        excess = max(self.margin + lead, 0.0)
        share = 1.0 if term < self.positives else 0.0
        return (share * excess * excess, share * 2.0 * excess), (excess * excess, 2.0 * excess)

    def outer(self, inner: Vector, block: int, out: Vector) -> None:
        # A true precision lies between 0 and 1, and an estimate is taken to the nearest that does.
        total = max(inner[1], self.least)
        out[0], out[1] = -1.0 / total, min(max(inner[0] / total, 0.0), 1.0) / total


class _Precision(ScoredTerm):
    name, outputs = "average_precision", 2

    def __init__(self, table: Table, is_positive: Any, margin: float) -> None:
        pool, count = np.argsort(~is_positive, kind="stable"), int(is_positive.sum())
        self._is_positive, self._margin = is_positive, margin
        link = Precision(margin, count, margin * margin / table.count)
        super().__init__(table, link, pool[:count], pool, np.full(count, table.count))

    def of_scores(self, scores: Vector) -> tuple[float, Vector]:
        order, sums = self._sums(scores)
        precision = sums[:, 0, 2] / sums[:, 1, 2]
        weights = np.column_stack([-np.ones(len(sums)), precision]) / (len(sums) * sums[:, 1, 2:])
        return -float(precision.mean()), self._vjp(scores, order, sums, weights)

    def inner(self, scores: Vector) -> Matrix:
        return self._sums(scores)[1][:, :, 2] / len(scores)

    def vjp(self, scores: Vector, weights: Matrix) -> Vector:
        return self._vjp(scores, *self._sums(scores), weights / len(scores))

    def _sums(self, scores: Vector) -> tuple[Any, Any]:
        """For each block and output, the sums of the powers 0 to 2 of the rows' excess over its threshold."""
        rows, blocks = np.argsort(-scores), np.argsort(-scores[self.anchors])
        members = np.column_stack([self._is_positive[rows], np.ones(len(rows))])
        sums = np.empty((len(blocks), 2, 3))
        _excess_powers(
            scores[rows], members, scores[self.anchors[blocks]], self._margin, ordered := np.empty_like(sums)
        )
        sums[blocks] = ordered
        return (rows, blocks), sums

    def _vjp(self, scores: Vector, order: Any, sums: Any, weights: Matrix) -> Vector:
        """A row's excess over the thresholds below it is the same sum, seen from the other end."""
        rows, blocks = (each[::-1] for each in order)
        found, slopes = np.empty((len(rows), 2, 3)), np.empty(len(rows))
        _excess_powers(-scores[self.anchors[blocks]], weights[blocks], -scores[rows], self._margin, found)
        slopes[rows] = 2 * (found[:, 0, 1] * self._is_positive[rows] + found[:, 1, 1])
        slopes[self.anchors] -= 2 * (weights * sums[:, :, 1]).sum(axis=1)
        return slopes


@loop
def _excess_powers(values: Vector, weights: Matrix, marks: Vector, margin: float, out: Any) -> None:
    """out[i, k, n] sums weights[j, k] (margin + values[j] - marks[i])^n, where that excess is positive.

    Values and marks both fall. The sums move with the mark, so that no large terms cancel.
    """
    for k in range(weights.shape[1]):
        j, count, first, second = 0, 0.0, 0.0, 0.0
        for i in range(len(marks)):
            fall = marks[i - 1] - marks[i] if i else 0.0
            first, second = first + count * fall, second + fall * (2.0 * first + count * fall)
            while j < len(values) and margin + (values[j] - marks[i]) > 0.0:
                weight, excess = weights[j, k], margin + (values[j] - marks[i])
                count, first, second = count + weight, first + weight * excess, second + weight * excess**2
                j += 1
            out[i, k, 0], out[i, k, 1], out[i, k, 2] = count, first, second
