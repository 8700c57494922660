"""What all solvers share."""

import dataclasses
from dataclasses import dataclass
from typing import ClassVar, Literal, Protocol, Self

from npag import checks
from npag.estimators.base import Estimator, Sizes, defaults
from npag.kernels.vectors import Vector
from npag.levels.problem import Problem
from npag.prox.base import ProximalOperator


class StepRule(Protocol):
    """A solver's state for one run.

    If it has a field `tentative` that holds the last proximal point, the answer can have exact zeros.
    """

    def advance(self, x: Vector, v: Vector, epsilon: float, step: int, iteration: int, /) -> bool | None:
        """Move x in place, given v, an estimate of F'(x), and the stage's precision.

        `step` counts from 0 in each stage, and `iteration` from 1 over the run. x must stay within the
        regulariser's domain. Returning True hands control back to Python before the next step.
        """


@dataclass(frozen=True)
class Solver:
    """The base of all solvers. A new one is a frozen dataclass that defines `rule`.

    Attributes:
        eta: The proximal step. By default it is the theorem's 1 / (2 L), with L raised by a component's
            smoothness over the batch size.
        output: "last" returns the final iterate. "random" returns x_t with probability proportional to
            eps_t, the point that the theorems concern, and so runs the whole budget.
    """

    eta: float | None = None
    output: Literal["last", "random"] = "last"

    uses_schedule: ClassVar[bool] = False
    overrules: ClassVar[tuple[str, ...]] = ()  # config keys that have no effect under this solver

    def __post_init__(self) -> None:
        checks.positive("solver.eta", self.eta)
        checks.one_of("solver.output", self.output, ("last", "random"))

    def rule(self, prox: ProximalOperator, size: int, eta: float) -> StepRule:
        """A `NamedTuple` whose `advance(x, v, epsilon, step, iteration)` moves x in place.

        `prox.apply(u, eta)` is the proximal operator, and `size` the length of x. `step` counts from 0 in
        each stage, and `iteration` from 1 over the run. A field named `tentative` that holds the last
        proximal point lets the driver return exact zeros.
        """
        raise NotImplementedError

    def check_estimator(self, estimator: Estimator) -> None:
        """Refuse an estimator that this solver cannot work with."""

    def settled_for(self, problem: Problem, estimator: Estimator, first: Sizes) -> Self:
        """This solver, with what it derives from the problem filled in."""
        if self.eta is not None:
            return self
        if eta := defaults(estimator, problem).eta:
            return dataclasses.replace(self, eta=eta)
        sampled = [
            size for size, level in zip(first.batch, problem.levels, strict=True) if size != level.components
        ]
        noise = problem.component_smoothness / min(sampled) if sampled else 0.0
        return dataclasses.replace(self, eta=1 / (2 * (problem.smoothness + noise)))

    def rule_for(self, problem: Problem, first: Sizes) -> StepRule:
        """`rule`, for a solver whose steps depend on the problem or on the first stage's sizes."""
        size = len(problem.x0)
        return self.rule(problem.regularizer.kernel(size), size, float(self.eta or 0.0))
