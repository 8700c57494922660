"""The paper's Algorithm 1: the normalised proximal approximate gradient method."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from npag.kernels.jit import compiled
from npag.kernels.vectors import Vector, combine, distance, move
from npag.prox.base import ProximalOperator
from npag.registry import register
from npag.solvers.base import Solver


@compiled
class NormalizedStep(NamedTuple):
    prox: ProximalOperator
    eta: float
    tentative: Vector

    def advance(self, x: Vector, v: Vector, epsilon: float, step: int, iteration: int) -> None:
        combine(self.tentative, 1.0, x, -self.eta, v)
        self.prox.apply(self.tentative, self.eta)
        length, longest = distance(self.tentative, x), self.eta * epsilon
        gamma = longest / length if length > longest else 1.0
        move(x, self.tentative, gamma)


@register("solver", "npag")
@dataclass(frozen=True)
class NPAG(Solver):
    """x~ = prox_eta(x - eta v), and x += gamma (x~ - x) with gamma = min(eta eps / |x~ - x|, 1)."""

    uses_schedule: ClassVar[bool] = True

    def rule(self, prox: ProximalOperator, size: int, eta: float) -> NormalizedStep:
        return NormalizedStep(prox, eta, np.zeros(size))
