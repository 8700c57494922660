"""The geometry of the separable regularisers, and descent along one coordinate at a time."""

import math
from typing import Any, Self

import numpy as np

from npag.kernels.jit import inner, loop
from npag.kernels.vectors import Indices, Matrix, Vector, clip
from npag.prox.geometry import ActiveSet, Factored, ScaledProx, most_sweeps

# Primes beyond any size. Each gives another order of the coordinates, and one fixed order can be very slow.
_STRIDES = (2147483647, 2147483629, 2147483587, 2147483579, 2147483563, 2147483549, 2147483543)


class SeparableGeometry(ScaledProx):
    def __init__(self, l1: Vector, l2: Vector, lower: Vector, upper: Vector) -> None:
        self.l1, self.l2, self.lower = l1, l2, lower
        self.upper: Vector = upper
        self._has_l1, self._has_l2 = bool(l1.any()), bool(l2.any())
        self._has_bounds = bool(lower.max() > -math.inf or upper.min() < math.inf)
        self._is_smooth = not (self._has_l1 or self._has_bounds)
        self.ridge = l2 if self._is_smooth else None

    def value(self, x: Vector) -> float:
        l1 = float(self.l1 @ np.abs(x)) if self._has_l1 else 0.0
        return l1 + (0.5 * float(self.l2 * x @ x) if self._has_l2 else 0.0)

    def change(self, x: Vector, to: Vector) -> float:
        l1 = float(self.l1 @ (np.abs(to) - np.abs(x))) if self._has_l1 else 0.0
        return l1 + (0.5 * float(self.l2 * (to - x) @ (to + x)) if self._has_l2 else 0.0)

    def step(self, u: Vector, metric: Vector) -> Vector:
        if self._has_l1:
            cut = self.l1 / metric
            u = u - np.minimum(np.maximum(u, -cut), cut)
        return self._clipped(u / (1 + self.l2 / metric) if self._has_l2 else u)

    def face(self, p: Vector, u: Vector, metric: Vector) -> ActiveSet:
        is_free = (p != 0) | (self.l1 == 0)
        if self._has_bounds:
            is_free &= (self.lower < p) & (p < self.upper)
        free = is_free.nonzero()[0]
        return ActiveSet(free, (self.l1 * np.sign(p) + self.l2 * p)[free], self.l2[free], is_flat=True)

    def within(self, p: Vector, target: Vector, metric: Vector) -> Vector:
        if self._has_l1:
            target = np.where(self.l1 * np.sign(p) * target < 0, 0.0, target)
        return self._clipped(target)

    def edges(self, p: Vector) -> tuple[Vector, Vector]:
        if not self._has_l1:
            return self.lower, self.upper
        side = self.l1 * np.sign(p)
        return np.where(side > 0, np.maximum(self.lower, 0), self.lower), np.where(
            side < 0, np.minimum(self.upper, 0), self.upper
        )

    def least_slope(self, x: Vector, gradient: Vector) -> Vector:
        slope = gradient + self.l2 * x if self._has_l2 else gradient
        if self._has_l1:
            slope = slope + np.where(
                x == 0, np.minimum(np.maximum(-slope, -self.l1), self.l1), np.copysign(self.l1, x)
            )
        if self._has_bounds:
            slope = np.where(np.where(slope > 0, x <= self.lower, x >= self.upper), 0.0, slope)
        return slope

    def sweep(
        self, hessian: Matrix | Factored, gradient: Vector, x: Vector, accuracy: float
    ) -> tuple[Vector, bool]:
        z, terms = x.copy(), (self.l1, self.l2, self.lower, self.upper)
        if isinstance(hessian, Factored):
            entries, rows, starts, height, added, diagonal = hessian
            return z, _descend_by_columns(
                entries, rows, starts, added, diagonal, np.zeros(height), gradient, x, z, *terms, accuracy
            )
        return z, _descend_by_coordinates(hessian, gradient.copy(), z, *terms, accuracy)

    def kkt_violation(self, x: Vector, gradient: Vector) -> Vector | None:
        if self._is_smooth:
            return None
        rank = 1 - self.l1 / (np.abs(gradient) + 1e-300)
        if self._has_bounds:
            rank[np.where(gradient > 0, self.lower, self.upper) == 0] = -math.inf
        rank[x != 0] = math.inf
        return rank

    def restricted(self, columns: Indices) -> Self:
        return type(self)(self.l1[columns], self.l2[columns], self.lower[columns], self.upper[columns])

    def _clipped(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.lower), self.upper) if self._has_bounds else x


@loop
def _descend_by_coordinates(
    hessian: Matrix,
    slope: Vector,
    z: Vector,
    l1: Vector,
    l2: Vector,
    lower: Vector,
    upper: Vector,
    accuracy: float,
) -> bool:
    total = 0.0
    for _ in range(most_sweeps(len(z))):
        gained = 0.0
        for i in range(len(z)):
            curvature = hessian[i, i]
            moved = _lowest(z[i], slope[i], curvature, l1[i], l2[i], lower[i], upper[i])
            change, z[i] = moved - z[i], moved
            if change != 0.0:
                gained += (curvature + l2[i]) * change * change
                row = hessian[i]
                for j in range(len(z)):
                    slope[j] += change * row[j]
        total += gained
        if not gained > accuracy * total:
            return True
    return False


@loop
def _descend_by_columns(
    entries: Vector,
    rows: Any,
    starts: Any,
    added: Vector,
    diagonal: Vector,
    image: Vector,
    gradient: Vector,
    x: Vector,
    z: Vector,
    l1: Vector,
    l2: Vector,
    lower: Vector,
    upper: Vector,
    accuracy: float,
) -> bool:
    """`image` holds A (z - x)."""
    total = 0.0
    for sweep in range(40):
        gained = 0.0
        for turn in range(len(z)):
            i = turn * _STRIDES[sweep % len(_STRIDES)] % len(z)
            slope, curvature = gradient[i] + added[i] * (z[i] - x[i]), diagonal[i]
            for k in range(starts[i], starts[i + 1]):
                slope += entries[k] * image[rows[k]]
            moved = _lowest(z[i], slope, curvature, l1[i], l2[i], lower[i], upper[i])
            change, z[i] = moved - z[i], moved
            gained += (curvature + l2[i]) * change * change
            for k in range(starts[i], starts[i + 1] if change else starts[i]):
                image[rows[k]] += change * entries[k]
        total += gained
        if not gained > accuracy * total:
            return True
    return False


@inner
def _lowest(
    z: float, slope: float, curvature: float, l1: float, l2: float, lower: float, upper: float
) -> float:
    """The minimum along one coordinate."""
    u = curvature * z - slope
    return clip((u - clip(u, -l1, l1)) / (curvature + l2), lower, upper)
