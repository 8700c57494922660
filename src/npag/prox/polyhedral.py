"""The kernel and the geometry of any sum of l1 and l2 terms, bounds and linear limits."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from npag.kernels.jit import compiled
from npag.kernels.parts import runnable
from npag.kernels.vectors import Indices, Mask, Vector
from npag.prox.geometry import ActiveSet, ScaledProx, geometry_of
from npag.prox.multipliers import Polyhedron
from npag.prox.terms import Terms

# A limit holds with equality if it is this near, beside the size of its terms.
_TOUCHING = 1e-12


@compiled
class PolyhedralProx(NamedTuple):
    polyhedron: Polyhedron
    l2: Vector
    middle: Vector
    lower: Vector
    upper: Vector
    constant: float

    def apply(self, u: Vector, eta: float) -> None:
        work = self.polyhedron.work
        for i in range(len(u)):
            shrink = 1.0 / (1.0 + eta * self.l2[i])
            work[0, i], work[1, i] = shrink * (u[i] + eta * self.l2[i] * self.middle[i]), shrink * eta
            work[2, i], work[3, i] = self.lower[i], self.upper[i]
        self.polyhedron.solve(u)


def polyhedral_prox(terms: Terms) -> PolyhedralProx:
    size, count = len(terms.l2), len(terms.limits)
    weights, centres = (np.array([kink[at] for kink in terms.kinks]).reshape(-1, size).T for at in (0, 1))
    centres = np.where(weights > 0, centres, math.inf)
    order = np.argsort(centres, axis=1)
    passed = np.zeros((size, len(terms.kinks) + 1))
    passed[:, 1:] = np.take_along_axis(weights, order, 1).cumsum(axis=1)
    polyhedron = Polyhedron(
        np.ascontiguousarray(np.take_along_axis(centres, order, 1)),
        2 * passed - passed[:, -1:],
        np.array([limit.row for limit in terms.limits]).reshape(count, size),
        np.array([limit.lower for limit in terms.limits], dtype=float),
        np.array([limit.upper for limit in terms.limits], dtype=float),
        np.zeros((7, size)),
        np.zeros((5, count)),
        np.zeros((count, count)),
    )
    return PolyhedralProx(polyhedron, terms.l2, terms.middle, terms.lower, terms.upper, terms.constant)


class _PolyhedralGeometry(ScaledProx):
    def __init__(self, kernel: PolyhedralProx) -> None:
        shape, self._l2, self._middle, self._lower, upper, self._constant = self._kernel = kernel
        self.upper: Vector = upper
        self._shape, self._solve = shape, runnable(shape).solve
        self._has_kinks, self._has_l2 = bool(shape.centres.size), bool(self._l2.any())
        self._weights = np.diff(shape.slopes, axis=1) / 2
        self._kinks = np.where(np.isfinite(shape.centres), shape.centres, 0.0)
        self._sizes, self._is_equation = np.abs(shape.rows), shape.floors == shape.ceilings
        self._has_walls = not self._is_equation.all()

    def value(self, x: Vector) -> float:
        ridge = 0.5 * float(self._l2 @ (x - self._middle) ** 2) if self._has_l2 else 0.0
        kinks = float((self._weights * np.abs(x[:, None] - self._kinks)).sum()) if self._has_kinks else 0.0
        return ridge + kinks + self._constant

    def change(self, x: Vector, to: Vector) -> float:
        change = float(self._l2 * (0.5 * (to + x) - self._middle) @ (to - x)) if self._has_l2 else 0.0
        if self._has_kinks:
            further = np.abs(to[:, None] - self._kinks) - np.abs(x[:, None] - self._kinks)
            change += float((self._weights * further).sum())
        return change

    def resolving(self, metric: Vector, x: Vector, gradient: Vector) -> Vector:
        # The limits bring a coordinate back from wherever its slope sends it, but not the digits lost there.
        slopes = np.abs(gradient) + self._shape.slopes[:, -1]
        return np.maximum(metric, slopes * (0.01 / np.abs(x).max())) if x.any() else metric

    def step(self, u: Vector, metric: Vector) -> Vector:
        softness = 1 / (metric + self._l2)
        w = (metric * u + self._l2 * self._middle) * softness if self._has_l2 else u
        return self._nearest(w, softness, self._lower, self.upper)

    def face(self, p: Vector, u: Vector, metric: Vector) -> ActiveSet:
        is_free = (self._lower < p) & (p < self.upper)
        slope = self._l2 * (p - self._middle)
        if self._has_kinks:
            is_free &= (self._shape.centres != p[:, None]).all(axis=1)
            slope += self._slopes_at(p)[0]
        free = is_free.nonzero()[0]
        rows = self._shape.rows[np.logical_or(*self._touched(p))] if self._has_walls else self._shape.rows
        return ActiveSet(
            free, slope[free], self._l2[free], normals=rows[:, free] if len(rows) else None, is_flat=True
        )

    def within(self, p: Vector, target: Vector, metric: Vector) -> Vector:
        lower, upper = self.edges(p)
        # What the move leaves on a bound or a kink stays there.
        is_held = (target == p) & ((p == lower) | (p == upper))
        # Within its edges a coordinate's slope is constant, and this cancels it.
        w = target + self._slopes_at(p)[1] / metric if self._has_kinks else target
        return self._nearest(w, 1 / metric, np.where(is_held, p, lower), np.where(is_held, p, upper))

    def edges(self, p: Vector) -> tuple[Vector, Vector]:
        if not self._has_kinks:
            return self._lower, self.upper
        centres, point = self._shape.centres, p[:, None]
        below = np.where(centres <= point, centres, -math.inf).max(axis=1)
        above = np.where(centres >= point, centres, math.inf).min(axis=1)
        return np.maximum(below, self._lower), np.minimum(above, self.upper)

    def ratio_test(self, p: Vector, move: Vector) -> tuple[float, Vector] | None:
        if not self._has_walls:
            return None
        rows, floors, ceilings = self._shape.rows, self._shape.floors, self._shape.ceilings
        rise = rows @ move
        leaves = ~self._is_equation & (np.abs(rise) > _TOUCHING * (self._sizes @ np.abs(move)))
        room = np.where(leaves, (np.where(rise > 0, ceilings, floors) - rows @ p) / rise, math.inf)
        first = int(np.argmin(room))
        return max(float(room[first]), 0.0), rows[first]

    def least_slope(self, x: Vector, gradient: Vector) -> Vector:
        """The negative of the best short step, which is a proximal problem of its own, on a cone."""
        cone, solve = self._cone
        if self._has_kinks:
            cone.slopes[:] = np.column_stack(self._slopes_at(x))
        if self._has_walls:
            on_floor, on_ceiling = self._touched(x)
            cone.floors[:], cone.ceilings[:] = (
                np.where(on_floor, 0, -math.inf),
                np.where(on_ceiling, 0, math.inf),
            )
        cone.work[0], cone.work[1] = self._l2 * (self._middle - x) - gradient, 1.0
        cone.work[2] = np.where(x <= self._lower, 0.0, -math.inf)
        cone.work[3] = np.where(x >= self.upper, 0.0, math.inf)
        solve(step := np.empty(len(x)))
        return -step

    def kkt_violation(self, x: Vector, gradient: Vector) -> Vector | None:
        if self._shape.rows.shape[0] >= len(x) or not ((self._lower <= 0) & (self.upper >= 0)).all():
            return None
        slope = np.abs(self.least_slope(x, gradient))
        return np.where(x != 0, math.inf, np.where(slope > 0, slope / (slope.max() + 1e-300), -1.0))

    def restricted(self, columns: Indices) -> Self:
        shape, l2, middle, lower, upper, constant = self._kernel
        part = shape._replace(
            centres=shape.centres[columns],
            slopes=shape.slopes[columns],
            rows=shape.rows.take(columns, axis=1),
            work=shape.work.take(columns, axis=1),
        )
        return type(self)(
            PolyhedralProx(part, l2[columns], middle[columns], lower[columns], upper[columns], constant)
        )

    @functools.cached_property
    def _cone(self) -> tuple[Polyhedron, Callable[[Vector], None]]:
        shape, size, kinks = self._shape, len(self._l2), int(self._has_kinks)
        cone = shape._replace(
            centres=np.zeros((size, kinks)),
            slopes=np.zeros((size, kinks + 1)),
            floors=np.zeros(len(shape.rows)),
            ceilings=np.zeros(len(shape.rows)),
        )
        return cone, runnable(cone).solve

    def _nearest(self, w: Vector, softness: Vector, lower: Vector, upper: Vector) -> Vector:
        work, p = self._shape.work, np.empty(len(w))
        work[0], work[1], work[2], work[3] = w, softness, lower, upper
        self._solve(p)
        return p

    def _slopes_at(self, p: Vector) -> tuple[Vector, Vector]:
        """Of the kinks, just below each coordinate and just above it."""
        centres, slopes, each = self._shape.centres, self._shape.slopes, np.arange(len(p))
        below, above = (centres < p[:, None]).sum(axis=1), (centres <= p[:, None]).sum(axis=1)
        return slopes[each, below], slopes[each, above]

    def _touched(self, p: Vector) -> tuple[Mask, Mask]:
        """The limits that are on their floors, and on their ceilings."""
        level, near = self._shape.rows @ p, _TOUCHING * (self._sizes @ np.abs(p))
        on_floor, on_ceiling = level <= self._shape.floors + near, level >= self._shape.ceilings - near
        return on_floor | self._is_equation, on_ceiling | self._is_equation


@geometry_of.register
def _(kernel: PolyhedralProx, size: int) -> ScaledProx:
    return _PolyhedralGeometry(kernel)
