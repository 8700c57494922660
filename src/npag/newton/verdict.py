"""When a descent is over, and why. Every tolerance that a verdict rests on is named here."""

import math
from typing import Literal, NamedTuple

import numpy as np

from npag.newton.fit import Rounding
from npag.newton.objective import Point
from npag.newton.subproblem import Proposal

# "solved" is within rounding of a stationary value, and "exact" adds that x cannot be improved either.
Reason = Literal["open", "solved", "exact", "stalled", "unbounded", "infeasible"]
# What has just happened: a step was proposed, or it fell clearly, gained next to nothing, or was refused.
Event = Literal["proposed", "fell", "idled", "refused"]

# Rounding is only estimated, so a change is taken as real once it is this many times as large.
CLEARLY = 100
# A smaller relative fall is far below what is promised, and is no progress.
_NO_PROGRESS = 1e-10
# The fresh models in a row that may bring no progress. Each has its own sample, so one may be unlucky.
_MOST_IDLE = 10
# The rounding within a user's function is unknown, and may be far more than ours. So an idle descent is
# accepted if some model left no more than this share of the objective, a hundredth of what is promised.
_UNKNOWN_ROUNDING = 1e-8
# At the answer, steps still refine x while each predicts less than this share of the one before.
_STILL_REFINING = 0.5
# An update across a kink, or a wild difference, can make a model so stiff that it sees nothing to gain.
# A diagonal of this many times the measured one shows that.
_TOO_STIFF = 100
# A model that has been updated vouches for a point only if it found less than this share of the objective
# to gain where it was measured, and no more than so many steps ago.
_NEAR_WHEN_MEASURED, _OLDEST = 1e-5, 12
# Beyond this, the square of a coordinate or of the objective would soon overflow.
_HUGE = 1e100
# A fall is lost in its own rounding once that is this share of it, and has grown so many times.
_SWAMPED, _NOISE_GROWTH = 0.01, 1e4
# The relative gap to a smoothed minimum that ends a run: half of the 1e-6 that is promised.
CLOSED = 5e-7


class ModelReport(NamedTuple):
    """What a verdict needs to know of the model behind a proposal."""

    is_fresh: bool  # measured at this point
    is_sound: bool  # reliable, undamped, and on every coordinate that should move
    stiffness: float  # the largest ratio of its diagonal to the measured one


class History(NamedTuple):
    """What a descent has seen so far."""

    first_objective: float
    reason: Reason = "open"
    last_reduction: float = math.inf  # what the last proposal predicted
    idle: int = 0  # the models measured since the objective last fell clearly
    least_reduction: float = math.inf  # the least that any of those could leave
    least_noise: float = math.inf


def certify(
    event: Event, point: Point, proposal: Proposal, model: ModelReport, rounding: Rounding, history: History
) -> Reason:
    """The verdict after this event. It is the only source of one for a smooth function."""
    reason = history.reason
    if event == "fell":
        return "open"
    if event == "proposed":
        if _is_unbounded(point, rounding, history):
            return "unbounded"
        if reason == "open":
            is_solved = is_certain(proposal, rounding) and model.is_sound and model.stiffness <= _TOO_STIFF
            return "solved" if is_solved else "open"
        if reason == "solved" and not proposal.at_most <= CLEARLY * rounding.negligible:
            return "open"
        is_refining = 0 < proposal.predicted_reduction < _STILL_REFINING * history.last_reduction
        return "exact" if reason == "solved" and model.is_fresh and not is_refining else reason
    if reason == "solved" and (event == "refused" or history.idle >= _MOST_IDLE):
        return "exact"
    if reason == "open" and history.idle >= _MOST_IDLE:
        enough = max(_UNKNOWN_ROUNDING * abs(point.objective), CLEARLY * rounding.negligible)
        return "exact" if history.least_reduction <= enough and not rounding.is_adrift else "stalled"
    return reason


def is_certain(proposal: Proposal, rounding: Rounding) -> bool:
    """Whether the model's true minimum gains nothing that is worth having."""
    most = proposal.predicted_reduction + proposal.inexactness
    return most <= rounding.negligible and not rounding.is_adrift


def is_progress(fall: float, point: Point, rounding: Rounding) -> bool:
    return fall > max(CLEARLY * rounding.noise, _NO_PROGRESS * abs(point.objective))


def may_vouch(age: int, first_reduction: float, point: Point) -> bool:
    """For a model that was measured so many steps ago, and then predicted this."""
    return first_reduction <= _NEAR_WHEN_MEASURED * abs(point.objective) and age <= _OLDEST


def _is_unbounded(point: Point, rounding: Rounding, history: History) -> bool:
    """Whether the objective has fallen until x is about to overflow, or its own rounding swamps it."""
    depth, first = -point.objective, history.first_objective
    if depth <= 2 * max(-first, 0):
        return False
    is_swamped = rounding.noise > _SWAMPED * depth > _NOISE_GROWTH * history.least_noise
    return is_swamped or depth > _HUGE * max(abs(first), 1) or bool(np.abs(point.x).max() > _HUGE)
