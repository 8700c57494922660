"""The Euclidean ball."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from npag import checks
from npag.kernels.jit import compiled
from npag.kernels.vectors import Vector, dot
from npag.prox.base import SLACK, Regularizer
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
