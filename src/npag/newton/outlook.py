"""How far a point is from a stationary value, found by descending from it."""

import functools
import math
from typing import NamedTuple

import numpy as np

from npag.kernels.vectors import Vector
from npag.levels.evaluation import Evaluator, Known
from npag.levels.level import Level
from npag.levels.mapping import Meter
from npag.levels.problem import Problem
from npag.newton.descent import Descent, Verdict
from npag.newton.objective import Objective


class Outlook(NamedTuple):
    verdict: Verdict
    floor: float  # the lowest objective that was reached
    noise: float
    zero: float  # where the floor is zero, and no gap is relatively small, one that is small beside x
    is_sure: bool  # whether `floor` is right to within a small share of the gap

    @property
    def is_solved(self) -> bool:
        return self.verdict in ("solved", "exact")


def monitored_descent(
    problem: Problem, x: Vector, meter: Meter, evaluations: float, known: Known | None = None
) -> Descent:
    """A descent on the objective that monitoring reports, with a budget of so many evaluations."""
    if (closed_form := problem.closed_form) is not None:
        both = functools.lru_cache(1)(lambda key: closed_form(np.frombuffer(key).copy()))
        level = Level(lambda x: both(x.tobytes())[0], lambda x: both(x.tobytes())[1])
        problem = Problem([level], x, problem.regularizer)
    sizes = [level.components or problem.held_out for level in problem.levels]
    objective = Objective(
        problem, sizes, meter, Evaluator(problem.levels, problem.places, sizes, meter, in_strips=True)
    )
    # A closed form is cheap, and all its curvature comes from differences.
    limit = objective.cost * (evaluations + (0 if closed_form is None else 2 * len(x) + 100))
    start = objective.from_known(x, known) if closed_form is None else objective.at(x)
    return Descent(objective, start, np.random.default_rng(0), limit)


def look_ahead(descent: Descent, origin: Vector, *, roughly: bool) -> Outlook:
    """Descend until there is a verdict or, `roughly`, until the gap is known to a tenth."""
    start, meter = descent.point.objective, descent.objective.meter
    is_sure = descent.verdict != "open"
    if (
        roughly
        and not is_sure
        and (left := descent.glance()) is not None
        and 1e-12 < left / (abs(start) + 1e-300) < 1e-4
    ):
        return Outlook("open", start - left, descent.rounding.noise, 0.0, is_sure=True)
    while not is_sure and meter.samples[0] < descent.limit and math.isfinite(start):
        proposal = descent.look()
        gain = proposal.gain
        is_sure = descent.verdict != "open"
        if roughly and not is_sure and not descent.is_damped:
            lowest = descent.point.objective
            if (
                descent.is_accurate
                and proposal.at_most <= 2 * gain
                and gain <= 0.1 * min(start - lowest, abs(lowest))
            ):
                return Outlook("open", lowest - gain, descent.rounding.noise, 0.0, is_sure=True)
        if not is_sure:
            descent.step()
            is_sure = descent.verdict != "open"
    point, zero = descent.point, 0.0
    if descent.verdict != "open" and abs(point.objective) <= 100 * descent.rounding.noise:
        metric, columns = descent.fit.model.metric, descent.fit.columns
        here, away = (float(metric @ x[columns] ** 2) for x in (point.x, origin))
        zero = 1e-14 * (here if here > 1e-20 * away else away)
    return Outlook(descent.verdict, point.objective, descent.rounding.noise, zero, is_sure)
