"""One repeat of one method, advanced a slice at a time. It knows nothing of when to stop."""

import functools
import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from npag.engine.job import Job
from npag.engine.stage import Reservoir, Stage
from npag.estimators.base import RunBuffers, Sizes, nest
from npag.kernels.parts import is_compiled, pinned, runnable
from npag.kernels.vectors import Vector
from npag.levels.problem import Problem, level_terms
from npag.newton.gap import Descent
from npag.newton.objective import Known
from npag.sampling.cache import EvaluationCache
from npag.solvers.base import Solver
from npag.terms.counter import SampleCounter

_NO_UNIFORMS = np.zeros(0)
_LONGEST_BATCH = 2**62


class Run(Protocol):
    """What the driver may ask of a run. How it is sliced must change no iterate."""

    iterations: int
    is_compiled: bool  # so that repeats can share threads
    x: Vector  # where the next estimate will be made
    v: Vector  # the last estimate of the gradient
    epsilon: float
    cache: EvaluationCache | None  # where monitoring leaves what it has computed, for a restart to use
    is_spent: bool  # what is left of the budget is of no use to it
    never_rises: bool  # a point that turns out worse than the last is not to be reported
    descent: Descent | None  # its own on the exact objective, whose verdict saves stopping from making one

    @property
    def samples(self) -> int:
        """All that the method has evaluated."""

    @property
    def at_rest(self) -> bool:
        """Whether a stage has just ended, which is the best time for a record."""

    @property
    def iterate(self) -> Vector:
        """The point to report."""

    @property
    def known(self) -> Known | None:
        """F and F' at that point, when the method has them exactly and monitoring need not compute them."""

    @property
    def multipliers(self) -> Vector | None:
        """Its estimates of the constraints' multipliers, if it has any."""

    @property
    def tentative(self) -> Vector | None:
        """The last proximal point, if steps go only part of the way there."""

    @property
    def drawn(self) -> Vector | None:
        """The answer, if it is drawn at random from the whole run."""

    def advance(self, steps: int, sample_limit: int) -> None:
        """Take up to this many steps, and stop early at the end of a stage or at the sample limit."""


@functools.singledispatch
def start_run(solver: Solver, job: Job, repeat: int) -> Run:
    """A solver that is more than a step rule registers a run of its own here."""
    return (RefreshedRun if job.sampled.refresh_samples else StagedRun)(job, repeat)


def generator(seed: int, repeat: int, purpose: int) -> np.random.Generator:
    """Independent streams: purpose 0 draws batches, 1 stage lengths, and 2 the random output."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(repeat, purpose)))


class StagedRun:
    """Keeps the clock of stages and steps around the compiled loop."""

    never_rises = is_spent = False
    multipliers = None
    descent: Descent | None = None

    def __init__(self, job: Job, repeat: int) -> None:
        problem, method, x0, seed = job.sampled.problem, job.method, job.start.x, job.seed
        self.problem, self.method, self.counter = problem, method, SampleCounter.start(job.halt.flag)
        self._settled = job.settled
        self.rng, self._stage_rng, self._output_rng = (
            generator(seed, repeat, purpose) for purpose in range(3)
        )
        self.x, self.v = x0.copy(), np.zeros(len(x0))
        self.stage, self.step, self.iterations = 0, 0, 0
        self._table = np.zeros((problem.depth, 2, 2), dtype=np.int64)
        self.sizes = job.settled.sizes(1, self._stage_rng)
        self.epsilon = 1.0
        self._enter(self.sizes)
        self.rule = method.solver.rule_for(problem, self.sizes)
        self.reservoir = Reservoir(x0.copy(), np.zeros(1))
        cache = self._wire(problem)
        # Monitoring sees no surrogate.
        self.cache = cache if problem is job.problem and level_terms(problem.graph) else None
        self._take(0, 0)  # compiles now, in the caller's thread
        self._run: Callable[..., int] = pinned(self._run)

    def _wire(self, problem: Problem) -> EvaluationCache:
        """Lay a new estimator over these levels."""
        cache, self._born = EvaluationCache(problem.graph, len(self.x)), self.iterations
        buffers = RunBuffers(self.x, self.counter, self.sizes, self._table, cache, [])
        self._at_restart = buffers.at_restart
        self.estimator = nest(self.method.estimator, problem, buffers)
        stage = Stage(self.estimator, self.rule, self.reservoir, self.x, self.v, *self.counter)
        self.is_compiled, self._run = is_compiled(stage), runnable(stage).run
        return cache

    @property
    def samples(self) -> int:
        return int(self.counter.samples[0])

    @property
    def at_rest(self) -> bool:
        return self.step == 0

    @property
    def iterate(self) -> Vector:
        return self.x

    @property
    def known(self) -> Known | None:
        return None

    @property
    def tentative(self) -> Vector | None:
        return getattr(self.rule, "tentative", None)

    @property
    def drawn(self) -> Vector | None:
        return self.reservoir.chosen if self.method.solver.output == "random" else None

    def advance(self, steps: int, sample_limit: int) -> None:
        if self.step == 0:
            self._begin_stage()
            sample_limit = max(sample_limit, self.samples + 1)  # beginning may itself have cost samples
        self._take(min(steps, self.sizes.length - self.step), sample_limit)
        if self.step == self.sizes.length:
            self.step = 0

    def _begin_stage(self) -> None:
        self.stage += 1
        if self.method.solver.uses_schedule:
            self.epsilon = float(self._settled.epsilon(self.stage))
        if self.stage > 1 and self._settled.varies_by_stage:
            self._enter(self._settled.sizes(self.stage, self._stage_rng))
        for work in self._at_restart:
            work()

    def _enter(self, sizes: Sizes) -> None:
        self.sizes = sizes
        rows = (
            sizes.batch,
            sizes.restart,
            sizes.value_batch or sizes.batch,
            sizes.value_restart or sizes.restart,
        )
        self._table.reshape(-1, 4).T[:] = [[min(size, _LONGEST_BATCH) for size in row] for row in rows]

    def _take(self, steps: int, sample_limit: int) -> None:
        uniforms = _NO_UNIFORMS
        if self.method.solver.output == "random":
            state = self._output_rng.bit_generator.state
            uniforms = self._output_rng.random(steps)
        clocks = self.step, self.iterations + 1, self.iterations + 1 - self._born
        taken = self._run(self.rng, self.epsilon, *clocks, steps, sample_limit, uniforms)
        if taken < len(uniforms):
            # Hand back the unused numbers, so that the choice does not depend on the slicing.
            self._output_rng.bit_generator.state = state
            self._output_rng.random(taken)
        self.step += taken
        self.iterations += taken


class RefreshedRun(StagedRun):
    """On surrogates that are refreshed between stages, as x leaves the point that they were made for."""

    def __init__(self, job: Job, repeat: int) -> None:
        super().__init__(job, repeat)
        self._form, self._price = job.sampled, job.sampled.refresh_samples
        self.counter.samples[0] += self._price
        self._wait = self._due = 4 * self._price
        self._pace: float | None = None
        if job.sampled.is_paced and job.method.estimator.stage_length is None:
            # So many steps go no further than one step of 1/L, which is safe.
            self._pace = max(1 / (self.problem.smoothness * (job.method.solver.eta or math.inf) or 1.0), 1.0)

    def _begin_stage(self) -> None:
        if self.stage and (self._form.is_paced or self.samples >= self._due):
            old, self._form = self._form, self._form.refreshed(self.x.copy())
            self.counter.samples[0] += self._price
            if self._form.problem is old.problem:
                self._wait *= 2
            else:
                self._wire(self._form.problem)
                self._wait = max(4 * self._price, self.samples // 100)
            self._due = self.samples + self._wait
        super()._begin_stage()
        if self._pace is not None:
            longest = self._settled.sizes(self.stage, self._stage_rng).length
            if self.stage > 1:
                has_risen = self._form.has_risen
                self._pace = max(self._pace / 3, 1.0) if has_risen else min(1.5 * self._pace, longest)
            self.sizes = self.sizes._replace(length=min(math.ceil(self._pace), longest))
