"""The entropic risk: two levels. Every exponential is taken beside the largest, so none overflows."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from npag import checks
from npag.kernels.jit import compiled
from npag.kernels.vectors import Vector
from npag.levels.base import BaseLevel
from npag.levels.term import TermLevel
from npag.registry import register
from npag.risks.base import Risk
from npag.risks.form import Dual, ExpansionPoint, Form, Nest, Reading, form_of, one_group
from npag.risks.links import RowLoss
from npag.risks.own_losses import Loss, own_losses


@register("risk", "entropic")
@dataclass(frozen=True)
class Entropic(Risk):
    """theta log E[exp(loss / theta)], which is also the worst case under a penalty of theta times KL.

    Attributes:
        theta: The tolerance of risk, in the loss's units. Small values look at the worst rows alone.
    """

    theta: float = 1.0

    convex: ClassVar[bool] = True
    monotone: ClassVar[bool] = True

    def __post_init__(self) -> None:
        checks.finite("theta", self.theta)
        checks.positive("theta", self.theta)


def log_mean_exp(loss: Loss, theta: float = 1.0, weights: Any = None) -> BaseLevel:
    """A level for your own `Problem`: theta log E[exp(loss / theta)], which cannot overflow.

    It counts as two levels, a mean and a logarithm, and can stand anywhere in the list. The loss's
    functions take the output of the level below, or x in the first level.

    Args:
        loss: The exponent of each row, before it is divided by theta.
        theta: Any positive number.
        weights: The rows' probabilities, up to scale.
    """
    return TermLevel(Entropic(theta)(own_losses(loss, weights)))


def tilted(exponents: Vector, p: Vector) -> tuple[float, Vector]:
    """log E[exp(exponents)], whose largest is 0, and the probabilities in proportion to its terms."""
    if exponents.min() > -1:  # near 1, the mean would lose the digits that matter
        weights = np.expm1(exponents)
        excess = float(p @ weights)
        return math.log1p(excess), p * (weights + 1) / (excess + 1)
    weights = np.maximum(exponents, -700.0)  # exp is slow where it underflows
    np.exp(weights, out=weights)
    weights *= p
    total = float(weights.sum())
    weights /= total
    return math.log(total), weights


@compiled
class Exponential(NamedTuple):
    """f_1 = exp((loss - shift) / theta), which continues along its tangent beyond the exponent `ceiling`."""

    loss: RowLoss
    theta: float
    shift: float
    ceiling: float

    def value(self, score: float, row: float, below: float) -> tuple[float]:
        loss, _, weight = self.loss.at(score, row)
        exponent = (loss - self.shift) / self.theta
        beyond = exponent - self.ceiling if exponent > self.ceiling else 0.0
        return (weight * np.exp(exponent - beyond) * (1.0 + beyond),)

    def slopes(self, score: float, row: float, below: float) -> tuple[tuple[float, float]]:
        loss, slope, weight = self.loss.at(score, row)
        exponent = (loss - self.shift) / self.theta
        return (
            (
                weight * slope * np.exp(self.ceiling if exponent > self.ceiling else exponent) / self.theta,
                0.0,
            ),
        )


@compiled
class ExponentialAndMean(NamedTuple):
    exponential: Exponential

    def value(self, score: float, row: float, below: float) -> tuple[float, float]:
        loss, _, weight = self.exponential.loss.at(score, row)
        return self.exponential.value(score, row, below)[0], weight * loss

    def slopes(self, score: float, row: float, below: float) -> tuple[tuple[float, float], ...]:
        _, slope, weight = self.exponential.loss.at(score, row)
        return self.exponential.slopes(score, row, below)[0], (weight * slope, 0.0)


@compiled
class Logarithm(NamedTuple):
    """f_2(u, mean) = theta log(u) + shift + mean_weight mean, where there is a mean.

    An estimate of u can be zero or negative. Below `floor` the logarithm continues along its tangent, since
    clipping the estimate itself would bias it.
    """

    theta: float
    shift: float
    floor: float
    mean_weight: float

    def add_value(self, y: Vector, row: Vector, weight: float, out: Vector) -> None:
        u = max(y[0], self.floor)
        out[0] += weight * (self.theta * (math.log(u) + (y[0] - u) / u) + self.shift)
        if len(y) > 1:
            out[0] += weight * self.mean_weight * y[1]

    def add_jacobian(self, y: Vector, row: Vector, weight: float, out: Vector) -> None:
        out[0] += weight * self.theta / max(y[0], self.floor)
        if len(y) > 1:
            out[1] += weight * self.mean_weight


def exponential_nest(
    loss: RowLoss, mean_weight: float, here: ExpansionPoint, theta: float, added: float
) -> Nest:
    """Shifted so that the mean of exponentials is 1 at the expansion point, and bent only far from there."""
    worst = float(here.losses.max())
    shift = worst + theta * tilted((here.losses - worst) / theta, here.p)[0]
    link = Exponential(loss, theta, shift, 3 - math.log(here.p.min()))
    return Nest(
        [ExponentialAndMean(link) if mean_weight else link],
        Logarithm(theta, shift + added, math.exp(-2), mean_weight),
        lambda reading: abs(reading.value - shift - added) < theta,
    )


class _Entropic(Form):
    """Its smoothing adds to theta, and the dual is the logarithm of the last worst case over p."""

    depth = 2

    def __init__(self, risk: Entropic) -> None:
        self.risk, self.mu = risk, float(risk.theta)

    def read(self, losses: Vector, p: Vector, mu: float = 0.0, dual: Dual = None) -> Reading:
        theta = self.mu + mu
        shifted = losses + mu * dual if mu and dual is not None else losses
        worst = float(shifted.max())
        exponents = (shifted - worst) / theta
        logarithm, q = tilted(exponents, p)
        return Reading(worst + theta * logarithm, q, lambda: one_group(q / theta), exponents - logarithm)

    def nest(self, loss: RowLoss, mean_weight: float, here: ExpansionPoint) -> Nest:
        return exponential_nest(loss, mean_weight, here, self.mu, 0.0)


form_of.register(Entropic, _Entropic)
