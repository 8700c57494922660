"""The step of ProxSARAH (Pham, Nguyen, Phan and Tran-Dinh), with the constants of its authors' code."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from npag import checks
from npag.errors import InputError
from npag.estimators.base import Estimator, Sizes
from npag.kernels.jit import compiled
from npag.kernels.vectors import Vector, combine, move
from npag.levels.problem import Problem
from npag.prox.base import ProximalOperator
from npag.registry import register
from npag.solvers.base import Solver


@compiled
class AveragedStep(NamedTuple):
    prox: ProximalOperator
    eta: float
    gammas: Vector
    tentative: Vector

    def advance(self, x: Vector, v: Vector, epsilon: float, step: int, iteration: int) -> None:
        combine(self.tentative, 1.0, x, -self.eta, v)
        self.prox.apply(self.tentative, self.eta)
        # A stage that outlasts the plan goes on at the first gamma, which is the smallest.
        move(x, self.tentative, self.gammas[step if step < len(self.gammas) else 0])


def constant_steps(L: float, differences: int) -> tuple[float, Vector]:
    """The proximal step and the one gamma, for a round of this many difference steps."""
    q = 2.02
    r = math.sqrt((1 + 8 / q**2) * max(differences, 1))
    return 2 * r / (q * r + 1), np.array([min(1.0, 1 / (L * r))])


def variable_steps(L: float, differences: int, count: int, batch: int) -> tuple[float, Vector]:
    """The proximal step and gamma_0 to gamma_M, for batches from `count` components."""
    eta = 1 / (0.99 * L)
    noise = (1 + 2 * eta**2) * max(count - batch, 0) / (batch * max(count - 1, 1))
    gammas, later = [0.99], 0.99
    for _ in range(differences):
        gammas.append(1 / (L * (eta + noise * L * later)))
        later += gammas[-1]
    return eta, np.array(gammas[::-1])


@register("solver", "prox_sarah")
@dataclass(frozen=True)
class ProxSarah(Solver):
    """x += gamma_t (prox(x - step v) - x), where the step and every gamma_t follow from one parameter, L.

    Attributes:
        steps: Whether gamma is "constant", or "variable" and growing through each round.
        L: By default, the smoothness of one component.
        eta: Another way to give L, as 1 / L, so that one sweep serves every method.
    """

    steps: Literal["constant", "variable"] = "constant"
    L: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.one_of("solver.steps", self.steps, ("constant", "variable"))
        checks.positive("solver.L", self.L)
        if self.L is not None and self.eta is not None:
            raise InputError("ProxSARAH has one parameter: give solver.L, or solver.eta = 1 / L, not both.")

    def settled_for(self, problem: Problem, estimator: Estimator, first: Sizes) -> Self:
        return self if self.eta or self.L else dataclasses.replace(self, L=problem.component_smoothness)

    def rule_for(self, problem: Problem, first: Sizes) -> AveragedStep:
        L, size = self.L or 1 / (self.eta or 1.0), len(problem.x0)
        if self.steps == "constant":
            eta, gammas = constant_steps(L, first.length - 1)
        else:
            count = max(level.size for level in problem.levels)
            eta, gammas = variable_steps(L, first.length - 1, count, max(first.batch))
        return AveragedStep(problem.regularizer.kernel(size), eta, gammas, np.zeros(size))
