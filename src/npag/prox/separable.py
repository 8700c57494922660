"""Regularisers that act on each coordinate alone: l1 and l2 terms, and bounds."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np

from npag import checks
from npag.errors import InputError
from npag.kernels.jit import compiled
from npag.kernels.vectors import Mask, Vector, clip
from npag.prox import labels
from npag.prox.base import SLACK, ProximalOperator, Regularizer, by_position, restricted, terms_of
from npag.prox.coordinates import SeparableGeometry
from npag.prox.geometry import ScaledProx, geometry_of
from npag.prox.polyhedral import polyhedral_prox
from npag.prox.terms import Kink, Terms
from npag.registry import register

PerCoordinate = float | Sequence[float] | Mapping[str, float]


@compiled
class SeparableProx(NamedTuple):
    """For sum_i l1_i |x_i| + l2_i x_i^2 / 2 on a box. The arrays have one entry, or one for each x_i."""

    l1: Vector
    l2: Vector
    lower: Vector
    upper: Vector

    def apply(self, u: Vector, eta: float) -> None:
        shrink = 1.0 / (1.0 + eta * self.l2[0])
        if len(self.l1) == 1 and self.upper[0] == math.inf == -self.lower[0]:
            cut = eta * self.l1[0]
            for i in range(len(u)):
                u[i] = shrink * (u[i] - clip(u[i], -cut, cut))
        elif len(self.l1) == 1:
            cut, lower, upper = eta * self.l1[0], self.lower[0], self.upper[0]
            for i in range(len(u)):
                u[i] = clip(shrink * (u[i] - clip(u[i], -cut, cut)), lower, upper)
        else:
            for i in range(len(u)):
                cut, shrink = eta * self.l1[i], 1.0 / (1.0 + eta * self.l2[i])
                u[i] = clip(shrink * (u[i] - clip(u[i], -cut, cut)), self.lower[i], self.upper[i])


def kernel_of(terms: Terms) -> ProximalOperator:
    """The quickest kernel that can express these terms."""
    if terms.limits or terms.middle.any() or terms.constant or terms.off_centre.any():
        return polyhedral_prox(terms)
    arrays = terms.l1, terms.l2, terms.lower, terms.upper
    is_uniform = all(array.min() == array.max() for array in arrays)
    return SeparableProx(*(array[:1] if is_uniform else array for array in arrays))


_NEUTRAL = {"l1": 0.0, "l2": 0.0, "center": 0.0, "lower": -math.inf, "upper": math.inf}


class _Separable(Regularizer):
    _roles: ClassVar[dict[str, str]] = {}  # for each field, its key in _NEUTRAL

    def _terms(self) -> dict[str, Any]:
        return {role: getattr(self, name) for name, role in self._roles.items()}

    def _arrays(self, size: int) -> dict[str, Vector]:
        terms = _NEUTRAL | self._terms()
        return {role: labels.each(type(self).__name__, given, size) for role, given in terms.items()}

    def kernel(self, size: int) -> ProximalOperator:
        terms = _NEUTRAL | self._terms()
        if all(type(given) is float for given in terms.values()) and not terms["center"]:
            return SeparableProx(*(np.array([terms[role]]) for role in SeparableProx._fields))
        return kernel_of(_as_terms(self, size))

    def value(self, x: Vector) -> float:
        x = np.asarray(x)
        terms = {
            role: given if type(given) is float else labels.each(type(self).__name__, given, len(x))
            for role, given in self._terms().items()
        }
        if "lower" in terms:
            slack = SLACK * np.abs(x).max()
            inside = (x + slack >= terms["lower"]).all() and (x - slack <= terms.get("upper", math.inf)).all()
            return 0.0 if inside else math.inf
        x = x - terms.get("center", 0.0)
        ridge = 0.5 * float((terms["l2"] * x) @ x) if "l2" in terms else 0.0
        return float((np.abs(x) * terms["l1"]).sum()) + ridge if "l1" in terms else ridge


def _check_term(what: str, weight: PerCoordinate, center: PerCoordinate) -> None:
    is_single = isinstance(weight, float | int | str)
    for each in [weight] if is_single else np.unique(labels.numbers(f"The {what} weight", weight)).tolist():
        checks.non_negative(f"The {what} weight", each)
    if not np.isfinite(labels.numbers(f"The {what} center", center)).all():
        raise InputError(f"The {what} center must be finite.")


@register("regularizer", "none")
@dataclass(frozen=True)
class Zero(_Separable):
    """No regulariser."""


@register("regularizer", "l1")
@dataclass(frozen=True)
class L1(_Separable):
    """sum_i weight_i |x_i - center_i|. With the present holdings as its center, it is a cost of trading.

    Attributes:
        weight: One for all coordinates, or one for each.
        center: Likewise.
    """

    weight: PerCoordinate = 0.01
    center: PerCoordinate = 0.0

    _roles: ClassVar[dict[str, str]] = {"weight": "l1", "center": "center"}

    def __post_init__(self) -> None:
        _check_term("l1", self.weight, self.center)


@register("regularizer", "l2")
@dataclass(frozen=True)
class L2(_Separable):
    """sum_i weight_i (x_i - center_i)^2 / 2.

    Attributes:
        weight: One for all coordinates, or one for each.
        center: Likewise.
    """

    weight: PerCoordinate = 0.01
    center: PerCoordinate = 0.0

    _roles: ClassVar[dict[str, str]] = {"weight": "l2", "center": "center"}

    def __post_init__(self) -> None:
        _check_term("l2", self.weight, self.center)


@register("regularizer", "elastic_net")
@dataclass(frozen=True)
class ElasticNet(_Separable):
    """l1 |x|_1 + l2 |x|^2 / 2.

    Attributes:
        l1: The weight that makes x sparse.
        l2: The weight that shrinks it.
    """

    l1: float = 0.01
    l2: float = 0.01

    _roles: ClassVar[dict[str, str]] = {"l1": "l1", "l2": "l2"}

    def __post_init__(self) -> None:
        checks.non_negative("The l1 weight", self.l1)
        checks.non_negative("The l2 weight", self.l2)


@register("regularizer", "box")
@dataclass(frozen=True)
class Box(_Separable):
    """The constraint lower <= x <= upper.

    Attributes:
        lower: One bound for all coordinates, or one for each. None, or infinity, is no bound.
        upper: Likewise.
    """

    lower: PerCoordinate | None = 0.0
    upper: PerCoordinate | None = 1.0

    _roles: ClassVar[dict[str, str]] = {"lower": "lower", "upper": "upper"}

    def __post_init__(self) -> None:
        for name in self._roles:
            if getattr(self, name) is None:
                object.__setattr__(self, name, _NEUTRAL[name])
        lower, upper = (labels.numbers(f"A box's {name}", getattr(self, name)) for name in self._roles)
        if hasattr(self.lower, "keys") or hasattr(self.upper, "keys"):
            return  # they are compared once they are in one order
        if (len(lower) != len(upper) and min(len(lower), len(upper)) > 1) or (lower > upper).any():
            raise InputError(
                f"A box needs matching bounds with lower <= upper, not {self.lower} and {self.upper}."
            )


@register("regularizer", "non_negative")
@dataclass(frozen=True)
class NonNegative(_Separable):
    """The constraint x >= 0."""

    def _terms(self) -> dict[str, Any]:
        return {"lower": 0.0}


@terms_of.register
def _as_terms(regularizer: _Separable, size: int) -> Terms:
    l1, l2, center, lower, upper = regularizer._arrays(size).values()
    if (lower > upper).any():
        raise InputError(f"A box needs lower <= upper, which fails at coordinate {np.argmax(lower > upper)}.")
    return Terms(l2, np.where(l2 > 0, center, 0.0), lower, upper, [Kink(l1, center)] if l1.any() else [])


@by_position.register
def _(regularizer: _Separable, names: Sequence[str]) -> Regularizer:
    ordered = {
        name: labels.in_order(f"{type(regularizer).__name__}'s {name}", given, names, _NEUTRAL[role])
        for name, role in regularizer._roles.items()
        if hasattr(given := getattr(regularizer, name), "keys")
    }
    return replace(cast(Any, regularizer), **ordered) if ordered else regularizer


@geometry_of.register
def _(kernel: SeparableProx, size: int) -> ScaledProx:
    return SeparableGeometry(*(np.full(size, terms) for terms in kernel))


@restricted.register
def _(regularizer: _Separable, kept: Mask) -> Regularizer | None:
    kernel = regularizer.kernel(len(kept))
    if not isinstance(kernel, SeparableProx):
        return None
    if not any(np.ndim(given) for given in regularizer._terms().values()):
        return regularizer
    return L1(np.full(len(kept), kernel.l1)[kept].tolist()) if isinstance(regularizer, L1) else None
