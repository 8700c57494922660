"""When a run ends, and what its ending is called.

A small gradient mapping proves little: it depends on the units, and its scale on the start. So by default
a run has converged only once Newton steps from its point, which depend on neither, find nothing that matters.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from npag.engine.halt import Halt
from npag.engine.monitor import Evaluation
from npag.engine.result import Status
from npag.engine.settings import Settings
from npag.kernels.vectors import length
from npag.levels.problem import Problem
from npag.newton.gap import Descent, GapEstimate, estimate_gap, monitored_descent
from npag.newton.objective import Halted
from npag.terms.counter import SampleCounter

DEFAULT_PASSES = 1000
# Half of the 1e-6 that is promised.
_CLOSE = 5e-7
# A gradient mapping this many times the first is divergence, though it has not overflowed yet.
_EXPLOSION = 1e12
# The exact gradients that monitoring may spend to certify a point, and to describe one.
_TO_CERTIFY, _TO_DESCRIBE = 1000, 60

_NO_PROGRESS = "The budget ran out at a point no better than the start"
_STALLED = "The run has stalled"
_UNBOUNDED = "The problem looks unbounded"
_MET_TOO_SOON = "The gradient mapping met the tolerance far from the answer"


class Termination(NamedTuple):
    status: Status
    message: str


INTERRUPTED = Termination("interrupted", "Stopped on request.")


def is_alarming(message: str) -> bool:
    """Whether a caller who does not read the message would be misled."""
    return message.startswith((_NO_PROGRESS, _STALLED, _UNBOUNDED, _MET_TOO_SOON))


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
        if passes is None and settings.samples is None and settings.seconds is None:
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
    """Applies the rule to one run. A `descent` is the run's own, and spares the judge from making one."""

    def __init__(
        self, rule: Stopping, problem: Problem, start: Evaluation, halt: Halt, has_step: bool
    ) -> None:
        self._rule, self._problem, self._start, self._halt, self._has_step = (
            rule,
            problem,
            start,
            halt,
            has_step,
        )
        self._refusal: tuple[GapEstimate, int] | None = (
            None  # the last failure to certify, and the samples then
        )

    def diverged(self, point: Evaluation) -> Termination | None:
        if point.is_finite and not (self._has_step and point.mapping_norm > _EXPLOSION * self._rule.scale):
            return None
        return Termination("diverged", "The iterates exploded. Try a smaller eta, or method=auto.")

    def early(self, point: Evaluation, samples: int, descent: Descent | None) -> Termination | None:
        """The ending, if the run should stop here whatever is left of its budget."""
        rule = self._rule
        if rule.tol == 0:
            return None
        if point.mapping_norm == 0 and not point.x.any():
            outweighed = "x = 0 is optimal: at this scale of the data, the regulariser outweighs every gain."
            return Termination(
                "converged", outweighed if point.gradient.any() else "The gradient is zero at x = 0."
            )
        is_met = point.mapping_norm <= rule.tol
        if is_met and not rule.certify:
            return self._on_tolerance(point, self._estimate(point, descent, roughly=True))
        if descent is not None:
            is_done = descent.is_over or (is_met and descent.verdict == "solved")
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
        return self._by_gap(point, self._estimate(point, descent, roughly=True), objectives)

    def _estimate(self, point: Evaluation, descent: Descent | None, *, roughly: bool) -> GapEstimate | None:
        evaluations = _TO_DESCRIBE if roughly else _TO_CERTIFY
        try:
            if descent is None or (self._problem.closed_form and descent.verdict == "open"):
                descent = monitored_descent(
                    self._problem, point.x, SampleCounter.start(self._halt.flag), evaluations, point.known
                )
            else:
                descent.limit = descent.objective.counter.samples[0] + evaluations * descent.objective.cost
            return estimate_gap(descent, self._start.x, roughly=roughly)
        except Halted:
            return None

    def _certified(self, point: Evaluation, estimate: GapEstimate) -> Termination:
        if estimate.is_bound:
            best = "the optimum" if self._problem.convex else "a stationary value"
            return Termination(
                "converged", f"A lower bound puts the objective within a relative 1e-6 of {best}."
            )
        if point.mapping_norm <= self._rule.tol:
            near = "the objective is within a relative 1e-6 of a stationary value"
            return Termination("converged", f"The gradient mapping met the tolerance, and {near}.")
        return Termination("converged", "The objective is as near to a stationary value as rounding allows.")

    def _on_tolerance(self, point: Evaluation, estimate: GapEstimate | None) -> Termination:
        met = f"The gradient mapping met the tolerance {self._rule.tol:.3g}"
        if estimate is None or _is_close(point, estimate):
            return Termination("converged", f"{met}.")
        if estimate.verdict != "unbounded" and point.objective - estimate.best_objective <= 1e-3 * abs(
            estimate.best_objective
        ):
            return Termination("converged", f"{met}, {_distance(point, estimate)}.")
        where = (
            "and the problem looks unbounded"
            if estimate.verdict == "unbounded"
            else _distance(point, estimate)
        )
        return Termination("converged", f"{_MET_TOO_SOON}, {where}. Lower tol, or leave it out.")

    def _by_gap(
        self, point: Evaluation, estimate: GapEstimate | None, objectives: Sequence[float]
    ) -> Termination:
        if estimate is None:
            return Termination("budget", "The budget ran out.")
        if estimate.verdict == "unbounded":
            reached = (
                f"the objective falls to {estimate.best_objective:.3g}, "
                "with no minimum that floating point can find"
            )return Termination("budget", f"{_UNBOUNDED}: {reached}. Add a constraint or a penalty.")
        is_rounding = point.objective - estimate.best_objective <= 10 * estimate.noise
        if estimate.is_solved and (_is_close(point, estimate) if estimate.is_bound else is_rounding):
            if self._rule.tol > 0:
                return self._certified(point, estimate)
            how = "within a relative 1e-6 of a bound" if estimate.is_bound else "as good as rounding allows"
            return Termination("budget", f"The whole budget was run. The objective is {how}.")
        if estimate.verdict == "stalled" and _is_close(point, estimate):
            advice = (
                "Look for a level that is not smooth, a wrong Jacobian (npag.check_derivatives), "
                "or columns that nearly repeat."
            )
            return Termination(
                "budget",
                f"{_STALLED}: no step gains more, yet the point cannot be shown to be stationary. {advice}",
            )
        where = _distance(point, estimate)
        remedy = f"Try {'a smaller eta, method=auto, or ' if self._has_step else ''}a larger budget."
        if point.objective >= self._start.objective and not _is_close(point, estimate):
            return Termination("budget", f"{_NO_PROGRESS}, {where}. {remedy}")
        half = len(objectives) // 2
        gained = min(objectives[:half]) - min(objectives[half:]) if half > 3 else math.inf
        if gained < 1e-3 * (point.objective - estimate.best_objective) and not self._problem.is_stream:
            other = (
                "Try method=auto, or other steps." if self._has_step else "Check that the levels are smooth."
            )
            return Termination("budget", f"{_STALLED}, and the budget ran out {where}. {other}")
        return Termination("budget", f"The budget ran out while the run was still improving, {where}.")


def _is_close(point: Evaluation, estimate: GapEstimate) -> bool:
    return point.objective - estimate.best_objective <= max(
        _CLOSE * abs(estimate.best_objective), 10 * estimate.noise, estimate.zero
    )


def _distance(point: Evaluation, estimate: GapEstimate) -> str:
    gap, is_sure = (
        max(point.objective - estimate.best_objective, 0.0),
        estimate.is_sure and estimate.verdict != "stalled",
    )
    if not is_sure and gap <= 10 * estimate.noise:
        return "at an unknown distance from a stationary value"
    relative = (
        f" (a relative {gap / abs(estimate.best_objective):.2g})"
        if abs(estimate.best_objective) > 100 * estimate.noise
        else ""
    )
    return f"{'about' if is_sure else 'at least'} {gap:.2g} above a stationary value{relative}"
