"""The mean, which is the simplest risk: one level."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from npag.kernels.vectors import Vector
from npag.risks.base import Risk
from npag.risks.form import Dual, ExpansionPoint, Form, Nest, Reading, form_of
from npag.risks.links import MeanLoss, RowLoss
from npag.terms.gram import GramWeights
from npag.terms.term import Term, as_term


@dataclass(frozen=True, repr=False)
class Mean(Risk):
    convex: ClassVar[bool] = True
    monotone: ClassVar[bool] = True

    def __repr__(self) -> str:
        return "mean"


def mean(loss: Any) -> Term:
    """The term that is the mean of a loss over its rows, under their weights."""
    return Mean()(as_term(loss, "npag.mean"))


class _Mean(Form):
    depth, is_linear = 1, True

    def read(self, losses: Vector, p: Vector, mu: float = 0.0, dual: Dual = None) -> Reading:
        return Reading(float(p @ losses), p, lambda: GramWeights(np.zeros(0, dtype=np.int64), p[:0]))

    def nest(self, loss: RowLoss, mean_weight: float, here: ExpansionPoint) -> Nest:
        return Nest([MeanLoss(loss)])


form_of.register(Mean, _Mean)
