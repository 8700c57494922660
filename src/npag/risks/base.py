"""What a risk is, and what the solvers ask of one."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from npag.errors import InputError
from npag.kernels.vectors import Vector
from npag.levels.oracle import GramWeights
from npag.risks.links import RowLoss
from npag.tables.rows import as_probabilities


@dataclass(frozen=True)
class Risk:
    """The base of all risks. A new one is a frozen dataclass that defines `evaluate`, which must be smooth.

    For a risk that weighs the sorted losses, and so has kinks, derive from `Spectral`.

    Attributes:
        convex: Set this on the class if the risk is a convex function of the losses.
        monotone: Set this on the class if a larger loss never lowers the risk.
    """

    convex: ClassVar[bool] = False
    monotone: ClassVar[bool] = False

    def evaluate(self, losses: Vector, probabilities: Vector) -> tuple[float, Vector]:
        """The risk, and its derivative by each loss. The probabilities are positive, and add up to 1."""
        if type(form := form_of(self)) is Form:
            raise NotImplementedError(f"{type(self).__name__} must define evaluate.")
        return form.read(losses, probabilities)[:2]

    def value(self, losses: ArrayLike, weights: ArrayLike | None = None) -> float:
        """The risk of these losses. `weights` are their probabilities, up to scale."""
        losses = np.array(losses, dtype=np.float64)
        if losses.ndim != 1 or not losses.size or not np.isfinite(losses).all():
            raise InputError("losses must be a vector of finite numbers.")
        probabilities = as_probabilities(weights, len(losses))
        kept = probabilities > 0
        return float(self.evaluate(losses[kept], probabilities[kept])[0])


class Reading(NamedTuple):
    """A risk, or a relaxation of it, at one vector of losses."""

    value: float
    slopes: Vector  # by each loss
    squares: Callable[[], GramWeights] | None = None  # the second derivatives, with the losses' own gradients
    dual: Any = None  # the worst case that it found, on which the next relaxation is centred


class Nest(NamedTuple):
    """A risk plus a multiple of the mean, as a link for each sampled level and perhaps a function on top."""

    links: Sequence[Any]
    top: Any = None
    holds: Callable[[Reading], bool] | None = (
        None  # whether it is still of use at other losses; None is always
    )


class Form:
    """A risk's working side. Most are max over q of q . losses, less a penalty on q.

    A *relaxation* adds a second penalty: `softness` times a distance of q from the last worst case, `dual`.
    That makes it smooth and no larger, and exact once the dual is the true worst case.
    """

    softness = math.inf  # its own, in the losses' units. Zero says that it has kinks
    depth: int | None = None  # as nested means, if it can be written so
    widening = 1.0  # how much softer those are than a descent begins, so that a batch sees them bend

    def __init__(self, risk: Any) -> None:
        self.risk = risk

    def read(self, losses: Vector, p: Vector, softness: float = 0.0, dual: Any = None) -> Reading:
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

    def first_softness(self, p: Vector) -> float:
        """Where a descent begins, for losses of deviation 1."""
        return 0.1

    def nest(self, loss: RowLoss, mean_weight: float, here: "ExpansionPoint") -> Nest:
        raise NotImplementedError


class ExpansionPoint(NamedTuple):
    """The losses for which a nest is made, and the relaxation that it may use."""

    losses: Vector
    p: Vector
    softness: float
    dual: Any
    reading: Reading

    @property
    def is_level(self) -> bool:
        """Whether all losses are equal, as often at x = 0. A nest must not take its scale from there."""
        return bool(np.ptp(self.losses) <= 1e-6 * self.softness)


@functools.singledispatch
def form_of(risk: Risk) -> Form:
    return Form(risk)


def one_group(weights: Vector, along: Vector | None = None) -> GramWeights:
    """The weighted covariance of all rows' gradients, but for rows that weigh nothing."""
    rows = (weights > 1e-18 * weights.max()).nonzero()[0]
    return GramWeights(rows, weights[rows], rows == rows[:1], along=None if along is None else along[rows])
