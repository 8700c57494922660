"""One run of `auto`: stages on samples while they pay, and then a descent on exact gradients."""

import math
from contextlib import suppress

from npag.auto.stages import Stages
from npag.engine.job import Job
from npag.engine.run import generator
from npag.kernels.vectors import Vector
from npag.levels.evaluation import Evaluator, Known
from npag.levels.level import Level
from npag.levels.mapping import Meter
from npag.levels.notebook import Notebook
from npag.newton.descent import Descent
from npag.newton.objective import Halted, Objective

# A sum is long if it has this many times the rows of a first stage, which has so many for each coordinate.
_LONG, _ROWS_A_COLUMN, _FEWEST_ROWS = 12, 40, 4096


class AutoRun:
    at_rest, is_spent, epsilon = True, False, math.nan
    tentative = drawn = None
    notebook: Notebook | None = None

    def __init__(self, job: Job, repeat: int) -> None:
        problem = self._problem = job.problem
        self._start, self._budget = job.start, job.stopping.samples
        self._meter, self._rng = Meter.start(job.halt.flag), generator(job.seed, repeat, 0)
        self.x, self.v, self.samples, self.iterations = job.start.x, job.start.gradient, 0, 0
        self.descent: Descent | None = None
        self.never_rises = not problem.is_stream
        self.is_compiled = not any(isinstance(level, Level) for level in problem.levels)
        self._largest = max(level.size for level in problem.levels)
        draws = (
            self._largest // 10 + 1 if problem.is_stream else max(_ROWS_A_COLUMN * len(self.x), _FEWEST_ROWS)
        )
        self._stages = None
        if problem.is_stream or _LONG * draws <= self._largest:
            self._stages = Stages(problem, self.x, draws, self._meter, self._rng, self._budget)

    @property
    def iterate(self) -> Vector:
        return self.descent.point.x if self.descent else self._stages.x if self._stages else self._start.x

    @property
    def known(self) -> Known | None:
        point = self.descent.point if self.descent else None
        return point and Known(point.value, point.gradient, point.estimates)

    def advance(self, steps: int, sample_limit: int) -> None:
        self.x = self.iterate
        with suppress(Halted):
            if self._stages and not self.descent:
                self._sample(self._stages)
            else:
                self.descent = self.descent or self._begin(None)
                self.v = self.descent.point.gradient
                self.descent.step()
            self.iterations += 1
        self.samples = int(self._meter.samples[0])

    def _sample(self, stages: Stages) -> None:
        stages.run_one()
        self.v = stages.gradient
        if self._problem.is_stream or self._budget - self._meter.samples[0] < 4 * self._problem.pass_samples:
            self.is_spent = not stages.grow()
            return
        while _LONG * 8 * stages.draws <= self._largest:
            stages.draws *= 8
            stages.run_one()
        self.descent = self._begin(stages.x)

    def _begin(self, candidate: Vector | None) -> Descent:
        """From the start, or from where the stages have led if that is better."""
        problem, start = self._problem, self._start
        sizes = [level.size for level in problem.levels]
        objective = Objective(
            problem,
            sizes,
            self._meter,
            Evaluator(problem.levels, problem.places, sizes, self._meter, in_strips=True),
        )
        point = objective.from_known(start.x, start.known)
        if candidate is not None:
            point = min(point, objective.at(candidate), key=lambda each: each.objective)
        return Descent(objective, point, self._rng, self._budget)
