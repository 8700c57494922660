"""A risk measure of any depth whose levels are all globally Lipschitz and smooth, as the theory assumes."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from npag import checks
from npag.kernels.jit import compiled
from npag.kernels.logistic import sigmoid, softplus
from npag.levels.base import Constants
from npag.levels.bounds import spread_of
from npag.levels.compiled.row_level import RowLevel
from npag.levels.problem import Problem
from npag.problems.returns import as_returns, closed_form
from npag.prox import Regularizer, Simplex
from npag.registry import register
from npag.risks.links import MeanLoss, Multiple
from npag.tables.rows import Rows, column_names


@compiled
class Excess(NamedTuple):
    """p + c sp(loss - p), where loss = -r . x and sp(t) = log(1 + exp(k t)) / k."""

    c: float
    k: float

    def value(self, score: float, target: float, p: float) -> tuple[float]:
        return (p + self.c * softplus(self.k * (-score - p)) / self.k,)

    def slopes(self, score: float, target: float, p: float) -> tuple[tuple[float, float]]:
        share = self.c * sigmoid(self.k * (-score - p))
        return ((-share, 1.0 - share),)


@register("problem", "nested_risk")
def nested_risk(
    returns: Any,
    depth: int = 5,
    c: float = 0.5,
    k: float = 3.0,
    *,
    regularizer: Regularizer | None = None,
    names: Sequence[str] | None = None,
) -> Problem:
    """Minimise p_depth on the simplex, where p_1 = E[loss] and p_{i+1} = p_i + c E[sp(loss - p_i)].

    The loss is -r . x, and sp(t) = log(1 + exp(k t)) / k is a smooth positive part. Each level adds a share
    of the expected loss beyond the risk so far.

    Args:
        returns: As for `portfolio`.
        depth: The number of levels.
        c: The share, at most 1 so that the problem is convex.
        k: The sharpness of sp.
        regularizer: Replaces the simplex.
        names: The assets' names.
    """
    checks.whole("depth", depth)
    checks.non_negative("c", c, at_most=1)
    checks.positive("k", k)
    rows = as_returns(returns)
    return Problem(
        [
            RowLevel(rows, MeanLoss(Multiple(-1.0))),
            *[RowLevel(rows, Excess(float(c), float(k)))] * (depth - 1),
        ],
        np.full(rows.width, 1 / rows.width),
        Simplex() if regularizer is None else regularizer,
        names=column_names(rows, names),
        convex=True,
        closed_form=closed_form(rows, functools.partial(_gaussian_risk, depth, c, k)),
        constants=functools.partial(_constants, rows, depth, c, k),
    )


def _gaussian_risk(
    depth: int, c: float, k: float, mean: float, variance: float
) -> tuple[float, float, float]:
    """By the trapezoid rule, which converges geometrically once its spacing resolves the bend of sp."""
    deviation = math.sqrt(variance)
    nodes = np.linspace(-9.0, 9.0, int(min(40 + 36 * k * deviation, 1e5)))
    weights = np.exp(-(nodes**2) / 2)
    weights /= weights.sum()
    risk, by_mean, by_variance = -mean, -1.0, 0.0
    for _ in range(depth - 1):
        excess = k * (deviation * nodes - mean - risk)
        smooth = np.logaddexp(0.0, excess)
        beyond = np.exp(excess - smooth)
        share = c * float(weights @ beyond)
        by_mean = (1 - share) * by_mean - share
        by_variance = (1 - share) * by_variance + c * k * float(weights @ (beyond * (1 - beyond))) / 2
        risk += c * float(weights @ smooth) / k
    return risk, by_mean, by_variance


def _constants(rows: Rows, depth: int, c: float, k: float, radius: float | None) -> list[Constants]:
    radius, spread, joint = radius or math.inf, spread_of(rows), spread_of(rows, 1.0)
    # The gradient is (0, 1) - share (r, 1), with a share between 0 and c whose slope is at most c k / 4.
    excess = spread.constants(
        math.hypot(1, c * spread.worst.score),
        c * k / 4 * joint.worst.bend,
        c * radius * spread.typical.score,
        c * joint.typical.norm,
    )
    return [spread.linear(radius), *[excess] * (depth - 1)]
