"""The variance: two levels."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from npag.kernels.jit import compiled
from npag.kernels.vectors import Vector
from npag.registry import register
from npag.risks.base import Risk
from npag.risks.form import Dual, ExpansionPoint, Form, Nest, Reading, form_of, one_group
from npag.risks.links import RowLoss


@register("risk", "variance")
@dataclass(frozen=True)
class Variance(Risk):
    """E[(loss - E[loss])^2], which divides by the number of rows."""

    convex: ClassVar[bool] = True


@compiled
class Moments(NamedTuple):
    """f_1 = (loss, loss^2)."""

    loss: RowLoss

    @property
    def linear_outputs(self) -> int:
        return int(self.loss.is_linear)

    def value(self, score: float, row: float, below: float) -> tuple[float, float]:
        loss, _, weight = self.loss.at(score, row)
        return weight * loss, weight * loss * loss

    def slopes(self, score: float, row: float, below: float) -> tuple[tuple[float, float], ...]:
        loss, slope, weight = self.loss.at(score, row)
        return (weight * slope, 0.0), (2.0 * weight * loss * slope, 0.0)


@compiled
class MeanVariance(NamedTuple):
    """f_2(y, z) = mean_weight y + scale (z - y^2)."""

    scale: float
    mean_weight: float

    def add_value(self, y: Vector, row: Vector, weight: float, out: Vector) -> None:
        out[0] += weight * (self.scale * (y[1] - y[0] * y[0]) + self.mean_weight * y[0])

    def add_jacobian(self, y: Vector, row: Vector, weight: float, out: Vector) -> None:
        out[0] += weight * (self.mean_weight - 2.0 * self.scale * y[0])
        out[1] += weight * self.scale


class _Variance(Form):
    depth = 2

    def read(self, losses: Vector, p: Vector, mu: float = 0.0, dual: Dual = None) -> Reading:
        centred = losses - p @ losses
        centred -= p @ centred
        slopes = 2 * p * centred
        return Reading(0.5 * float(slopes @ centred), slopes, lambda: one_group(2 * p))

    def nest(self, loss: RowLoss, mean_weight: float, here: ExpansionPoint) -> Nest:
        return Nest([Moments(loss)], MeanVariance(1.0, mean_weight))


form_of.register(Variance, _Variance)
