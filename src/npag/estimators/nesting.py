"""Nested variance reduction: the loop over levels in the paper's Algorithm 3, for any tracker."""

from typing import NamedTuple, Protocol

import numpy as np
from numba import literal_unroll

from npag.kernels.jit import compiled
from npag.kernels.vectors import Indices, Vector, fill
from npag.levels.mapping import SampledMap
from npag.sampling.chain import Chain, InputBuffer


class Now(NamedTuple):
    """What a tracker knows of the present step.

    Attributes:
        rng: The run's generator.
        step: The steps taken in this stage, so 0 at a restart.
        iteration: k = 1, 2, ... over the whole run.
        batch_size: This level's small batch.
        restart_batch_size: Its large one.
    """

    rng: np.random.Generator
    step: int
    iteration: int
    batch_size: int
    restart_batch_size: int


class Tracker(Protocol):
    """An estimator's state for one mapping h: a level's value, its Jacobian, or both."""

    def update(self, estimate: Vector, h: SampledMap, point: Vector, now: Now, /) -> None:
        """Change `estimate` in place to approximate h(point). It keeps its contents between steps.

        Sample only through `h`, which counts, and only with `now.rng`. Copy `point` to keep it.
        """


class GradientEstimator(Protocol):
    """An estimator laid over all levels. It reads the run's own x."""

    def estimate(self, v: Vector, rng: np.random.Generator, step: int, iteration: int, /) -> None:
        """Write an estimate of F'(x) to v. `step` and `iteration` are as in `Now`."""


@compiled
class Tracked(NamedTuple):
    """One estimate of y_i, of z_i or of both, and the tracker that maintains it."""

    tracker: Tracker
    h: SampledMap
    buffer: InputBuffer
    estimate: Vector
    sizes: Indices  # the small batch and the large, which change between stages

    @property
    def dependent_fields(self) -> tuple[str]:
        return ("tracker",)


@compiled
class Nested(NamedTuple):
    tracked: tuple[Tracked, ...]  # innermost first
    chain: Chain

    def estimate(self, v: Vector, rng: np.random.Generator, step: int, iteration: int) -> None:
        """For i = 1, ..., m update y_i and z_i at the new y_{i-1}; then v = z_1' ... z_m'."""
        tracked = self.tracked
        for each in literal_unroll(tracked):
            now = Now(rng, step, iteration, each.sizes[0], each.sizes[1])
            each.buffer.gather()
            each.tracker.update(each.estimate, each.h, each.buffer.point, now)
        self.chain.pull_back(v)


@compiled
class FreshMean(NamedTuple):
    """estimate = h(y; B), with no memory. A deterministic level is always evaluated so."""

    def update(self, estimate: Vector, h: SampledMap, point: Vector, now: Now) -> None:
        fill(estimate, 0.0)
        h.add_pair(estimate, 1.0, point, 0.0, point, now.rng, now.batch_size)
