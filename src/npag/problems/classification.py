"""The paper's sparse binary classification: one level."""

import functools
import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from npag import checks
from npag.kernels.jit import compiled
from npag.kernels.logistic import sigmoid, softplus
from npag.kernels.vectors import Vector
from npag.levels.base import Constants
from npag.levels.bounds import spread_of
from npag.levels.compiled.row_level import RowLevel
from npag.levels.problem import Problem
from npag.levels.smoothness import largest_eigenvalue
from npag.prox import L1, Regularizer
from npag.registry import register
from npag.tables.labels import aligned, as_signs
from npag.tables.rows import Table, as_probabilities, column_names

Loss = Literal["logistic_difference", "two_layer", "logistic"]

_LOSSES = ("logistic_difference", "two_layer", "logistic")
_DIFFERENCE, _TWO_LAYER = 0, 1
# The largest absolute first and second derivatives of each loss in the margin.
_SLOPES = (math.tanh(1 / 4), 8 / 27, 1.0)
_CURVATURES = (0.092372, 0.154059, 0.25)


@compiled
class MarginLoss(NamedTuple):
    """The three losses share one type, so that choosing another compiles nothing.

    A label's sign is the class, and its size the row's weight.
    """

    loss: int

    def value(self, score: float, label: float, below: float) -> tuple[float]:
        margin, weight = score if label > 0.0 else -score, abs(label)
        if self.loss == _DIFFERENCE:
            # log((1 + e^-s) / (1 + e^(-s-1))), in a form that does not cancel at large negative margins.
            return (weight * math.log1p((math.e - 1.0) * sigmoid(-margin - 1.0)),)
        if self.loss == _TWO_LAYER:
            return (weight * sigmoid(-margin) ** 2,)
        return (weight * softplus(-margin),)

    def slopes(self, score: float, label: float, below: float) -> tuple[tuple[float, float]]:
        margin = score if label > 0.0 else -score
        miss = sigmoid(-margin)
        if self.loss == _DIFFERENCE:
            slope = sigmoid(-margin - 1.0) - miss
        elif self.loss == _TWO_LAYER:
            slope = -2.0 * miss * miss * (1.0 - miss)
        else:
            slope = -miss
        return ((label * slope, 0.0),)


@register("problem", "classification")
def classification(
    X: Any,
    y: Any,
    loss: Loss = "logistic_difference",
    l1: float | None = None,
    *,
    regularizer: Regularizer | None = None,
    names: Sequence[str] | None = None,
    weights: Any = None,
) -> Problem:
    """Minimise the mean of loss(y_j X_j . x), plus l1 |x|_1, from x = 0 and with no intercept.

    Args:
        X: One row for each example, dense or sparse. Rows are used as given.
        y: Any two labels. The one that sorts last is +1.
        loss: Of the margin s: "logistic_difference" is log(1 + e^-s) - log(1 + e^(-s-1)), "two_layer" is
            (1 + e^s)^-2, and "logistic" is log(1 + e^-s). Only the last is convex.
        l1: The weight of the penalty; by default one over the number of rows.
        regularizer: Replaces that penalty.
        names: The features' names. A DataFrame brings its own.
        weights: The rows' weights, up to scale.
    """
    checks.one_of("loss", loss, _LOSSES)
    checks.non_negative("l1", l1)
    rows, kind = Table(X, "X"), _LOSSES.index(loss)
    shares = np.ones(1)
    if weights is not None:
        shares = rows.count * as_probabilities(aligned(weights, X, "weights"), rows.count)
    most = float(shares.max())
    return Problem(
        [RowLevel(rows, MarginLoss(kind), shares * as_signs(y, rows.count))],
        np.zeros(rows.width),
        L1(1 / rows.count if l1 is None else l1) if regularizer is None else regularizer,
        names=column_names(rows, names),
        smoothness=functools.partial(_smoothness, rows, shares, _CURVATURES[kind]),
        component_smoothness=functools.partial(_component_smoothness, rows, shares, _CURVATURES[kind]),
        convex=loss == "logistic",
        constants=functools.partial(_constants, rows, most * _SLOPES[kind], most * _CURVATURES[kind]),
    )


def _smoothness(rows: Table, shares: Vector, curvature: float) -> float:
    matrix = rows.matrix
    return curvature * largest_eigenvalue(lambda u: (shares * (matrix @ u)) @ matrix, rows.width) / rows.count


def _component_smoothness(rows: Table, shares: Vector, curvature: float) -> float:
    return curvature * float((shares * rows.squared_norms).max())


def _constants(rows: Table, slope: float, curvature: float, radius: float | None) -> list[Constants]:
    """`slope` and `curvature` bound the loss's first two derivatives."""
    spread = spread_of(rows)
    worst, typical = spread.worst, spread.typical
    deviation = slope * (radius or math.inf) * typical.score
    return [spread.constants(slope * worst.score, curvature * worst.bend, deviation, slope * typical.norm)]
