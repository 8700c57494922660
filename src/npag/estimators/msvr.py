"""The three estimators of MSVR (Jiang, Li, Wang, Zhang and Yang)."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from npag import checks
from npag.errors import InputError
from npag.estimators.base import Defaults, RunBuffers, Sizes, defaults, nest
from npag.estimators.blocks import Draws, block_defaults, coupled, draws_for, look_up, steps_a_visit
from npag.estimators.nesting import GradientEstimator
from npag.estimators.sox import Sox, Weights, weights_of
from npag.kernels.jit import compiled, loop
from npag.kernels.vectors import Indices, Matrix, Vector, assign, scale, update
from npag.levels.problem import Problem, subsampled_form
from npag.registry import register

# The slots of x, of the last iterate and of the snapshot.
_NOW, _LAST, _SNAPSHOT = range(3)
_VISITS_A_STAGE, _STAGES = 16, 100
# c is about n / B, so one correction can take an estimate of a positive mean through zero, where f' is huge.
# Such an estimate keeps at least this share. As x settles the corrections vanish, and so does the guard's
# bias.
_LEAST_KEPT = 0.25


@compiled
class Anchor(NamedTuple):
    """Version 3's snapshot. The others have empty tables."""

    x: Vector
    exact: Matrix  # G
    u: Matrix  # as it was then
    gradient: Vector  # H


@compiled
class MsvrState(NamedTuple):
    draws: Draws
    weights: Weights
    anchor: Anchor
    version: int
    is_positive: bool
    x: Vector
    previous: Vector
    u: Matrix
    before: Matrix  # each u_i before its last change
    changed: Indices  # the iteration of that change
    picked: Matrix

    def estimate(self, v: Vector, rng: np.random.Generator, step: int, iteration: int) -> None:
        draws, anchor, (a, b) = self.draws, self.anchor, self.weights.at(iteration)
        if iteration == 1:
            assign(self.previous, self.x)
            if self.version < 3:
                draws.begin(self.x, rng, self.u)
        draws.draw(rng)
        scale(v, 1.0 - b)
        if self.version == 3:
            update(v, 1.0, b, anchor.gradient)
        # In one loop, so that the kernel is compiled once: + d_t, - d'_t, and - D(x_s, u_s).
        for slot in range(3 if self.version == 3 else 2):
            point = self.x if slot == _NOW else self.previous if slot == _LAST else anchor.x
            draws.evaluate(point, slot)
            look_up(anchor.u if slot == _SNAPSHOT else self.u, draws.blocks, self.picked)
            if slot == _LAST:
                _a_step_back(self.before, self.changed, iteration, draws.blocks, self.picked)
            if self.version > 1 or slot == _NOW:
                weight = b if self.version == 1 else 1.0 if slot == _NOW else b - 1.0 if slot == _LAST else -b
                draws.add_direction(v, weight, point, slot, self.picked)
        guard = _LEAST_KEPT if self.is_positive else 0.0
        _renew(
            self.u, self.before, self.changed, iteration, draws.blocks, a, guard, draws.inner, anchor.exact
        )
        assign(self.previous, self.x)


@loop
def _a_step_back(before: Matrix, changed: Indices, iteration: int, blocks: Indices, picked: Matrix) -> None:
    for i in range(len(blocks)):
        for k in range(picked.shape[1] if changed[blocks[i]] == iteration - 1 else 0):
            picked[i, k] = before[blocks[i], k]


@loop
def _renew(
    u: Matrix,
    before: Matrix,
    changed: Indices,
    iteration: int,
    blocks: Indices,
    a: float,
    guard: float,
    inner: Matrix,
    exact: Matrix,
) -> None:
    c = (len(u) - len(blocks)) / (len(blocks) * (1.0 - a)) + 1.0 - a
    for i in range(len(blocks)):
        block = blocks[i]
        changed[block] = iteration
        for k in range(u.shape[1]):
            now = inner[_NOW, i, k]
            sampled = now - inner[_SNAPSHOT, i, k] + exact[block, k] if len(exact) else now
            before[block, k] = u[block, k]
            u[block, k] = (1.0 - a) * u[block, k] + a * sampled + c * (now - inner[_LAST, i, k])
            if guard and u[block, k] < guard * before[block, k]:
                u[block, k] = guard * before[block, k]


@register("estimator", "msvr")
@dataclass(frozen=True)
class Msvr(Sox):
    """SOX's u_i, plus c (g_i(x_t; b) - g_i(x_t-1; b)), with c = (n - B) / (B (1 - a)) + 1 - a and a <= 1/2.

    Attributes:
        version: 1 averages the direction, 2 corrects it as STORM does, and 3 also corrects both from an
            exact snapshot at the start of each stage. Its stage is by default 16 visits to each block.
    """

    version: int = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.non_negative("estimator.averaging", self.averaging, at_most=0.5)
        if self.version not in (1, 2, 3):
            raise InputError(f"estimator.version must be 1, 2 or 3, not {self.version!r}.")

    def stage_sizes(self, problem: Problem, stage: int, rng: np.random.Generator) -> Sizes:
        sizes = super().stage_sizes(problem, stage, rng)
        if self.version < 3 or self.stage_length:
            return sizes
        return sizes._replace(length=math.ceil(_VISITS_A_STAGE * steps_a_visit(self, coupled(self, problem))))


@defaults.register
def _(estimator: Msvr, problem: Problem) -> Defaults:
    """A correction is n / B times one step's change in g_i, which must be small beside g_i itself."""
    eta, delay, samples = block_defaults(estimator, problem)
    term, x = coupled(estimator, subsampled_form(problem)), problem.x0
    here, gradient = term.snapshot(x, None)
    with np.errstate(all="ignore"):
        there = term.snapshot(x - 1e-4 / problem.smoothness * gradient, None).inner
        change = 1e4 * np.nanmax(
            [*np.linalg.norm(there - here, axis=0) / np.linalg.norm(here, axis=0), 1e-300]
        )
    assert eta and samples
    snapshots = _STAGES * problem.pass_samples if estimator.version == 3 else 0
    return Defaults(
        eta * float(np.clip(0.1 / change, 0.04, 0.5)),
        delay,
        samples * (1.5, 2, 3)[estimator.version - 1] + snapshots,
    )


@nest.register
def _(estimator: Msvr, problem: Problem, buffers: RunBuffers) -> GradientEstimator:
    term, x = coupled(estimator, problem), buffers.x
    draws, shape = draws_for(estimator, term, buffers), (len(term.sizes), term.outputs)
    kept = shape if estimator.version == 3 else (0, term.outputs)
    anchor = Anchor(np.zeros(len(x)), np.zeros(kept), np.zeros(kept), np.zeros(len(x)))
    u, changed = np.zeros(shape), np.full(shape[0], -1)

    def take_snapshot() -> None:
        is_first = changed.max() < 0
        anchor.exact[:], anchor.gradient[:] = term.snapshot(x, None if is_first else u)
        if is_first:
            u[:] = anchor.exact
        anchor.x[:], anchor.u[:] = x, u
        buffers.counter.samples[0] += problem.pass_samples

    if estimator.version == 3:
        buffers.at_restart.append(take_snapshot)
    work = np.zeros(len(x)), u, np.zeros(shape), changed, np.zeros_like(draws.slopes)
    return MsvrState(
        draws, weights_of(estimator, problem), anchor, int(estimator.version), term.is_positive, x, *work
    )
