"""The SARAH/SPIDER estimator (Nguyen, Liu, Scheinberg and Takac; Fang, Li, Lin and Zhang).

Under NPAG it is the paper's Algorithm 2 at one level, and Algorithm 3 at several.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from npag.estimators.base import Estimator, Sizes, Task, ceil_power
from npag.estimators.nesting import Now
from npag.kernels.jit import compiled
from npag.kernels.vectors import Vector, assign, fill
from npag.levels.mapping import SampledMap
from npag.levels.problem import Problem
from npag.registry import register


@compiled
class SpiderTracker(NamedTuple):
    previous: Vector

    def update(self, estimate: Vector, h: SampledMap, point: Vector, now: Now) -> None:
        if now.step == 0:
            fill(estimate, 0.0)
            h.add_pair(estimate, 1.0, point, 0.0, point, now.rng, now.restart_batch_size)
        else:
            h.add_pair(estimate, 1.0, point, -1.0, self.previous, now.rng, now.batch_size)
        assign(self.previous, point)


@register("estimator", "spider")
@dataclass(frozen=True)
class Spider(Estimator):
    """v_0 = h(y_0; B) on the large batch, and then v_t = v_{t-1} + h(y_t; b) - h(y_{t-1}; b)."""

    def tracker(self, task: Task) -> SpiderTracker:
        return SpiderTracker(np.zeros(task.point_size))


@register("estimator", "sarah")
@dataclass(frozen=True)
class Sarah(Spider):
    """SPIDER as ProxSARAH runs it: batches of one, and N / batch difference steps after each restart."""

    def default_batch_size(self, components: int) -> int:
        return 1

    def default_stage_length(self, components: int) -> int:
        return components // int(np.max(1 if self.batch_size is None else self.batch_size)) + 1

    def stage_sizes(self, problem: Problem, stage: int, rng: np.random.Generator) -> Sizes:
        # ProxSARAH plans its steps for one length of round, so on a stream only the restart grows.
        return (
            super()
            .stage_sizes(problem, stage, rng)
            ._replace(length=super().stage_sizes(problem, 1, rng).length)
        )


@register("estimator", "growing_spider")
@dataclass(frozen=True)
class GrowingSpider(Spider):
    """SPIDER as CIVR-adp runs it: batch and stage length S_k = ceil(min(10 k + 1, sqrt N)) in stage k.

    The restart batch is S_k^2 until S_k stops growing, and then the whole set.
    """

    varies_by_stage: ClassVar[bool] = True

    def stage_sizes(self, problem: Problem, stage: int, rng: np.random.Generator) -> Sizes:
        grown = 10 * stage + 1
        batches = [min(grown, ceil_power(level.components or grown**2, 1 / 2)) for level in problem.levels]
        return Sizes(
            self.stage_length or max(batches),
            self._per_level("batch_size", problem, batches),
            self._per_level("restart_batch_size", problem, [batch**2 for batch in batches]),
        )
