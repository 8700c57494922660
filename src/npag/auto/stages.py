"""Descents on samples that grow: all of `auto` on a stream, and its start on a long sum."""

import math

import numpy as np

from npag.kernels.vectors import Vector
from npag.levels.problem import Problem
from npag.newton.gap import descend
from npag.newton.multipliers import MethodOfMultipliers
from npag.newton.objective import Objective
from npag.newton.prox_newton import ProxNewton
from npag.terms.counter import SampleCounter
from npag.terms.workspace import Workspace

_MOST_STEPS = 12


class Stages:
    """Each stage minimises the problem on a fresh sample, but only as far as that sample can be believed."""

    def __init__(
        self,
        problem: Problem,
        x: Vector,
        draws: int,
        counter: SampleCounter,
        rng: np.random.Generator,
        budget: float,
    ) -> None:
        self._problem, self._counter, self._rng, self._budget = problem, counter, rng, budget
        self.x, self.gradient, self.draws = x, np.zeros(len(x)), draws
        self.multipliers: Vector | None = None
        self._work = Workspace(draws, draws, counter)
        self._price = 0  # of the last stage, where that solves its sample outright
        self._last: ProxNewton | None = None
        self._model_samples = 0  # the price of the last model, which is kept while another would be dear
        self._sound = x  # the last point at which F was finite
        self._last_gain = 0.0  # of the last stage, if its first step did all that its model promised

    def run_one(self) -> None:
        problem = self._problem
        self._work.resample(self.draws, self.draws, int(self._rng.integers(2**63)))
        if problem.constraints or problem.graph.has_kinks:
            self._solve_outright()
            return
        objective = Objective(problem.graph, problem.regularizer, len(self.x), self._work)
        start = objective.at(self.x)
        if math.isinf(start.objective):
            self.x, self._last_gain = self._sound, 0.0
            return
        descent, self._sound, self.gradient = (
            ProxNewton(objective, start, self._rng, 1.1 * self._budget),
            self.x,
            start.gradient,
        )
        if self._last and self._last_gain and self._model_samples > 0.1 * objective.cost:
            descent.reuse_hessian(self._last)
        before, self._last = self._counter.samples[0], descent
        first = descent.propose().predicted_reduction
        self._model_samples = int(self._counter.samples[0] - before) or self._model_samples
        # Checking a step would double the stage's samples, so it is skipped while the model is right.
        if first <= 4 * self._last_gain:
            self.x, self._last_gain = descent.full_step(), max(first, self._last_gain / 2)
            return
        steps = 0
        while steps < _MOST_STEPS and descent.reason == "open" and self._counter.samples[0] < self._budget:
            descent.step()
            steps += 1
            if descent.propose().predicted_reduction <= 0.03 * min(
                start.objective - descent.point.objective, abs(descent.point.objective)
            ):
                break
        is_tame = descent.model.is_accurate and descent.reason in ("open", "solved")
        self.x = descent.full_step() if is_tame and steps < _MOST_STEPS else descent.point.x
        self._last_gain = first if is_tame and steps == 1 else 0.0

    def _solve_outright(self) -> None:
        """With kinks or constraints a few steps show nothing, so the sample's own problem is solved."""
        before, limit = int(self._counter.samples[0]), 1.1 * self._budget
        descent = descend(self._problem, self.x, None, self._work, self._rng, limit)
        if math.isinf(descent.point.objective):
            self.x = self._sound
            return
        while not descent.is_over and self._counter.samples[0] < limit:
            descent.step()
        if descent.is_over or not self._price:
            self._sound, self.x, self.gradient = self.x, descent.point.x, descent.point.gradient
            self.multipliers = descent.multipliers if isinstance(descent, MethodOfMultipliers) else None
        self._price = 2 * (int(self._counter.samples[0]) - before)  # the next may take more steps

    def grow(self) -> bool:
        """The last stage decides the error of the answer, so it takes all that is left.

        False says that too little is left for a stage as good as the last.
        """
        cost = self._problem.graph.cost(Workspace(self.draws, self.draws))
        price = self._price or cost * (1 if self._last_gain else 2) + self._model_samples
        affordable = (self._budget - self._counter.samples[0]) / price
        self.draws = math.ceil(self.draws * (2 if affordable > 16 else max(affordable, 1)))
        return bool(affordable > 0.8)
