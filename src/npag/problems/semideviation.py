"""Mean-semideviation risk: three levels."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from npag import checks
from npag.kernels.vectors import Vector
from npag.levels.base import Constants
from npag.levels.bounds import deterministic, spread_of
from npag.levels.compiled.compiled_level import CompiledLevel
from npag.levels.compiled.row_level import RowLevel
from npag.levels.problem import Problem
from npag.problems.returns import as_returns, closed_form
from npag.prox import Regularizer, Simplex
from npag.registry import register
from npag.risks.links import MeanLoss, Multiple
from npag.risks.semideviation import Excess, MeanSemideviation
from npag.tables.rows import Rows, column_names


@register("problem", "semideviation")
def semideviation(
    returns: Any,
    c: float = 0.5,
    delta: float = 1e-6,
    *,
    regularizer: Regularizer | None = None,
    names: Sequence[str] | None = None,
) -> Problem:
    """Minimise -E[r . x] + c sqrt(E[max(E[r . x] - r . x, 0)^2] + delta) on the simplex.

    Args:
        returns: As for `portfolio`.
        c: The weight of the downside deviation.
        delta: Keeps the root smooth at zero. It is in the returns' units, squared, and a run warns when it
            is large enough to change the answer.
        regularizer: Replaces the simplex.
        names: The assets' names.
    """
    checks.positive("c", c)
    checks.positive("delta", delta)
    rows = as_returns(returns)
    problem = Problem(
        [
            RowLevel(rows, MeanLoss(Multiple(1.0))),
            RowLevel(rows, Excess(Multiple(1.0), -1.0)),
            CompiledLevel(MeanSemideviation(float(c), -1.0, float(delta), 0.0)),
        ],
        np.full(rows.width, 1 / rows.width),
        Simplex() if regularizer is None else regularizer,
        names=column_names(rows, names),
        convex=True,
        closed_form=closed_form(rows, functools.partial(_gaussian_risk, c, delta)),
        constants=functools.partial(_constants, rows, c, delta),
    )
    problem.caveat = functools.partial(_effect_of_delta, c, delta)
    return problem


def _effect_of_delta(c: float, delta: float, x: Vector, value: float, gradient: Vector) -> str | None:
    """With delta, the answer is the unsmoothed one for a weight of c sqrt(s / (s + delta))."""
    # All of F but delta is homogeneous in x, so this is c delta / sqrt(s + delta).
    smoothing = value - float(gradient @ x)
    share = min(smoothing**2 / (c * c * delta), 1.0)  # delta's, of s + delta
    if share < 0.02 or smoothing < 1e-6 * abs(value):
        return None
    return (
        f"delta={delta:g} is large beside these returns, and changes the answer: it acts as if c were "
        f"{c * math.sqrt(1 - share):.2g}, not {c:g}. Use delta={1e-4 * delta * max(1 / share - 1, 1e-4):.0e}."
    )


def _gaussian_risk(c: float, delta: float, mean: float, variance: float) -> tuple[float, float, float]:
    root = math.sqrt(variance / 2 + delta)
    return c * root - mean, -1.0, c / (4 * root)


def _constants(rows: Rows, c: float, delta: float, radius: float | None) -> list[Constants]:
    radius, spread, joint = radius or math.inf, spread_of(rows), spread_of(rows, 1.0)
    reach = radius * math.hypot(1, spread.worst.score)  # of (x, y)
    shortfall = joint.constants(
        math.hypot(1, 2 * reach * joint.worst.product),
        2 * joint.worst.bend,
        reach * reach * joint.typical.product,
        2 * reach * joint.typical.bend,
    )
    slope = c / (2 * math.sqrt(delta))
    return [spread.linear(radius), shortfall, deterministic(math.hypot(1, slope), slope / (2 * delta))]
