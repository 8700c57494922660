"""`auto` as a choice of solver. It is a heuristic, outside the paper's theorems."""

from dataclasses import dataclass
from typing import ClassVar, Self

from npag.auto.run import AutoRun
from npag.engine.job import Job
from npag.engine.run import Run, start_run
from npag.errors import InputError
from npag.estimators.base import Estimator, Sizes
from npag.estimators.spider import Spider
from npag.levels.problem import Problem
from npag.registry import name_of, register
from npag.solvers.base import Solver


@register("solver", "auto")
@dataclass(frozen=True)
class Auto(Solver):
    """Proximal Newton steps, with curvature from a sample. It has nothing to tune."""

    overrules: ClassVar[tuple[str, ...]] = (
        "solver.eta",
        "solver.output",
        "estimator.batch_size",
        "estimator.stage_length",
        "estimator.restart_batch_size",
        "estimator.shared_batch",
    )

    def __post_init__(self) -> None:
        if self.eta is not None or self.output != "last":
            raise InputError(
                "auto chooses its own step and output. To set eta, use a method such as nested_spider."
            )

    def check_estimator(self, estimator: Estimator) -> None:
        if estimator != Spider():
            raise InputError(
                "The solver 'auto' works with the estimator 'spider' and chooses its sizes. It cannot take "
                f"{name_of('estimator', estimator)!r} with these settings: {estimator}. "
                "Choose another solver for it, such as npag."
            )

    def settled_for(self, problem: Problem, estimator: Estimator, first: Sizes) -> Self:
        return self


@start_run.register
def _(solver: Auto, job: Job, repeat: int) -> Run:
    return AutoRun(job, repeat)
