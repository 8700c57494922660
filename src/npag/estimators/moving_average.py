"""The estimators from before variance reduction: moving averages of values, and fresh Jacobians."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from npag import checks
from npag.errors import InputError
from npag.estimators.base import Estimator, Task
from npag.estimators.nesting import FreshMean, Now, Tracker
from npag.kernels.jit import compiled
from npag.kernels.vectors import Vector, assign, fill, update
from npag.levels.mapping import SampledMap
from npag.registry import register


@compiled
class AverageTracker(NamedTuple):
    decay: float
    sampled: Vector

    def update(self, estimate: Vector, h: SampledMap, point: Vector, now: Now) -> None:
        weight, values = now.iteration**-self.decay, h.value_size
        fill(self.sampled, 0.0)
        h.add_pair(self.sampled, 1.0, point, 0.0, point, now.rng, now.batch_size)
        update(estimate[:values], 1.0 - weight, weight, self.sampled)
        assign(estimate[values:], self.sampled[values:])


@compiled
class ExtrapolatedTracker(NamedTuple):
    decay: float
    previous: Vector
    sampled: Vector

    def update(self, estimate: Vector, h: SampledMap, point: Vector, now: Now) -> None:
        # The weight is that of the step just taken. At the first point there is none, and it is 1.
        weight = max(now.iteration - 1, 1) ** -self.decay
        update(self.previous, 1.0 - 1.0 / weight, 1.0 / weight, point)
        fill(self.sampled, 0.0)
        h.add_pair(self.sampled, 1.0, self.previous, 0.0, point, now.rng, now.batch_size)
        update(estimate, 1.0 - weight, weight, self.sampled)
        assign(self.previous, point)


@register("estimator", "moving_average")
@dataclass(frozen=True)
class MovingAverage(Estimator):
    """SCGD's (Wang, Fang and Liu): y = (1 - b_k) y + b_k f_i(point; B), with b_k = k^-(1 - 2^-(m-i)).

    Attributes:
        extrapolate: ASC-PG's (Wang, Liu and Fang): values are sampled at old + (new - old) / b_k, which can
            lie outside the regulariser's domain, and b_k = k^(-(m-i+3)/(m+7)). It needs `shared_batch=False`.
        decay: With this, b_k = k^-decay at every level.

    Beyond two levels these are the basic and accelerated forms of T-SCGD (Yang, Wang and Fang).
    """

    extrapolate: bool = False
    decay: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.non_negative("estimator.decay", self.decay, at_most=1)
        if self.extrapolate and self.shared_batch:
            raise InputError(
                "estimator.extrapolate samples values at another point: set estimator.shared_batch=false."
            )

    def tracker(self, task: Task) -> Tracker:
        above, sampled = task.depth - task.level, np.zeros(task.estimate_size)
        if task.value_size == 0:
            return FreshMean()
        analysed = (above + 3) / (task.depth + 7) if self.extrapolate else 1 - 2.0**-above
        decay = analysed if self.decay is None else float(self.decay)
        if self.extrapolate:
            return ExtrapolatedTracker(decay, np.zeros(task.point_size), sampled)
        return AverageTracker(decay, sampled)

    def step_decay(self, depth: int) -> float:
        return (depth + 3) / (depth + 7) if self.extrapolate else 1 - 2.0**-depth


@compiled
class LaggedTracker(NamedTuple):
    decay: float
    average: Vector

    def update(self, estimate: Vector, h: SampledMap, point: Vector, now: Now) -> None:
        fill(estimate, 0.0)
        h.add_pair(estimate, 1.0, point, 0.0, point, now.rng, now.batch_size)
        weight = max(now.iteration - 1, 1) ** -self.decay
        for i in range(h.value_size):
            sampled = estimate[i]
            if now.iteration > 1:
                estimate[i] = self.average[i]
            self.average[i] = (1.0 - weight) * self.average[i] + weight * sampled


@register("estimator", "lagged_average")
@dataclass(frozen=True)
class LaggedAverage(Estimator):
    """NASA's (Ghadimi, Ruszczynski and Wang): the level above sees the average from before this batch.

    Attributes:
        decay: The weight of a new value is k^-decay.
    """

    decay: float = 0.6

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.non_negative("estimator.decay", self.decay, at_most=1)

    def tracker(self, task: Task) -> LaggedTracker:
        return LaggedTracker(float(self.decay), np.zeros(task.value_size))

    def step_decay(self, depth: int) -> float:
        return self.decay
