"""Schedules of the precision eps_k, which bounds NPAG's steps in stage k = 1, 2, ..."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from npag import checks
from npag.estimators.base import Estimator, Sizes
from npag.levels.problem import Problem
from npag.registry import register
from npag.solvers.base import Solver

__all__ = ["Constant", "InvLinear", "InvSqrt", "Schedule"]


class InitialState(NamedTuple):
    """What a schedule may derive its numbers from."""

    problem: Problem
    estimator: Estimator
    solver: Solver
    first_norm: float  # of the gradient mapping, at the problem's own start
    objective: float  # where this run starts
    samples: float  # the budget
    reference: float | None


class ResolvedSchedule(NamedTuple):
    """A schedule's answer: the parts as it leaves them, and what holds in stage k = 1, 2, ..."""

    estimator: Estimator
    solver: Solver
    schedule: "Schedule"
    epsilon: Callable[[int], float]
    sizes: Callable[[int], Sizes] | None = None  # for a schedule that dictates them to the estimator


@dataclass(frozen=True)
class Schedule:
    """The base of all schedules. A new one is a frozen dataclass that defines `shape`.

    Attributes:
        C: eps_k = C shape(k). By default C is the norm of the first gradient mapping.
    """

    C: float | None = None

    overrules: ClassVar[tuple[str, ...]] = ()  # config keys that have no effect under this schedule

    def __post_init__(self) -> None:
        checks.positive("schedule.C", self.C)

    def shape(self, stage: int) -> float:
        raise NotImplementedError

    def timetable(self, outset: InitialState) -> ResolvedSchedule:
        """Fill in what this schedule derives from the problem. It is asked once, before a run starts."""
        settled = self
        if self.C is None and outset.solver.uses_schedule:
            settled = dataclasses.replace(self, C=outset.first_norm or 1.0)
        return ResolvedSchedule(outset.estimator, outset.solver, settled, settled._epsilon)

    def _epsilon(self, stage: int) -> float:
        return (self.C or 1.0) * self.shape(stage)


@register("schedule", "inv_sqrt")
@dataclass(frozen=True)
class InvSqrt(Schedule):
    """eps_k = C / sqrt(k), as in the paper's experiments."""

    def shape(self, stage: int) -> float:
        return 1 / math.sqrt(stage)


@register("schedule", "inv_linear")
@dataclass(frozen=True)
class InvLinear(Schedule):
    """eps_k = C / k."""

    def shape(self, stage: int) -> float:
        return 1 / stage


@register("schedule", "constant")
@dataclass(frozen=True)
class Constant(Schedule):
    """eps_k = C."""

    def shape(self, stage: int) -> float:
        return 1.0
