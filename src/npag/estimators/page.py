"""The PAGE estimator (Li, Bao, Zhang and Richtarik)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from npag.estimators.base import Sizes
from npag.estimators.spider import Spider
from npag.levels.problem import Problem
from npag.registry import register


@register("estimator", "page")
@dataclass(frozen=True)
class Page(Spider):
    """SPIDER whose levels all restart together, with probability b / (B + b) at each step.

    So stages have geometric lengths, and `stage_length`, when given, is their mean.
    """

    varies_by_stage: ClassVar[bool] = True

    def stage_sizes(self, problem: Problem, stage: int, rng: np.random.Generator) -> Sizes:
        sizes = super().stage_sizes(problem, stage, rng)
        mean_length = self.stage_length or 1 + max(sizes.restart) / max(sizes.batch)
        return sizes._replace(length=int(rng.geometric(1 / mean_length)))
