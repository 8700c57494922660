"""An accurate deterministic solve, against which objective gaps are measured.

It is PANOC (Stella, Themelis, Sopasakis and Patrinos): L-BFGS on the fixed-point residual of the proximal
gradient step, with that step itself as the safeguard. Where that is slow, `auto` on a fixed seed
takes over. Either way, the exact gradient mapping is what certifies an optimum.
"""

import collections
import math
from typing import Literal, NamedTuple

import numpy as np

from npag import checks
from npag.engine.method import choose
from npag.engine.minimize import repeat
from npag.engine.monitor import mapping_norm
from npag.engine.settings import Settings
from npag.kernels.parts import runnable
from npag.kernels.vectors import Vector
from npag.levels.base import NonFiniteError
from npag.levels.problem import Problem, evaluator


class Reference(NamedTuple):
    """`kind` is "optimum" only when the problem is convex, exactly evaluated, and solved to full accuracy."""

    value: float
    kind: Literal["optimum", "best known"]


class _Point(NamedTuple):
    x: Vector
    value: float
    gradient: Vector
    landing: Vector  # prox(x - step F'(x))
    residual: Vector  # x - landing
    model: float  # F's quadratic upper model at the landing
    envelope: float  # that model, plus Psi there


class _Search:
    def __init__(self, problem: Problem) -> None:
        self.evaluator, self.regularizer = evaluator(problem), problem.regularizer
        self.prox = runnable(problem.regularizer.kernel(len(problem.x0)))
        self.step, self.passes = 0.95 / problem.smoothness, 0

    def evaluate(self, x: Vector) -> tuple[float, Vector]:
        self.passes += 1
        try:
            return self.evaluator(x)
        except NonFiniteError:
            return math.nan, np.full(len(x), math.nan)

    def point(self, x: Vector, value: float, gradient: Vector) -> _Point:
        landing = x - self.step * gradient
        self.prox.apply(landing, self.step)
        residual = x - landing
        model = value - float(gradient @ residual) + float(residual @ residual) / (2 * self.step)
        return _Point(x, value, gradient, landing, residual, model, model + self.regularizer.value(landing))


def solve_reference(problem: Problem, passes: int = 2000) -> Reference:
    """The lowest objective found in about this many exact gradients."""
    checks.whole("passes", passes)
    search = _Search(problem)
    start = search.point(problem.x0, *search.evaluate(problem.x0))
    tolerance = max(
        1e-9 * np.linalg.norm(start.residual) / search.step, 1e-14 * np.linalg.norm(start.gradient)
    )
    value, x, solved = _descend(
        search, problem.x0, tolerance, passes if problem.is_stream else passes // 4 + 1
    )
    if not solved and not problem.is_stream:
        (found,) = repeat(
            problem, choose("auto"), Settings(x0=x, passes=passes / 2, tol=float(tolerance), quiet=True)
        )
        if found.status == "interrupted":
            raise KeyboardInterrupt
        value, solved = min(value, found.fun), found.success
        if not solved:
            polished, _, solved = _descend(search, found.x, tolerance, passes // 2)
            value = min(value, polished)
    return Reference(
        value, "optimum" if solved and problem.convex and not problem.estimated else "best known"
    )


def _descend(search: _Search, x: Vector, tolerance: float, passes: int) -> tuple[float, Vector, bool]:
    """The lowest objective, its point, and whether the tolerance was met within `passes` in all."""
    pairs: collections.deque[tuple[Vector, Vector]] = collections.deque(maxlen=10 if len(x) > 200 else 60)
    here = search.point(x, *search.evaluate(x))
    best = here.value + search.regularizer.value(x)
    solved = False
    with np.errstate(all="ignore"):
        while search.passes < passes and not solved:
            value, gradient = search.evaluate(here.landing)
            rounding = 1e-13 * (abs(here.value) + abs(here.envelope))
            if not value <= here.model + rounding:
                search.step /= 2
                pairs.clear()
                here = search.point(*here[:3])
                continue
            objective = value + search.regularizer.value(here.landing)
            if objective < best:
                best, x = objective, here.landing
            solved = bool(mapping_norm(here.x, here.landing, search.step) <= tolerance)
            after = _line_search(search, here, pairs, rounding) or search.point(here.landing, value, gradient)
            moved, changed = after.x - here.x, after.residual - here.residual
            if moved @ changed > 1e-12 * np.linalg.norm(moved) * np.linalg.norm(changed):
                pairs.append((moved, changed))
            here = after
    return best, x, solved


def _line_search(search: _Search, here: _Point, pairs: collections.deque, rounding: float) -> _Point | None:
    """A point between the quasi-Newton step and the safe one that lowers the envelope, if there is one."""
    if not pairs:
        return None
    target = here.x - _inverse_jacobian_times(here.residual, pairs)
    needed = here.envelope - 1e-3 * float(here.residual @ here.residual) / search.step + rounding
    for share in (1.0, 0.3, 0.1, 0.02, 0.003):
        x = here.landing + share * (target - here.landing)
        trial = search.point(x, *search.evaluate(x))
        if trial.envelope <= needed:
            return trial
    pairs.clear()
    return None


def _inverse_jacobian_times(vector: Vector, pairs: collections.deque) -> Vector:
    """The two-loop recursion of L-BFGS."""
    vector, weights = vector.copy(), []
    for moved, changed in reversed(pairs):
        weights.append(moved @ vector / (moved @ changed))
        vector -= weights[-1] * changed
    moved, changed = pairs[-1]
    vector *= moved @ changed / (changed @ changed)
    for (moved, changed), weight in zip(pairs, reversed(weights), strict=True):
        vector += (weight - changed @ vector / (moved @ changed)) * moved
    return vector
