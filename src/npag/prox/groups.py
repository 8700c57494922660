"""The penalty that makes whole groups of coordinates zero."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from npag import checks
from npag.errors import InputError
from npag.kernels.jit import compiled
from npag.kernels.vectors import Indices, Matrix, Vector
from npag.prox.base import Regularizer
from npag.prox.geometry import ActiveSet, ScaledProx, geometry_of, secular_roots
from npag.prox.separable import Zero
from npag.registry import register


@compiled
class GroupProx(NamedTuple):
    weight: float
    group_of: Indices
    factors: Vector

    def apply(self, u: Vector, eta: float) -> None:
        factors, cut = self.factors, eta * self.weight
        for group in range(len(factors)):
            factors[group] = 0.0
        for i in range(len(u)):
            factors[self.group_of[i]] += u[i] * u[i]
        for group in range(len(factors)):
            norm = math.sqrt(factors[group])
            factors[group] = 0.0 if norm <= cut else 1.0 - cut / norm
        for i in range(len(u)):
            u[i] *= factors[self.group_of[i]]


@register("regularizer", "group_l1")
@dataclass(frozen=True)
class GroupL1(Regularizer):
    """weight times the sum of the groups' Euclidean norms.

    Attributes:
        weight: The same for every group.
        groups: The size of consecutive groups, or for each coordinate the number of its group.
    """

    weight: float = 0.01
    groups: int | Sequence[int] = 2

    def __post_init__(self) -> None:
        checks.non_negative("The group l1 weight", self.weight)
        if np.ndim(self.groups) == 0:
            checks.whole("The size of a group", self.groups)

    def _group_of(self, size: int) -> Indices:
        if np.ndim(self.groups) == 0:
            return np.arange(size) // self.groups
        if np.shape(self.groups) != (size,):
            raise InputError(f"groups needs one group number for each of the {size} coordinates.")
        return np.unique(self.groups, return_inverse=True)[1].astype(np.int64)

    def value(self, x: Vector) -> float:
        return self.weight * float(np.sqrt(np.bincount(self._group_of(len(x)), np.square(x))).sum())

    def kernel(self, size: int) -> GroupProx:
        group_of = self._group_of(size)
        return GroupProx(float(self.weight), group_of, np.zeros(group_of.max() + 1))


class _GroupGeometry(ScaledProx):
    def __init__(self, weight: float, group_of: Indices) -> None:
        self.weight, self.group_of = weight, group_of

    def value(self, x: Vector) -> float:
        return self.weight * float(self._norms(x).sum())

    def change(self, x: Vector, to: Vector) -> float:
        squares = np.bincount(self.group_of, (to - x) * (to + x))
        return self.weight * float((squares / (self._norms(to) + self._norms(x) + 1e-300)).sum())

    def step(self, u: Vector, metric: Vector) -> Vector:
        stiffness = metric * secular_roots(metric * u, self.weight, metric, self.group_of)[self.group_of]
        return u * stiffness / (stiffness + self.weight)

    def face(self, p: Vector, u: Vector, metric: Vector) -> ActiveSet:
        norms = self._norms(p)[self.group_of]
        free = norms.nonzero()[0]
        groups, unit, curvature = self.group_of[free], p[free] / norms[free], self.weight / norms[free]

        def coupling(moves: Matrix) -> Matrix:
            return -curvature * unit * np.array([np.bincount(groups, unit * move)[groups] for move in moves])

        return ActiveSet(free, self.weight * unit, curvature, coupling)

    def within(self, p: Vector, target: Vector, metric: Vector) -> Vector:
        return np.where(np.bincount(self.group_of, p * target)[self.group_of] < 0, 0.0, target)

    def least_slope(self, x: Vector, gradient: Vector) -> Vector:
        norms, pulls = (self._norms(each)[self.group_of] + 1e-300 for each in (x, gradient))
        at_zero = gradient * np.maximum(1 - self.weight / pulls, 0)
        return np.where(norms > 1e-300, gradient + self.weight * x / norms, at_zero)

    def kkt_violation(self, x: Vector, gradient: Vector) -> Vector:
        rank = np.where(self._norms(x) > 0, math.inf, 1 - self.weight / (self._norms(gradient) + 1e-300))
        return rank[self.group_of]

    def restricted(self, columns: Indices) -> Self:
        return type(self)(self.weight, self.group_of[columns])

    def _norms(self, x: Vector) -> Vector:
        return np.sqrt(np.bincount(self.group_of, x * x))


@geometry_of.register
def _(kernel: GroupProx, size: int) -> ScaledProx | None:
    if not kernel.weight:
        return geometry_of(Zero().kernel(size), size)
    return _GroupGeometry(kernel.weight, kernel.group_of)
