"""When a run ends, and what its ending is called."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from npag.engine.monitor import Evaluation
from npag.engine.result import Status
from npag.engine.settings import Settings
from npag.kernels.vectors import distance
from npag.levels.problem import Problem

DEFAULT_PASSES = 1000
RELATIVE_TOLERANCE = 1e-8
NO_PROGRESS = "The budget ran out at a point no better than the start."
# A gradient mapping this many times the first is divergence, though it has not overflowed yet.
_EXPLOSION = 1e12


class Ending(NamedTuple):
    status: Status
    message: str


INTERRUPTED = Ending("interrupted", "Stopped on request.")


@dataclass(frozen=True)
class Stopping:
    """A run's budgets and its tolerance on the gradient mapping."""

    samples: float
    seconds: float
    tol: float
    tol_is_given: bool
    scale: float  # of the gradient mapping, against which an explosion is judged

    @classmethod
    def of(cls, problem: Problem, settings: Settings, origin: Evaluation, start: Evaluation) -> Self:
        """`origin` is the problem's own start, so that a continued run keeps the first run's tolerance."""
        passes, tol, slope = settings.passes, settings.tol, float(np.linalg.norm(origin.gradient))
        if passes is None and settings.samples is None and settings.seconds is None:
            passes = DEFAULT_PASSES
        rounding = 1e-14 * float(slope + problem.smoothness * np.linalg.norm(origin.x))
        return cls(
            samples=min(settings.samples or math.inf, (passes or math.inf) * problem.pass_samples),
            seconds=settings.seconds or math.inf,
            tol=max(RELATIVE_TOLERANCE * origin.mapping_norm, rounding, 1e-300) if tol is None else tol,
            tol_is_given=tol is not None,
            scale=max(origin.mapping_norm, start.mapping_norm, slope) or 1.0,
        )

    def spent(self, samples: int, seconds: float) -> float:
        """The share of the budget."""
        return max(samples / self.samples, seconds / self.seconds)

    def diverged(self, point: Evaluation) -> Ending | None:
        if point.is_finite and not point.mapping_norm > _EXPLOSION * self.scale:
            return None
        return Ending("diverged", "The iterates exploded. Try a smaller eta, or method=auto.")

    def meets_tolerance(self, point: Evaluation) -> bool:
        return self.tol > 0 and point.mapping_norm <= self.tol

    def has_settled(self, point: Evaluation, previous: Evaluation, start: Evaluation) -> bool:
        """After a steep start, the default tolerance is met far from the answer.

        So the distance left, judged by the curvature since the last record, must also be small.
        """
        if self.tol_is_given:
            return True
        moved, changed = distance(point.x, previous.x), distance(point.gradient, previous.gradient)
        size = distance(point.x, start.x) + float(np.linalg.norm(point.x))
        return changed == 0 or point.mapping_norm * moved / changed <= 1e-3 * size

    def converged(self, point: Evaluation, samples: int) -> Ending:
        if samples == 0 and not point.x.any() and point.gradient.any():
            reason = "x = 0 is optimal: at this scale of the data, the regulariser outweighs every gain."
            return Ending("converged", reason)
        return Ending("converged", f"The gradient mapping met the tolerance {self.tol:.3g}.")

    def out_of_budget(self, point: Evaluation, start: Evaluation, has_eta: bool) -> Ending:
        if point.objective < start.objective or start.mapping_norm <= 1e-8 * self.scale:
            return Ending("budget", "The budget ran out.")
        remedy = f"Try {'a smaller eta, method=auto, or ' if has_eta else ''}a larger budget."
        return Ending("budget", f"{NO_PROGRESS} {remedy}")
