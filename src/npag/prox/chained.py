"""The sums whose proximal operator is one operator after another, and their geometry."""

from typing import NamedTuple

import numpy as np

from npag.kernels.jit import compiled
from npag.kernels.vectors import Indices, Matrix, Vector
from npag.prox.base import ProximalOperator
from npag.prox.geometry import ActiveSet, ScaledProx, geometry_of


@compiled
class ChainedProx(NamedTuple):
    """`first` on all of x, and then `second` on some coordinates, on which `first` has this l2 weight."""

    first: ProximalOperator
    second: ProximalOperator
    columns: Indices
    l2: float
    part: Vector

    def apply(self, u: Vector, eta: float) -> None:
        self.first.apply(u, eta)
        for i in range(len(self.columns)):
            self.part[i] = u[self.columns[i]]
        self.second.apply(self.part, eta / (1.0 + eta * self.l2))
        for i in range(len(self.columns)):
            u[self.columns[i]] = self.part[i]


class _ChainedGeometry(ScaledProx):
    def __init__(self, first: ScaledProx, second: ScaledProx, columns: Indices, l2: float) -> None:
        self._first, self._second, self._columns, self._l2 = first, second, columns, l2
        self.upper = first.upper

    def value(self, x: Vector) -> float:
        return self._first.value(x) + self._second.value(x[self._columns])

    def change(self, x: Vector, to: Vector) -> float:
        return self._first.change(x, to) + self._second.change(x[self._columns], to[self._columns])

    def resolving(self, metric: Vector, x: Vector, gradient: Vector) -> Vector:
        return self._first.resolving(metric, x, gradient)

    def step(self, u: Vector, metric: Vector) -> Vector:
        p, own = self._first.step(u, metric).copy(), self._columns
        p[own] = self._second.step(p[own], metric[own] + self._l2)
        return p

    def face(self, p: Vector, u: Vector, metric: Vector) -> ActiveSet | None:
        own, size = self._columns, len(p)
        outer = self._first.face(p, u, metric)
        inner = self._second.face(p[own], self._first.step(u, metric)[own], metric[own] + self._l2)
        if outer is None or inner is None:
            return None
        faces = [outer, inner._replace(free=own[inner.free])]
        free = np.setdiff1d(outer.free, np.delete(own, inner.free))

        def spread(face: ActiveSet, entries: Vector | float) -> Vector:
            whole = np.zeros(size)
            whole[face.free] = entries
            return whole[free]

        def coupling(moves: Matrix) -> Matrix:
            whole, image = np.zeros((2, len(moves), size))
            whole[:, free] = moves
            for face in faces:
                if face.coupling:
                    image[:, face.free] += face.coupling(whole[:, face.free])
            return image[:, free]

        normals = [spread(face, row) for face in faces if face.normals is not None for row in face.normals]
        return ActiveSet(
            free,
            spread(faces[0], outer.slope) + spread(faces[1], inner.slope),
            spread(faces[0], outer.curvature) + spread(faces[1], inner.curvature),
            coupling if outer.coupling or inner.coupling else None,
            np.array(normals) if normals else None,
        )

    def within(self, p: Vector, target: Vector, metric: Vector) -> Vector:
        near, own = self._first.within(p, target, metric).copy(), self._columns
        near[own] = self._second.within(p[own], near[own], metric[own])
        return near


@geometry_of.register
def _(kernel: ChainedProx, size: int) -> ScaledProx | None:
    first, second = geometry_of(kernel.first, size), geometry_of(kernel.second, len(kernel.columns))
    return first and second and _ChainedGeometry(first, second, kernel.columns, kernel.l2)
