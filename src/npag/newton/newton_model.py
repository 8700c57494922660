"""Newton's model: when it is measured afresh, when it is updated, and the step that it proposes."""

import math

import numpy as np

from npag.newton.curvature import Curvature
from npag.newton.fit import QuadraticModel, Rounding, gauge
from npag.newton.line_search import LineSearch, Outcome
from npag.newton.models import RIDGE, InnerTolerance
from npag.newton.objective import Objective, Point
from npag.newton.subproblem import Proposal, solve_subproblem
from npag.newton.verdict import CLEARLY, History, ModelReport, is_certain, may_vouch
from npag.newton.working_set import WorkingSet, working_set


class NewtonModel:
    """Each method that proposes takes the line search, whose damping it adds."""

    fit: QuadraticModel

    def __init__(self, objective: Objective, start: Point, rng: np.random.Generator) -> None:
        self._objective, self._start = objective, start._replace(trace=None)
        self._curvature = Curvature(objective, rng)
        self.rounding = Rounding()
        self.age: int | None = None  # the steps since it was measured, while it can be used
        self.is_accurate = False  # whether the last step gained what was predicted
        self._has_erred = False  # whether any step has not
        self.first_reduction = math.inf  # what it predicted when it was measured, if that can be believed
        self._is_complete = True  # whether it covers every coordinate that should move

    def propose(self, point: Point, search: LineSearch, history: History, allowance: float) -> Proposal:
        """`allowance` is the samples that are left."""
        needed = working_set(self._objective.geometry, point)
        self._is_complete = needed.is_complete
        return self._reused(point, needed, search, history) or self._measured(
            point, needed, search, history, allowance
        )

    def report(self, search: LineSearch, proposal: Proposal) -> ModelReport:
        is_sound = self._is_complete and self.first_reduction < math.inf and not search.is_damped
        model = self.fit.model
        is_needed = is_sound and is_certain(proposal, self.rounding)
        return ModelReport(
            self.age == 0, is_sound, (model.diagonal / model.metric).max() if is_needed else 1.0
        )

    def solve(self, point: Point, search: LineSearch, exact: bool = False) -> Proposal:
        model, columns, geometry = self.fit
        model.damp(search.damping * search.metric(self.fit, point) if search.is_damped else None)
        tolerance, x = InnerTolerance(exact, self.rounding.negligible, search.may_go_on), point.x[columns]
        proposal = solve_subproblem(model, geometry, x, point.gradient[columns], tolerance)
        # Where only the ridge holds a step back, the true gain may be far larger.
        held_back = RIDGE * float((proposal.x - x) ** 2 @ model.metric)
        held_back -= min(self.rounding.negligible, 1e-15 * point.magnitude)
        if held_back > 0.01 * proposal.predicted_reduction:
            return proposal._replace(inexactness=proposal.inexactness + 1e6 * held_back)
        return proposal

    def covers(self, point: Point) -> bool:
        return self.age is not None and working_set(self._objective.geometry, point).is_within(
            self.fit.columns
        )

    def note(self, old: Point, outcome: Outcome) -> None:
        """Take in how a step went. A poor one near the answer calls for a larger sample."""
        fall = old.objective - outcome.point.objective
        self.is_accurate, self._has_erred = outcome.is_accurate, self._has_erred or not outcome.is_accurate
        if outcome.was_cut and self.age == 0 and fall < 1e-3 * old.magnitude:
            self._curvature.widen(2 if fall > 0 else 8)

    def update(self, old: Point, new: Point, proposal: Proposal) -> None:
        columns = self.fit.columns
        move, change = (new.x - old.x)[columns], (new.gradient - old.gradient)[columns]
        # Over a step that removes most of the objective, the curvature will have changed past mending.
        is_similar = new.magnitude > 0.01 * old.magnitude
        # So it will over one that gains far more than was predicted.
        is_similar &= old.objective - new.objective <= 1e3 * (
            proposal.predicted_reduction + self.rounding.noise
        )
        self.age = (self.age or 0) + 1 if is_similar and self.fit.model.bfgs_update(move, change) else None

    def _reused(
        self, point: Point, needed: WorkingSet, search: LineSearch, history: History
    ) -> Proposal | None:
        """A model serves until it has been paid for, and after that while it gains quickly."""
        if self.age is None or not needed.is_within(self.fit.columns):
            return None
        if self.age >= self._curvature.patience and not self.is_accurate:
            return None
        self.rounding = gauge(self.fit, point, self._start, self._objective.most_rows)
        proposal = self.solve(point, search)
        if history.reason != "open" or proposal.predicted_reduction > self.rounding.negligible:
            most = 0.02 if self.age >= self._curvature.cost else 1e300
            return None if proposal.predicted_reduction > most * history.last_reduction else proposal
        if search.is_damped or not may_vouch(self.age, self.first_reduction, point):
            return None
        return proposal if is_certain(proposal, self.rounding) else self.solve(point, search, exact=True)

    def _measured(
        self, point: Point, needed: WorkingSet, search: LineSearch, history: History, allowance: float
    ) -> Proposal:
        geometry, columns, last = self._objective.geometry, needed.columns, history.last_reduction
        is_far = (
            self._has_erred and max(1e-3 * point.magnitude, CLEARLY * self.rounding.noise) < last < math.inf
        )
        model = self._curvature.measure(
            point, columns, allowance, roughly=not needed.is_complete, is_far=is_far
        )
        geometry = geometry if len(columns) == len(point.x) else geometry.restricted(columns)
        self.fit, self.age = QuadraticModel(model, columns, geometry), 0
        search.note(self.fit, point)
        self.rounding = rounding = gauge(self.fit, point, self._start, self._objective.most_rows)
        proposal = self.solve(point, search)
        is_slow = (
            history.reason == "open" and 0.2 * last < proposal.predicted_reduction < 1e-3 * point.magnitude
        )
        if is_slow:
            self._curvature.widen(2)  # this near, it comes from too small a sample or too rough a solve
        is_tiny = proposal.predicted_reduction <= CLEARLY * rounding.noise
        if is_tiny and search.is_damped:
            search.damping, proposal = 0.0, Proposal(proposal.x, 0.0, math.inf)
        is_rough = proposal.inexactness == math.inf and proposal.predicted_reduction < 1e-7 * point.magnitude
        if (is_slow and is_rough) or (is_tiny and not is_certain(proposal, rounding)):
            proposal = self.solve(point, search, exact=True)
        self.first_reduction = proposal.at_most if model.is_reliable and not search.is_damped else math.inf
        return proposal
