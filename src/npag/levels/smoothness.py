"""Estimates of the smoothness constant L."""

import math
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from npag.errors import NonFiniteError
from npag.kernels.vectors import Vector


def largest_eigenvalue(product: Callable[[Vector], Vector], size: int, tolerance: float = 1e-4) -> float:
    """The largest absolute eigenvalue of a symmetric operator, by at most 30 steps of Lanczos's method.

    ARPACK would spend 20 products before its first answer; real data usually needs five.
    """
    basis, projected, estimate = [_start(size)], np.zeros((31, 31)), 0.0
    for k in range(min(size, 30)):
        image = product(basis[k])
        for j, vector in enumerate(basis):
            projected[k, j] = vector @ image
            image = image - projected[k, j] * vector
        if not np.isfinite(projected).all():
            return math.nan
        previous, estimate = estimate, float(np.abs(np.linalg.eigvalsh(projected[: k + 1, : k + 1])).max())
        residual = np.linalg.norm(image)
        if residual <= 1e-9 * estimate or abs(estimate - previous) <= tolerance * estimate:
            break
        basis.append(image / residual)
    return estimate


def local_smoothness(gradient: Callable[[Vector], Vector], x: Vector) -> float:
    """The norm of the Hessian at x, from differences of gradients, which are shortened if they overflow."""
    for share in (1e-5, 1e-10, 1e-15):
        with suppress(NonFiniteError), np.errstate(all="ignore"):
            if (found := _by_differences(gradient, x, share)) < 1e100:
                return found
    return _by_differences(gradient, x, 1e-5)


def _by_differences(gradient: Callable[[Vector], Vector], x: Vector, share: float) -> float:
    at_x, size = gradient(x), float(np.linalg.norm(x))
    slope, probe = float(np.linalg.norm(at_x)), _start(len(x))
    # The size of x is a poor guide when x is near zero, so lengthen the offset until it beats rounding.
    offset = max(share * (size or 1.0), 1e-30)
    while not np.linalg.norm(gradient(x + offset * probe) - at_x) > 1e-9 * slope:
        offset *= 1e3
        if offset > 1e3 * max(size, 1.0):
            return slope / max(size, 1.0) or 1.0  # F is flat here, so let a step of 1/L be about as long as x
    return largest_eigenvalue(lambda u: (gradient(x + offset * u) - at_x) / offset, len(x)) or 1.0


def _start(size: int) -> Vector:
    """A unit vector that leans towards all ones, as the leading direction of real data does."""
    start = 1.0 + np.random.default_rng(0).standard_normal(size)
    return start / np.linalg.norm(start)
