"""The true objective and gradient mapping at a point. None of this is counted or timed."""

import functools
import math
from typing import NamedTuple

import numpy as np

from npag.kernels.parts import runnable
from npag.kernels.vectors import Vector, length
from npag.levels.problem import Problem
from npag.newton.objective import Known
from npag.prox.base import ProximalOperator
from npag.prox.probed import geometry
from npag.terms.lagrangian import Residuals
from npag.terms.workspace import Workspace


class Evaluation(NamedTuple):
    x: Vector
    objective: float
    gradient: Vector
    mapping_norm: float
    known: Known | None = None
    resolution: float = 0.0  # of `mapping_norm`

    @property
    def residuals(self) -> Residuals | None:
        return self.known.residuals if self.known else None

    @property
    def is_finite(self) -> bool:
        return math.isfinite(self.objective) and math.isfinite(self.mapping_norm)


class Monitor:
    """The mapping is taken at the step 1/L, since at the solver's own eta a large eta would look better.

    A method with no step size need not pay for L. It gets the limit for short steps, which is never smaller.
    """

    def __init__(self, problem: Problem, has_step: bool = True) -> None:
        self._problem, self._work = problem, Workspace(problem.held_out, in_parallel=not has_step)
        self._geometry = None if has_step else geometry(problem.regularizer, len(problem.x0))

    @functools.cached_property
    def _prox(self) -> ProximalOperator:
        return runnable(self._problem.regularizer.kernel(len(self._problem.x0)))

    def evaluate(self, x: Vector) -> Known:
        if self._problem.closed_form is not None:
            value, gradient = self._problem.closed_form(x)
            return Known(value, np.array(gradient, dtype=np.float64))
        trace = self._problem.graph.at(x, self._work)
        root = trace.nodes[-1]
        return Known(trace.value, trace.gradient, trace, root if isinstance(root, Residuals) else None)

    def __call__(self, x: Vector, known: Known | None = None) -> Evaluation:
        x = x.copy()
        if not np.isfinite(x).all():
            return Evaluation(x, math.nan, x, math.nan)
        known = known or self.evaluate(x)
        value, gradient = known.value, known.gradient
        if self._geometry and (slope := self._geometry.least_slope(x, gradient)) is not None:
            return Evaluation(x, value + self._geometry.value(x), gradient, length(slope), known)
        smoothness = self._problem.smoothness
        landing = x - gradient / smoothness
        self._prox.apply(landing, 1 / smoothness)
        # Never less than x can resolve: a step that is lost to rounding proves nothing.
        resolution = 1e-16 * length(x) * smoothness
        norm = max(length(landing - x) * smoothness, resolution)
        return Evaluation(x, value + self._problem.regularizer.value(x), gradient, norm, known, resolution)
