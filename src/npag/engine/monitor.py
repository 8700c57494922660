"""The true objective and gradient mapping at a point. None of this is counted or timed."""

import math
from typing import NamedTuple

import numpy as np

from npag.kernels.parts import runnable
from npag.kernels.vectors import Vector, distance, dot
from npag.levels.problem import Problem, evaluator


class Evaluation(NamedTuple):
    x: Vector
    objective: float
    gradient: Vector
    mapping_norm: float

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.objective) and math.isfinite(self.mapping_norm)


class Monitor:
    """The mapping is taken at the step 1/L, since at the solver's own eta a large eta would look better."""

    def __init__(self, problem: Problem) -> None:
        self._regularizer, self._smoothness = problem.regularizer, problem.smoothness
        self._prox = runnable(problem.regularizer.kernel(len(problem.x0)))
        self.evaluate = evaluator(problem)

    def __call__(self, x: Vector, known: tuple[float, Vector] | None = None) -> Evaluation:
        x = x.copy()
        if not np.isfinite(x).all():
            return Evaluation(x, math.nan, x, math.nan)
        value, gradient = known or self.evaluate(x)
        gradient = np.array(gradient, dtype=np.float64)  # a closed form may return any sequence
        step = x - gradient / self._smoothness
        self._prox.apply(step, 1 / self._smoothness)
        norm = mapping_norm(x, step, 1 / self._smoothness)
        return Evaluation(x, value + self._regularizer.value(x), gradient, norm)


def mapping_norm(x: Vector, landing: Vector, step: float) -> float:
    """|x - landing| / step, but never less than x can resolve: a step lost to rounding proves nothing."""
    return max(distance(landing, x), 1e-16 * math.sqrt(dot(x, x))) / step
