"""When a run ends, and what its ending is called.

A small gradient mapping proves little: it depends on the units, and its scale on the start. So by default
a run has converged only once Newton steps from its point, which depend on neither, find nothing that matters.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, cast, get_args

from npag.engine.halt import Halt
from npag.engine.monitor import Evaluation
from npag.engine.result import Reason, Status
from npag.engine.settings import Settings
from npag.kernels.vectors import length
from npag.levels.problem import Problem
from npag.newton.gap import Descent, GapEstimate, estimate_gap, monitored_descent
from npag.newton.verdict import CLOSED
from npag.terms.counter import Halted, SampleCounter

DEFAULT_PASSES = 1000
# A gradient mapping this many times the first is divergence, though it has not overflowed yet.
_EXPLOSION = 1e12
# The exact gradients that monitoring may spend to certify a point, and to describe one.
_TO_CERTIFY, _TO_DESCRIBE = 1000, 60
_STALLED_ADVICE = (
    "Look for a level that is not smooth, a wrong Jacobian (npag.check_derivatives), "
    "or columns that nearly repeat."
)


class Termination(NamedTuple):
    reason: Reason
    message: str
    is_misleading: bool = False  # though its reason is an ordinary one

    @property
    def status(self) -> Status:
        return cast(Status, self.reason) if self.reason in get_args(Status) else "budget"

    @property
    def is_alarming(self) -> bool:
        """Whether a caller who does not read the message would be misled."""
        return self.is_misleading or self.reason != self.status


INTERRUPTED = Termination("interrupted", "Stopped on request.")
# It says nothing of the distance that is left, since measuring that takes time.
OUT_OF_TIME = Termination("budget", "The limit on the wall time was reached.")


@dataclass(frozen=True)
class Stopping:
    """A run's budgets and its tolerance on the gradient mapping."""

    samples: float
    seconds: float
    tol: float
    certify: bool  # whether the tolerance counts only near a stationary value
    scale: float  # of the gradient mapping, against which an explosion is judged

    @classmethod
    def of(
        cls, problem: Problem, settings: Settings, origin: Evaluation, start: Evaluation, usual: float | None
    ) -> Self:
        """`origin` is the problem's own start, so that a continued run keeps the first run's tolerance.

        `usual` is the method's own default budget, in samples, if it has one.
        """
        passes, tol, slope = settings.passes, settings.tol, length(origin.gradient)
        if (
            passes is None
            and settings.samples is None
            and settings.seconds is None
            and settings.deadline is None
        ):
            passes = min(DEFAULT_PASSES, (usual or math.inf) / problem.pass_samples)
        rounding = 1e-14 * slope + 100 * origin.resolution
        return cls(
            samples=min(settings.samples or math.inf, (passes or math.inf) * problem.pass_samples),
            seconds=settings.seconds or math.inf,
            tol=max(settings.share * origin.mapping_norm, rounding, 1e-300) if tol is None else tol,
            certify=tol is None and settings.certify,
            scale=max(origin.mapping_norm, start.mapping_norm, slope) or 1.0,
        )

    def spent(self, samples: int, seconds: float) -> float:
        """The share of the budget."""
        return max(samples / self.samples, seconds / self.seconds)


class StoppingCriterion:
    """Applies the rule to one run. A `descent` is the run's own, and spares the making of one."""

    def __init__(
        self, rule: Stopping, problem: Problem, start: Evaluation, halt: Halt, has_step: bool
    ) -> None:
        self._rule, self._problem, self._start = rule, problem, start
        self._halt, self._has_step = halt, has_step
        # The last failure to certify, and the samples then.
        self._refusal: tuple[GapEstimate, int] | None = None

    def diverged(self, point: Evaluation) -> Termination | None:
        if point.is_finite and not (self._has_step and point.mapping_norm > _EXPLOSION * self._rule.scale):
            return None
        return Termination("diverged", "The iterates exploded. Try a smaller eta, or method=auto.")

    def early(self, point: Evaluation, samples: int, descent: Descent | None) -> Termination | None:
        """The ending, if the run should stop here whatever is left of its budget."""
        rule = self._rule
        if rule.tol == 0:
            return None
        if self._problem.constraints:  # a small gradient mapping shows nothing of feasibility
            return self._under_constraints(point, descent) if descent and descent.is_over else None
        if point.mapping_norm == 0 and not point.x.any():
            outweighed = "x = 0 is optimal: at this scale of the data, the regulariser outweighs every gain."
            return Termination(
                "converged", outweighed if point.gradient.any() else "The gradient is zero at x = 0."
            )
        is_met = point.mapping_norm <= rule.tol
        if is_met and not rule.certify:
            return self._on_tolerance(point, self._estimate(point, descent, roughly=True))
        if descent is not None:
            is_done = descent.is_over or (is_met and descent.reason == "solved")
            return self._by_gap(point, self._estimate(point, descent, roughly=True), ()) if is_done else None
        will_descend = not self._has_step and not self._problem.is_stream
        if not is_met or will_descend:
            return None
        if self._refusal and not _is_close(point, self._refusal[0]) and samples < 1.5 * self._refusal[1]:
            return None
        estimate = self._estimate(point, None, roughly=False)
        if estimate and estimate.is_solved and _is_close(point, estimate):
            return self._certified(point, estimate)
        self._refusal = estimate and (estimate, max(samples, self._problem.pass_samples))
        return None

    def at_the_end(
        self, point: Evaluation, objectives: Sequence[float], descent: Descent | None
    ) -> Termination:
        """The ending of a run whose budget is spent. `objectives` is its history."""
        if self._problem.constraints:
            return self._under_constraints(point, descent)
        return self._by_gap(point, self._estimate(point, descent, roughly=True), objectives)

    def _estimate(self, point: Evaluation, descent: Descent | None, *, roughly: bool) -> GapEstimate | None:
        evaluations = _TO_DESCRIBE if roughly else _TO_CERTIFY
        try:
            if descent is None or (self._problem.closed_form and descent.reason == "open"):
                counter = SampleCounter.start(self._halt.flag)
                descent = monitored_descent(self._problem, point.x, counter, evaluations, point.known)
            else:
                descent.limit = descent.objective.counter.samples[0] + evaluations * descent.objective.cost
            return estimate_gap(descent, self._start.x, roughly=roughly)
        except Halted:
            return None

    def _under_constraints(self, point: Evaluation, descent: Descent | None) -> Termination:
        """Only a descent that has ended at this very point can say that it has converged."""
        assert point.residuals
        missed = "" if point.residuals.is_feasible else point.residuals.violated()
        has_ended = descent is not None and descent.is_over
        # A stream's run has no descent, and its held-out sample shows whether it could have met them.
        is_asked = has_ended or (bool(missed) and self._problem.is_stream)
        estimate = self._estimate(point, descent, roughly=False) if is_asked else None
        if estimate and estimate.reason == "infeasible":
            doubt = (
                ""
                if self._problem.convex
                else " If the constraints are not convex, another start may meet them."
            )
            return Termination(
                "infeasible", f"The problem is infeasible: at the nearest point, {missed}.{doubt}"
            )
        if estimate and has_ended and not (missed and estimate.reason == "stalled"):
            return self._by_gap(point, estimate, ())
        if has_ended:
            return Termination("stalled", f"The run has stalled where {missed}. {_STALLED_ADVICE}")
        if not missed:
            return Termination("budget", "The budget ran out at a point that meets the constraints.")
        if self._problem.is_stream:
            return Termination("budget", f"The budget ran out. On the held-out sample, {missed}.")
        return Termination("budget", f"The budget ran out where {missed}. Try a larger budget.", True)

    def _certified(self, point: Evaluation, estimate: GapEstimate) -> Termination:
        if estimate.is_smoothed:
            best = "the optimum" if self._problem.convex else "a stationary value"
            shown = "A lower bound puts the objective" if estimate.is_bound else "The objective is"
            met = " The constraints are met." * bool(self._problem.constraints)
            return Termination("converged", f"{shown} within a relative 1e-6 of {best}.{met}")
        if point.mapping_norm <= self._rule.tol:
            near = "the objective is within a relative 1e-6 of a stationary value"
            return Termination("converged", f"The gradient mapping met the tolerance, and {near}.")
        return Termination("converged", "The objective is as near to a stationary value as rounding allows.")

    def _on_tolerance(self, point: Evaluation, estimate: GapEstimate | None) -> Termination:
        met = f"The gradient mapping met the tolerance {self._rule.tol:.3g}"
        if estimate is None or _is_close(point, estimate):
            return Termination("converged", f"{met}.")
        best, is_unbounded = estimate.best_objective, estimate.reason == "unbounded"
        if not is_unbounded and point.objective - best <= 1e-3 * abs(best):
            return Termination("converged", f"{met}, {_distance(point, estimate)}.")
        where = "and the problem looks unbounded" if is_unbounded else _distance(point, estimate)
        too_soon = "The gradient mapping met the tolerance far from the answer"
        return Termination("converged", f"{too_soon}, {where}. Lower tol, or leave it out.", True)

    def _by_gap(
        self, point: Evaluation, estimate: GapEstimate | None, objectives: Sequence[float]
    ) -> Termination:
        if estimate is None:
            return Termination("budget", "The budget ran out.")
        best, is_close = estimate.best_objective, _is_close(point, estimate)
        if estimate.reason == "unbounded":
            reached = f"the objective falls to {best:.3g}, with no minimum that floating point can find"
            return Termination(
                "unbounded", f"The problem looks unbounded: {reached}. Add a constraint or a penalty."
            )
        is_rounding = point.objective - best <= 10 * estimate.noise
        if estimate.is_solved and (is_close if estimate.is_smoothed else is_rounding):
            if self._rule.tol > 0:
                return self._certified(point, estimate)
            how = (
                "within a relative 1e-6 of a bound" if estimate.is_smoothed else "as good as rounding allows"
            )
            return Termination("budget", f"The whole budget was run. The objective is {how}.")
        if estimate.reason == "stalled" and is_close:
            why = "no step gains more, yet the point cannot be shown to be stationary"
            return Termination("stalled", f"The run has stalled: {why}. {_STALLED_ADVICE}")
        where = _distance(point, estimate)
        if point.objective >= self._start.objective and not is_close:
            remedy = f"Try {'a smaller eta, method=auto, or ' if self._has_step else ''}a larger budget."
            spent = "The budget ran out at a point no better than the start"
            return Termination("budget", f"{spent}, {where}. {remedy}", True)
        half = len(objectives) // 2
        gained = min(objectives[:half]) - min(objectives[half:]) if half > 3 else math.inf
        if gained < 1e-3 * (point.objective - best) and not self._problem.is_stream:
            other = (
                "Try method=auto, or other steps." if self._has_step else "Check that the levels are smooth."
            )
            return Termination("stalled", f"The run has stalled, and the budget ran out {where}. {other}")
        return Termination("budget", f"The budget ran out while the run was still improving, {where}.")


def _is_close(point: Evaluation, estimate: GapEstimate) -> bool:
    best = estimate.best_objective
    return point.objective - best <= max(CLOSED * abs(best), 10 * estimate.noise, estimate.zero)


def _distance(point: Evaluation, estimate: GapEstimate) -> str:
    best, is_sure = estimate.best_objective, estimate.is_sure and estimate.reason != "stalled"
    gap = max(point.objective - best, 0.0)
    if not is_sure and gap <= 10 * estimate.noise:
        return "at an unknown distance from a stationary value"
    relative = f" (a relative {gap / abs(best):.2g})" if abs(best) > 100 * estimate.noise else ""
    return f"{'about' if is_sure else 'at least'} {gap:.2g} above a stationary value{relative}"
