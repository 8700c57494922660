"""Risks that weigh the losses by their ranks. They need a sort."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from npag import checks
from npag.errors import InputError
from npag.kernels.jit import loop
from npag.kernels.vectors import Indices, Mask, Vector
from npag.registry import name_of, register
from npag.risks.base import Risk
from npag.risks.form import Dual, Form, Reading, form_of
from npag.terms.gram import GramWeights


@dataclass(frozen=True)
class Spectral(Risk):
    """The base of risks that weigh sorted losses. A new one is a frozen dataclass with `cumulative`.

    Attributes:
        shift_cost: With nu above 0, the risk is the largest q . loss - (nu / 2) E[(q / p - 1)^2], where p
            holds the rows' probabilities and q mixes the weights of any orders. It is in the loss's units.
    """

    _: KW_ONLY
    shift_cost: float = 0.0

    convex: ClassVar[bool] = True
    monotone: ClassVar[bool] = True

    def __post_init__(self) -> None:
        checks.finite("shift_cost", self.shift_cost)
        checks.non_negative("shift_cost", self.shift_cost)

    def cumulative(self, t: Vector) -> Vector:
        """S(t), the weight on the lowest share t of the losses. It is convex, with S(0) = 0 and S(1) = 1."""
        raise NotImplementedError


@register("risk", "extremile")
@dataclass(frozen=True)
class Extremile(Spectral):
    """The expected largest of `order` independent losses: S(t) = t^order.

    Attributes:
        order: At least 1, which gives the mean.
    """

    order: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.finite("The extremile's order", self.order)
        if self.order < 1:
            raise InputError(f"The extremile's order must be at least 1, not {self.order!r}.")

    def cumulative(self, t: Vector) -> Vector:
        return t**self.order


@register("risk", "exponential_spectrum")
@dataclass(frozen=True)
class ExponentialSpectrum(Spectral):
    """Weights that grow exponentially with rank: S(t) = (e^(rate t) - 1) / (e^rate - 1).

    Attributes:
        rate: The larger it is, the more the worst rows weigh.
    """

    rate: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.finite("The spectrum's rate", self.rate)
        checks.positive("The spectrum's rate", self.rate)

    def cumulative(self, t: Vector) -> Vector:
        return np.exp(self.rate * (t - 1)) * np.expm1(-self.rate * t) / math.expm1(-self.rate)


class SpectralForm(Form):
    """The dual is the density q / p. It comes from an isotonic regression on the sorted rows."""

    def __init__(self, risk: Spectral) -> None:
        self.risk, self.mu = risk, float(risk.shift_cost)
        self._even: tuple[Vector, Vector | None] | None = None
        curve = np.asarray(risk.cumulative(np.linspace(0, 1, 257)), dtype=np.float64)
        is_sound = curve.shape == (257,) and abs(curve[0]) + abs(curve[-1] - 1) < 1e-9
        if not (is_sound and np.diff(curve).min() > -1e-12 and np.diff(curve, 2).min() > -1e-12):
            raise InputError(
                f"The risk {name_of('risk', risk)!r} needs a `cumulative` that rises from 0 to 1 and is "
                "convex, "
                "so that a larger loss never weighs less."
            )

    def read(self, losses: Vector, p: Vector, mu: float = 0.0, dual: Dual = None) -> Reading:
        total, dual = self.mu + mu, 1.0 if dual is None else dual
        shifted = losses + mu * (dual - 1) if mu else losses
        order = np.argsort(shifted)
        sorted_p, sorted_q = self._spectrum(p, order)
        q = np.empty(len(p))
        if not total:
            q[order] = _shared_by_ties(shifted[order], sorted_p, sorted_q)
            return Reading(float(q @ losses), q)
        starts, sorted_q = np.empty(len(p), dtype=bool), sorted_q.copy()
        _pool(
            shifted[order],
            total,
            sorted_p,
            sorted_q,
            starts,
            np.empty((3, len(p))),
            np.empty(len(p), np.int64),
        )
        q[order] = sorted_q

        def curvature() -> GramWeights:
            is_pooled = ~starts
            is_pooled[:-1] |= ~starts[1:]
            return GramWeights(order[is_pooled], sorted_p[is_pooled] / total, starts[is_pooled])

        density = q / p
        cost = self.mu * float(p @ (density - 1) ** 2) + mu * float(p @ (density - dual) ** 2)
        return Reading(float(q @ losses) - 0.5 * cost, q, curvature, density)

    def value(self, losses: Vector, p: Vector) -> float:
        if self.mu or (even := self._even_spectrum(p)) is None:
            return self.read(losses, p).value
        return float(even @ np.sort(losses))

    def first_mu(self, p: Vector) -> float:
        densities = np.diff(self.risk.cumulative(np.linspace(0, 1, 1 + min(len(p), 1000)))) * min(
            len(p), 1000
        )
        return 1 / max(densities[-1] - densities[0], 1.0)

    def _spectrum(self, p: Vector, order: Indices) -> tuple[Vector, Vector]:
        """The probabilities and the weights, by rank."""
        if (even := self._even_spectrum(p)) is not None:
            return p, even
        sorted_p = p[order]
        shares = np.concatenate([[0.0], sorted_p.cumsum()])
        return sorted_p, np.diff(self.risk.cumulative(shares / shares[-1]))

    def _even_spectrum(self, p: Vector) -> Vector | None:
        """With equal probabilities, the weights are the same for every order."""
        if self._even is None or self._even[0] is not p:
            is_even = p.min() == p.max()
            self._even = p, np.diff(self.risk.cumulative(np.linspace(0, 1, len(p) + 1))) if is_even else None
        return self._even[1]


def _shared_by_ties(ascending: Vector, p: Vector, q: Vector) -> Vector:
    """Equal losses share their weight, so that the gradient does not depend on the order of the rows."""
    is_new = ascending[1:] != ascending[:-1]
    if is_new.all():
        return q
    group = np.concatenate([[0], is_new.cumsum()])
    return p * (np.bincount(group, q) / np.bincount(group, p))[group]


@loop
def _pool(losses: Vector, mu: float, p: Vector, q: Vector, starts: Mask, pools: Any, firsts: Indices) -> None:
    """Pool adjacent rows while loss - mu q / p falls. A pool shares its weight, tilted by loss."""
    count = 0
    for j in range(len(p)):
        mass, weight, mean, first = p[j], q[j], losses[j], j
        while count and mean - pools[2, count - 1] < mu * (
            weight / mass - pools[1, count - 1] / pools[0, count - 1]
        ):
            count -= 1
            mass, weight, first = mass + pools[0, count], weight + pools[1, count], firsts[count]
            mean += (pools[2, count] - mean) * (pools[0, count] / mass)
        pools[0, count], pools[1, count], pools[2, count], firsts[count] = mass, weight, mean, first
        count += 1
    for k in range(count):
        first, end = firsts[k], firsts[k + 1] if k + 1 < count else len(p)
        # Measured within the pool, so that its weights add up however small mu is.
        offset = 0.0
        for j in range(first, end):
            offset += p[j] * (losses[j] - losses[first])
        for j in range(first, end):
            tilt = (losses[j] - losses[first] - offset / pools[0, k]) / mu
            q[j], starts[j] = p[j] * (pools[1, k] / pools[0, k] + tilt), j == first


form_of.register(Spectral, SpectralForm)
