"""The one inner loop: estimate the gradient, and step."""

from typing import NamedTuple

import numpy as np

from npag.estimators.nesting import GradientEstimator
from npag.kernels.jit import compiled
from npag.kernels.vectors import Indices, Vector, assign
from npag.solvers.base import StepRule


@compiled
class Reservoir(NamedTuple):
    """Holds x_t with probability eps_t / sum(eps), without storing the path."""

    chosen: Vector
    total_weight: Vector

    def offer(self, x: Vector, weight: float, uniform: float) -> None:
        self.total_weight[0] += weight
        if uniform * self.total_weight[0] <= weight:
            assign(self.chosen, x)


@compiled
class Stage(NamedTuple):
    estimator: GradientEstimator
    rule: StepRule
    reservoir: Reservoir
    x: Vector
    v: Vector
    samples: Indices
    halt: Indices

    def run(
        self,
        rng: np.random.Generator,
        epsilon: float,
        step: int,
        iteration: int,
        age: int,
        steps: int,
        sample_limit: int,
        uniforms: Vector,
    ) -> int:
        """Take up to `steps` steps from the given step of a stage, and return how many were taken.

        `age` counts like `iteration`, but from when the estimator was made.
        """
        for t in range(steps):
            if self.samples[0] >= sample_limit:
                return t
            self.estimator.estimate(self.v, rng, step + t, age + t)
            if self.halt[0]:
                return t  # the estimate may be half made
            if len(uniforms):
                self.reservoir.offer(self.x, epsilon, uniforms[t])
            if self.rule.advance(self.x, self.v, epsilon, step + t, iteration + t):
                return t + 1  # the rule wants Python to look
        return steps
