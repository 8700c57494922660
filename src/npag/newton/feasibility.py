"""Whether a descent's point meets the constraints, and whether its rounds are getting nearer to that."""

import math

import numpy as np

from npag.terms.graph import Trace
from npag.terms.lagrangian import FEASIBLE, Lagrangian, Residuals

# A residual cannot be told from zero more finely than this share of what x contributes to it. For a
# coordinate that vanishes, the second share of the largest that it has been stands in.
_BESIDE_X, _BESIDE_REACH = 1e-10, 1e-5
# After so many rounds that have not halved the violation, the constraints are tried without the objective.
_MOST_STUCK = 3
# The rounding that comes with a huge multiplier excuses no gap above this share of the objective's own size.
_MOST_NOISE = 1e-9


class Feasibility:
    """`residuals` are exact, at the point of the last smoothed trace that was observed."""

    def __init__(self, residuals: Residuals, trace: Trace) -> None:
        self.first_size = float(residuals.sizes.max())
        self.stuck = 0  # the rounds in a row that have not halved the violation
        self._least_violation, self._was_met = math.inf, False
        self._reach = np.zeros(len(trace.x))  # the largest |x_j| at the end of any round
        self._magnitude = 0.0  # the largest that the objective has had, without the constraints
        self.observe(residuals, trace, 0.0)

    def observe(self, residuals: Residuals, trace: Trace, penalty: float) -> None:
        """`penalty` is the regulariser's value."""
        self.residuals, self._trace = residuals, trace
        self._is_met: bool | None = residuals.is_feasible or None
        self._was_met |= residuals.is_feasible
        self._magnitude = max(self._magnitude, residuals.objective_scale + abs(penalty))

    @property
    def is_met(self) -> bool:
        if self._is_met is None:
            # The two sides may have cancelled within a user's function, or be vanishing with x.
            residuals, moves = (
                self.residuals,
                _BESIDE_X * (np.abs(self._trace.x) + _BESIDE_REACH * self._reach),
            )
            unseen = residuals.sensitivities(self._trace.inputs_of(-1), moves)
            self._is_met = bool((residuals.violations <= FEASIBLE * residuals.sizes + unseen).all())
        return self._is_met

    @property
    def most_noise(self) -> float:
        return _MOST_NOISE * self._magnitude or math.inf

    def end_round(self) -> Lagrangian | None:
        """The violation alone, if no point has been feasible and it is time to ask whether any is."""
        residuals, trace = self.residuals, self._trace
        self._reach = np.maximum(self._reach, np.abs(trace.x))
        if residuals.is_feasible:
            self.stuck, self._least_violation = 0, math.inf
            return None
        violation = residuals.relative_violations.max()
        self.stuck = 0 if violation < 0.5 * self._least_violation else self.stuck + 1
        self._least_violation = min(violation, self._least_violation)
        if self.stuck < _MOST_STUCK or self._was_met or self.is_met:
            return None
        self.stuck = 0
        return residuals.term.violation_alone(residuals.balanced_sizes(trace.inputs_of(-1), trace.x))
