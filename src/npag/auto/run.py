"""One run of `auto`: stages on samples while they pay, and then a descent on exact gradients."""

import math
from contextlib import suppress

from npag.auto.stages import Stages
from npag.engine.job import Job
from npag.engine.run import generator
from npag.kernels.vectors import Vector
from npag.newton.gap import Descent, descend, whole
from npag.newton.multipliers import MethodOfMultipliers
from npag.newton.objective import Known
from npag.newton.prox_newton import ProxNewton
from npag.sampling.cache import EvaluationCache
from npag.terms.counter import Halted, SampleCounter

# A sum is long if it has this many times the rows of a first stage, which has so many for each coordinate.
_LONG, _ROWS_A_COLUMN, _FEWEST_ROWS = 12, 40, 4096


class AutoRun:
    is_spent, epsilon = False, math.nan
    tentative = drawn = None
    cache: EvaluationCache | None = None

    def __init__(self, job: Job, repeat: int) -> None:
        problem = self._problem = job.problem
        self._start, self._budget = job.start, job.stopping.samples
        self._counter, self._rng = SampleCounter.start(job.halt.flag), generator(job.seed, repeat, 0)
        self.x, self.v, self.samples, self.iterations = job.start.x, job.start.gradient, 0, 0
        self.descent: Descent | None = None
        self.never_rises = not (problem.is_stream or problem.constraints)
        terms = problem.graph.terms
        is_whole = bool(problem.constraints) or problem.graph.has_kinks
        is_whole |= any(term.count and not term.is_sampled for term in terms)
        self.is_compiled = not (is_whole or any(term.calls_python for term in terms))
        self._largest = max(term.count for term in terms)
        draws = (
            self._largest // 10 + 1 if problem.is_stream else max(_ROWS_A_COLUMN * len(self.x), _FEWEST_ROWS)
        )
        self._stages = None
        if problem.is_stream or (_LONG * draws <= self._largest and not is_whole):
            self._stages = Stages(problem, self.x, draws, self._counter, self._rng, self._budget)

    @property
    def at_rest(self) -> bool:
        return not isinstance(self.descent, MethodOfMultipliers) or self.descent.is_between_rounds

    @property
    def iterate(self) -> Vector:
        return self.descent.point.x if self.descent else self._stages.x if self._stages else self._start.x

    @property
    def known(self) -> Known | None:
        return self.descent.known if self.descent else None

    @property
    def multipliers(self) -> Vector | None:
        if isinstance(self.descent, MethodOfMultipliers):
            return self.descent.multipliers
        return self._stages.multipliers if self._stages else None

    def advance(self, steps: int, sample_limit: int) -> None:
        self.x = self.iterate
        with suppress(Halted):
            if self._stages and not self.descent:
                self._sample(self._stages)
            else:
                self.descent = self.descent or self._begin(None)
                self.v = self.descent.point.gradient
                self.descent.step()
                self.is_spent = isinstance(self.descent, MethodOfMultipliers) and self.descent.is_over
            self.iterations += 1
        self.samples = int(self._counter.samples[0])

    def _sample(self, stages: Stages) -> None:
        stages.run_one()
        self.v = stages.gradient
        if (
            self._problem.is_stream
            or self._budget - self._counter.samples[0] < 4 * self._problem.pass_samples
        ):
            self.is_spent = not stages.grow()
            return
        while _LONG * 8 * stages.draws <= self._largest:
            stages.draws *= 8
            stages.run_one()
        self.descent = self._begin(stages.x)

    def _begin(self, candidate: Vector | None) -> Descent:
        """From the start, or from where the stages have led if that is better."""
        start = self._start
        descent = descend(
            self._problem, start.x, start.known, whole(self._problem, self._counter), self._rng, self._budget
        )
        if (
            candidate is not None
            and isinstance(descent, ProxNewton)
            and (point := descent.objective.at(candidate)).objective < descent.point.objective
        ):
            return ProxNewton(descent.objective, point, self._rng, self._budget)
        return descent
