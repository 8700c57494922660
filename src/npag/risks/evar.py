"""The entropic value at risk: an entropic risk whose theta is found for each vector of losses."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from npag import checks
from npag.kernels.vectors import Vector
from npag.registry import register
from npag.risks.base import Risk
from npag.risks.entropic import exponential_nest, tilted
from npag.risks.form import Dual, ExpansionPoint, Form, Nest, Reading, form_of, one_group
from npag.risks.links import RowLoss


@register("risk", "evar")
@dataclass(frozen=True)
class EVaR(Risk):
    """The least t log(E[exp(loss / t)] / (1 - level)) over t > 0. It lies between CVaR and the worst loss.

    Attributes:
        level: From 0, which gives the mean, to below 1.
    """

    level: float = 0.95

    convex: ClassVar[bool] = True
    monotone: ClassVar[bool] = True

    def __post_init__(self) -> None:
        checks.level("EVaR's level", self.level)


class _EVaR(Form):
    """The worst mean within a KL distance `radius`. It has kinks where that reaches the worst rows alone."""

    mu, depth = 0.0, 2

    def __init__(self, risk: EVaR) -> None:
        self.risk, self._radius = risk, -math.log1p(-risk.level)

    def read(self, losses: Vector, p: Vector, mu: float = 0.0, dual: Dual = None) -> Reading:
        if not self._radius:
            return Reading(float(p @ losses), p, lambda: one_group(0 * p))
        shifted = losses + mu * dual[0] if mu and dual is not None else losses
        worst = float(shifted.max())
        below = shifted - worst
        if not math.isfinite(worst):
            return Reading(math.nan, below)
        if not mu and (share := float(p @ (below == 0))) >= 1 - self.risk.level:
            return Reading(worst, np.where(below == 0, p / share, 0.0), None, (0.0, 0.0))
        theta, logarithm, q = self._temperature(below, p, mu, dual[1] if dual else 0.0)
        return Reading(
            worst + theta * logarithm + (theta - mu) * self._radius,
            q,
            lambda: one_group(q / theta, below if theta > mu else None),
            (below / theta - logarithm, theta),
        )

    def _temperature(
        self, below: Vector, p: Vector, least: float, guess: float
    ) -> tuple[float, float, Vector]:
        """The theta, at least `least`, whose tilt is at the distance `radius`, by Newton's method."""
        if not guess:
            guess = math.sqrt(p @ (below - p @ below) ** 2 / (2 * self._radius))
        theta, low, high = max(guess, least, 1e-300), 0.0, math.inf
        for _ in range(200):
            exponents = below / theta
            logarithm, q = tilted(exponents, p)
            mean = float(q @ exponents)
            exponents -= mean
            distance, variance = mean - logarithm, float(q * exponents @ exponents)
            is_held = theta == least and distance <= self._radius
            if is_held or abs(distance - self._radius) <= 1e-13 * self._radius or high - low <= 1e-14 * low:
                break
            low, high = (theta, high) if distance > self._radius else (low, theta)
            step = math.log(max(distance, 1e-300) / self._radius) * distance / (variance + 1e-300)
            guess = theta * math.exp(min(max(step, -3.0), 3.0) if distance > 0 else -3.0)
            if guess == theta:
                break
            theta = max(guess if low < guess < high else math.sqrt(low * high), least)
        return theta, logarithm, q

    def nest(self, loss: RowLoss, mean_weight: float, here: ExpansionPoint) -> Nest:
        """With theta held where it is best for the expansion point, which bounds the risk from above."""
        found = self.read(here.losses, here.p).dual
        theta = max(found[1] if found else 1e9 * here.mu, (1 if here.is_level else 0.1) * here.mu)
        nest = exponential_nest(loss, mean_weight, here, theta, theta * self._radius)
        return nest._replace(holds=lambda reading: False)


form_of.register(EVaR, _EVaR)
