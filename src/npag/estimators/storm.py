"""The STORM estimator (Cutkosky and Orabona). On every value and Jacobian, it is SMVR's."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from npag import checks
from npag.estimators.base import Estimator, Task
from npag.estimators.nesting import Now
from npag.kernels.jit import compiled
from npag.kernels.vectors import Vector, assign, scale
from npag.levels.mapping import SampledMap
from npag.registry import register


@compiled
class StormTracker(NamedTuple):
    previous: Vector
    forgetting: float
    decay: float

    def update(self, estimate: Vector, h: SampledMap, point: Vector, now: Now) -> None:
        first = now.iteration == 1
        kept = 0.0 if first else 1.0 - self.forgetting * now.iteration**-self.decay
        scale(estimate, kept)
        size = now.restart_batch_size if first else now.batch_size
        h.add_pair(estimate, 1.0, point, -kept, self.previous, now.rng, size)
        assign(self.previous, point)


@register("estimator", "storm")
@dataclass(frozen=True)
class Storm(Estimator):
    """v_k = h(y_k; b) + (1 - a_k)(v_{k-1} - h(y_{k-1}; b)), after one large batch and with no restart.

    Attributes:
        forgetting: a_k is this times k^(-2/3).
    """

    forgetting: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.non_negative("estimator.forgetting", self.forgetting, at_most=1)

    def tracker(self, task: Task) -> StormTracker:
        return StormTracker(np.zeros(task.point_size), float(self.forgetting), 2 / 3)

    def step_decay(self, depth: int) -> float:
        return 1 / 3
