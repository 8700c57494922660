"""A solver with nothing to tune. It is a heuristic, outside the paper's theorems.

SPIDER feeds an accelerated step. Each restart judges the stage before it by the objective: a good stage
is kept with its momentum, and after a bad one the run goes back and takes fewer steps on larger batches.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from npag.auto import accelerated
from npag.auto.accelerated import (
    AGE,
    ALIGNMENT,
    CHANGE,
    ENDED,
    ETA,
    FIRST_NORM,
    GROWTH,
    MAPPING_NORM,
    SAFETY,
)
from npag.auto.restarts import Restart, Restarts
from npag.engine.job import Job
from npag.engine.run import Run, StagedRun, start_run
from npag.errors import InputError
from npag.estimators.base import Estimator, Sizes
from npag.estimators.spider import Spider, SpiderTracker
from npag.kernels.vectors import Vector
from npag.levels.base import NonFiniteError
from npag.levels.problem import Problem
from npag.prox import L1, ElasticNet, GroupL1, Zero
from npag.registry import name_of, register
from npag.solvers.base import Solver

_SAFETY = 0.4
_FEWEST_STEPS = 6


@register("solver", "auto")
@dataclass(frozen=True)
class Auto(Solver):
    """Chooses its own steps, momentum and batches, and counts every sample that it takes to do so."""

    overrules: ClassVar[tuple[str, ...]] = (
        "solver.eta",
        "solver.output",
        "estimator.batch_size",
        "estimator.stage_length",
        "estimator.restart_batch_size",
        "estimator.shared_batch",
    )

    def __post_init__(self) -> None:
        if self.eta is not None or self.output != "last":
            raise InputError(
                "auto chooses its own step and output. To set eta, use a method such as nested_spider."
            )

    def check_estimator(self, estimator: Estimator) -> None:
        if estimator != Spider():
            raise InputError(
                "The solver 'auto' works with the estimator 'spider' and chooses its sizes. It cannot take "
                f"{name_of('estimator', estimator)!r} with these settings: {estimator}."
            )

    def settled_for(self, problem: Problem, estimator: Estimator, first: Sizes) -> Self:
        return self

    def rule_for(self, problem: Problem, first: Sizes) -> accelerated.AcceleratedStep:
        size, regularizer = len(problem.x0), problem.regularizer
        state, vectors = np.zeros(accelerated.STATE_SIZE), np.zeros((4, size))
        return accelerated.AcceleratedStep(
            regularizer.kernel(size),
            not isinstance(regularizer, Zero | L1 | ElasticNet | GroupL1),
            state,
            *vectors,
        )


@start_run.register
def _(solver: Auto, job: Job, repeat: int) -> Run:
    return AutoRun(job, repeat)


class AutoRun(StagedRun):
    rule: Any
    estimator: Any

    def __init__(self, job: Job, repeat: int) -> None:
        super().__init__(job, repeat)
        self._restarts = Restarts(self.problem, self.meter, self.rng)
        self._state = self.rule.state
        self._best = Restart(self.x.copy(), math.nan, math.nan, self.v, self.v, exact=False)
        self._first_objective = self._eta_at_start = math.nan
        self._spread = 1.0  # the small batch, in units of the square root of the large one
        self._failures = self._length = 0

    @property
    def at_rest(self) -> bool:
        return self.step <= 1

    @property
    def iterate(self) -> Vector:
        """The best point that a restart has vouched for, or the latest while restarts are sampled."""
        return self.rule.iterate if self._is_improving and not self._best.exact else self._best.x

    @property
    def known(self) -> tuple[float, Vector] | None:
        return (self._best.value, self._best.gradient) if self._best.exact else None

    @property
    def _is_improving(self) -> bool:
        return bool(self.step > 1 and self._state[MAPPING_NORM] <= self._state[FIRST_NORM])

    def advance(self, steps: int, sample_limit: int) -> None:
        if self.stage == 0:
            self._begin()
        # An exact restart is the only judge of a stage, so the budget must leave room for one.
        closing = self.budget - self._restarts.cost if self._best.exact else math.inf
        try:
            limit = math.ceil(min(sample_limit, max(closing, self.samples + 1)))
            self._take(min(steps, self._length + 1 - self.step), limit)
        except NonFiniteError:
            self._state[ENDED], self.rule.iterate[0] = True, math.nan
        over = self._state[ENDED] or self.step > self._length or (self.samples >= closing and self.step > 1)
        if not over or self.meter.halt[0]:
            return
        if not self._best.exact and self._is_improving and self.budget - self.samples < self._restarts.cost:
            self._length = self.step + 16  # there is no room for another restart, so carry on without
        else:
            self._judge()

    def _begin(self) -> None:
        first = self._restarts.at(self.x)
        if self.meter.halt[0]:
            return
        self._first_objective = first.objective
        # Nothing is known of the scale yet. The first step is tiny, and the next grow tenfold to meet it.
        length, slope = 1e-6 * (np.linalg.norm(first.x) or 1.0), np.linalg.norm(first.gradient)
        self._state[[ETA, GROWTH, SAFETY]] = length / slope if slope > 0 else length, 10.0, _SAFETY
        self._start_stage(first, momentum=False)

    def _judge(self) -> None:
        best, state = self._best, self._state
        self._restarts.grow(self.budget - self.samples)
        new = self._restarts.at(self.rule.iterate)
        if best.exact:
            better = self._is_better(new, best)
        elif not (better := self._is_plausible(new, best)):
            # Two samples are too noisy to compare closely, so try the old point on the new sample.
            best = self._restarts.on_the_same_draws(best.x)
            better = self._is_better(new, best)
        if self.meter.halt[0]:
            return
        self._rescue_step(stuck=np.array_equal(new.x, best.x))
        if better:
            self._failures = 0
            state[SAFETY] = min(1.2 * state[SAFETY], _SAFETY)
            ended_early = self.step <= self._length // 2
            self._spread = self._spread * 1.5 if ended_early else max(self._spread / 1.1, 1.0)
        else:
            self._failures += 1
            self._spread *= 2
            state[[AGE, CHANGE, ALIGNMENT]] = 0.0
            if self._failures > 1 or not math.isfinite(new.objective):
                state[ETA] = min(state[ETA], self._eta_at_start) / 4
                state[SAFETY] = max(state[SAFETY] / 1.5, 0.01)
        self._start_stage(new if better else best, momentum=better)

    def _is_better(self, new: Restart, old: Restart) -> bool:
        scale, rise = abs(old.objective) + abs(self._first_objective), new.objective - old.objective
        if 0 < rise < 1e-9 * scale:
            # So small a rise may be rounding in the objective, and the gradients can still tell.
            rise = min(rise, sum(_slopes(old, new)) / 2)
        return math.isfinite(new.objective) and not rise > 1e-14 * scale

    def _is_plausible(self, new: Restart, old: Restart) -> bool:
        """Whether a stage between two different samples shows no sign of having overshot."""
        setting_out, arriving = _slopes(old, new)
        rise, gained = new.objective - old.objective, self._first_objective - old.objective
        return rise <= 0 or (arriving <= -2 * setting_out and rise <= gained / 2)

    def _rescue_step(self, stuck: bool) -> None:
        """One wild estimate can crush eta, and below rounding it would never move x, or grow, again."""
        state = self._state
        if stuck or not state[ETA] > self._eta_at_start / 100:
            state[ETA] = min(self._eta_at_start * (100 if stuck else 1 / 4), 1e150)
            state[[GROWTH, CHANGE, ALIGNMENT]] = 2.0, 0.0, 0.0

    def _start_stage(self, start: Restart, momentum: bool) -> None:
        self._best, self._eta_at_start = start, self._state[ETA]
        self.stage, self.step, self._state[ENDED] = self.stage + 1, 1, False
        extrapolated = self.x.copy() if momentum else start.x
        self.x[:] = self.rule.iterate[:] = self.rule.last_y[:] = start.x
        self.rule.last_v[:] = start.gradient
        # Stand in for SPIDER's own restart, which would not have given the objective.
        self.estimator.chain.estimates[:] = start.estimates
        for tracked in self.estimator.tracked:
            tracked.inlet.gather()
            if isinstance(tracked.tracker, SpiderTracker):
                tracked.tracker.previous[:] = tracked.inlet.point
        self.x[:] = extrapolated

        restart = self._restarts.sizes
        root = math.sqrt(max(restart))
        self._spread = min(self._spread, root)
        batch = math.ceil(self._spread * root)
        # The steps draw half as many rows as the restart. After many failures they dwindle to one.
        length = max(max(restart) // (2 * batch), _FEWEST_STEPS)
        self._length = max(length >> max(self._failures - 3, 0), 1)
        self._enter(Sizes(self._length, [min(batch, size) for size in restart], restart))


def _slopes(old: Restart, new: Restart) -> tuple[float, float]:
    """The objective's change from old to new, as the gradient at each end predicts it."""
    moved, penalty = new.x - old.x, (new.objective - new.value) - (old.objective - old.value)
    return float(old.gradient @ moved) + penalty, float(new.gradient @ moved) + penalty
