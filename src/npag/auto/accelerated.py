"""The step of `auto`: Nesterov's extrapolation, with a step size that follows the curvature it meets."""

import math
from typing import Any, NamedTuple

from npag.kernels.jit import compiled
from npag.kernels.vectors import Vector, combine

# The entries of `AcceleratedStep.state`.
ETA, GROWTH, SAFETY, AGE, CHANGE, ALIGNMENT, MAPPING_NORM, FIRST_NORM, ENDED, STATE_SIZE = range(10)

_STEADY_GROWTH = 1.05
_MEMORY = 0.9
# A stage ends once its estimate of the gradient mapping has fallen to this share, or has exploded.
_ENOUGH = 0.1


@compiled
class AcceleratedStep(NamedTuple):
    """The estimator reads the extrapolated point, here called y. The answer is `iterate`."""

    prox: Any
    constrained: bool
    state: Vector
    iterate: Vector
    landing: Vector
    last_y: Vector
    last_v: Vector

    def advance(self, y: Vector, v: Vector, epsilon: float, step: int, iteration: int) -> bool:
        self.follow_curvature(y, v)
        state, iterate, landing = self.state, self.iterate, self.landing
        combine(landing, 1.0, y, -state[ETA], v)
        self.prox.apply(landing, state[ETA])
        uphill, length = 0.0, 0.0
        for i in range(len(y)):
            uphill += (y[i] - landing[i]) * (landing[i] - iterate[i])
            length += (y[i] - landing[i]) ** 2
        state[MAPPING_NORM] = math.sqrt(length) / state[ETA]
        # O'Donoghue and Candes: drop the momentum when it points against the gradient mapping.
        state[AGE] = 0.0 if uphill > 0.0 else state[AGE] + 1.0
        momentum = state[AGE] / (state[AGE] + 3.0)
        for i in range(len(y)):
            y[i] = landing[i] + momentum * (landing[i] - iterate[i])
            iterate[i] = landing[i]
        if self.constrained:
            # F need not be defined outside the constraint. With a vanishing step, prox is the projection.
            self.prox.apply(y, 1e-300)
        if step == 1:
            state[FIRST_NORM] = state[MAPPING_NORM]
        ended = not _ENOUGH * state[FIRST_NORM] < state[MAPPING_NORM] < 1e6 * state[FIRST_NORM]
        state[ENDED] = ended
        return ended

    def follow_curvature(self, y: Vector, v: Vector) -> None:
        """Keep eta below a share of <dv, dy> / |dv|^2.

        SPIDER's dv is a difference on one batch, so this costs no samples, and it sees the batch's noise
        as well as the curvature. Coordinates that the regulariser holds still do not limit the step.
        """
        state, last_y, last_v = self.state, self.last_y, self.last_v
        change, alignment, moved = 0.0, 0.0, 0.0
        for i in range(len(y)):
            dy = y[i] - last_y[i]
            dv = v[i] - last_v[i] if dy != 0.0 else 0.0
            change += dv * dv
            alignment += dv * dy
            moved += abs(dy)
            last_y[i], last_v[i] = y[i], v[i]
        if moved == 0.0:
            return
        state[CHANGE] = _MEMORY * state[CHANGE] + change
        state[ALIGNMENT] = _MEMORY * state[ALIGNMENT] + abs(alignment)
        state[ETA] = min(state[ETA] * state[GROWTH], 1e150)
        if 0.0 < state[SAFETY] * state[ALIGNMENT] < state[ETA] * state[CHANGE]:
            state[ETA] = state[SAFETY] * state[ALIGNMENT] / state[CHANGE]
            state[GROWTH] = _STEADY_GROWTH
