"""How far a point is from a stationary value, found by descending from it."""

import functools
import math
from typing import NamedTuple

import numpy as np

from npag.kernels.vectors import Vector
from npag.levels.problem import Problem
from npag.levels.python.level import Level
from npag.newton.multipliers import MethodOfMultipliers
from npag.newton.objective import Known, Objective
from npag.newton.prox_newton import ProxNewton
from npag.newton.verdict import Reason
from npag.terms.counter import SampleCounter
from npag.terms.workspace import Workspace


class GapEstimate(NamedTuple):
    reason: Reason
    best_objective: float  # the lowest objective that was reached
    noise: float
    zero: float  # where that is zero, and no gap is relatively small, one that is small beside x
    is_sure: bool  # whether `best_objective` is right to within a small share of the gap
    is_smoothed: bool = False  # `best_objective` was certified by a smoothing, and not down to rounding
    is_bound: bool = False  # and that lay below the objective

    @property
    def is_solved(self) -> bool:
        return self.reason in ("solved", "exact")


Descent = ProxNewton | MethodOfMultipliers


def descend(
    problem: Problem, x: Vector, known: Known | None, work: Workspace, rng: np.random.Generator, limit: float
) -> Descent:
    """A descent from x, on the workspace's sample and within so many samples."""
    objective = Objective(problem.graph, problem.regularizer, len(x), work)
    before = int(work.counter.samples[0])
    start = objective.at(x, known and known.trace)
    if start.trace and (smoothed := start.trace.smoothed(penalty=start.objective - start.value)).is_smoothed:
        work.counter.samples[0] = before  # the first round counts these rows
        return MethodOfMultipliers(objective, start.trace, smoothed, rng, limit)
    return ProxNewton(objective, start, rng, limit)


def whole(problem: Problem, counter: SampleCounter) -> Workspace:
    """For every row of the problem, or its held-out sample."""
    return Workspace(problem.held_out, counter=counter, in_parallel=True)


def monitored_descent(
    problem: Problem, x: Vector, counter: SampleCounter, evaluations: float, known: Known | None = None
) -> Descent:
    """A descent on the objective that monitoring reports, with a budget of so many evaluations."""
    if (closed_form := problem.closed_form) is not None:
        both = functools.lru_cache(1)(lambda key: closed_form(np.frombuffer(key).copy()))
        level = Level(lambda x: both(x.tobytes())[0], lambda x: both(x.tobytes())[1])
        problem, known = Problem([level], x, problem.regularizer), None
        evaluations += 2 * len(x) + 100  # it is cheap, and all its curvature comes from differences
    descent = descend(problem, x, known, whole(problem, counter), np.random.default_rng(0), 0)
    descent.limit = descent.objective.cost * evaluations
    return descent


def _close_the_gap(descent: MethodOfMultipliers, roughly: bool) -> GapEstimate:
    start, counter, is_sure = descent.point.objective, descent.objective.counter, descent.is_over
    while not is_sure and counter.samples[0] < descent.limit and math.isfinite(start):
        descent.step()
        lowest = descent.point.objective
        is_far = start - lowest > 1e-6 * abs(lowest)
        is_sure = descent.is_over or (
            roughly and is_far and lowest - descent.best_objective <= 0.1 * (start - lowest)
        )
    return GapEstimate(
        descent.reason, descent.point.objective, descent.noise, 0.0, is_sure, True, descent.is_lower_bound
    )


def estimate_gap(descent: Descent, origin: Vector, *, roughly: bool) -> GapEstimate:
    """Descend until there is a verdict or, `roughly`, until the gap is known to a tenth."""
    if isinstance(descent, MethodOfMultipliers):
        return _close_the_gap(descent, roughly)
    start, counter = descent.point.objective, descent.objective.counter
    is_sure = descent.reason != "open"
    if (
        roughly
        and not is_sure
        and (left := descent.predicted_gap()) is not None
        and 1e-12 < left / (abs(start) + 1e-300) < 1e-4
    ):
        return GapEstimate("open", start - left, descent.model.rounding.noise, 0.0, is_sure=True)
    while not is_sure and counter.samples[0] < descent.limit and math.isfinite(start):
        proposal = descent.propose()
        gain = proposal.predicted_reduction
        is_sure = descent.reason != "open"
        if roughly and not is_sure and not descent.search.is_damped:
            lowest = descent.point.objective
            if (
                descent.model.is_accurate
                and proposal.at_most <= 2 * gain
                and gain <= 0.1 * min(start - lowest, abs(lowest))
            ):
                return GapEstimate("open", lowest - gain, descent.model.rounding.noise, 0.0, is_sure=True)
        if not is_sure:
            descent.step()
            is_sure = descent.reason != "open"
    point, zero = descent.point, 0.0
    if descent.reason != "open" and abs(point.objective) <= 100 * descent.model.rounding.noise:
        metric, columns = descent.model.fit.model.metric, descent.model.fit.columns
        here, away = (float(metric @ x[columns] ** 2) for x in (point.x, origin))
        zero = 1e-14 * (here if here > 1e-20 * away else away)
    return GapEstimate(descent.reason, point.objective, descent.model.rounding.noise, zero, is_sure)
