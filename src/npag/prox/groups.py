"""The penalty that makes whole groups of coordinates zero."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from npag import checks
from npag.errors import InputError
from npag.kernels.jit import compiled
from npag.kernels.vectors import Indices, Vector
from npag.prox.base import Regularizer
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
