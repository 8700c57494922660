"""The problems on which rates are measured, and one measurement."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

import npag
from npag import theory
from npag.engine import settings as engine
from npag.engine.method import choose
from npag.engine.minimize import repeat
from npag.engine.monitor import Monitor
from npag.engine.reference import solve_reference
from npag.errors import InputError
from npag.kernels.jit import compiled
from npag.kernels.vectors import Matrix, Vector
from npag.lab.config.settings import Settings
from npag.problems.returns import GaussianStream

# The exponents of the paper's upper bounds, for the term that leads when the precision is tight.
BOUNDS: dict[str, dict[str, float]] = {
    "precision": {"spider": 3, "svrg": 10 / 3, "minibatch": 4},
    "rows": {"spider": 1 / 2, "svrg": 2 / 3, "saga": 2 / 3, "full": 1},
    "depth": {"spider": 4},
}
_DEPTH_PASSES = 5000


@dataclass(frozen=True)
class Study:
    """`values` are reductions, numbers of rows or depths; the two keys after it fix the others."""

    estimators: tuple[str, ...]
    values: tuple[int, ...]
    reduction: float = 1.0
    rows: int = 2


@compiled
class Utility(NamedTuple):
    """(r . x)^2 - r . x: a portfolio of one level, the depth at which SVRG and mini-batches are analysed."""

    def value(self, score: float, target: float, below: float) -> tuple[float]:
        return (score * score - score,)

    def slopes(self, score: float, target: float, below: float) -> tuple[tuple[float, float]]:
        return ((2.0 * score - 1.0, 0.0),)


def utility(returns: GaussianStream | Matrix) -> npag.Problem:
    """On the unit ball, from equal weights on its edge. One level needs only mean-square constants."""
    if isinstance(returns, GaussianStream):
        mean, moments = returns.mean, returns.gaussian_moments()
        # The gradient is the difference of the two rows of the portfolio's inner Jacobian.
        inner: Any = npag.problems.portfolio(returns).constants(1.0)[0]
        constants = npag.Constants(None, inner.smoothness, None, math.sqrt(2) * inner.jacobian_deviation)
    else:
        mean, moments = returns.mean(axis=0), returns.T @ returns / len(returns)
        weighted = returns.T * (returns**2).sum(axis=1) @ returns / len(returns)
        constants = npag.Constants(smoothness=2 * math.sqrt(np.linalg.eigvalsh(weighted)[-1]))

    def closed_form(x: Vector) -> tuple[float, Vector]:
        return float(x @ moments @ x - mean @ x), 2 * moments @ x - mean

    level, x0 = npag.RowLevel(returns, Utility(), constants=constants), np.full(len(mean), len(mean) ** -0.5)
    return npag.Problem([level], x0, npag.prox.L2Ball(1.0), convex=True, closed_form=closed_form)


def measure(
    kind: str, study: Study, value: int, estimator: str, stream: GaussianStream, settings: Settings
) -> list[dict[str, Any]]:
    """For each repeat, the samples until the gradient mapping of the running iterate meets the precision."""
    if kind == "depth":
        problem = npag.problems.nested_risk(stream.sample(study.rows, settings.seed), value)
    else:
        problem = utility(stream if kind == "precision" else stream.sample(value, settings.seed))
    start = Monitor(problem)(problem.x0)
    if not start.mapping_norm:
        raise InputError("The start is already optimal, so there is no rate to measure. Use more assets.")
    precision = start.mapping_norm / (value if kind == "precision" else study.reduction)
    gap = max(start.objective - solve_reference(problem).value, 0.0)
    plan = theory.plan(problem, precision, estimator, constant=True)
    predicted = theory.predict(plan, gap).samples
    # At depth the theory's step is too short to run, so that study takes the experiments' settings.
    wanted = engine.Settings(seed=settings.seed, tol=precision, samples=predicted, record_every=1)
    method = choose(estimator=estimator, schedule=theory.Theory(precision=precision, gap=gap))
    if kind == "depth":
        wanted = replace(wanted, samples=None, passes=_DEPTH_PASSES, record_every=problem.pass_samples // 4)
        method = choose(estimator=estimator)
    results = repeat(problem, method, wanted, settings.repeats, settings.jobs)
    if any(result.status == "interrupted" for result in results):
        raise KeyboardInterrupt
    shared = {"study": kind, "estimator": estimator, "value": value, "precision": precision}
    shared |= {"predicted": predicted, "L_F": plan.constants.smoothness, "L": problem.smoothness}
    return [
        shared
        | {
            "repeat": number,
            "reached": result.success,
            "samples": result.samples,
            "iterations": result.iterations,
        }
        for number, result in enumerate(results)
    ]
