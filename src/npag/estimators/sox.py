"""The estimators of BSGD (Hu, Zhang, Chen and He) and of SOX (Wang and Yang)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from npag import checks
from npag.estimators.base import RunBuffers, nest
from npag.estimators.blocks import DELAY, BlockEstimator, Draws, coupled, draws_for, steps_a_visit
from npag.estimators.nesting import GradientEstimator
from npag.kernels.jit import compiled, loop
from npag.kernels.vectors import Indices, Matrix, Vector, fill, scale
from npag.levels.problem import Problem
from npag.registry import register


@compiled
class BsgdState(NamedTuple):
    draws: Draws
    x: Vector

    def estimate(self, v: Vector, rng: np.random.Generator, step: int, iteration: int) -> None:
        self.draws.draw(rng)
        self.draws.evaluate(self.x, 0)
        fill(v, 0.0)
        self.draws.add_direction(v, 1.0, self.x, 0, self.draws.inner[0])


@register("estimator", "bsgd")
@dataclass(frozen=True)
class Bsgd(BlockEstimator):
    """v = D(x, g(x; b)), with no memory. It is biased, by less as the inner batch b grows."""


@nest.register
def _(estimator: Bsgd, problem: Problem, buffers: RunBuffers) -> GradientEstimator:
    return BsgdState(draws_for(estimator, coupled(estimator, problem), buffers), buffers.x)


@compiled
class Weights(NamedTuple):
    """a_k and b_k."""

    averaging: float
    forgetting: float
    decay: float
    delay: float

    def at(self, iteration: int) -> tuple[float, float]:
        fall = (1.0 + (iteration - 1) / self.delay) ** -self.decay
        return self.averaging * fall, self.forgetting * fall if iteration > 1 else 1.0


@compiled
class SoxState(NamedTuple):
    draws: Draws
    weights: Weights
    x: Vector
    u: Matrix

    def estimate(self, v: Vector, rng: np.random.Generator, step: int, iteration: int) -> None:
        draws, (a, b) = self.draws, self.weights.at(iteration)
        if iteration == 1:
            draws.begin(self.x, rng, self.u)
        draws.draw(rng)
        draws.evaluate(self.x, 0)
        _average(self.u, draws.blocks, a, draws.inner[0])
        scale(v, 1.0 - b)
        draws.add_direction(v, b, self.x, 0, draws.inner[0])


@loop
def _average(u: Matrix, blocks: Indices, a: float, inner: Matrix) -> None:
    """`inner` becomes the blocks' new estimates."""
    for i in range(len(blocks)):
        for k in range(u.shape[1]):
            inner[i, k] = u[blocks[i], k] = (1.0 - a) * u[blocks[i], k] + a * inner[i, k]


@register("estimator", "sox")
@dataclass(frozen=True)
class Sox(BlockEstimator):
    """u_i = (1 - a_k) u_i + a_k g_i(x; b) for the drawn blocks, and then v = (1 - b_k) v + b_k D(x, u).

    Attributes:
        averaging: a_1, the weight of a new value.
        forgetting: b_1, the weight of a new direction.
        decay: Both fall as (1 + visits / 20)^-decay, where a visit is n / B steps.
    """

    averaging: float = 0.5
    forgetting: float = 0.5
    decay: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("averaging", "forgetting", "decay"):
            checks.finite(f"estimator.{name}", getattr(self, name))
            checks.non_negative(f"estimator.{name}", getattr(self, name), at_most=1)
        checks.positive("estimator.averaging", self.averaging)
        checks.positive("estimator.forgetting", self.forgetting)


def weights_of(estimator: Sox, problem: Problem) -> Weights:
    delay = DELAY * steps_a_visit(estimator, coupled(estimator, problem))
    return Weights(float(estimator.averaging), float(estimator.forgetting), float(estimator.decay), delay)


@nest.register
def _(estimator: Sox, problem: Problem, buffers: RunBuffers) -> GradientEstimator:
    term = coupled(estimator, problem)
    u = np.zeros((len(term.sizes), term.outputs))
    return SoxState(draws_for(estimator, term, buffers), weights_of(estimator, problem), buffers.x, u)
