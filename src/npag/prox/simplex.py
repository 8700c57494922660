"""The simplex."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from npag import checks
from npag.kernels.jit import compiled, loop
from npag.kernels.vectors import Indices, Mask, Matrix, Vector, clip
from npag.prox.base import SLACK, Regularizer, terms_of, with_zeros
from npag.prox.geometry import ActiveSet, Factored, ScaledProx, geometry_of, most_sweeps
from npag.prox.terms import Limit, Terms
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


@terms_of.register
def _(regularizer: Simplex, size: int) -> Terms:
    return replace(Terms.none(size), lower=np.zeros(size), limits=[Limit.budget(regularizer.total, size)])


@with_zeros.register
def _(regularizer: Simplex, x: Vector, zeros: Mask) -> Vector:
    kept = np.where(zeros, 0.0, x)
    return kept * (regularizer.total / kept.sum()) if kept.any() else x


class _SimplexGeometry(ScaledProx):
    def __init__(self, total: float) -> None:
        self.total = total

    def step(self, u: Vector, metric: Vector) -> Vector:
        p = np.empty(len(u))
        _project(u, metric, self.total, p)
        return p

    def face(self, p: Vector, u: Vector, metric: Vector) -> ActiveSet:
        free = p.nonzero()[0]
        return ActiveSet(free, np.zeros(len(free)), normals=np.ones((1, len(free))), is_flat=True)

    def within(self, p: Vector, target: Vector, metric: Vector) -> Vector:
        held, kept = np.zeros(len(p)), (target > 0).nonzero()[0]
        if not len(kept):
            return p
        held[kept] = self.step(target[kept], metric[kept])
        return held

    def edges(self, p: Vector) -> tuple[Vector, Vector]:
        return np.zeros(len(p)), np.full(len(p), math.inf)

    def least_slope(self, x: Vector, gradient: Vector) -> Vector:
        # It depends only on which coordinates are zero, so take a point where no other is near zero.
        far = 4 * np.abs(gradient).max() * (x > 0)
        landing = np.empty(len(x))
        _project(far - gradient, np.ones(len(x)), float(far.sum()), landing)
        return far - landing

    def sweep(
        self, hessian: Matrix | Factored, gradient: Vector, x: Vector, accuracy: float
    ) -> tuple[Vector, bool]:
        z = x.copy()
        return z, isinstance(hessian, np.ndarray) and _descend_by_trades(
            hessian, gradient.copy(), z, accuracy
        )

    def kkt_violation(self, x: Vector, gradient: Vector) -> Vector:
        excess = gradient @ x / self.total - gradient
        return np.where(x != 0, math.inf, excess / (np.median(np.abs(excess)) + 1e-300))

    def restricted(self, columns: Indices) -> Self:
        return self


@loop
def _project(u: Vector, metric: Vector, total: float, p: Vector) -> None:
    """Michelot's projection in a metric: p_i = max(u_i - price / metric_i, 0)."""
    price, kept, loosest = -math.inf, len(u) + 1, 0
    while True:
        mass, give, count, candidate = 0.0, 0.0, 0, -1
        for i in range(len(u)):
            if not u[i] * metric[i] <= price:
                mass, give, count = mass + u[i], give + 1.0 / metric[i], count + 1
                if candidate < 0 or metric[i] < metric[candidate]:
                    candidate = i
        if count >= kept or count == 0:
            break
        price, kept, loosest = (mass - total) / give, count, candidate
    # The coordinate that moves most cheaply has the largest rounding error, so it takes what is left.
    others = 0.0
    for i in range(len(u)):
        p[i] = 0.0 if i == loosest else clip(u[i] - price / metric[i], 0.0, math.inf)
        others += p[i]
    p[loosest] = max(total - others, 0.0)
    for i in range(len(u) if others > total else 0):
        p[i] *= total / others


@loop
def _descend_by_trades(hessian: Matrix, slope: Vector, z: Vector, accuracy: float) -> bool:
    """Each coordinate in turn trades with the largest, which keeps the sum."""
    total = 0.0
    for _ in range(most_sweeps(len(z))):
        gained, bank = 0.0, 0
        for i in range(len(z)):
            bank = i if z[i] > z[bank] else bank
        for i in range(len(z)):
            curvature = hessian[i, i] + hessian[bank, bank] - 2.0 * hessian[i, bank]
            change = (
                clip((slope[bank] - slope[i]) / curvature, -z[i], z[bank])
                if i != bank and curvature > 0.0
                else 0.0
            )
            if change != 0.0:
                z[i], z[bank] = z[i] + change, z[bank] - change
                gained += curvature * change * change
                row, other = hessian[i], hessian[bank]
                for j in range(len(z)):
                    slope[j] += change * (row[j] - other[j])
                bank = i if z[i] > z[bank] else bank
        total += gained
        if not gained > accuracy * total:
            return True
    return False


@geometry_of.register
def _(kernel: SimplexProx, size: int) -> ScaledProx:
    return _SimplexGeometry(kernel.total)
