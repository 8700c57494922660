"""The paper's sparse mean-variance portfolio: two levels."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from npag import checks
from npag.levels.base import Constants
from npag.levels.bounds import deterministic, spread_of
from npag.levels.compiled.compiled_level import CompiledLevel
from npag.levels.compiled.row_level import RowLevel
from npag.levels.problem import Problem
from npag.problems.returns import as_returns, closed_form
from npag.prox import L1, Regularizer
from npag.registry import register
from npag.risks.links import Multiple
from npag.risks.variance import MeanVariance, Moments
from npag.tables.rows import Rows, Table, column_names


@register("problem", "portfolio")
def portfolio(
    returns: Any,
    risk_aversion: float = 0.2,
    l1: float = 0.01,
    *,
    regularizer: Regularizer | None = None,
    names: Sequence[str] | None = None,
) -> Problem:
    """Minimise -E[r . x] + risk_aversion Var[r . x] + l1 |x|_1, from x = 0.

    Args:
        returns: One row for each period and one column for each asset, or a `gaussian_stream`. The default
            weights suit returns in percent.
        risk_aversion: The weight of the variance, which is divided by the number of rows.
        l1: The weight of the penalty that makes the portfolio sparse.
        regularizer: Replaces that penalty; `npag.prox.Simplex()` makes it long-only and fully invested.
        names: The assets' names. A DataFrame brings its own.
    """
    checks.positive("risk_aversion", risk_aversion)
    checks.non_negative("l1", l1)
    rows = as_returns(returns)
    return Problem(
        [RowLevel(rows, Moments(Multiple(1.0))), CompiledLevel(MeanVariance(float(risk_aversion), -1.0))],
        np.zeros(rows.width),
        L1(l1) if regularizer is None else regularizer,
        names=column_names(rows, names),
        smoothness=functools.partial(_smoothness, rows, risk_aversion),
        convex=True,
        closed_form=closed_form(rows, functools.partial(_gaussian_risk, risk_aversion)),
        constants=functools.partial(_constants, rows, risk_aversion),
    )


def _smoothness(rows: Rows, risk_aversion: float) -> float:
    """2 risk_aversion times the covariance's largest eigenvalue, or 0 where an estimate is much cheaper."""
    if (
        not isinstance(rows, Table)
        or not isinstance(rows.matrix, np.ndarray)
        or max(rows.count, 10 * rows.width) * rows.width**2 > 2e8
    ):
        return 0.0
    covariance = rows.matrix.T @ rows.matrix / rows.count - np.outer(rows.mean, rows.mean)
    if not np.isfinite(covariance).all():
        return 0.0
    return 2 * risk_aversion * max(float(np.linalg.eigvalsh(covariance)[-1]), 0.0)


def _gaussian_risk(risk_aversion: float, mean: float, variance: float) -> tuple[float, float, float]:
    return risk_aversion * variance - mean, -1.0, risk_aversion


def _constants(rows: Rows, risk_aversion: float, radius: float | None) -> list[Constants]:
    radius, spread = radius or math.inf, spread_of(rows)
    worst, typical = spread.worst, spread.typical
    moments = spread.constants(
        math.hypot(worst.score, 2 * radius * worst.product),
        2 * worst.bend,
        radius * math.hypot(typical.score, radius * typical.product),
        math.hypot(typical.norm, 2 * radius * typical.bend),
    )
    slope = math.hypot(1 + 2 * risk_aversion * radius * worst.score, risk_aversion)
    return [moments, deterministic(slope, 2 * risk_aversion)]
