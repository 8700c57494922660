"""Estimators of the gradient. Each tracks one mapping, and is nested over values and Jacobians."""

from npag.estimators.base import Estimator, Sizes, Task
from npag.estimators.lsvrg import Lsvrg
from npag.estimators.minibatch import Full, MiniBatch
from npag.estimators.moving_average import LaggedAverage, MovingAverage
from npag.estimators.nesting import Now
from npag.estimators.page import Page
from npag.estimators.saga import Saga
from npag.estimators.spider import GrowingSpider, Sarah, Spider
from npag.estimators.storm import Storm
from npag.estimators.svrg import Svrg
from npag.estimators.vrsc import Vrsc

__all__ = [
    "Estimator",
    "Full",
    "GrowingSpider",
    "LaggedAverage",
    "Lsvrg",
    "MiniBatch",
    "MovingAverage",
    "Now",
    "Page",
    "Saga",
    "Sarah",
    "Sizes",
    "Spider",
    "Storm",
    "Svrg",
    "Task",
    "Vrsc",
]
