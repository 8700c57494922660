"""Regularisers that act on each coordinate alone: l1 and l2 terms, and bounds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from npag import checks
from npag.errors import InputError
from npag.kernels.jit import compiled
from npag.kernels.vectors import Mask, Vector, clip
from npag.prox.base import SLACK, Regularizer, restricted
from npag.prox.coordinates import SeparableGeometry
from npag.prox.geometry import Geometry, geometry_of
from npag.registry import register


@compiled
class SeparableProx(NamedTuple):
    """For sum_i l1_i |x_i| + l2 x_i^2 / 2 on a box. The arrays have one entry, or one for each x_i."""

    l1: Vector
    l2: float
    lower: Vector
    upper: Vector

    def apply(self, u: Vector, eta: float) -> None:
        shrink = 1.0 / (1.0 + eta * self.l2)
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
                cut = eta * self.l1[i]
                u[i] = clip(shrink * (u[i] - clip(u[i], -cut, cut)), self.lower[i], self.upper[i])


class _Separable(Regularizer):
    def _terms(self) -> dict[str, Any]:
        """Any of `l1`, `l2`, `lower` and `upper`."""
        return {}

    def kernel(self, size: int) -> SeparableProx:
        terms = {"l1": 0.0, "l2": 0.0, "lower": -math.inf, "upper": math.inf} | self._terms()
        arrays = [np.array(terms[key], dtype=np.float64, ndmin=1) for key in ("l1", "lower", "upper")]
        for array in arrays:
            if array.shape not in ((1,), (size,)):
                raise InputError(f"{type(self).__name__} has {array.size} entries, and x has {size}.")
        longest = max(map(len, arrays))
        l1, lower, upper = (array if len(array) == longest else array.repeat(longest) for array in arrays)
        return SeparableProx(l1, float(terms["l2"]), lower, upper)

    def value(self, x: Vector) -> float:
        x, terms = np.asarray(x), self._terms()
        if "lower" in terms:
            slack = SLACK * np.abs(x).max()
            inside = (x + slack >= terms["lower"]).all() and (x - slack <= terms.get("upper", math.inf)).all()
            return 0.0 if inside else math.inf
        ridge = 0.5 * terms["l2"] * float(x @ x) if "l2" in terms else 0.0
        return float((np.abs(x) * terms["l1"]).sum()) + ridge if "l1" in terms else ridge


@register("regularizer", "none")
@dataclass(frozen=True)
class Zero(_Separable):
    """No regulariser."""


@register("regularizer", "l1")
@dataclass(frozen=True)
class L1(_Separable):
    """sum_i weight_i |x_i|.

    Attributes:
        weight: One for all coordinates, or one for each.
    """

    weight: float | Sequence[float] = 0.01

    def __post_init__(self) -> None:
        for weight in [self.weight] if type(self.weight) is float else np.unique(self.weight).tolist():
            checks.non_negative("The l1 weight", weight)

    def _terms(self) -> dict[str, Any]:
        return {"l1": self.weight}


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

    def __post_init__(self) -> None:
        checks.non_negative("The l1 weight", self.l1)
        checks.non_negative("The l2 weight", self.l2)

    def _terms(self) -> dict[str, Any]:
        return {"l1": self.l1, "l2": self.l2}


@register("regularizer", "box")
@dataclass(frozen=True)
class Box(_Separable):
    """The constraint lower <= x <= upper.

    Attributes:
        lower: One bound for all coordinates, or one for each. None, or infinity, is no bound.
        upper: Likewise.
    """

    lower: float | Sequence[float] | None = 0.0
    upper: float | Sequence[float] | None = 1.0

    def __post_init__(self) -> None:
        for name, unbounded in (("lower", -math.inf), ("upper", math.inf)):
            if getattr(self, name) is None:
                object.__setattr__(self, name, unbounded)
        try:
            ordered = np.all(np.asarray(self.lower, dtype=float) <= np.asarray(self.upper, dtype=float))
        except ValueError:
            ordered = np.False_
        if not ordered:
            raise InputError(
                f"A box needs matching bounds with lower <= upper, not {self.lower} and {self.upper}."
            )

    def _terms(self) -> dict[str, Any]:
        return {"lower": self.lower, "upper": self.upper}


@register("regularizer", "non_negative")
@dataclass(frozen=True)
class NonNegative(_Separable):
    """The constraint x >= 0."""

    def _terms(self) -> dict[str, Any]:
        return {"lower": 0.0}


@geometry_of.register
def _(kernel: SeparableProx, size: int) -> Geometry:
    l1, lower, upper = (np.full(size, terms) for terms in (kernel.l1, kernel.lower, kernel.upper))
    return SeparableGeometry(l1, kernel.l2, lower, upper)


@restricted.register
def _(regularizer: _Separable, kept: Mask) -> Regularizer | None:
    kernel = regularizer.kernel(len(kept))
    if len(kernel.l1) == 1:
        return regularizer
    return L1(kernel.l1[kept].tolist()) if isinstance(regularizer, L1) else None
