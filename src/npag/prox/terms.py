"""The common form of l1 and l2 terms, bounds and linear limits, in which they add."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from npag.kernels.vectors import Indices, Mask, Vector


class Limit(NamedTuple):
    """lower <= row . x <= upper."""

    name: str
    row: Vector
    lower: float
    upper: float
    names_its_bounds: bool = False

    @classmethod
    def budget(cls, total: float, size: int) -> Self:
        return cls(
            f"the budget of {total:g}", np.ones(size), float(total), float(total), names_its_bounds=True
        )


class Kink(NamedTuple):
    """sum_i weight_i |x_i - centre_i|."""

    weight: Vector
    centre: Vector


@dataclass
class Terms:
    """The kinks, plus l2 . (x - middle)^2 / 2 and a constant, within the bounds and the limits."""

    l2: Vector
    middle: Vector
    lower: Vector
    upper: Vector
    kinks: list[Kink] = field(default_factory=list)
    limits: list[Limit] = field(default_factory=list)
    constant: float = 0.0

    @classmethod
    def none(cls, size: int) -> Self:
        return cls(np.zeros(size), np.zeros(size), np.full(size, -math.inf), np.full(size, math.inf))

    def include(self, other: "Terms", columns: Indices) -> None:
        """Add terms that act on these coordinates."""

        def spread(part: Vector) -> Vector:
            whole = np.zeros(len(self.l2))
            whole[columns] = part
            return whole

        l2, apart = self.l2[columns], other.middle - self.middle[columns]
        share = other.l2 / np.maximum(l2 + other.l2, 1e-300)
        self.constant += other.constant + 0.5 * float(l2 * share @ apart**2)
        self.l2[columns] += other.l2
        self.middle[columns] += share * apart
        self.lower[columns] = np.maximum(self.lower[columns], other.lower)
        self.upper[columns] = np.minimum(self.upper[columns], other.upper)
        self.kinks += [Kink(*map(spread, kink)) for kink in other.kinks if kink.weight.any()]
        self.limits += [limit._replace(row=spread(limit.row)) for limit in other.limits]

    @property
    def l1(self) -> Vector:
        """The weight of the kinks, wherever they are."""
        return sum((kink.weight for kink in self.kinks), np.zeros(len(self.l2)))

    @property
    def off_centre(self) -> Mask:
        """The coordinates with a kink away from zero."""
        return sum((kink.weight * np.abs(kink.centre) for kink in self.kinks), np.zeros(len(self.l2))) != 0

    def binding(self, x: Vector, names: Sequence[str]) -> list[str]:
        """In words, the inequalities that x meets with no room to spare. Bounds at zero are left out."""
        near, found = 1e-7 * np.abs(x).max(), []
        for word, bounds in (("at most", self.upper), ("at least", self.lower)):
            is_met = (np.abs(x - bounds) <= near) & (bounds != 0)
            for bound in np.unique(bounds[is_met]):
                held = ", ".join(names[i] for i in np.flatnonzero(is_met & (bounds == bound)).tolist())
                found.append(f"{word} {bound:g}: {held}")
        for name, row, lower, upper, _ in self.limits:
            for word, bound in (("at most", upper), ("at least", lower)):
                if lower < upper and abs(row @ x - bound) <= near * np.abs(row).max():
                    found.append(f"{word} {bound:g}: {name}")
        return found
