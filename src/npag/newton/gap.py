"""How far a point is from a stationary value, found by descending from it."""

import functools
import math
from typing import NamedTuple

import numpy as np

from npag.kernels.vectors import Vector
from npag.levels.evaluation import Known
from npag.levels.oracle import sole_oracle
from npag.levels.problem import Problem, exact_form
from npag.levels.python.level import Level
from npag.newton.multipliers import MethodOfMultipliers
from npag.newton.objective import Objective
from npag.newton.prox_newton import ProxNewton, Verdict
from npag.terms.counter import SampleCounter


class GapEstimate(NamedTuple):
    verdict: Verdict
    best_objective: float  # the lowest objective that was reached
    noise: float
    zero: float  # where the floor is zero, and no gap is relatively small, one that is small beside x
    is_sure: bool  # whether `best_objective` is right to within a small share of the gap
    is_bound: bool = False  # `best_objective` was certified by a relaxation, and not down to rounding

    @property
    def is_solved(self) -> bool:
        return self.verdict in ("solved", "exact")


Descent = ProxNewton | MethodOfMultipliers


def descend(
    problem: Problem,
    x: Vector,
    known: Known | None,
    counter: SampleCounter,
    rng: np.random.Generator,
    limit: float,
) -> Descent:
    """A descent from x on the whole problem, or on its held-out sample, within so many samples."""
    problem = exact_form(problem)
    oracle = sole_oracle(problem.levels)
    if oracle and (relaxed := oracle.relaxed(x)).is_relaxed:
        return MethodOfMultipliers(problem, relaxed, x, counter, rng, limit)
    objective = Objective(
        problem, [level.components or problem.held_out for level in problem.levels], counter
    )
    return ProxNewton(objective, objective.from_known(x, known), rng, limit)


def monitored_descent(
    problem: Problem, x: Vector, counter: SampleCounter, evaluations: float, known: Known | None = None
) -> Descent:
    """A descent on the objective that monitoring reports, with a budget of so many evaluations."""
    if (closed_form := problem.closed_form) is not None:
        both = functools.lru_cache(1)(lambda key: closed_form(np.frombuffer(key).copy()))
        level = Level(lambda x: both(x.tobytes())[0], lambda x: both(x.tobytes())[1])
        problem, known = Problem([level], x, problem.regularizer), None
        evaluations += 2 * len(x) + 100  # it is cheap, and all its curvature comes from differences
    descent = descend(problem, x, known, counter, np.random.default_rng(0), 0)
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
    return GapEstimate(descent.verdict, descent.point.objective, descent.noise, 0.0, is_sure, is_bound=True)


def estimate_gap(descent: Descent, origin: Vector, *, roughly: bool) -> GapEstimate:
    """Descend until there is a verdict or, `roughly`, until the gap is known to a tenth."""
    if isinstance(descent, MethodOfMultipliers):
        return _close_the_gap(descent, roughly)
    start, counter = descent.point.objective, descent.objective.counter
    is_sure = descent.verdict != "open"
    if (
        roughly
        and not is_sure
        and (left := descent.predicted_gap()) is not None
        and 1e-12 < left / (abs(start) + 1e-300) < 1e-4
    ):
        return GapEstimate("open", start - left, descent.rounding.noise, 0.0, is_sure=True)
    while not is_sure and counter.samples[0] < descent.limit and math.isfinite(start):
        proposal = descent.propose()
        gain = proposal.predicted_reduction
        is_sure = descent.verdict != "open"
        if roughly and not is_sure and not descent.is_damped:
            lowest = descent.point.objective
            if (
                descent.is_accurate
                and proposal.at_most <= 2 * gain
                and gain <= 0.1 * min(start - lowest, abs(lowest))
            ):
                return GapEstimate("open", lowest - gain, descent.rounding.noise, 0.0, is_sure=True)
        if not is_sure:
            descent.step()
            is_sure = descent.verdict != "open"
    point, zero = descent.point, 0.0
    if descent.verdict != "open" and abs(point.objective) <= 100 * descent.rounding.noise:
        metric, columns = descent.fit.model.metric, descent.fit.columns
        here, away = (float(metric @ x[columns] ** 2) for x in (point.x, origin))
        zero = 1e-14 * (here if here > 1e-20 * away else away)
    return GapEstimate(descent.verdict, point.objective, descent.rounding.noise, zero, is_sure)
