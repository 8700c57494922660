"""The proximal Newton method: a model proposes, a line search moves, and `certify` says when to stop.

docs/auto.md states the method.
"""

import functools
import math

import numpy as np

from npag.kernels.vectors import Vector
from npag.newton.boundary import off_the_boundary
from npag.newton.line_search import LineSearch
from npag.newton.newton_model import NewtonModel
from npag.newton.objective import Known, Objective, Point
from npag.newton.subproblem import Proposal
from npag.newton.verdict import CLEARLY, Event, History, Reason, certify, is_progress


class ProxNewton:
    """`point` never gets worse, but for rounding. Work is cut short once the samples reach `limit`."""

    def __init__(self, objective: Objective, start: Point, rng: np.random.Generator, limit: float) -> None:
        self.objective, self.point, self.limit = objective, start, limit
        self.model, self.search = NewtonModel(objective, start, rng), LineSearch(objective, self._may_go_on)
        self.history = History(start.objective)
        self._proposal: Proposal | None = None  # from the present point
        self._escape: Point | None = None  # where the next step goes, in spite of the proposal

    @property
    def reason(self) -> Reason:
        return self.history.reason

    @property
    def is_over(self) -> bool:
        return self.reason not in ("open", "solved")

    @property
    def known(self) -> Known | None:
        return Known(self.point.value, self.point.gradient, self.point.trace)

    def propose(self) -> Proposal:
        """The next step, on the working set `model.fit.columns`. It may change the verdict."""
        if self._proposal is None:
            allowance = self.limit - self.objective.counter.samples[0]
            self._proposal = self.model.propose(self.point, self.search, self.history, allowance)
            self._judge("proposed", self._proposal)
        return self._proposal

    def step(self) -> None:
        """Move once, unless the proposal itself changes the verdict."""
        reason, old, proposal, model = self.reason, self.point, self.propose(), self.model
        if self.reason not in (reason, "open"):
            return
        if self._escape is None:
            again = functools.partial(model.solve, old, self.search)
            outcome = self.search.along(old, proposal, model.fit, model.rounding, again)
            model.note(old, outcome)
            is_fall = is_progress(old.objective - outcome.point.objective, old, model.rounding)
            self._judge("fell" if is_fall else "refused" if outcome.point is old else "idled", proposal)
        self._proposal = None
        if self._escape is None:
            self.point = outcome.point
            model.update(old, self.point, proposal)
        else:
            self.point, self._escape, model.age, model.is_accurate = self._escape, None, None, False

    def predicted_gap(self) -> float | None:
        """What is left to gain by the last model, if its last step went as it predicted."""
        model, search = self.model, self.search
        if self._proposal is None and model.is_accurate and not search.is_damped and model.covers(self.point):
            return model.solve(self.point, search).predicted_reduction
        return None

    def full_step(self) -> Vector:
        """Where the next step would land. Nothing has checked it."""
        landing, x = self.propose().x, self.point.x.copy()
        x[self.model.fit.columns] = landing
        return x

    def reuse_hessian(self, other: "ProxNewton") -> None:
        """Begin with the model of a descent on another sample of the same problem."""
        self.model.fit, self.model.age, self.model.is_accurate = other.model.fit, 1, True

    def reuse_damping(self, other: "ProxNewton") -> None:
        """Begin with the damping that a descent on a similar function has come to."""
        self.search = other.search
        self.search.may_go_on = self._may_go_on

    def _judge(self, event: Event, proposal: Proposal) -> None:
        model, (first, was, last, idle, least, noise) = self.model, self.history
        if event == "fell":
            idle, least = 0, math.inf
        elif model.age == 0 and event == "proposed":
            least = min(least, model.first_reduction + proposal.inexactness)
        elif model.age == 0:
            idle += 1
        noise, report = min(noise, model.rounding.noise), model.report(self.search, proposal)
        reason = certify(
            event, self.point, proposal, report, model.rounding, History(first, was, last, idle, least, noise)
        )
        is_new = was == "open" and reason != "open"
        self.history = History(
            first, reason, proposal.predicted_reduction, 0 if is_new else idle, least, noise
        )
        if is_new and reason != "unbounded":
            # A new verdict falls if a point further from zero is better.
            trial = off_the_boundary(self.objective, self.point, proposal, model.fit)
            if trial and trial.objective < self.point.objective - CLEARLY * model.rounding.noise:
                self._escape = trial
                self._judge("fell", proposal)
                self.search = LineSearch(self.objective, self._may_go_on)  # without the boundary's curvature

    def _may_go_on(self) -> bool:
        self.objective.counter.check_halt()
        return bool(self.objective.counter.samples[0] < self.limit)
