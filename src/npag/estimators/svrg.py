"""The SVRG estimator (Johnson and Zhang)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from npag.estimators.base import Estimator, Task, ceil_power
from npag.estimators.nesting import Now
from npag.kernels.jit import compiled
from npag.kernels.vectors import Vector, assign, fill
from npag.levels.mapping import SampledMap
from npag.registry import register


@compiled
class SvrgTracker(NamedTuple):
    snapshot: Vector
    at_snapshot: Vector

    def update(self, estimate: Vector, h: SampledMap, point: Vector, now: Now) -> None:
        if now.step == 0:
            fill(estimate, 0.0)
            h.add_pair(estimate, 1.0, point, 0.0, point, now.rng, now.restart_batch_size)
            assign(self.snapshot, point)
            assign(self.at_snapshot, estimate)
        else:
            assign(estimate, self.at_snapshot)
            h.add_pair(estimate, 1.0, point, -1.0, self.snapshot, now.rng, now.batch_size)


@dataclass(frozen=True)
class TwoThirds(Estimator):
    """The sizes that the paper gives SVRG and SAGA."""

    def default_batch_size(self, components: int) -> int:
        return ceil_power(components, 2 / 3)

    def default_stage_length(self, components: int) -> int:
        return ceil_power(components, 1 / 3)


@register("estimator", "svrg")
@dataclass(frozen=True)
class Svrg(TwoThirds):
    """v_0 = h(y_0; B) on the large batch, and then v_t = v_0 + h(y_t; b) - h(y_0; b).

    By default the batch is ceil(N^(2/3)), and a stage has ceil(N^(1/3)) steps.
    """

    def tracker(self, task: Task) -> SvrgTracker:
        return SvrgTracker(np.zeros(task.point_size), np.zeros(task.estimate_size))
