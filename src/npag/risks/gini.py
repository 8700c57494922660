"""Gini's mean difference."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from npag.kernels.vectors import Vector
from npag.registry import register
from npag.risks.base import Risk
from npag.risks.form import Dual, Reading, form_of
from npag.risks.spectral import Extremile, SpectralForm
from npag.terms.gram import GramWeights


@register("risk", "gini")
@dataclass(frozen=True)
class Gini(Risk):
    """The mean of |loss_i - loss_j| over pairs of different rows, each pair weighing p_i p_j.

    Attributes:
        shift_cost: Gini is a multiple of `Extremile(2)` less the mean, and this is that extremile's.
    """

    shift_cost: float = 0.0

    convex: ClassVar[bool] = True

    def __post_init__(self) -> None:
        Extremile(shift_cost=self.shift_cost)  # which checks it


class _Gini(SpectralForm):
    def __init__(self, risk: Gini) -> None:
        super().__init__(Extremile(2, shift_cost=risk.shift_cost))

    def read(self, losses: Vector, p: Vector, mu: float = 0.0, dual: Dual = None) -> Reading:
        factor, reading = _factor(p), super().read(losses - p @ losses, p, mu, dual)
        unscaled = reading.curvature

        def curvature() -> GramWeights:
            assert unscaled
            return (found := unscaled())._replace(weights=factor * found.weights)

        return Reading(
            factor * reading.value, factor * (reading.slopes - p), unscaled and curvature, reading.dual
        )

    def value(self, losses: Vector, p: Vector) -> float:
        if self.mu or (even := self._even_spectrum(p)) is None:
            return self.read(losses, p).value
        return _factor(p) * float(even @ np.sort(losses - p @ losses))


def _factor(p: Vector) -> float:
    return 2 / float(p @ (1 - p)) if len(p) > 1 else 0.0


form_of.register(Gini, _Gini)
