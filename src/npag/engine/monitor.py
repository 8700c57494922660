"""The true objective and gradient mapping at a point. None of this is counted or timed."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from npag.kernels.parts import runnable
from npag.kernels.vectors import Vector, length
from npag.levels.evaluation import Evaluator, Known
from npag.levels.problem import Problem, evaluator
from npag.prox.base import ProximalOperator
from npag.prox.probed import geometry


class Evaluation(NamedTuple):
    x: Vector
    objective: float
    gradient: Vector
    mapping_norm: float
    known: Known | None = None
    resolution: float = 0.0  # of `mapping_norm`

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.objective) and math.isfinite(self.mapping_norm)


class Monitor:
    """The mapping is taken at the step 1/L, since at the solver's own eta a large eta would look better.

    A method with no step size need not pay for L. It gets the limit for short steps, which is never smaller.
    """

    def __init__(self, problem: Problem, has_step: bool = True) -> None:
        self._problem = problem
        self._geometry = None if has_step else geometry(problem.regularizer, len(problem.x0))

    @functools.cached_property
    def _prox(self) -> ProximalOperator:
        return runnable(self._problem.regularizer.kernel(len(self._problem.x0)))

    @functools.cached_property
    def evaluate(self) -> Callable[[Vector], tuple[float, Vector]]:
        return evaluator(self._problem, in_parallel=self._geometry is not None)

    def __call__(self, x: Vector, known: Known | None = None) -> Evaluation:
        x = x.copy()
        if not np.isfinite(x).all():
            return Evaluation(x, math.nan, x, math.nan)
        if known is None:
            value, gradient = self.evaluate(x)
            estimates = None
            if isinstance(self.evaluate, Evaluator) and self._problem.closed_form is None:
                estimates = self.evaluate.estimates.copy()
            known = Known(value, np.array(gradient, dtype=np.float64), estimates)
        value, gradient, _ = known
        if self._geometry and (slope := self._geometry.least_slope(x, gradient)) is not None:
            return Evaluation(x, value + self._geometry.value(x), gradient, length(slope), known)
        smoothness = self._problem.smoothness
        landing = x - gradient / smoothness
        self._prox.apply(landing, 1 / smoothness)
        # Never less than x can resolve: a step that is lost to rounding proves nothing.
        resolution = 1e-16 * length(x) * smoothness
        norm = max(length(landing - x) * smoothness, resolution)
        return Evaluation(x, value + self._problem.regularizer.value(x), gradient, norm, known, resolution)
