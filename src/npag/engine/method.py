"""A method is a choice of parts."""

import dataclasses
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from npag.errors import InputError
from npag.estimators.base import Estimator, Sizes
from npag.estimators.blocks import BlockEstimator, blocks_a_step, coupled
from npag.estimators.spider import Spider
from npag.kernels.vectors import Vector
from npag.levels.problem import Problem
from npag.registry import lookup, name_of
from npag.sampling.lowering import Lowered, lowered
from npag.schedules import InitialState, InvSqrt, Schedule
from npag.solvers.base import Solver
from npag.solvers.normalized import NPAG

_PARTS = {"estimator": Estimator, "solver": Solver, "schedule": Schedule}


@dataclass(frozen=True)
class Method:
    """How the gradient is estimated, how the step is taken, and how the precision tightens.

    Each part is an object or a registered name. The defaults make Nested-SPIDER.
    """

    estimator: Estimator = field(default_factory=Spider)
    solver: Solver = field(default_factory=NPAG)
    schedule: Schedule = field(default_factory=InvSqrt)
    name: str | None = None

    def __post_init__(self) -> None:
        for kind, base in _PARTS.items():
            part = getattr(self, kind)
            if isinstance(part, str):
                object.__setattr__(self, kind, lookup(kind, part)())
            elif not isinstance(part, base):
                raise InputError(
                    f"{kind} must be a name, or an instance of npag.{kind}s.{base.__name__}, not {part!r}."
                )

    def tunable(self) -> set[str]:
        """The settings that this method has and uses, as config keys such as "solver.eta"."""
        kinds = [kind for kind in _PARTS if kind != "schedule" or self.solver.uses_schedule]
        keys = {
            f"{kind}.{setting.name}" for kind in kinds for setting in dataclasses.fields(getattr(self, kind))
        }
        return keys - {*self.solver.overrules, *self.schedule.overrules}


def choose(
    method: str | Method | None = None,
    estimator: str | Estimator | None = None,
    solver: str | Solver | None = None,
    schedule: str | Schedule | None = None,
    eta: float | None = None,
    C: float | None = None,
) -> Method:
    """The method that these arguments of `minimize` describe."""
    given = zip(_PARTS, (estimator, solver, schedule), strict=True)
    parts: dict[str, Any] = {kind: part for kind, part in given if part is not None}
    if method is None:
        method = Method() if parts else "auto" if eta is None and C is None else "nested_spider"
    if isinstance(method, str):
        method = dataclasses.replace(lookup("method", method)(), name=method)
    if not isinstance(method, Method):
        raise InputError(f"method must be a name or an npag.Method, not {method!r}.")
    method = dataclasses.replace(method, **parts)
    if eta is not None:
        method = dataclasses.replace(method, solver=dataclasses.replace(method.solver, eta=eta))
    if C is not None:
        if not method.solver.uses_schedule:
            warnings.warn(f"{label(method)} does not normalise its steps, so C has no effect.", stacklevel=3)
        method = dataclasses.replace(method, schedule=dataclasses.replace(method.schedule, C=C))
    return method


def check_fit(method: Method, problem: Problem, x: Vector | None = None) -> Lowered:
    """Refuse parts that do not fit each other or the problem, or give the form that they sample from x."""
    method.solver.check_estimator(method.estimator)
    form = Lowered(problem, problem)
    if has_step_size(method):
        form = lowered(problem, method.estimator._lowering, problem.x0 if x is None else x, label(method))
        try:
            method.estimator.check_problem(form.problem)
        except InputError as error:
            if not method.name:
                raise
            raise InputError(f"The method {method.name!r} does not fit this problem. {error}") from error
        method.estimator.stage_sizes(form.problem, 1, np.random.default_rng(0))
    return form


def has_step_size(method: Method) -> bool:
    return "solver.eta" not in method.solver.overrules


def label(method: Method) -> str:
    return method.name or f"{name_of('estimator', method.estimator)}+{name_of('solver', method.solver)}"


def given_settings(method: Method) -> dict[str, Any]:
    """The settings that have a value, by config key."""
    keys = sorted(method.tunable() | {"solver.eta"})
    values = {key: getattr(getattr(method, key.split(".")[0]), key.split(".")[1], None) for key in keys}
    return {key: value for key, value in values.items() if value is not None}


class ResolvedMethod:
    """A method on one problem, with eta, C and the like derived."""

    def __init__(self, chosen: Method, outset: InitialState) -> None:
        self._problem, self._timetable = outset.problem, chosen.schedule.timetable(outset)
        estimator, solver, schedule, self.epsilon, dictated = self._timetable
        self.varies_by_stage = estimator.varies_by_stage or outset.problem.is_stream or dictated is not None
        self._first = self.sizes(1, np.random.default_rng(0))
        solver = solver.settled_for(outset.problem, estimator, self._first)
        self.method = Method(estimator, solver, schedule, chosen.name)

    def sizes(self, stage: int, rng: np.random.Generator) -> Sizes:
        dictated, estimator = self._timetable.sizes, self._timetable.estimator
        return dictated(stage) if dictated else estimator.stage_sizes(self._problem, stage, rng)

    def parameters(self) -> dict[str, Any]:
        """Its settings by config key, with the estimator's sizes where they hold for the whole run."""
        settings, first = given_settings(self.method), self._first
        if self.varies_by_stage:
            return settings
        levels = self._problem.levels
        batches = [size for size, level in zip(first.batch, levels, strict=True) if level.components != 1]
        sizes = {
            "estimator.batch_size": batches[0] if len(set(batches)) == 1 else list(first.batch),
            "estimator.stage_length": first.length,
        }
        if isinstance(estimator := self.method.estimator, BlockEstimator):
            sizes["estimator.blocks"] = blocks_a_step(estimator, coupled(estimator, self._problem))
        return settings | {key: value for key, value in sizes.items() if key in self.method.tunable()}
