"""The estimator of SCSC (Chen, Sun and Yin)."""

from dataclasses import dataclass

import numpy as np

from npag.errors import InputError
from npag.estimators.base import Estimator, Task
from npag.estimators.nesting import FreshMean, Tracker
from npag.estimators.storm import StormTracker
from npag.registry import register


@register("estimator", "corrected_average")
@dataclass(frozen=True)
class CorrectedAverage(Estimator):
    """SCSC's: STORM on the values, with a_k = k^(-1/2), and Jacobians from fresh batches of their own."""

    shared_batch: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.shared_batch:
            raise InputError("The estimator 'corrected_average' needs estimator.shared_batch=false.")

    def tracker(self, task: Task) -> Tracker:
        return StormTracker(np.zeros(task.point_size), 1.0, 1 / 2) if task.value_size else FreshMean()
