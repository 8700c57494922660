"""An accurate solve on a fixed seed, against which objective gaps are measured."""

import math
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from npag import checks
from npag.engine.halt import Halt
from npag.levels.problem import Problem
from npag.newton.gap import estimate_gap, monitored_descent
from npag.terms.counter import Halted, SampleCounter


class Reference(NamedTuple):
    """`kind` is "optimum" only when the problem is convex, exactly evaluated, and solved to full accuracy."""

    value: float
    kind: Literal["optimum", "best known"]


def solve_reference(problem: Problem, passes: int = 2000, deadline: float | None = None) -> Reference:
    """The lowest objective that Newton steps find for the price of about this many exact gradients.

    Raises TimeoutError if `time.monotonic()` reaches the deadline first.
    """
    checks.whole("passes", passes)
    halt = Halt()
    with np.errstate(all="ignore"), halt.at(deadline), suppress(Halted):
        descent = monitored_descent(problem, problem.x0, SampleCounter.start(halt.flag), passes)
        estimate = estimate_gap(descent, problem.x0, roughly=False)
    if halt.is_set():
        raise TimeoutError
    if problem.constraints and not estimate.is_solved:
        return Reference(math.nan, "best known")  # an infeasible point's objective bounds nothing
    is_optimum = estimate.is_solved and problem.convex and not problem.estimated
    return Reference(estimate.best_objective, "optimum" if is_optimum else "best known")
