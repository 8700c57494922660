"""The plain proximal step, constant or diminishing."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple, Self

from npag import checks
from npag.estimators.base import Estimator, Sizes, defaults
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
    delay: float

    def advance(self, x: Vector, v: Vector, epsilon: float, step: int, iteration: int) -> None:
        eta = self.eta * (1.0 + (iteration - 1) / self.delay) ** -self.decay
        update(x, 1.0, -eta, v)
        self.prox.apply(x, eta)


@register("solver", "prox_gradient")
@dataclass(frozen=True)
class ProxGradient(Solver):
    """x = prox_eta(x - eta v)."""

    def rule(self, prox: ProximalOperator, size: int, eta: float) -> StepRule:
        return ProximalStep(prox, eta, 0.0, 1.0)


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
        return ProximalStep(prox, eta, float(self.decay or 0.0), 1.0)

    def settled_for(self, problem: Problem, estimator: Estimator, first: Sizes) -> Self:
        decay = estimator.step_decay(problem.depth) if self.decay is None else self.decay
        return dataclasses.replace(super().settled_for(problem, estimator, first), decay=decay)


@register("solver", "delayed")
@dataclass(frozen=True)
class Delayed(Diminishing):
    """x = prox_a(x - a v), with a = eta (1 + (k - 1) / delay)^-decay at iteration k.

    Attributes:
        delay: By default, on a coupled problem, the steps in which each block is drawn about 20 times.
    """

    delay: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("solver.delay", self.delay)

    def rule(self, prox: ProximalOperator, size: int, eta: float) -> StepRule:
        return ProximalStep(prox, eta, float(self.decay or 0.0), float(self.delay or 1.0))

    def settled_for(self, problem: Problem, estimator: Estimator, first: Sizes) -> Self:
        delay = self.delay or defaults(estimator, problem).delay or float(first.length)
        return dataclasses.replace(super().settled_for(problem, estimator, first), delay=delay)
