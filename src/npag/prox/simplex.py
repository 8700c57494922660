"""The simplex."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from npag import checks
from npag.kernels.jit import compiled
from npag.kernels.vectors import Mask, Vector, clip
from npag.prox.base import SLACK, Regularizer, with_zeros
from npag.registry import register


@compiled
class SimplexProx(NamedTuple):
    """Michelot's projection: raise the threshold until the entries above it stop changing."""

    total: float

    def apply(self, u: Vector, eta: float) -> None:
        # Measured from the largest entry, the sum stays accurate however large the entries are.
        largest = u[0]
        for i in range(len(u)):
            largest = max(largest, u[i])
        for i in range(len(u)):
            u[i] -= largest
        threshold, kept = -self.total, len(u) + 1
        while True:
            mass, count = 0.0, 0
            for i in range(len(u)):
                above = not u[i] <= threshold
                mass += u[i] if above else 0.0
                count += above
            if count >= kept:
                break
            threshold, kept = (mass - self.total) / count, count
        for i in range(len(u)):
            u[i] = clip(u[i] - threshold, 0.0, math.inf)


@register("regularizer", "simplex")
@dataclass(frozen=True)
class Simplex(Regularizer):
    """The constraints x >= 0 and sum(x) = total: long only, and fully invested.

    Attributes:
        total: The sum of the coordinates.
    """

    total: float = 1.0

    def __post_init__(self) -> None:
        checks.positive("The simplex's total", self.total)

    def value(self, x: Vector) -> float:
        slack = SLACK * self.total
        return 0.0 if np.min(x) >= -slack and abs(np.sum(x) - self.total) <= slack else math.inf

    def kernel(self, size: int) -> SimplexProx:
        return SimplexProx(float(self.total))


@with_zeros.register
def _(regularizer: Simplex, x: Vector, zeros: Mask) -> Vector:
    kept = np.where(zeros, 0.0, x)
    return kept * (regularizer.total / kept.sum()) if kept.any() else x
