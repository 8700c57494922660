"""Any risk of any loss: a portfolio's, a linear model's, or a user's own."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from npag import checks, losses
from npag.errors import InputError
from npag.levels.problem import Problem
from npag.problems.returns import require_periods
from npag.prox import Regularizer, Simplex
from npag.registry import register
from npag.risks import CVaR, Loss, Risk
from npag.risks.own_losses import own_losses
from npag.risks.term import RiskTerm
from npag.tables.rows import Stream
from npag.terms.term import Term

_CVAR = CVaR()


@register("problem", "risk_portfolio")
def risk_portfolio(
    returns: Any,
    risk: Risk = _CVAR,
    return_weight: float = 0.0,
    weights: Any = None,
    regularizer: Regularizer | None = None,
    *,
    names: Sequence[str] | None = None,
) -> Problem:
    """Minimise risk(-r . x) - return_weight E[r . x] + Psi(x), by default long only and fully invested.

    Args:
        returns: One row for each period or scenario and one column for each asset, in any units.
        risk: From `npag.risks`.
        return_weight: The weight of the mean return. At 0, the answer is the portfolio of least risk.
        weights: The rows' probabilities, up to scale.
        regularizer: Replaces the simplex, so it needs a budget of its own, as in `Simplex() + Box(0, 0.1)`.
        names: The assets' names. A DataFrame brings its own.
    """
    checks.finite("return_weight", return_weight)
    if isinstance(returns, Stream):
        raise InputError(
            "risk_portfolio needs a table of scenarios. Take one with stream.sample(rows), or "
            "data=synthetic. "
            "The problems portfolio, semideviation and entropic_risk take a stream itself."
        )
    loss = losses.portfolio(returns, weights=weights)
    require_periods(loss.count)
    width = loss.domain.size or 0
    problem = Problem(
        _risk_term(risk, loss, return_weight),
        np.full(width, 1 / width),
        Simplex() if regularizer is None else regularizer,
        names=names,
        convex=risk.convex,
    )
    problem.caveat = _not_invested
    return problem


def _not_invested(x: np.ndarray, value: float, gradient: np.ndarray) -> str | None:
    if np.abs(x).max() > 1e-9:
        return None
    return "The answer is to hold nothing. Raise return_weight, or require a sum, as prox.Budget(1) does."


@register("problem", "robust_fit")
def robust_fit(
    X: Any,
    y: Any,
    loss: Literal["squared", "logistic"] = "squared",
    risk: Risk = _CVAR,
    weights: Any = None,
    regularizer: Regularizer | None = None,
    *,
    mean_weight: float = 0.0,
    names: Sequence[str] | None = None,
) -> Problem:
    """Minimise the risk of a linear model's loss, plus Psi(x), from x = 0 and with no intercept.

    Args:
        X: One row for each example, dense or sparse. For an intercept, add a column of ones.
        y: A number for each row or, for the logistic loss, one of two labels.
        loss: "squared" is (X_j . x - y_j)^2 / 2, and "logistic" is log(1 + exp(-y_j X_j . x)).
        risk: From `npag.risks`.
        weights: The rows' probabilities, up to scale.
        regularizer: Psi. By default there is none.
        mean_weight: Adds this times the mean loss. The variance, the semideviation and Gini measure only
            how much the losses differ, so they need it.
        names: The features' names. A DataFrame brings its own.
    """
    checks.one_of("loss", loss, ("squared", "logistic"))
    checks.finite("mean_weight", mean_weight)
    term = (losses.squared if loss == "squared" else losses.logistic)(X, y, weights=weights)
    return Problem(
        _risk_term(risk, term, mean_weight),
        np.zeros(term.domain.size or 0),
        regularizer,
        names=names,
        convex=risk.convex and risk.monotone and mean_weight >= 0,
    )


def risk_of(
    loss: Loss,
    x0: Any,
    risk: Risk,
    weights: Any = None,
    regularizer: Regularizer | None = None,
    *,
    mean_weight: float = 0.0,
    names: Sequence[str] | None = None,
    convex: bool = False,
) -> Problem:
    """Minimise the risk of a loss of your own, plus Psi(x).

    Args:
        loss: An `npag.risks.Loss`.
        x0: The starting point.
        risk: From `npag.risks`.
        weights: The rows' probabilities, up to scale.
        regularizer: Psi.
        mean_weight: Adds this times the mean loss.
        names: A name for each coordinate of x.
        convex: Whether the whole objective is known to be convex.
    """
    checks.finite("mean_weight", mean_weight)
    term = _risk_term(risk, own_losses(loss, weights), mean_weight)
    problem = Problem(term, x0, regularizer, names=names, convex=convex)
    problem.objective(problem.x0)  # a row that is not finite is named now
    return problem


def _risk_term(risk: Risk, loss: Term, mean_weight: float) -> Term:
    if not isinstance(risk, Risk):
        raise InputError(f"risk must be an object such as npag.risks.CVaR(0.95), not {risk!r:.60}.")
    return RiskTerm(risk, loss, mean_weight)
