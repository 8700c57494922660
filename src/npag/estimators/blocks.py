"""What the estimators of coupled problems share: their sizes, and one step's draws."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, cast

import numpy as np

from npag import checks
from npag.coupled.base import SLOTS, BlockKernel, CoupledTerm, draw_blocks, draw_terms
from npag.errors import InputError
from npag.estimators.base import Defaults, Estimator, RunBuffers, Sizes, ceil_power, defaults
from npag.kernels.jit import compiled, loop
from npag.kernels.vectors import Indices, Matrix, Vector, count_from
from npag.levels.problem import Problem
from npag.registry import name_of
from npag.sampling.surrogates import Lowering

# The visits to each block over which weights and steps begin to fall, and in a default run.
DELAY, _VISITS = 20, 1000


@compiled
class Draws(NamedTuple):
    """One step's blocks, with one inner batch each, which serves every point of that step."""

    kernel: BlockKernel
    sizes: Indices
    order: Indices
    blocks: Indices
    terms: Indices
    inner: Matrix  # for each slot, g_i on these draws
    slopes: Matrix
    samples: Indices
    halt: Indices

    def draw(self, rng: np.random.Generator) -> None:
        draw_blocks(rng, self.order, self.blocks)
        draw_terms(rng, self.sizes, self.blocks, self.terms)

    def evaluate(self, x: Vector, slot: int) -> None:
        self.kernel.values(x, slot, self.blocks, self.terms, self.inner[slot])
        self.samples[0] += self.terms.size

    def add_direction(self, out: Vector, weight: float, x: Vector, slot: int, estimates: Matrix) -> None:
        """out += weight D(x, u), for these estimates of the drawn blocks. `evaluate` comes first."""
        self.kernel.slopes(self.blocks, estimates, self.slopes)
        _scale(self.slopes, weight / len(self.blocks))
        self.kernel.vjp(x, slot, self.blocks, self.terms, self.slopes, out)
        self.samples[0] += self.terms.size

    def begin(self, x: Vector, rng: np.random.Generator, estimates: Matrix) -> None:
        """A first estimate of every block, from one batch each."""
        for start in range(0, len(estimates), len(self.blocks)):
            count = 0 if self.halt[0] else min(len(self.blocks), len(estimates) - start)
            if count:
                blocks, terms = self.blocks[:count], self.terms[:count]
                count_from(blocks, start)
                draw_terms(rng, self.sizes, blocks, terms)
                self.kernel.values(x, 0, blocks, terms, estimates[start : start + count])
                self.samples[0] += terms.size


@loop
def _scale(matrix: Matrix, factor: float) -> None:
    for i in range(matrix.shape[0]):
        for k in range(matrix.shape[1]):
            matrix[i, k] *= factor


@loop
def look_up(table: Matrix, blocks: Indices, out: Matrix) -> None:
    for i in range(len(blocks)):
        for k in range(table.shape[1]):
            out[i, k] = table[blocks[i], k]


@dataclass(frozen=True)
class BlockEstimator(Estimator):
    """The base of the estimators for coupled problems, of n blocks with up to m terms each.

    Attributes:
        batch_size: The draws within each block; by default ceil(sqrt m), and at most 64.
        stage_length: The steps in a stage; by default those in which each block is drawn about once.
        restart_batch_size: It has no effect here, and is refused.
        shared_batch: Values and Jacobians always share a block's draws.
        blocks: B, the distinct blocks in a step; by default ceil(sqrt n).
    """

    blocks: int | None = None

    _lowering: ClassVar[Lowering | None] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("estimator.blocks", self.blocks)
        if (
            hasattr(self.batch_size, "__len__")
            or self.restart_batch_size is not None
            or not self.shared_batch
        ):
            raise InputError(
                f"The estimator {name_of('estimator', self)!r} takes one batch_size, for the draws within a "
                "block, and the number of blocks. It has no restart_batch_size, and always shares its batch."
            )

    def check_problem(self, problem: Problem) -> None:
        coupled(self, problem)

    def stage_sizes(self, problem: Problem, stage: int, rng: np.random.Generator) -> Sizes:
        term = coupled(self, problem)
        most = int(term.sizes.max())
        draws = min(cast(int | None, self.batch_size) or min(ceil_power(most, 1 / 2), 64), most)
        return Sizes(self.stage_length or math.ceil(steps_a_visit(self, term)), [draws], [draws])


def coupled(estimator: Estimator, problem: Problem) -> CoupledTerm:
    terms = problem.graph.terms
    if len(terms) == 2 and isinstance(terms[1], CoupledTerm):
        return terms[1]
    why = "this one has no blocks."
    if any(isinstance(term, CoupledTerm) for term in terms):
        why = f"{terms[-1]} has more than the coupled term. Use auto."
    raise InputError(
        f"The estimator {name_of('estimator', estimator)!r} is for coupled problems, such as cox, and {why}"
    )


def blocks_a_step(estimator: BlockEstimator, term: CoupledTerm) -> int:
    return min(estimator.blocks or ceil_power(len(term.sizes), 1 / 2), len(term.sizes))


def steps_a_visit(estimator: BlockEstimator, term: CoupledTerm) -> float:
    """n / B."""
    return len(term.sizes) / blocks_a_step(estimator, term)


def draws_for(estimator: BlockEstimator, term: CoupledTerm, buffers: RunBuffers) -> Draws:
    blocks, draws = blocks_a_step(estimator, term), buffers.first.batch[0]
    return Draws(
        term.kernel(blocks, draws),
        term.sizes,
        np.arange(len(term.sizes)),
        np.zeros(blocks, dtype=np.int64),
        np.zeros((blocks, draws), dtype=np.int64),
        np.zeros((SLOTS, blocks, term.outputs)),
        np.zeros((blocks, term.outputs)),
        *buffers.counter,
    )


@defaults.register
def block_defaults(estimator: BlockEstimator, problem: Problem) -> Defaults:
    """An estimate goes stale between visits, so the steps are short enough that x moves little in one."""
    term = coupled(estimator, problem)
    steps, (draws,) = (
        steps_a_visit(estimator, term),
        estimator.stage_sizes(problem, 1, np.random.default_rng(0)).batch,
    )
    eta = 0.5 / (problem.smoothness * max(steps, 2.0))
    return Defaults(eta, DELAY * steps, 2.0 * _VISITS * len(term.sizes) * max(draws, 16))
