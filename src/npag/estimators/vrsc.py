"""The estimator of VRSC-PG (Huo, Gu, Liu and Huang), for two levels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from npag.errors import InputError
from npag.estimators.base import RunBuffers, nest, track_levels
from npag.estimators.nesting import GradientEstimator, Nested, Now
from npag.estimators.svrg import Svrg
from npag.kernels.jit import compiled
from npag.kernels.vectors import Vector, assign, fill, update
from npag.levels.mapping import SampledMap
from npag.levels.problem import Problem
from npag.registry import register
from npag.sampling.chain import Chain


@compiled
class OuterTracker(NamedTuple):
    """The outer gradient on one batch I, both at the estimate y and at the snapshot's Y."""

    snapshot: Vector
    at_snapshot: Vector

    def update(self, estimate: Vector, h: SampledMap, point: Vector, now: Now) -> None:
        fill(estimate, 0.0)
        if now.step == 0:
            h.add_pair(estimate, 1.0, point, 0.0, point, now.rng, now.restart_batch_size)
            assign(self.snapshot, point)
        else:
            fill(self.at_snapshot, 0.0)
            h.add_apart(estimate, point, self.at_snapshot, self.snapshot, now.rng, now.batch_size)


@compiled
class CorrectedNested(NamedTuple):
    nested: Nested
    snapshot: Chain  # holds Z, and the outer gradient at Y on the latest batch
    exact: Vector  # V
    correction: Vector
    inner_size: int

    def estimate(self, v: Vector, rng: np.random.Generator, step: int, iteration: int) -> None:
        self.nested.estimate(v, rng, step, iteration)
        if step == 0:
            assign(self.snapshot.estimates[: self.inner_size], self.nested.chain.estimates)
            assign(self.exact, v)
        else:
            self.snapshot.pull_back(self.correction)
            update(v, 1.0, -1.0, self.correction)
            update(v, 1.0, 1.0, self.exact)


@register("estimator", "vrsc")
@dataclass(frozen=True)
class Vrsc(Svrg):
    """SVRG for the inner y and z on independent batches, and v = z' f'(y; I) - Z' f'(Y; I) + V.

    Capitals are exact at the snapshot. Under a deterministic outer level, the last two terms cancel.
    """

    shared_batch: bool = False

    def check_problem(self, problem: Problem) -> None:
        if problem.depth != 2:
            raise InputError(
                f"The estimator 'vrsc' (method vrsc_pg) is defined for two levels, and the problem has "
                f"{problem.depth}. The estimator 'svrg' works at any depth."
            )


@nest.register
def _(estimator: Vrsc, problem: Problem, buffers: RunBuffers) -> GradientEstimator:
    nested = track_levels(estimator, problem, buffers)
    if problem.levels[1].components == 1:
        return nested
    snapshot = nested.chain._replace(estimates=np.zeros_like(nested.chain.estimates))
    *inner, outer = nested.tracked
    inner_size = len(snapshot.estimates) - len(outer.estimate)
    tracker = OuterTracker(np.zeros(len(outer.estimate)), snapshot.estimates[inner_size:])
    nested = nested._replace(tracked=(*inner, outer._replace(tracker=tracker)))
    return CorrectedNested(nested, snapshot, np.zeros(len(buffers.x)), np.zeros(len(buffers.x)), inner_size)
