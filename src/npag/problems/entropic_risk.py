"""Entropic risk: two levels."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from npag import checks
from npag.errors import InputError
from npag.levels.base import Constants
from npag.levels.bounds import deterministic, spread_of
from npag.levels.compiled.compiled_level import CompiledLevel
from npag.levels.compiled.row_level import RowLevel
from npag.levels.problem import Problem
from npag.problems.returns import GaussianStream, as_returns, closed_form
from npag.problems.risk_problem import risk_portfolio
from npag.prox import Regularizer, Simplex
from npag.prox.base import by_position, feasible
from npag.registry import register
from npag.risks.entropic import Entropic, Exponential, Logarithm
from npag.risks.links import Multiple
from npag.tables.rows import Rows, Table, column_names

_WIDEST_EXPONENT = 650


@register("problem", "entropic_risk")
def entropic_risk(
    returns: Any,
    theta: float = 5.0,
    *,
    regularizer: Regularizer | None = None,
    names: Sequence[str] | None = None,
) -> Problem:
    """Minimise theta log E[exp(-r . x / theta)] on the simplex.

    Args:
        returns: As for `portfolio`.
        theta: The tolerance of risk, in the units of the returns. Small values look at the worst rows alone.
        regularizer: Replaces the simplex.
        names: The assets' names.
    """
    checks.positive("theta", theta)
    rows: Any = as_returns(returns)
    regularizer = Simplex() if regularizer is None else regularizer
    names = column_names(rows, names)
    x0 = feasible(
        by_position(regularizer, list(map(str, names))) if names is not None else regularizer,
        np.full(rows.width, 1 / rows.width),
    )
    exact = closed_form(rows, functools.partial(_gaussian_risk, theta))
    # Shifted by F(x0), the mean of exponentials starts at 1, far from overflow and underflow.
    shift = exact(x0)[0] if exact else Entropic(theta).value(rows.matrix @ -x0)
    # F is at least the mean loss, and at least the worst loss less theta log N; the first bounds it on
    # the simplex, and the second wherever some row loses.
    least = min(-float(rows.mean.max()), 0.0) - theta * math.log(rows.count or 1e6)
    if shift - least > _WIDEST_EXPONENT * theta:
        # No one shift then serves from the start to the optimum, and this form renews its own.
        if isinstance(rows, Table):
            return risk_portfolio(rows.matrix, Entropic(theta), regularizer=regularizer, names=names)
        raise InputError(
            f"theta={theta:g} is too small for a stream: rows that no run would ever draw decide the risk. "
            "Take a table with stream.sample(rows)."
        )
    floor = math.exp(min((least - shift) / theta, -1.0))
    return Problem(
        [
            RowLevel(rows, Exponential(Multiple(-1.0), float(theta), shift, math.inf)),
            CompiledLevel(Logarithm(float(theta), shift, floor, 0.0)),
        ],
        x0,
        regularizer,
        names=names,
        convex=True,
        closed_form=exact,
        constants=functools.partial(_constants, rows, theta, shift, floor),
    )


def _gaussian_risk(theta: float, mean: float, variance: float) -> tuple[float, float, float]:
    return variance / (2 * theta) - mean, -1.0, 1 / (2 * theta)


def _constants(rows: Rows, theta: float, shift: float, floor: float, radius: float | None) -> list[Constants]:
    radius, spread = radius or math.inf, spread_of(rows)
    norm, score = spread.worst.norm, spread.worst.score
    exponent, first, second = radius * score / theta, score, norm * score
    if isinstance(rows, GaussianStream):
        # Hoelder's inequality, with the fourth moment of the exponential and the Gaussian's 3 and 105.
        exponent = radius * float(np.linalg.norm(rows.mean)) / theta + 2 * exponent * exponent
        norm, first, second = 3**0.25 * norm, 3**0.25 * first, 105**0.25 * second
    exponent -= shift / theta
    largest = math.exp(exponent) if exponent < 700 else math.inf
    exponential = spread.constants(
        largest * first / theta, largest * second / theta / theta, largest, largest * norm / theta
    )
    return [exponential, deterministic(theta / floor, theta / floor / floor)]
