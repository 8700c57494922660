"""The plain proximal step, constant or diminishing."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple, Self

from npag import checks
from npag.estimators.base import Estimator, Sizes
from npag.kernels.jit import compiled
from npag.kernels.vectors import Vector, update
from npag.levels.problem import Problem
from npag.prox.base import ProximalOperator
from npag.registry import register
from npag.solvers.base import Solver, StepRule


@compiled
class ProximalStep(NamedTuple):
    prox: ProximalOperator
    eta: float
    decay: float

    def advance(self, x: Vector, v: Vector, epsilon: float, step: int, iteration: int) -> None:
        eta = self.eta * iteration**-self.decay
        update(x, 1.0, -eta, v)
        self.prox.apply(x, eta)


@register("solver", "prox_gradient")
@dataclass(frozen=True)
class ProxGradient(Solver):
    """x = prox_eta(x - eta v)."""

    def rule(self, prox: ProximalOperator, size: int, eta: float) -> StepRule:
        return ProximalStep(prox, eta, 0.0)


@register("solver", "diminishing")
@dataclass(frozen=True)
class Diminishing(Solver):
    """x = prox_a(x - a v), with a = eta k^-decay at iteration k.

    Attributes:
        decay: By default, the exponent that the estimator is analysed with at the problem's depth.
    """

    decay: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.non_negative("solver.decay", self.decay, at_most=1)

    def rule(self, prox: ProximalOperator, size: int, eta: float) -> StepRule:
        return ProximalStep(prox, eta, float(self.decay or 0.0))

    def settled_for(self, problem: Problem, estimator: Estimator, first: Sizes) -> Self:
        decay = estimator.step_decay(problem.depth) if self.decay is None else self.decay
        return dataclasses.replace(super().settled_for(problem, estimator, first), decay=decay)
