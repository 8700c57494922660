"""The losses of a linear model, as terms with one output for each row. Take their mean, or a risk of them."""

from typing import Any

from npag.errors import InputError
from npag.kernels.vectors import Vector
from npag.risks.links import LOGISTIC, NEGATED, SQUARED
from npag.risks.losses import ScoreLosses
from npag.tables.labels import aligned, as_signs
from npag.tables.rows import Stream, Table, as_column, as_probabilities
from npag.terms.term import Term

__all__ = ["logistic", "portfolio", "squared"]


def portfolio(returns: Any, *, weights: Any = None) -> Term:
    """Each period's loss, -r . x.

    Args:
        returns: One row for each period or scenario and one column for each asset, dense or sparse.
        weights: The rows' probabilities, up to scale.
    """
    table = _table(returns, "returns")
    return ScoreLosses(table, NEGATED, None, _probabilities(weights, returns, table))


def squared(X: Any, y: Any, *, weights: Any = None) -> Term:
    """Each example's (X_j . x - y_j)^2 / 2.

    Args:
        X: One row for each example, dense or sparse. For an intercept, add a column of ones.
        y: A number for each row.
        weights: The rows' probabilities, up to scale.
    """
    table = _table(X, "X")
    targets = as_column(aligned(y, X, "y"), table.count, "y")
    return ScoreLosses(table, SQUARED, targets, _probabilities(weights, X, table))


def logistic(X: Any, y: Any, *, weights: Any = None) -> Term:
    """Each example's log(1 + exp(-y_j X_j . x)).

    Args:
        X: One row for each example, dense or sparse. For an intercept, add a column of ones.
        y: Any two labels. The one that sorts last is +1.
        weights: The rows' probabilities, up to scale.
    """
    table = _table(X, "X")
    signs = as_signs(aligned(y, X, "y"), table.count)
    return ScoreLosses(table, LOGISTIC, signs, _probabilities(weights, X, table))


def _table(data: Any, what: str) -> Table:
    if isinstance(data, Stream):
        raise InputError("A loss needs a table of rows. Take one with stream.sample(rows).")
    return Table(data, what, any_order=True)


def _probabilities(weights: Any, data: Any, table: Table) -> Vector | None:
    return None if weights is None else as_probabilities(aligned(weights, data, "weights"), table.count)
