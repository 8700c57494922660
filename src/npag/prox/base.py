"""What the rest of npag may ask of a regulariser.

The questions that users need not answer are functions, with a default that a family's file can replace.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from npag.kernels.parts import runnable
from npag.kernels.vectors import Mask, Vector
from npag.prox.terms import Terms

# A convex combination of feasible points can miss the set by rounding.
SLACK = 1e-9


class ProximalOperator(Protocol):
    """A regulariser's working form, for one run and one length of vector."""

    def apply(self, u: Vector, eta: float, /) -> None:
        """Replace u by prox_eta(u). NaN must pass through, so that a diverged run is seen as one."""


class Regularizer:
    """The base of all regularisers. Define `value`, and either `prox` in NumPy or `kernel` to be compiled.

    Regularisers add with `+`, which gives a `Sum`.
    """

    def __add__(self, other: "Regularizer") -> "Regularizer":
        return added(self, other) if isinstance(other, Regularizer) else NotImplemented

    def __radd__(self, other: object) -> "Regularizer":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # as `sum` begins

    def value(self, x: Vector) -> float:
        """Psi(x), which is infinite outside a constraint."""
        raise NotImplementedError

    def prox(self, u: ArrayLike, eta: float) -> Vector:
        """prox_eta(u), as a new array."""
        if type(self).kernel is Regularizer.kernel:
            raise NotImplementedError(f"{type(self).__name__} must define prox or kernel.")
        point = np.array(u, dtype=np.float64)
        runnable(self.kernel(len(point))).apply(point, float(eta))
        return point

    def kernel(self, size: int) -> ProximalOperator:
        """An object whose `apply(u, eta)` replaces u by prox_eta(u), for vectors of this size."""
        return _PythonProx(self)


@dataclass
class _PythonProx:
    regularizer: Regularizer

    def apply(self, u: Vector, eta: float) -> None:
        u[:] = self.regularizer.prox(u.copy(), eta)


def feasible(regularizer: Regularizer, x: Vector) -> Vector:
    """x, projected if it breaks a constraint. With a vanishing step, prox is the projection."""
    regularizer.kernel(len(x))  # refuses weights, bounds or groups of another length
    return x if math.isfinite(regularizer.value(x)) else np.array(regularizer.prox(x, 1e-300))


@functools.singledispatch
def added(first: Regularizer, second: Regularizer) -> Regularizer:
    """What `+` gives. The file of sums, which needs this one, supplies it."""
    raise NotImplementedError


@functools.singledispatch
def terms_of(regularizer: Regularizer, size: int) -> Terms | None:
    """Psi on vectors of this size, if it is made of l1 and l2 terms, bounds and linear limits alone."""
    return None


@functools.singledispatch
def by_position(regularizer: Regularizer, names: Sequence[str]) -> Regularizer:
    """The regulariser with whatever it gives by name put in the order of these coordinates."""
    return regularizer


@functools.singledispatch
def with_zeros(regularizer: Regularizer, x: Vector, zeros: Mask) -> Vector:
    """x with these coordinates at zero, and the others moved only if a constraint needs it."""
    return np.where(zeros, 0.0, x)


@functools.singledispatch
def restricted(regularizer: Regularizer, kept: Mask) -> Regularizer | None:
    """Psi on these coordinates alone, if one that is zero and has no gradient is sure to stay zero."""
    return None
