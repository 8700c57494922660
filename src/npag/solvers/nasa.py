"""The step of NASA (Ghadimi, Ruszczynski and Wang), which averages both the gradient and the iterate."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from npag.kernels.jit import compiled
from npag.kernels.vectors import Vector, combine, move, update
from npag.prox.base import ProximalOperator
from npag.registry import register
from npag.solvers.prox_gradient import Diminishing


@compiled
class NasaStep(NamedTuple):
    prox: ProximalOperator
    eta: float
    decay: float
    direction: Vector
    tentative: Vector

    def advance(self, x: Vector, v: Vector, epsilon: float, step: int, iteration: int) -> None:
        # v was sampled after the previous step, and enters with that step's weight.
        weight = max(iteration - 1, 1) ** -self.decay
        update(self.direction, 1.0 - weight, weight, v)
        combine(self.tentative, 1.0, x, -self.eta, self.direction)
        self.prox.apply(self.tentative, self.eta)
        move(x, self.tentative, iteration**-self.decay)


@register("solver", "nasa")
@dataclass(frozen=True)
class Nasa(Diminishing):
    """x += t_k (prox_eta(x - eta z) - x), and then z = (1 - t_k) z + t_k v, with t_k = k^-decay."""

    def rule(self, prox: ProximalOperator, size: int, eta: float) -> NasaStep:
        return NasaStep(prox, eta, float(self.decay or 0.0), np.zeros(size), np.zeros(size))
