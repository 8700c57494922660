"""The Euclidean ball."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from npag import checks
from npag.kernels.jit import compiled
from npag.kernels.vectors import Vector, dot
from npag.prox.base import SLACK, Regularizer
from npag.prox.geometry import ActiveSet, ScaledProx, geometry_of, secular_roots
from npag.registry import register


@compiled
class BallProx(NamedTuple):
    radius: float

    def apply(self, u: Vector, eta: float) -> None:
        factor = min(self.radius / math.sqrt(dot(u, u)), 1.0)
        for i in range(len(u)):
            u[i] *= factor


@register("regularizer", "l2_ball")
@dataclass(frozen=True)
class L2Ball(Regularizer):
    """The constraint |x| <= radius.

    Attributes:
        radius: In the Euclidean norm.
    """

    radius: float = 1.0

    def __post_init__(self) -> None:
        checks.positive("The ball's radius", self.radius)

    def value(self, x: Vector) -> float:
        return 0.0 if np.linalg.norm(x) <= self.radius * (1 + SLACK) else math.inf

    def kernel(self, size: int) -> BallProx:
        return BallProx(float(self.radius))


class _BallGeometry(ScaledProx):
    def __init__(self, radius: float) -> None:
        self.radius = radius

    def step(self, u: Vector, metric: Vector) -> Vector:
        price = self._price(u, metric)
        return u / (1 + price / metric) if price else u

    def face(self, p: Vector, u: Vector, metric: Vector) -> ActiveSet:
        free, slope, price = np.arange(len(p)), np.zeros(len(p)), self._price(u, metric)
        return (
            ActiveSet(free, slope, price, normals=p[None]) if price else ActiveSet(free, slope, is_flat=True)
        )

    def within(self, p: Vector, target: Vector, metric: Vector) -> Vector:
        return self.step(target, metric)

    def least_slope(self, x: Vector, gradient: Vector) -> Vector:
        if x @ x < (self.radius * (1 - SLACK)) ** 2:
            return gradient
        return gradient - min(float(gradient @ x), 0.0) / float(x @ x) * x

    def _price(self, u: Vector, metric: Vector) -> float:
        """The constraint's multiplier."""
        if u @ u <= self.radius**2:
            return 0.0
        return float(
            secular_roots(metric * u / self.radius, metric, 1.0, np.zeros(len(u), dtype=np.int64))[0]
        )


@geometry_of.register
def _(kernel: BallProx, size: int) -> ScaledProx:
    return _BallGeometry(kernel.radius)
