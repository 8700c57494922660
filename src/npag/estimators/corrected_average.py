"""The estimator of SCSC (Chen, Sun and Yin)."""

from dataclasses import dataclass

import numpy as np

from npag import checks
from npag.errors import InputError
from npag.estimators.base import Estimator, Task
from npag.estimators.nesting import FreshMean, Tracker
from npag.estimators.storm import StormTracker
from npag.registry import register


@register("estimator", "corrected_average")
@dataclass(frozen=True)
class CorrectedAverage(Estimator):
    """SCSC's: STORM on the values, with a_k = k^-decay, and Jacobians from fresh batches of their own.

    Attributes:
        decay: How fast the weight a_k of a new value falls.
    """

    shared_batch: bool = False
    decay: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.non_negative("estimator.decay", self.decay, at_most=1)
        if self.shared_batch:
            raise InputError("The estimator 'corrected_average' needs estimator.shared_batch=false.")

    def tracker(self, task: Task) -> Tracker:
        return (
            StormTracker(np.zeros(task.point_size), 1.0, float(self.decay))
            if task.value_size
            else FreshMean()
        )
