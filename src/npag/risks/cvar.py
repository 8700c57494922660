"""The conditional value at risk. It is spectral, but one threshold does the work of a sort."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from npag import checks
from npag.kernels.jit import compiled, loop
from npag.kernels.vectors import Vector, clip
from npag.registry import register
from npag.risks.form import Dual, ExpansionPoint, Nest, Reading, form_of
from npag.risks.links import RowLoss
from npag.risks.spectral import Spectral, SpectralForm
from npag.terms.gram import GramWeights


@register("risk", "cvar")
@dataclass(frozen=True)
class CVaR(Spectral):
    """The mean of the worst losses, which have the probability 1 - level: the expected shortfall.

    Attributes:
        level: From 0, which gives the mean, to below 1.
    """

    level: float = 0.95

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.level("CVaR's level", self.level)

    def cumulative(self, t: Vector) -> Vector:
        return np.maximum(t - self.level, 0) / (1 - self.level)


@compiled
class Ramp(NamedTuple):
    """The largest s (loss - threshold) - mu (s - centre)^2 / 2 over s from 0 to cap, and the mean."""

    loss: RowLoss
    threshold: float
    mu: float
    centres: Vector
    cap: float
    mean_weight: float

    def value(self, score: float, row: float, below: float) -> tuple[float]:
        loss, _, weight = self.loss.at(score, row)
        centre, excess = self.centres[int(row)], loss - self.threshold
        density = clip(centre + excess / self.mu, 0.0, self.cap)
        ramp = density * excess - 0.5 * self.mu * (density - centre) ** 2
        return (weight * (self.threshold + ramp + self.mean_weight * loss),)

    def slopes(self, score: float, row: float, below: float) -> tuple[tuple[float, float]]:
        loss, slope, weight = self.loss.at(score, row)
        density = clip(self.centres[int(row)] + (loss - self.threshold) / self.mu, 0.0, self.cap)
        return ((weight * slope * (density + self.mean_weight), 0.0),)


class _CVaR(SpectralForm):
    """The density q / p lies between 0 and 1 / (1 - level). The dual holds it, with its threshold."""

    depth, widening = 1, 4.0

    def read(self, losses: Vector, p: Vector, mu: float = 0.0, dual: Dual = None) -> Reading:
        total, cap = self.mu + mu, 1 / (1 - self.risk.level)
        if not total:
            return self._tail(losses, p) or super().read(losses, p)
        centres, guess = (np.ones(len(p)), math.nan) if dual is None else dual
        density = np.empty(len(p))
        threshold, value = _fill(losses, p, centres, self.mu, mu, cap, guess, density)

        def curvature() -> GramWeights:
            rows = ((density > 0) & (density < cap)).nonzero()[0]
            return GramWeights(rows, p[rows] / total, rows == rows[:1])

        return Reading(value, p * density, curvature, (density, threshold))

    def value(self, losses: Vector, p: Vector) -> float:
        if self.mu or self._even_spectrum(p) is None:
            return self.read(losses, p).value
        quantile, tail = self._quantile(losses)
        return quantile + float((tail - quantile).sum()) / len(p) / (1 - self.risk.level)

    def first_mu(self, p: Vector) -> float:
        return 0.3 * (1 - self.risk.level)  # a ramp as wide as 0.3 deviations

    def _quantile(self, losses: Vector) -> tuple[float, Vector]:
        """With the losses from there on."""
        rank = min(int(self.risk.level * len(losses)), len(losses) - 1)
        tail = np.partition(losses, rank)[rank:]
        return float(tail[0]), tail

    def _tail(self, losses: Vector, p: Vector) -> Reading | None:
        if self._even_spectrum(p) is None:
            return None
        quantile = self._quantile(losses)[0]
        q, ties = (losses > quantile) * (p[0] / (1 - self.risk.level)), (losses == quantile).nonzero()[0]
        q[ties] = (1 - q.sum()) / max(len(ties), 1)
        return Reading(float(q @ losses), q)

    def nest(self, loss: RowLoss, mean_weight: float, here: ExpansionPoint) -> Nest:
        """With the threshold held where it is best for the expansion point."""
        total, cap = self.mu + here.mu, 1 / (1 - self.risk.level)
        reading = self.read(here.losses, here.p, here.mu, here.dual)
        centres = (self.mu + here.mu * (here.dual[0] if here.dual else np.ones(len(here.p)))) / total
        centres.flags.writeable = False
        return Nest(
            [Ramp(loss, reading.dual[1], total, centres, cap, mean_weight)], None, lambda reading: False
        )


@loop
def _fill(
    losses: Vector,
    p: Vector,
    centres: Vector,
    own: float,
    added: float,
    cap: float,
    guess: float,
    density: Vector,
) -> tuple[float, float]:
    """density = clip((own + added centre + loss - threshold) / (own + added)), with a mean of 1.

    Returns the threshold and the risk.
    """
    total, low, high = own + added, math.inf, -math.inf
    for j in range(len(p)):
        density[j] = losses[j] + added * centres[j] + own
        low, high = min(low, density[j]), max(high, density[j])
    low, width = low - cap * total, cap * total
    threshold, last = guess if low < guess < high else 0.5 * (low + high), math.inf
    excess = slope = 0.0
    for _ in range(200):
        mass, slope = 0.0, 0.0
        for j in range(len(p)):
            above = density[j] - threshold
            mass += p[j] * min(max(above, 0.0), width)
            slope += p[j] if 0.0 < above < width else 0.0
        excess = mass - total
        low, high = (threshold, high) if excess > 0.0 else (low, threshold)
        newton = threshold + excess / slope if slope else math.nan
        middle = 0.5 * (low + high)
        if abs(excess) <= 1e-14 * total or newton == threshold or not low < middle < high:
            break
        threshold, last = newton if low < newton < high and abs(excess) < 0.7 * last else middle, abs(excess)
    # What the threshold's own rounding leaves over is shared among the rows on the ramp.
    rest, value = excess / slope if slope else 0.0, 0.0
    for j in range(len(p)):
        above = density[j] - threshold
        density[j] = min(max((above - rest if 0.0 < above < width else above) / total, 0.0), cap)
        cost = own * (density[j] - 1.0) ** 2 + added * (density[j] - centres[j]) ** 2
        value += p[j] * (density[j] * (losses[j] - threshold) - 0.5 * cost)
    return threshold, threshold + value


form_of.register(CVaR, _CVaR)
