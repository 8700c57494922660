"""The problem as an estimator samples it, with nested means in place of each level that is not one."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

from npag.errors import InputError
from npag.estimators.base import Estimator
from npag.kernels.vectors import Vector
from npag.levels.base import BaseLevel
from npag.levels.evaluation import Evaluator
from npag.levels.oracle import Oracle, OracleLevel, Surrogate, sole_oracle
from npag.levels.problem import Problem, with_levels


@functools.singledispatch
def stand_in(estimator: Estimator, oracle: Oracle, x: Vector) -> Surrogate | str:
    """What this estimator samples in the oracle's place, or why there is nothing."""
    return oracle.nested(x)


class Sampled(NamedTuple):
    true: Problem
    problem: Problem
    stand_ins: tuple[Surrogate, ...] = ()  # for each of the true problem's levels, if any needs one

    @property
    def is_paced(self) -> bool:
        """Whether it is right only at its own point, and must be renewed for every stage."""
        return any(each.has_risen is not None for each in self.stand_ins)

    @property
    def refresh_samples(self) -> int:
        """Zero, if it holds everywhere."""
        moving = [number for number, each in enumerate(self.stand_ins) if each.refreshed]
        if not moving:
            return 0
        below = 2 * sum(level.size for level in self.true.levels) if moving[-1] else 0
        return below + sum(self.true.levels[number].size for number in moving)

    def refreshed(self, x: Vector) -> "Sampled":
        """To match the true problem at x. It has the same `problem` if that still does."""
        penalty = self.true.regularizer.value(x)
        stand_ins = tuple(
            each.refreshed(point, penalty) if each.refreshed else each
            for each, point in zip(self.stand_ins, _points(self.true, x), strict=True)
        )
        if all(new.levels is old.levels for new, old in zip(stand_ins, self.stand_ins, strict=True)):
            return self._replace(stand_ins=stand_ins)
        return Sampled(self.true, with_levels(self.problem, _chain(stand_ins)), stand_ins)


def sampled(problem: Problem, estimator: Estimator, x: Vector, who: str) -> Sampled:
    """`who` is what a refusal calls the method."""
    if not any(isinstance(level, OracleLevel) for level in problem.levels):
        return Sampled(problem, problem)
    stand_ins = []
    for level, point in zip(problem.levels, _points(problem, x), strict=True):
        found = (
            stand_in(estimator, level.oracle, point) if isinstance(level, OracleLevel) else Surrogate([level])
        )
        if isinstance(found, str):
            raise InputError(f"The method {who!r} does not fit this problem: {found}")
        stand_ins.append(found)
    if sole_oracle(_chain(stand_ins)):
        return Sampled(problem, problem)  # the estimator samples the oracle itself
    known = stand_ins[0] if len(stand_ins) == 1 else Surrogate([])
    chain = Problem(
        _chain(stand_ins),
        x,
        problem.regularizer,
        names=problem.names,
        smoothness=known.smoothness,
        component_smoothness=known.component_smoothness,
    )
    return Sampled(problem, chain, tuple(stand_ins))


def _chain(stand_ins: Sequence[Surrogate]) -> list[BaseLevel]:
    return [level for each in stand_ins for level in each.levels]


def _points(problem: Problem, x: Vector) -> list[Vector]:
    """What each oracle reads."""
    if not any(isinstance(level, OracleLevel) for level in problem.levels[1:]):
        return [x] * len(problem.levels)
    sizes = [level.components or level.size for level in problem.levels]
    evaluate = Evaluator(problem.levels, problem.places, sizes)
    evaluate(x)
    return evaluate.points
