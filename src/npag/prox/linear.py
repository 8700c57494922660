"""Constraints on sums of coordinates: a budget, and linear limits such as those on sectors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from npag import checks
from npag.errors import InputError, unknown
from npag.kernels.vectors import Matrix, Vector
from npag.prox import labels
from npag.prox.base import SLACK, ProximalOperator, Regularizer, by_position, terms_of
from npag.prox.conflicts import require_room
from npag.prox.polyhedral import polyhedral_prox
from npag.prox.terms import Limit, Terms
from npag.registry import register

PerLimit = float | Sequence[float] | Mapping[str, float] | None


class _Limits(Regularizer):
    def _limits(self, size: int) -> list[Limit]:
        raise NotImplementedError

    def value(self, x: Vector) -> float:
        x = np.asarray(x, dtype=np.float64)
        for _, row, lower, upper, _ in self._limits(len(x)):
            level, slack = row @ x, SLACK * np.abs(row).max() * np.abs(x).sum()
            if not lower - slack <= level <= upper + slack:
                return math.inf
        return 0.0

    def kernel(self, size: int) -> ProximalOperator:
        terms = _as_terms(self, size)
        require_room(terms, [(repr(self), terms)])
        return polyhedral_prox(terms)


@register("regularizer", "budget")
@dataclass(frozen=True)
class Budget(_Limits):
    """The constraint sum(x) = total: fully invested, with short positions allowed.

    Attributes:
        total: The sum of the coordinates.
    """

    total: float = 1.0

    def __post_init__(self) -> None:
        checks.finite("The budget", self.total)

    def _limits(self, size: int) -> list[Limit]:
        return [Limit.budget(self.total, size)]


@dataclass(frozen=True, repr=False)
class Linear(_Limits):
    """The constraints lower <= matrix @ x <= upper, such as a cap on each sector.

    Attributes:
        matrix: A row for each limit, or a single row. It can also go by name: a DataFrame, or a dict from
            each limit's name to its coordinates' names, or to a dict of their coefficients.
        lower: One bound for all limits, one for each, or a dict for some of them. None is no bound.
        upper: Likewise.
        names: What messages call the limits. A DataFrame or a dict brings its own.
    """

    matrix: Any
    lower: PerLimit = None
    upper: PerLimit = None
    names: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.lower is None and self.upper is None:
            raise InputError("Linear needs a bound: give lower=, upper= or both.")
        own: Any = self.matrix
        count = len(own if isinstance(own, Mapping) else _as_matrix(own))
        if not isinstance(own, Mapping):
            own = own.index if hasattr(own, "columns") and not hasattr(own.index, "step") else None
        given = own if self.names is None else self.names
        names = [f"linear limit {k + 1}" for k in range(count)] if given is None else list(map(str, given))
        if len(names) != count:
            raise InputError(f"Linear has {len(names)} names for {count} limits.")
        object.__setattr__(self, "names", tuple(names))
        for name, lower, upper in zip(names, *self._bounds(), strict=True):
            if not lower <= upper or lower == math.inf or upper == -math.inf:
                raise InputError(f"{name} cannot be at least {lower:g} and at most {upper:g}.")

    def __repr__(self) -> str:
        return f"Linear({len(self.names or ())} limits, lower={self.lower!r:.30}, upper={self.upper!r:.30})"

    def _bounds(self) -> list[Vector]:
        names, found = list(self.names or ()), []
        for side, none in (("lower", -math.inf), ("upper", math.inf)):
            given = none if getattr(self, side) is None else getattr(self, side)
            for name in given if isinstance(given, Mapping) else ():
                if str(name) not in names:
                    raise unknown(f"limit in Linear's {side}", name, names)
            bounds = labels.numbers(
                f"Linear's {side}", labels.in_order(f"Linear's {side}", given, names, none)
            )
            if len(bounds) not in (1, len(names)):
                raise InputError(f"Linear's {side} has {len(bounds)} entries, for {len(names)} limits.")
            found.append(np.full(len(names), bounds))
        return found

    def _limits(self, size: int) -> list[Limit]:
        if isinstance(self.matrix, Mapping):
            raise labels.needs_names("Linear")
        matrix = _as_matrix(self.matrix)
        if matrix.shape[1] != size:
            raise InputError(
                f"Linear's matrix has {matrix.shape[1]} columns, and x has {size}. "
                "It needs a row for each limit, and a column for each coordinate."
            )
        return list(map(Limit, self.names or (), matrix, *self._bounds()))


def _as_matrix(given: Any) -> Matrix:
    checks.sparse_indices("Linear's matrix", given)
    try:
        matrix = np.array(given.toarray() if hasattr(given, "toarray") else given, dtype=np.float64, ndmin=2)
    except (TypeError, ValueError):
        matrix = np.full((1, 1), math.nan)
    if matrix.ndim != 2 or not np.isfinite(matrix).all():
        raise InputError(f"Linear's matrix must be a table of finite numbers, not {given!r:.80}.")
    return matrix


@terms_of.register
def _as_terms(regularizer: _Limits, size: int) -> Terms:
    return replace(Terms.none(size), limits=regularizer._limits(size))


@by_position.register
def _(regularizer: Linear, names: Sequence[str]) -> Regularizer:
    given = regularizer.matrix
    if isinstance(given, Mapping):
        members = [[own] if isinstance(own, str) else own for own in given.values()]
        rows = [dict(own) if hasattr(own, "keys") else dict.fromkeys(own, 1.0) for own in members]
    elif hasattr(given, "columns") and labels.is_named(given.columns, names):
        rows = [row for _, row in given.iterrows()]
    elif hasattr(given, "iloc") and given.ndim == 1 and labels.is_named(given.index, names):
        rows = [given]
    else:
        return regularizer
    titled = zip(regularizer.names or (), rows, strict=True)
    matrix = [labels.in_order(f"the limit {title!r}", row, names, 0.0) for title, row in titled]
    return replace(regularizer, matrix=np.array(matrix).reshape(len(rows), len(names)))
