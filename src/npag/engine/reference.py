"""An accurate solve on a fixed seed, against which objective gaps are measured."""

from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from npag import checks
from npag.engine.halt import Halt
from npag.levels.mapping import Meter
from npag.levels.problem import Problem
from npag.newton.objective import Halted
from npag.newton.outlook import look_ahead, monitored_descent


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
        descent = monitored_descent(problem, problem.x0, Meter.start(halt.flag), passes)
        outlook = look_ahead(descent, problem.x0, roughly=False)
    if halt.is_set():
        raise TimeoutError
    is_optimum = outlook.is_solved and problem.convex and not problem.estimated
    return Reference(outlook.floor, "optimum" if is_optimum else "best known")
