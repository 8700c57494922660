"""From a proposed step to a better point: shorter or damped if it fails, and longer if it does too well."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from npag.kernels.vectors import Vector
from npag.newton.fit import QuadraticModel, Rounding
from npag.newton.objective import Objective, Point
from npag.newton.subproblem import Proposal

_MOST_TRIALS = 12
_SHORT_OF_ZERO = 0.99


class Outcome(NamedTuple):
    point: Point  # the old one, if none was better
    was_cut: bool = False
    is_accurate: bool = False  # it gained what the model promised


class LineSearch:
    """Keeps the damping, which is a multiple of the sharpest curvature that each coordinate has shown.

    The present curvature would not do: where a loss has gone flat, it hides the wall beside it.
    """

    def __init__(self, objective: Objective, may_go_on: Callable[[], bool]) -> None:
        self.may_go_on = may_go_on
        self._objective, self.damping, self._relief = objective, 0.0, 4.0
        self._restraint = 0  # the chances of a longer step to pass over, after one that failed
        self._sharpest = np.zeros(objective.size)  # over the objective's magnitude

    @property
    def is_damped(self) -> bool:
        return self.damping > 0

    def note(self, fit: QuadraticModel, point: Point) -> None:
        if point.magnitude > 0:
            self._sharpen(fit, fit.model.metric / point.magnitude)

    def metric(self, fit: QuadraticModel, point: Point) -> Vector:
        return np.clip(self._sharpest[fit.columns] * point.magnitude, fit.model.metric, 1e290)

    def along(
        self,
        old: Point,
        proposal: Proposal,
        fit: QuadraticModel,
        rounding: Rounding,
        again: Callable[[], Proposal],
    ) -> Outcome:
        """`again` proposes another step, at the present damping."""
        x, gradient, noise = old.x[fit.columns], old.gradient[fit.columns], rounding.noise
        share, was_cut = 1.0, False
        for _ in range(_MOST_TRIALS):
            move = proposal.x - x
            slope = max(
                -float(gradient @ move) - fit.geometry.change(x, proposal.x), proposal.predicted_reduction
            )
            new = self._at(old, fit, proposal.x if share == 1 else x + share * move)
            fall = old.objective - new.objective
            if share * slope <= 30 * noise:  # too little for the objective to judge
                self.damping = 0.0
                return Outcome(new if fall >= -4 * noise else old, was_cut, not was_cut)
            if fall >= 1e-3 * share * slope:
                break
            if not self.may_go_on():
                return Outcome(old, was_cut=True)
            change = new.gradient[fit.columns] - gradient
            turned = share * float(change @ move) if math.isfinite(fall) else math.nan
            is_lost = fall >= -4 * noise - rounding.hidden and slope <= 100 * rounding.hidden
            if share == 1 and is_lost and abs(turned - slope) <= 0.3 * slope:
                return Outcome(new, was_cut, not was_cut)  # the gradients show a fall that the values lose
            if share == 1 and not math.isfinite(fall) and (x[proposal.x == 0] != 0).any():
                share = _SHORT_OF_ZERO  # where a logarithm's domain ends, as a constraint's does
                continue
            if not math.isfinite(fall) and old.magnitude > 0 and x.any():
                # Nothing shows which coordinates overflowed, so suspect those that went far beyond x.
                is_wild = np.abs(move) > 1e6 * np.abs(x).max()
                self._sharpen(fit, is_wild * np.abs(gradient) / np.abs(x).max() / old.magnitude)
            if turned > 0 and new.magnitude > 0:
                self._sharpen(fit, change / turned * (change / new.magnitude))
            share, was_cut, self._relief = _shorter(share, slope, fall, old.magnitude), True, 4.0
            # As much damping as would have made this step that short.
            needed = slope / (share * float(move @ (self.metric(fit, old) * move)) + 1e-300)
            if not needed >= 0:
                needed = 1 + 100 * self.damping
            if share > 0.03:
                self.damping = max(self.damping, 0.1 * needed) if share < 0.3 else self.damping
            else:
                self.damping = min(max(4 * self.damping + needed, 1e-14), 1e100)
                share, proposal = 1.0, again()
        else:
            return Outcome(self._towards_zero(old, old), was_cut=True)
        ratio = fall / (proposal.predicted_reduction + 1e-300)
        if not was_cut and ratio > 0.5:
            self.damping = self.damping / self._relief if self.damping > 1e-13 * self._relief else 0.0
            self._relief = min(self._relief**2, 1e8)
        if not was_cut and 0.75 < ratio < 1.15:
            return Outcome(new, is_accurate=True)
        shrunk = self._towards_zero(old, new)
        if shrunk is new and not was_cut and ratio > 1:
            self._restraint -= 1
            if self._restraint < 0:
                shrunk = self._further(old, new, proposal, fit, slope, noise)
                self._restraint = 3 if shrunk is new else 0
        return Outcome(shrunk, was_cut)

    def _further(
        self, old: Point, new: Point, proposal: Proposal, fit: QuadraticModel, slope: float, noise: float
    ) -> Point:
        """An exponential's tail, or a stretch with no curvature, takes many Newton steps of one length."""
        x, share = old.x[fit.columns], 1.0
        metric = fit.geometry.metric(fit.geometry.resolving(fit.model.metric, x, old.gradient[fit.columns]))
        while share < 1e30 and old.objective - new.objective > 0.55 * slope and self.may_go_on():
            share *= 10 if old.objective - new.objective > 0.9 * share * slope else 2
            target = np.where(proposal.x == 0, 0.0, x + share * (proposal.x - x))
            further = self._at(old, fit, fit.geometry.within(proposal.x, target, metric))
            if not further.objective < new.objective - 30 * noise:
                break
            new = further
        return new

    def _towards_zero(self, old: Point, best: Point) -> Point:
        """Far out, most losses grow with |x| and bend in only a few rows, so shrinking x beats any model."""
        regularizer, here = self._objective.regularizer, old
        for _ in range(2 * _MOST_TRIALS):
            if not here.gradient @ here.x + here.objective - here.value > 0.9 * here.magnitude > 0:
                break
            x = here.x / 8
            if (
                not math.isfinite(regularizer.value(x))
                or not (shrunk := self._objective.at(x)).objective < here.objective
            ):
                break
            here = shrunk
        return here if here.objective < best.objective else best

    def _at(self, old: Point, fit: QuadraticModel, part: Vector) -> Point:
        x = old.x.copy()
        x[fit.columns] = part
        return self._objective.at(x)

    def _sharpen(self, fit: QuadraticModel, seen: Vector) -> None:
        self._sharpest[fit.columns] = np.fmax(self._sharpest[fit.columns], seen)


def _shorter(share: float, slope: float, fall: float, magnitude: float) -> float:
    """The minimum of the parabola through what was seen, within reason."""
    cut = 0.5 * share * slope / (share * slope - fall)
    share *= min(max(cut, 0.1), 0.5) if math.isfinite(fall) and math.isfinite(cut) else 0.05
    return min(share, magnitude / slope) if magnitude > 0 and math.isfinite(slope) else share
