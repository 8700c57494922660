"""Sums of CVaRs of a long-only portfolio, as Rockafellar and Uryasev's linear programmes in HiGHS."""

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog


def _programme(returns, levels):
    """The sum's coefficients, the rows that define it, and the bounds. x comes first."""
    rows, assets = returns.shape
    risk = np.concatenate([np.zeros(assets), *([1, *[1 / rows / (1 - level)] * rows] for level in levels)])
    tails = block_diag(*[-np.column_stack([np.ones(rows), np.eye(rows)])] * len(levels))
    bounds = [(0, None)] * assets + [(None, None), *[(0, None)] * rows] * len(levels)
    return risk, np.hstack([np.tile(-returns, (len(levels), 1)), tails]), bounds


def _padded(vector, like):
    return np.pad(vector, (0, len(like) - len(vector)))


def least_risk(returns, levels):
    risk, A, bounds = _programme(returns, levels)
    return linprog(risk, A, np.zeros(len(A)), [_padded(np.ones(returns.shape[1]), risk)], [1], bounds)


def least_ratio(returns, levels):
    """Of the risk to the mean. Both grow in proportion to x, so the mean can be held at 1."""
    risk, A, bounds = _programme(returns, levels)
    return linprog(risk, A, np.zeros(len(A)), [_padded(returns.mean(axis=0), risk)], [1], bounds).fun


def best_mean(returns, level, limit):
    """Minus the best mean, and the limit's multiplier."""
    risk, A, bounds = _programme(returns, [level])
    budget, loss = _padded(np.ones(returns.shape[1]), risk), _padded(-returns.mean(axis=0), risk)
    found = linprog(loss, np.vstack([A, risk]), [*np.zeros(len(A)), limit], [budget], [1], bounds)
    return found.fun, -found.ineqlin.marginals[-1]
