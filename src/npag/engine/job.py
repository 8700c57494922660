"""All that the repeats of one run share, with every default derived once."""

import dataclasses
import logging
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from npag.engine.halt import Halt
from npag.engine.method import Method, ResolvedMethod, check_fit, given_settings, has_step_size
from npag.engine.monitor import Evaluation, Monitor
from npag.engine.settings import Settings
from npag.engine.stopping import Stopping
from npag.errors import InputError
from npag.estimators.base import defaults
from npag.kernels.vectors import Mask, Vector
from npag.levels.problem import Problem, as_point, subsampled_form
from npag.levels.restriction import can_restrict, restrict, used_columns
from npag.prox.base import feasible
from npag.sampling.lowering import Lowered
from npag.schedules import InitialState

_log = logging.getLogger("npag")


@dataclass(frozen=True)
class Job:
    problem: Problem
    sampled: Lowered
    settled: ResolvedMethod
    settings: Settings
    stopping: Stopping
    start: Evaluation
    seed: int
    parameters: dict[str, Any]
    derived: dict[str, Any]
    halt: Halt
    monitor: Monitor | None  # for the first repeat, which need not make another
    kept: Mask | None = None  # the user's coordinates, when `problem` has only some

    @property
    def method(self) -> Method:
        return self.settled.method


def prepare(problem: Problem, chosen: Method, settings: Settings, halt: Halt) -> Job:
    if not isinstance(problem, Problem):
        raise InputError(f"minimize takes an npag.Problem first, not {type(problem).__name__}.")
    x0 = None if settings.x0 is None else feasible(problem.regularizer, as_point(problem, settings.x0, "x0"))
    form = check_fit(chosen, problem, x0)
    # Defaults come from the problem's own start, so a continued run keeps the first run's settings.
    exact = subsampled_form(problem) if has_step_size(chosen) else problem
    monitor = Monitor(exact, has_step_size(chosen))
    origin = start = _sound(monitor, problem.x0)
    if x0 is not None:
        start = _sound(monitor, x0)
    usual = defaults(chosen.estimator, form.problem).samples if has_step_size(chosen) else None
    stopping = Stopping.of(problem, settings, origin, start, usual)
    known = origin.mapping_norm, start.objective, stopping.samples, settings.reference
    settled = ResolvedMethod(chosen, InitialState(form.problem, chosen.estimator, chosen.solver, *known))

    parameters = settled.parameters() | {"stop.tol": stopping.tol}
    if form.is_paced and chosen.estimator.stage_length is None:
        parameters.pop("estimator.stage_length", None)
    given = {*given_settings(chosen), *(["stop.tol"] if settings.tol is not None else [])}
    derived = {key: value for key, value in parameters.items() if key not in given}
    if derived and _log.isEnabledFor(logging.INFO):
        _announce(derived)
    seed = int(np.random.default_rng().integers(2**63) if settings.seed is None else settings.seed)
    budget = math.ceil(stopping.samples) if math.isfinite(stopping.samples) else None
    parameters |= {"stop.samples": budget, "seed": seed}
    job = Job(exact, form, settled, settings, stopping, start, seed, parameters, derived, halt, monitor)
    return _without_empty_columns(job)


def _announce(derived: dict[str, Any]) -> None:
    shown = (
        f"{key}={value:.4g}" if isinstance(value, float) else f"{key}={value}"
        for key, value in derived.items()
    )
    _log.info("Derived from the data: %s", " ".join(text.replace(" ", "") for text in shown))


def _without_empty_columns(job: Job) -> Job:
    """Their coordinates stay at zero, so leaving them out changes no iterate. Only small steps gain by it."""
    if not has_step_size(job.method) or not can_restrict(job.problem):
        return job
    start = job.start
    kept = used_columns(job.problem) | (start.x != 0)
    if not 0 < kept.mean() < 0.8:
        return job
    start = start._replace(x=start.x[kept], gradient=start.gradient[kept], known=None)
    part = restrict(job.problem, kept)
    return dataclasses.replace(
        job, problem=part, sampled=Lowered(part, part), start=start, monitor=None, kept=kept
    )


def _sound(monitor: Monitor, x: Vector) -> Evaluation:
    with np.errstate(all="ignore"):
        point = monitor(x)
    if point.residuals and not np.isfinite(point.residuals.violations).all():
        which = point.residuals.term.described(int(np.argmin(np.isfinite(point.residuals.violations))))
        raise InputError(f"At the starting point {which}, is not finite. Start elsewhere.")
    if not point.is_finite:
        raise InputError(
            f"At the starting point the objective is {point.objective} and the gradient mapping "
            f"{point.mapping_norm}. Rescale the data, or start elsewhere."
        )
    return point
