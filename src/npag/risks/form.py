"""What the solvers ask of a risk."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from npag.errors import InputError
from npag.kernels.vectors import Vector
from npag.levels.compiled.compiled_level import ComponentFunction
from npag.levels.compiled.row_level import Link
from npag.risks.links import RowLoss
from npag.terms.gram import GramWeights

# What a form keeps of the worst case that it found. Each has its own, and no other code looks inside.
Dual = Any


class Reading(NamedTuple):
    """A risk, or a smoothing of it, at one vector of losses."""

    value: float
    slopes: Vector  # by each loss
    curvature: Callable[[], GramWeights] | None = (
        None  # the second derivatives, with the losses' own gradients
    )
    dual: Dual = None  # the worst case that it found, on which the next smoothing is centred


class Nest(NamedTuple):
    """A risk plus a multiple of the mean, as a link for each sampled level and perhaps a function on top."""

    links: Sequence[Link]
    top: ComponentFunction | None = None
    holds: Callable[[Reading], bool] | None = None  # whether it still serves at other losses


class Form:
    """A risk's working side. Most are max over q of q . losses, less a penalty on q.

    A *smoothing* adds a second penalty: `mu` times a distance of q from the last worst case, `dual`.
    That makes it smooth and no larger, and exact once the dual is the true worst case.
    """

    mu = math.inf  # its own, in the losses' units. Zero says that it has kinks
    depth: int | None = None  # as nested means, if it can be written so
    is_linear = False
    widening = 1.0  # how much softer those are than a descent begins, so that a batch sees them bend

    def __init__(self, risk: Any) -> None:
        self.risk = risk

    def read(self, losses: Vector, p: Vector, mu: float = 0.0, dual: Dual = None) -> Reading:
        value, slopes = self.risk.evaluate(losses.copy(), p.copy())
        slopes = np.asarray(slopes, dtype=np.float64)
        if slopes.shape != losses.shape:
            raise InputError(
                f"{type(self.risk).__name__}.evaluate returned derivatives of shape {slopes.shape}; "
                f"expected one for each of the {len(losses)} losses."
            )
        return Reading(float(value), slopes)

    def value(self, losses: Vector, p: Vector) -> float:
        return self.read(losses, p).value

    def first_mu(self, p: Vector) -> float:
        """Where a descent begins, for losses of deviation 1."""
        return 0.1

    def nest(self, loss: RowLoss, mean_weight: float, here: "ExpansionPoint") -> Nest:
        raise NotImplementedError


class ExpansionPoint(NamedTuple):
    """The losses for which a nest is made, and the smoothing that it may use."""

    losses: Vector
    p: Vector
    mu: float
    dual: Dual
    reading: Reading

    @property
    def is_level(self) -> bool:
        """Whether all losses are equal, as often at x = 0. A nest must not take its scale from there."""
        return bool(np.ptp(self.losses) <= 1e-6 * self.mu)


@functools.singledispatch
def form_of(risk: object) -> Form:
    return Form(risk)


def one_group(weights: Vector, along: Vector | None = None) -> GramWeights:
    """The weighted covariance of all rows' gradients, but for rows that weigh nothing."""
    rows = (weights > 1e-18 * weights.max()).nonzero()[0]
    return GramWeights(rows, weights[rows], rows == rows[:1], along=None if along is None else along[rows])
