"""What a method that uses curvature asks of a regulariser: its prox in a diagonal metric, and its faces."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from npag.kernels.jit import inner
from npag.kernels.vectors import Indices, Mask, Matrix, Vector
from npag.prox.base import ProximalOperator


class ActiveSet(NamedTuple):
    """The smooth piece of Psi that a point lies on. The vectors have one entry for each free coordinate."""

    free: Indices
    slope: Vector
    curvature: Vector | float = 0.0  # a diagonal that, with `coupling`, makes up Psi's Hessian
    coupling: Callable[[Matrix], Matrix] | None = None  # times each row of a matrix
    normals: Matrix | None = None  # a move along the face is orthogonal to each row
    is_flat: bool = False  # Psi is exactly quadratic on it
    blur: Vector | None = None  # the rounding in `slope`, where that matters

    def only(self, kept: Mask) -> "ActiveSet":
        """The face on which only these of the free coordinates stay free. It must have no coupling."""
        return ActiveSet(
            self.free[kept],
            self.slope[kept],
            self.curvature[kept] if isinstance(self.curvature, np.ndarray) else self.curvature,
            normals=None if self.normals is None else self.normals[:, kept],
            is_flat=self.is_flat,
        )

    def along(self, normal: Vector) -> "ActiveSet":
        """The part of the face that is also orthogonal to this vector of all coordinates."""
        own = normal[None, self.free]
        return self._replace(normals=own if self.normals is None else np.concatenate([self.normals, own]))


class Factored(NamedTuple):
    """The matrix A' A + diag(added), with the columns of the sparse A compressed."""

    entries: Vector
    rows: Any
    starts: Any
    height: int
    added: Vector
    diagonal: Vector


class ScaledProx:
    """Psi on vectors of one length. A metric is a positive vector D, which measures sum_i D_i u_i^2."""

    ridge: Vector | None = None  # its weights, if Psi is ridge . x^2 / 2 and nothing else
    upper: Vector | float = math.inf  # F need not be defined beyond

    def value(self, x: Vector) -> float:
        """Psi at a feasible point."""
        return 0.0

    def change(self, x: Vector, to: Vector) -> float:
        """Psi(to) - Psi(x), with as little cancellation as can be."""
        return self.value(to) - self.value(x)

    def metric(self, least: Vector) -> Vector:
        """The smallest metric, no smaller than this one, that `step` can take."""
        return least

    def resolving(self, metric: Vector, x: Vector, gradient: Vector) -> Vector:
        """The metric, raised where a step from x along this gradient would otherwise lose x's digits."""
        return metric

    def step(self, u: Vector, metric: Vector) -> Vector:
        """argmin_y Psi(y) + sum_i metric_i (y_i - u_i)^2 / 2."""
        raise NotImplementedError

    def face(self, p: Vector, u: Vector, metric: Vector) -> ActiveSet | None:
        """The face of p = step(u, metric), or None if it cannot be found."""
        raise NotImplementedError

    def within(self, p: Vector, target: Vector, metric: Vector) -> Vector:
        """A feasible point near the target, with zeros where the way from p crosses a kink."""
        raise NotImplementedError

    def edges(self, p: Vector) -> tuple[Vector, Vector] | None:
        """For a face that ends at bounds on single coordinates, the lower and the upper ones."""
        return None

    def ratio_test(self, p: Vector, move: Vector) -> tuple[float, Vector] | None:
        """The share of the move at which it first meets a limit on several coordinates, and its normal."""
        return None

    def least_slope(self, x: Vector, gradient: Vector) -> Vector | None:
        """The shortest vector in gradient + Psi's subdifferential, where that has a closed form."""
        return None

    def sweep(
        self, hessian: Matrix | Factored, gradient: Vector, x: Vector, accuracy: float
    ) -> tuple[Vector, bool]:
        """A quick descent on the quadratic model at x, and whether it slowed to this share of its gain."""
        return x, False

    def kkt_violation(self, x: Vector, gradient: Vector) -> Vector | None:
        """For each coordinate at zero, a rank that is positive if it should move; for the others, infinity.

        None says that Psi cannot be restricted to a working set.
        """
        return None

    def restricted(self, columns: Indices) -> Self:
        """Psi on these coordinates, with the others at zero."""
        raise NotImplementedError


@functools.singledispatch
def geometry_of(kernel: ProximalOperator, size: int) -> ScaledProx | None:
    """Each family registers its kernel here, which holds all its numbers. A user's has no entry."""
    return None


@inner
def most_sweeps(size: int) -> int:
    """About as many as a round of Newton's method would cost."""
    return 60 + min(400_000 // (size * size), 2000)


def secular_roots(a: Vector, b: Vector | float, c: Vector | float, group_of: Indices) -> Vector:
    """For each group, the least t >= 0 at which the norm of a / (b + c t) is at most 1.

    The norm's reciprocal is concave in t, so Newton's method climbs to the root from below.
    """
    roots = np.zeros(group_of.max() + 1)
    np.maximum.at(roots, group_of, (np.abs(a) - b) / c)  # no single entry can exceed 1
    for _ in range(100):
        divisor = b + c * roots[group_of]
        squares = (a / divisor) ** 2
        total = np.bincount(group_of, squares)
        over = total > 1 + 1e-14
        if not over.any():
            break
        slope = np.bincount(group_of, squares * c / divisor)
        roots[over] += (np.sqrt(total[over]) - 1) * total[over] / slope[over]
    return roots
