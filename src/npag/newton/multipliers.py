"""Descents on smooth functions that close in on an objective with kinks. docs/risks.md states the method.

Each lies below the objective, so its minimum bounds the optimum, and the gap to that bound is what is left.
"""

import math

import numpy as np

from npag.kernels.vectors import Vector
from npag.levels.evaluation import Known
from npag.levels.oracle import Oracle, OracleLevel
from npag.levels.problem import Problem, with_levels
from npag.newton.objective import Objective, Point
from npag.newton.prox_newton import ProxNewton, Verdict
from npag.terms.counter import SampleCounter

# The relative gap that ends the run.
_CLOSED = 5e-7
_MOST_ROUNDS, _MOST_STEPS = 200, 20


class MethodOfMultipliers:
    """`point` is the best so far, with its true objective and the gradient of a relaxation."""

    _here: Point  # where the present round has got to
    _steps: int

    def __init__(
        self,
        problem: Problem,
        oracle: Oracle,
        x: Vector,
        counter: SampleCounter,
        rng: np.random.Generator,
        limit: float,
    ) -> None:
        self._level, self._rng, self.limit = OracleLevel(oracle), rng, limit
        self.objective = Objective(with_levels(problem, [self._level]), [oracle.count], counter)
        self.verdict: Verdict = "open"
        self.best_objective = -math.inf  # what the present round is thought to reach
        self._rounds, self._last_gap = 0, math.inf
        self._begin(x)
        self.point, self._first_magnitude = self._here, self._here.magnitude

    @property
    def is_over(self) -> bool:
        return self.verdict != "open"

    @property
    def noise(self) -> float:
        return max(self._descent.rounding.noise, 1e-30 * self._first_magnitude)

    @property
    def known(self) -> Known | None:
        """Once the gap has closed, the relaxation's gradient is the subgradient that shows it."""
        is_shown = self.verdict == "exact" and self.point is self._here
        return Known(self.point.value, self.point.gradient, None) if is_shown else None

    @property
    def is_between_rounds(self) -> bool:
        return self._steps == 0 or self.is_over

    def step(self) -> None:
        """Move within the present round, or end it."""
        descent, here = self._descent, self._here
        descent.limit, gap = self.limit, here.objective - descent.point.objective
        is_closed = gap <= self._allowance
        # A step that went as promised, and gained little beside the gap, needs no model to confirm it.
        is_near = descent.is_accurate and not (is_closed or descent.is_damped) and self._gained <= gap
        gain = 0.0 if descent.is_over or is_near else descent.propose().predicted_reduction
        is_unfinished = is_closed or gain > (0.005 if descent.is_damped else 0.02) * gap or not self._steps
        is_long = self._steps >= _MOST_STEPS and self._level.oracle.is_relaxed
        if self._is_unbounded or (descent.verdict == "unbounded" and here.objective < -self._first_magnitude):
            self.verdict = "unbounded"
        elif (descent.verdict == "open" and is_unfinished and not is_long) or (
            descent.verdict == "solved" and not self._level.oracle.is_relaxed
        ):
            self._move()
        elif is_closed and (
            descent.verdict in ("solved", "exact") or descent.least_gain <= 1e-3 * self._allowance
        ):
            self._finish()
        elif self._rounds >= _MOST_ROUNDS or not self._level.oracle.is_relaxed:
            self.verdict = "stalled"
        else:
            self._tighten(here.x, self._sharpening(gap, descent.point.objective - gain, is_long))

    def _sharpening(self, gap: float, best_objective: float, is_long: bool) -> float:
        """A sharper relaxation closes the gap sooner, and is harder to minimise."""
        # Each round's minimum lies above the last one's, unless that round was left too early.
        lag, is_slow = self.best_objective - best_objective, gap > 0.2 * self._last_gap or not self._rounds
        self.best_objective, self._last_gap = best_objective, gap
        if (
            lag > gap
            or self._descent.verdict in ("stalled", "unbounded")
            or (is_long and gap <= self._allowance)
        ):
            return 1 / 4
        return 4 if is_slow and lag <= 0.2 * gap and self._steps <= 6 else 1

    @property
    def _is_unbounded(self) -> bool:
        """On a ray along which a risk falls linearly, steps grow until rounding stops them."""
        return self._here.objective < -1e12 * self._first_magnitude and np.abs(self._here.x).max() > 1e11

    @property
    def _allowance(self) -> float:
        return max(_CLOSED * abs(self._here.objective), 30 * self.noise)

    def _move(self) -> None:
        before = self._descent.point.objective
        self._descent.step()
        self._gained = before - self._descent.point.objective
        if self._level.oracle.has_kinks:
            self._descent.forget()  # the rows that bend change with every step
        self._steps += 1
        self._here = self._true(self._descent.point)
        self.point = min(self._here, self.point, key=lambda point: point.objective)

    def _finish(self) -> None:
        here = self._here
        if self.point.objective >= here.objective - self._allowance:
            self.verdict, self.best_objective = "exact", self._descent.point.objective
            self.point = here if here.objective <= self.point.objective + self.noise else self.point
        elif self._rounds < _MOST_ROUNDS:
            self._tighten(self.point.x, 10)  # without convexity, a relaxation can lead to a worse valley
        else:
            self.verdict = "stalled"

    def _tighten(self, x: Vector, factor: float) -> None:
        self._level.oracle = self._level.oracle.relaxed(x, factor)
        last, self._rounds = self._descent, self._rounds + 1
        self._begin(x)
        self._descent.reuse_damping(last)

    def _begin(self, x: Vector) -> None:
        self._descent = ProxNewton(self.objective, self.objective.at(x), self._rng, self.limit)
        self._here, self._steps, self._gained = self._true(self._descent.point), 0, math.inf

    def _true(self, point: Point) -> Point:
        value = self._level.oracle.unrelaxed(point.x)
        return point._replace(value=value, objective=value + self.objective.geometry.value(point.x))
