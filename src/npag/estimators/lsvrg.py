"""The estimator of LSVRG (Mehta, Roulet, Pillutla, Liu and Harchaoui)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from npag.estimators.svrg import Svrg
from npag.registry import register
from npag.sampling.surrogates import Lowering


@register("estimator", "lsvrg")
@dataclass(frozen=True)
class Lsvrg(Svrg):
    """SVRG on sum_j q_j loss_j, where q is the gradient of the risk by the losses at each snapshot.

    By default the batch is 1. A stage has N steps, but on a risk it has fewer while more would raise the
    objective. On a problem that is not a risk, it is SVRG with those sizes.
    """

    _lowering: ClassVar[Lowering | None] = "reweighted"

    def default_batch_size(self, components: int) -> int:
        return 1

    def default_stage_length(self, components: int) -> int:
        return max(components // int(np.max(1 if self.batch_size is None else self.batch_size)), 1)
