"""The method of multipliers: descents on smooth functions that close in on kinks and constraints.

Each lies below the objective, so its minimum bounds the optimum, and the gap to that bound is what is left.
docs/risks.md and docs/terms.md state the method.
"""

import copy
import math
from typing import cast

import numpy as np

from npag.errors import is_outside_domain
from npag.kernels.vectors import Vector
from npag.newton.feasibility import Feasibility
from npag.newton.objective import Known, Objective, Point
from npag.newton.prox_newton import ProxNewton
from npag.newton.verdict import CLEARLY, CLOSED, Reason
from npag.terms.graph import Graph, Trace
from npag.terms.lagrangian import Lagrangian, Residuals

_MOST_ROUNDS, _MOST_STEPS = 200, 20
# A restoration ends once it has cut the squared violation to this share: the penalty was only too weak.
_RESTORED = 0.01


class MethodOfMultipliers:
    """`point` has its exact objective and the gradient of a smoothed one.

    It is the best so far or, under constraints, the last.
    """

    _here: Point  # where the present round has got to
    _gap: float  # what the smoothing hides there

    def __init__(
        self, objective: Objective, start: Trace, smoothed: Graph, rng: np.random.Generator, limit: float
    ) -> None:
        """`start` is a trace of the objective's exact graph, which `smoothed` then replaces."""
        self.objective, self._exact, self._rng, self.limit = objective, objective.graph, rng, limit
        root, self._has_kinks = start.nodes[-1], self._exact.has_kinks
        is_constrained = isinstance(root, Residuals) and root.term.objective_weight
        self._constraints = Feasibility(cast(Residuals, root), start) if is_constrained else None
        self.reason: Reason = "open"
        self.best_objective = -math.inf  # what the present round is thought to reach
        self._rounds, self._last_gap = 0, math.inf
        self._restoration: tuple[MethodOfMultipliers, float] | None = None  # with its first objective
        objective.is_on_branch(start)
        self._begin(start, smoothed)
        self.point, self._first_magnitude = self._here, self._here.magnitude

    @property
    def is_over(self) -> bool:
        return self.reason != "open"

    @property
    def noise(self) -> float:
        return max(self._descent.model.rounding.noise, 1e-30 * self._first_magnitude)

    @property
    def known(self) -> Known | None:
        """Once the gap has closed, the smoothed gradient is the subgradient that shows it."""
        if self._constraints:
            return Known(self.point.value, self.point.gradient, None, self._constraints.residuals)
        is_shown = self.reason == "exact" and self.point is self._here
        return Known(self.point.value, self.point.gradient) if is_shown else None

    @property
    def multipliers(self) -> Vector | None:
        root = self._trace.nodes[-1]
        return root.multipliers if isinstance(root, Residuals) else None

    @property
    def is_lower_bound(self) -> bool:
        return self._trace.is_lower_bound

    @property
    def is_between_rounds(self) -> bool:
        return (self._steps == 0 and not self._restoration) or self.is_over

    def step(self) -> None:
        """Move within the present round, or end it."""
        if self._restoration:
            self._restore(*self._restoration)
            return
        descent, here, gap = self._descent, self._here, self._gap
        descent.limit, is_smoothed = self.limit, self.objective.graph.is_smoothed
        is_closed = gap <= self._allowance and self._is_feasible
        # A violation that has not fallen may only show that the last round was left too early.
        is_thorough = is_closed or bool(self._constraints and self._constraints.stuck)
        # A step that went as predicted, and gained little beside the gap, needs no model to confirm it.
        is_near = descent.model.is_accurate and not (is_thorough or descent.search.is_damped)
        is_known = descent.is_over or (is_near and self._gained <= gap)
        gain = 0.0 if is_known else descent.propose().predicted_reduction
        share = 0.005 if descent.search.is_damped else 0.02
        is_unfinished = is_thorough or gain > share * gap or not self._steps
        is_long = self._steps >= _MOST_STEPS and is_smoothed
        if self._is_unbounded or (descent.reason == "unbounded" and here.objective < -self._first_magnitude):
            self._run_off()
        elif (descent.reason == "open" and is_unfinished and not is_long) or (
            descent.reason == "solved" and not is_smoothed
        ):
            self._move()
        elif is_closed and (
            descent.reason in ("solved", "exact") or descent.history.least_reduction <= 1e-3 * self._allowance
        ):
            self._finish()
        elif self._rounds >= _MOST_ROUNDS or not is_smoothed:
            self.reason = "stalled"
        elif descent.reason == "solved" and self._constraints and not self._steps:
            self._move()  # a violation can be too small to show in the objective, and still too large
        else:
            self._next_round(self._sharpening(gap, descent.point.objective - gain, is_long))

    def _sharpening(self, gap: float, reached: float, is_long: bool) -> float:
        """A sharper smoothing closes the gap sooner, and is harder to minimise."""
        # Each round's minimum lies above the last one's, unless that round was left too early.
        lag, is_slow = self.best_objective - reached, gap > 0.2 * self._last_gap or not self._rounds
        self.best_objective, self._last_gap = reached, gap
        is_hard = is_long and gap <= self._allowance
        if self._constraints:
            # Sharper kinks would only slow a run whose gap lies in the constraints.
            is_slow &= self._trace.nodes[-1].smoothing_error(self._constraints.residuals) <= 0.9 * gap
            is_hard = is_long
        if lag > gap or self._descent.reason in ("stalled", "unbounded") or is_hard:
            return 1 / 4
        return 4 if is_slow and lag <= 0.2 * gap and self._steps <= 6 else 1

    @property
    def _is_unbounded(self) -> bool:
        """On a ray along which a risk falls linearly, steps grow until rounding stops them."""
        far = max(1e11, 1e6 * self._constraints.first_size if self._constraints else 0.0)
        return self._here.objective < -1e12 * self._first_magnitude and np.abs(self._here.x).max() > far

    @property
    def _is_feasible(self) -> bool:
        return math.isfinite(self._here.objective) and (self._constraints is None or self._constraints.is_met)

    @property
    def _allowance(self) -> float:
        noise = min(self.noise, self._constraints.most_noise) if self._constraints else self.noise
        return max(CLOSED * abs(self._here.objective), 30 * noise)

    @property
    def _trace(self) -> Trace:
        assert self._descent.point.trace
        return self._descent.point.trace

    def _move(self) -> None:
        descent, before, was_active = self._descent, self._descent.point.objective, self._active()
        descent.step()
        self._gained = before - descent.point.objective
        if self._has_kinks or self._active() != was_active:
            descent.model.age = None  # the rows that bend have changed
        self._steps += 1
        self._observe()
        self.point = min(self._here, self.point, key=lambda point: point.objective)

    def _active(self) -> bytes:
        return b"" if (multipliers := self.multipliers) is None else (multipliers != 0).tobytes()

    def _finish(self) -> None:
        here = self._here
        if self.point.objective >= here.objective - self._allowance:
            self.reason, self.best_objective = "exact", self._descent.point.objective
            self.point = here if here.objective <= self.point.objective + self.noise else self.point
        elif self._rounds < _MOST_ROUNDS:
            # Without convexity, a smoothing can lead to a worse valley.
            self._next_round(10, self.objective.at(self.point.x).trace)
        else:
            self.reason = "stalled"

    def _next_round(self, factor: float, trace: Trace | None = None) -> None:
        trace, last = trace or self._trace, self._descent
        self._consider_restoration()
        self._rounds += 1
        self._begin(trace, trace.smoothed(factor, penalty=self.objective.geometry.value(trace.x)))
        self._descent.reuse_damping(last)

    def _begin(self, trace: Trace, smoothed: Graph) -> None:
        # A smoothed risk is lower, and may lie outside the domain of a logarithm or a ratio above it.
        for digits in range(1, 16):
            self.objective.graph = smoothed
            if (start := self.objective.at(trace.x, trace)).trace:
                break
            smoothed = trace.smoothed(10.0**digits)
        else:
            self.objective.graph, self.reason = trace.graph, "stalled"
            start = self.objective.at(trace.x, trace)
        self._descent, self._first_x = ProxNewton(self.objective, start, self._rng, self.limit), start.x
        self._steps, self._gained = 0, math.inf
        self._observe()

    def _observe(self) -> None:
        """Evaluate the exact graph where the descent is."""
        point, trace = self._descent.point, self._trace
        try:
            exact = self._exact.at(point.x, self.objective.work, trace, is_final=True)
        except (ArithmeticError, ValueError) as error:
            if not is_outside_domain(error):
                raise
            exact = None
        if exact is None or not (math.isfinite(exact.value) and self.objective.is_on_branch(exact)):
            # Only the smoothed function is defined here. A gap of its whole size calls for a sharper one.
            self._here, self._gap = point._replace(objective=math.inf, trace=None), point.magnitude
            return
        penalty = self.objective.geometry.value(point.x)
        self._here = point._replace(value=exact.value, objective=exact.value + penalty, trace=None)
        self._gap = trace.smoothing_error(exact)
        if self._constraints:
            self._constraints.observe(cast(Residuals, exact.nodes[-1]), trace, penalty)
            self.point = self._here

    def _run_off(self) -> None:
        """The objective falls without end, unless it has only outrun the penalty."""
        if self._is_feasible:
            self.reason = "unbounded"
            return
        *others, root = self.objective.graph.terms
        if not isinstance(root, Lagrangian) or self._rounds >= _MOST_ROUNDS:
            self.reason = "stalled"
            return
        first, self._rounds = self.objective.at(self._first_x).trace, self._rounds + 1
        assert first
        self._begin(first, first.graph.with_terms([*others, root.stiffened()]))
        self._consider_restoration()

    def _consider_restoration(self) -> None:
        if self._constraints and (violation := self._constraints.end_round()):
            objective = copy.copy(self.objective)
            objective.graph = self._exact.with_terms([*self._exact.terms[:-1], violation])
            if start := objective.at(self._trace.x, self._trace).trace:
                inner = MethodOfMultipliers(objective, start, start.smoothed(), self._rng, self.limit)
                self._restoration = inner, start.value

    def _restore(self, inner: "MethodOfMultipliers", first: float) -> None:
        """One step on the violation alone. If that has a minimum above zero, no point is feasible."""
        inner.limit = self.limit
        inner.step()
        if inner.point.value < _RESTORED * first or inner.is_over:
            self._restoration = None
        if inner.reason == "exact" and inner.point.value >= max(_RESTORED * first, CLEARLY * inner.noise):
            least = self.objective.at(inner.point.x).trace
            if least:
                self._begin(least, least.graph)
                self.reason = "open" if self._is_feasible else "infeasible"
