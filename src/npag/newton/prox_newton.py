"""Proximal Newton steps, and what they show of the gap that is left. docs/auto.md states the method."""

import math
from typing import Literal

import numpy as np

from npag.kernels.vectors import Vector
from npag.levels.evaluation import Known
from npag.newton.boundary import off_the_boundary
from npag.newton.curvature import Curvature
from npag.newton.fit import QuadraticModel, Rounding, gauge
from npag.newton.line_search import LineSearch, Outcome
from npag.newton.models import RIDGE, InnerTolerance
from npag.newton.objective import Objective, Point
from npag.newton.subproblem import Proposal, solve_subproblem
from npag.newton.working_set import WorkingSet, working_set

# "solved" is within rounding of a stationary value, and "exact" adds that x cannot be improved either.
Verdict = Literal["open", "solved", "exact", "stalled", "unbounded"]

_MOST_IDLE = 10


class ProxNewton:
    """`point` never gets worse, but for rounding. Work is cut short once the samples reach `limit`."""

    fit: QuadraticModel

    def __init__(self, objective: Objective, start: Point, rng: np.random.Generator, limit: float) -> None:
        self.objective, self.point, self.limit = objective, start, limit
        self.verdict: Verdict = "open"
        self.rounding = Rounding()
        self.is_accurate = False  # whether the last step gained what was promised
        self._has_erred = False  # whether any step has not
        self._curvature, self._start = Curvature(objective, rng), start
        self._search = LineSearch(objective, self._may_go_on)
        self._proposal: Proposal | None = None  # from the present point
        self._escape: Point | None = None  # where the next step goes, in spite of the proposal
        self._gain = math.inf  # what the last proposal promised
        self._age: int | None = None  # the steps since the model was measured, while it can be used
        self._fresh_gain = math.inf  # what it promised then
        self._idle = 0  # the models measured since the objective last fell by much
        self.least_gain = math.inf  # the lowest that any of those promised
        self._least_noise = math.inf

    @property
    def is_over(self) -> bool:
        return self.verdict in ("exact", "stalled", "unbounded")

    @property
    def known(self) -> Known | None:
        return Known(self.point.value, self.point.gradient, self.point.estimates)

    @property
    def is_damped(self) -> bool:
        return self._search.damping > 0

    def step(self) -> None:
        """Move once, unless looking ahead changes the verdict."""
        verdict, old, proposal = self.verdict, self.point, self.propose()
        if self.verdict not in (verdict, "open"):
            return
        if self._escape is None:
            outcome = self._search.along(old, proposal, self.fit, self.rounding, self._solve)
            self._take_stock(outcome)
            if verdict == "open":
                self._look_past_boundary(proposal)
        if self._escape is not None:
            self.point, self._escape, self._proposal, self._age = self._escape, None, None, None
            self._idle, self.is_accurate = 0, False
            return
        self.point, self._proposal, columns = outcome.point, None, self.fit.columns
        move, change = (self.point.x - old.x)[columns], (self.point.gradient - old.gradient)[columns]
        # Over a step that removes most of the objective, the curvature will have changed past mending.
        is_similar = self.point.magnitude > 0.01 * old.magnitude
        # So it will over one that gains far more than was promised.
        is_similar &= old.objective - self.point.objective <= 1e3 * (
            proposal.predicted_reduction + self.rounding.noise
        )
        self._age = (self._age or 0) + 1 if is_similar and self.fit.model.bfgs_update(move, change) else None

    def propose(self) -> Proposal:
        """The next step, on the working set `fit.columns`. Looking may change the verdict."""
        if self._proposal is None:
            needed = working_set(self.objective.geometry, self.point)
            self._proposal = self._from_last_model(needed) or self._from_new_model(needed)
            was_open = self.verdict == "open"
            self._pass_verdict(self._proposal, needed)
            if was_open:
                self._look_past_boundary(self._proposal)
            self._gain = self._proposal.predicted_reduction
        return self._proposal

    def reuse_hessian(self, other: "ProxNewton") -> None:
        """Begin with the model of a descent on another sample of the same problem."""
        self.fit, self._age, self.is_accurate = other.fit, 1, True

    def reuse_damping(self, other: "ProxNewton") -> None:
        """Begin with the damping that a descent on a similar function has come to."""
        self._search = other._search
        self._search.may_go_on = self._may_go_on

    def forget(self) -> None:
        """Have the next step measure its own model."""
        self._age = None

    def predicted_gap(self) -> float | None:
        """The gain that is left by the last model, if its last step went as it promised."""
        if self._proposal is None and self._age is not None and self.is_accurate and not self.is_damped:
            is_covered = working_set(self.objective.geometry, self.point).is_within(self.fit.columns)
            return self._solve().predicted_reduction if is_covered else None
        return None

    def full_step(self) -> Vector:
        """Where the next step would land. Nothing has checked it."""
        landing, x = self.propose().x, self.point.x.copy()
        x[self.fit.columns] = landing
        return x

    def _from_last_model(self, needed: WorkingSet) -> Proposal | None:
        """A model serves until it has been paid for, and after that while it gains quickly."""
        if self._age is None or not needed.is_within(self.fit.columns):
            return None
        is_paid_for = self._age >= self._curvature.cost
        if self._age >= self._curvature.patience and not self.is_accurate:
            return None
        self._gauge()
        proposal = self._solve()
        if self.verdict != "open" or proposal.predicted_reduction > self.rounding.negligible:
            return (
                None
                if proposal.predicted_reduction > (0.02 if is_paid_for else 1e300) * self._gain
                else proposal
            )
        # It can vouch for a point only if it found little to gain where it was measured.
        if self.is_damped or self._fresh_gain > 1e-5 * abs(self.point.objective) or self._age > 12:
            return None
        return proposal if self._is_certain(proposal) else self._solve(exact=True)

    def _from_new_model(self, needed: WorkingSet) -> Proposal:
        objective, point, columns = self.objective, self.point, needed.columns
        is_far = (
            self._has_erred and max(1e-3 * point.magnitude, 100 * self.rounding.noise) < self._gain < math.inf
        )
        model = self._curvature.measure(
            point, columns, self.limit - self._samples(), roughly=not needed.is_complete, is_far=is_far
        )
        geometry = (
            objective.geometry if len(columns) == len(point.x) else objective.geometry.restricted(columns)
        )
        self.fit, self._age = QuadraticModel(model, columns, geometry), 0
        self._search.note(self.fit, point)
        self._gauge()
        proposal = self._solve()
        is_slow = (
            self.verdict == "open"
            and 0.2 * self._gain < proposal.predicted_reduction < 1e-3 * point.magnitude
        )
        if is_slow:
            self._curvature.widen(2)  # this near, it comes from too small a sample or too rough a solve
        if proposal.predicted_reduction <= 100 * self.rounding.noise and self.is_damped:
            self._search.damping, proposal = 0.0, Proposal(proposal.x, 0.0, math.inf)
        is_rough = proposal.inexactness == math.inf and proposal.predicted_reduction < 1e-7 * point.magnitude
        if (is_slow and is_rough) or (
            proposal.predicted_reduction <= 100 * self.rounding.noise and not self._is_certain(proposal)
        ):
            proposal = self._solve(exact=True)
        self._fresh_gain = proposal.at_most if model.is_reliable and not self.is_damped else math.inf
        self.least_gain = min(self.least_gain, self._fresh_gain + proposal.inexactness)
        return proposal

    def _solve(self, exact: bool = False) -> Proposal:
        model, columns, geometry = self.fit
        model.damp(
            self._search.damping * self._search.metric(self.fit, self.point) if self.is_damped else None
        )
        effort = InnerTolerance(exact, self.rounding.negligible, self._may_go_on)
        x = self.point.x[columns]
        proposal = solve_subproblem(model, geometry, x, self.point.gradient[columns], effort)
        # Where only the ridge holds a step back, the true gain may be far larger.
        held_back = RIDGE * float((proposal.x - x) ** 2 @ model.metric) - min(
            self.rounding.negligible, 1e-15 * self.point.magnitude
        )
        return (
            proposal._replace(inexactness=proposal.inexactness + 1e6 * held_back)
            if held_back > 0.01 * proposal.predicted_reduction
            else proposal
        )

    def _pass_verdict(self, proposal: Proposal, needed: WorkingSet) -> None:
        if self._is_unbounded():
            self.verdict = "unbounded"
        elif self.verdict == "open":
            # An update across a kink, or a wild difference, makes a model so stiff that it sees no gain.
            is_stiff = (
                (self.fit.model.diagonal > 100 * self.fit.model.metric).any()
                if self._is_certain(proposal)
                else True
            )
            if needed.is_complete and self._fresh_gain < math.inf and not self.is_damped and not is_stiff:
                self.verdict, self._idle = "solved", 0
        elif self.verdict == "solved" and not proposal.at_most <= 100 * self.rounding.negligible:
            self.verdict = "open"
        elif (
            self.verdict == "solved"
            and self._age == 0
            and not 0 < proposal.predicted_reduction < 0.5 * self._gain
        ):
            self.verdict = "exact"

    def _look_past_boundary(self, proposal: Proposal) -> None:
        """A verdict that has just been passed falls if a point further from zero is better."""
        if self.verdict in ("open", "unbounded"):
            return
        trial = off_the_boundary(self.objective, self.point, proposal, self.fit)
        if trial and trial.objective < self.point.objective - 100 * self.rounding.noise:
            self._escape, self.verdict, self.least_gain = trial, "open", math.inf
            self._search = LineSearch(self.objective, self._may_go_on)  # without the wall's curvature

    def _is_unbounded(self) -> bool:
        """Whether the objective has fallen until x is about to overflow, or its own rounding swamps it."""
        depth, first = -self.point.objective, self._start.objective
        if depth <= 2 * max(-first, 0):
            return False
        is_swamped = self.rounding.noise > 0.01 * depth > 1e4 * self._least_noise
        return is_swamped or depth > 1e100 * max(abs(first), 1) or np.abs(self.point.x).max() > 1e100

    def _take_stock(self, outcome: Outcome) -> None:
        fall = self.point.objective - outcome.point.objective
        self.is_accurate, self._has_erred = outcome.is_accurate, self._has_erred or not outcome.is_accurate
        if outcome.was_cut and self._age == 0 and fall < 1e-3 * self.point.magnitude:
            self._curvature.widen(2 if fall > 0 else 8)
        if fall > max(100 * self.rounding.noise, 1e-10 * abs(self.point.objective)):
            self.verdict, self._idle, self.least_gain = "open", 0, math.inf
            return
        self._idle += self._age == 0
        if self.verdict == "solved" and (outcome.point is self.point or self._idle >= _MOST_IDLE):
            self.verdict = "exact"
        elif self.verdict == "open" and self._idle >= _MOST_IDLE:
            # The rounding within a user's function is unknown, and may be far more than ours.
            enough = max(1e-8 * abs(self.point.objective), 100 * self.rounding.negligible)
            self.verdict = "exact" if self.least_gain <= enough and not self.rounding.is_adrift else "stalled"

    def _gauge(self) -> None:
        self.rounding = gauge(self.fit, self.point, self._start, max(self.objective.sizes))
        self._least_noise = min(self._least_noise, self.rounding.noise)

    def _is_certain(self, proposal: Proposal) -> bool:
        return (
            proposal.predicted_reduction + proposal.inexactness <= self.rounding.negligible
            and not self.rounding.is_adrift
        )

    def _samples(self) -> int:
        return int(self.objective.counter.samples[0])

    def _may_go_on(self) -> bool:
        self.objective.check_halt()
        return self._samples() < self.limit
