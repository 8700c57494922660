"""The upper semideviation of the loss: three levels."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from npag.kernels.jit import compiled
from npag.kernels.vectors import Vector
from npag.registry import register
from npag.risks.base import Risk
from npag.risks.form import Dual, ExpansionPoint, Form, Nest, Reading, form_of
from npag.risks.links import MeanLoss, RowLoss
from npag.terms.gram import GramWeights


@register("risk", "semideviation")
@dataclass(frozen=True)
class Semideviation(Risk):
    """sqrt(E[max(loss - E[loss], 0)^2])."""

    convex: ClassVar[bool] = True


@compiled
class Excess(NamedTuple):
    """f_2 = (mean, max(side (loss - mean), 0)^2)."""

    loss: RowLoss
    side: float

    def value(self, score: float, row: float, mean: float) -> tuple[float, float]:
        loss, _, weight = self.loss.at(score, row)
        return mean, weight * max(self.side * (loss - mean), 0.0) ** 2

    def slopes(self, score: float, row: float, mean: float) -> tuple[tuple[float, float], ...]:
        loss, slope, weight = self.loss.at(score, row)
        rise = 2.0 * weight * self.side * max(self.side * (loss - mean), 0.0)
        return (0.0, 1.0), (rise * slope, -rise)


@compiled
class MeanSemideviation(NamedTuple):
    """f_3(mean, s) = mean_weight mean + scale sqrt(s + delta).

    An estimate of s can be negative. Below `floor` the root continues along its tangent, since clipping
    the estimate itself would bias it.
    """

    scale: float
    mean_weight: float
    delta: float
    floor: float

    def add_value(self, y: Vector, row: Vector, weight: float, out: Vector) -> None:
        root = math.sqrt(max(y[1], self.floor) + self.delta)
        tangent = min(y[1] - self.floor, 0.0) / (2.0 * root)
        out[0] += weight * (self.scale * (root + tangent) + self.mean_weight * y[0])

    def add_jacobian(self, y: Vector, row: Vector, weight: float, out: Vector) -> None:
        out[0] += weight * self.mean_weight
        out[1] += weight * self.scale / (2.0 * math.sqrt(max(y[1], self.floor) + self.delta))


class _Semideviation(Form):
    """The largest E[u (loss - E[loss])] over u >= 0 with E[u^2] <= 1. Equal losses are its kink."""

    mu, depth = 0.0, 3

    def read(self, losses: Vector, p: Vector, mu: float = 0.0, dual: Dual = None) -> Reading:
        centred, dual = losses - p @ losses, 0.0 if dual is None else dual
        excess = np.maximum(centred + mu * dual, 0.0)
        norm = math.sqrt(p * excess @ excess)
        divisor = max(norm, mu) or 1.0
        u = excess / divisor
        slopes = p * u

        def curvature() -> GramWeights:
            rows = excess.nonzero()[0]
            return GramWeights(rows, p[rows] / divisor, centre=p, along=u[rows] if norm > mu else None)

        value = float(slopes @ centred) - 0.5 * mu * float(p @ (u - dual) ** 2)
        return Reading(value, slopes - slopes.sum() * p, curvature, u)

    def nest(self, loss: RowLoss, mean_weight: float, here: ExpansionPoint) -> Nest:
        lowest = 0.1 * here.mu
        least = 3 * here.mu if here.is_level else max(0.3 * here.reading.value, lowest)
        top = MeanSemideviation(1.0, mean_weight, 0.0, least * least)
        return Nest(
            [MeanLoss(loss), Excess(loss, 1.0)], top, lambda now: now.value > 2 * least or least == lowest
        )


form_of.register(Semideviation, _Semideviation)
