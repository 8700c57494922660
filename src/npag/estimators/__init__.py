"""Estimators of the gradient. Most track one mapping, and are nested over a chain."""

from npag.estimators.base import Estimator, Sizes, Task
from npag.estimators.corrected_average import CorrectedAverage
from npag.estimators.lsvrg import Lsvrg
from npag.estimators.minibatch import Full, MiniBatch
from npag.estimators.moving_average import LaggedAverage, MovingAverage
from npag.estimators.msvr import Msvr
from npag.estimators.nesting import Now
from npag.estimators.page import Page
from npag.estimators.saga import Saga
from npag.estimators.sox import Bsgd, Sox
from npag.estimators.spider import GrowingSpider, Sarah, Spider
from npag.estimators.storm import Storm
from npag.estimators.svrg import Svrg
from npag.estimators.vrsc import Vrsc

__all__ = [
    "Bsgd",
    "CorrectedAverage",
    "Estimator",
    "Full",
    "GrowingSpider",
    "LaggedAverage",
    "Lsvrg",
    "MiniBatch",
    "MovingAverage",
    "Msvr",
    "Now",
    "Page",
    "Saga",
    "Sarah",
    "Sizes",
    "Sox",
    "Spider",
    "Storm",
    "Svrg",
    "Task",
    "Vrsc",
]
