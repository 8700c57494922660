"""The restarts of `auto`: every level's value and Jacobian at one point, on batches that grow."""

import math
from typing import NamedTuple

import numpy as np

from npag.kernels.vectors import Vector
from npag.levels.base import NonFiniteError
from npag.levels.evaluation import Evaluator
from npag.levels.mapping import Meter
from npag.levels.problem import Problem

# Finite sums longer than this begin with sampled restarts; on shorter ones, those are too noisy.
_LONG = 100_000


class Restart(NamedTuple):
    x: Vector
    value: float
    objective: float  # NaN when anything at this point was not finite
    gradient: Vector
    estimates: Vector  # every y_i and z_i
    exact: bool


class Restarts:
    def __init__(self, problem: Problem, meter: Meter, rng: np.random.Generator) -> None:
        self._problem, self._rng = problem, rng
        self._largest = max(level.size for level in problem.levels)
        self._draws = (
            self._largest // 10 + 1
            if problem.is_stream
            else self._largest
            if self._largest <= _LONG
            else 4096
        )
        self._evaluator = Evaluator(problem.levels, problem.places, self.sizes, meter)

    @property
    def sizes(self) -> list[int]:
        return [min(self._draws, level.components or self._draws) for level in self._problem.levels]

    @property
    def cost(self) -> int:
        return 2 * sum(self.sizes)

    def grow(self, samples_left: float) -> None:
        # The last restart decides the error of the answer, so it takes most of what is left.
        affordable = 0.8 * samples_left / self.cost
        if self._problem.is_stream:
            factor = 2 if affordable > 16 else affordable
        else:
            factor = min(4 if self._draws < self._largest / 16 else self._largest / self._draws, affordable)
        self._draws = math.ceil(self._draws * max(factor, 1))

    def at(self, x: Vector) -> Restart:
        sizes, problem = self.sizes, self._problem
        exact = all(size == level.components for size, level in zip(sizes, problem.levels, strict=True))
        value, gradient = math.nan, x
        self._last_draws = self._rng.bit_generator.state
        try:
            if np.isfinite(x).all():
                value, gradient = self._evaluator.on_batches(x, self._rng, sizes)
        except NonFiniteError:
            pass
        objective = value + problem.regularizer.value(x) if np.isfinite(gradient).all() else math.nan
        return Restart(x.copy(), value, objective, gradient, self._evaluator.estimates.copy(), exact)

    def on_the_same_draws(self, x: Vector) -> Restart:
        self._rng.bit_generator.state = self._last_draws
        return self.at(x)
