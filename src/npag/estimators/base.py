"""What all estimators share: their batch sizes, and being laid over a problem's levels."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from npag import checks
from npag.errors import InputError
from npag.estimators.nesting import FreshMean, GradientEstimator, Nested, Tracked, Tracker
from npag.kernels.vectors import Indices, Vector
from npag.levels.mapping import make_mapping
from npag.levels.problem import Problem, level_terms
from npag.registry import name_of
from npag.sampling.cache import EvaluationCache
from npag.sampling.chain import lay_out
from npag.sampling.surrogates import Lowering
from npag.terms.counter import SampleCounter

PerLevel = int | Sequence[int] | None


class Sizes(NamedTuple):
    """A stage's length tau and, for each level, its batches b, B for Jacobians and s, S for values."""

    length: int
    batch: Sequence[int]
    restart: Sequence[int]
    value_batch: Sequence[int] | None = None  # by default, as for Jacobians
    value_restart: Sequence[int] | None = None


class Task(NamedTuple):
    """What one tracker is made for.

    Attributes:
        point_size: The length of the points at which h is evaluated.
        estimate_size: The length of h.
        value_size: How many of its leading entries are values; the rest are a Jacobian.
        level: i, from 1.
        depth: m.
        components: The level's number of components, or None for an expectation.
        entry_size: The numbers in one row of a table of components.
        batch_size: The small batch of the first stage.
    """

    point_size: int
    estimate_size: int
    value_size: int
    level: int
    depth: int
    components: int | None
    entry_size: int
    batch_size: int


@dataclass(frozen=True)
class Estimator:
    """The base of all estimators. A new one is a frozen dataclass that defines `tracker`.

    A batch size is one number, or one for each level, and is the whole set once it reaches the level's
    number of components N. On a stream, N stands for 10 000 k in stage k.

    Attributes:
        batch_size: The small batch; by default ceil(sqrt N).
        stage_length: The steps in a stage; by default ceil(sqrt N) for the largest N.
        restart_batch_size: The large batch of a restart; by default N.
        shared_batch: Whether a level's value and Jacobian use the same batch. The paper prints two.
    """

    batch_size: PerLevel = None
    stage_length: int | None = None
    restart_batch_size: PerLevel = None
    shared_batch: bool = True

    needs_finite_sums: ClassVar[bool] = False
    varies_by_stage: ClassVar[bool] = False
    _lowering: ClassVar[Lowering | None] = "nested"  # None samples the terms as they are

    def __post_init__(self) -> None:
        checks.whole("estimator.stage_length", self.stage_length)
        for name in ("batch_size", "restart_batch_size"):
            for size in np.ravel(getattr(self, name)).tolist():
                checks.whole(f"estimator.{name}", size)

    def tracker(self, task: Task) -> Tracker:
        """A `NamedTuple` of state, whose `update(estimate, h, point, now)` brings `estimate` to h(point)."""
        raise NotImplementedError

    def default_batch_size(self, components: int) -> int:
        return ceil_power(components, 1 / 2)

    def default_stage_length(self, components: int) -> int:
        return ceil_power(components, 1 / 2)

    def step_decay(self, depth: int) -> float:
        """The exponent p of the steps k^-p that this estimator is analysed with."""
        return 1 / 2

    def check_problem(self, problem: Problem) -> None:
        """Refuse, with an `InputError`, a problem that this estimator cannot work on."""
        for number, level in enumerate(problem.levels, 1):
            if self.needs_finite_sums and level.components is None:
                raise InputError(
                    f"The estimator {name_of('estimator', self)!r} needs finite sums, and level "
                    f"{number} is a stream (an expectation). Use spider, svrg, storm or minibatch."
                )

    def stage_sizes(self, problem: Problem, stage: int, rng: np.random.Generator) -> Sizes:
        """The sizes of stage k = 1, 2, ... A finite sum keeps the first, unless `varies_by_stage`."""
        counts = [level.components or level.size * stage for level in problem.levels]
        return Sizes(
            self.stage_length or self.default_stage_length(max(counts)),
            self._per_level("batch_size", problem, [self.default_batch_size(count) for count in counts]),
            self._per_level("restart_batch_size", problem, counts),
        )

    def _per_level(self, name: str, problem: Problem, default: Sequence[int]) -> list[int]:
        sizes = np.ravel(default if getattr(self, name) is None else getattr(self, name)).tolist()
        sampled = [level.components != 1 for level in problem.levels]
        if len(sizes) == 1:
            sizes *= len(problem.levels)
        elif len(sizes) == sum(sampled):
            sizes = [sizes.pop(0) if is_sampled else 1 for is_sampled in sampled]
        elif len(sizes) != len(problem.levels):
            raise InputError(
                f"estimator.{name} has {len(sizes)} entries, and the problem has {problem.depth} levels."
            )
        return [
            min(size, level.components or size) for size, level in zip(sizes, problem.levels, strict=True)
        ]


class RunBuffers(NamedTuple):
    """What a run shares with its estimator."""

    x: Vector
    counter: SampleCounter
    first: Sizes
    table: (
        Indices  # the present stage's batches, by level, by whether they are for values, and small or large
    )
    cache: EvaluationCache
    at_restart: list[Callable[[], None]]  # what it wants done in Python before each stage


class Defaults(NamedTuple):
    """What an estimator asks of the defaults, where those of a chain would not suit it."""

    eta: float | None = None
    delay: float | None = None  # the steps over which a diminishing one begins to fall
    samples: float | None = None  # the budget


@functools.singledispatch
def defaults(estimator: Estimator, problem: Problem) -> Defaults:
    return Defaults()


@functools.singledispatch
def nest(estimator: Estimator, problem: Problem, buffers: RunBuffers) -> GradientEstimator:
    """The estimator over all levels."""
    return track_levels(estimator, problem, buffers)


def track_levels(estimator: Estimator, problem: Problem, buffers: RunBuffers) -> Nested:
    x, counter, first, table, cache, _ = buffers
    chain, inputs, parts = lay_out(problem.graph, x)
    tracked = []
    for i, term in enumerate(level_terms(problem.graph)):
        level, place, exact = term.level, term.place, term.level.components == 1
        if place.is_last:
            wanted = [(False, True)]  # the top value is never needed
        else:
            wanted = [(True, True)] if estimator.shared_batch or exact else [(True, False), (False, True)]
        for value, jacobian in wanted:
            part = slice(0 if value else place.outputs, None if jacobian else place.outputs)
            h, estimate = (
                make_mapping(level, place, counter, value, jacobian, cache.memo(i, part)),
                parts[i][part],
            )
            entry_size = place.entry_size or len(estimate)
            task = Task(
                place.inputs, len(estimate), h.value_size, place.number, problem.depth, level.components,
                entry_size, first.batch[i],
            )  # fmt: skip
            tracker = FreshMean() if exact else estimator.tracker(task)
            tracked.append(Tracked(tracker, h, inputs[i], estimate, table[i, int(not jacobian)]))
    return Nested(tuple(tracked), chain)


def ceil_power(count: int, exponent: float) -> int:
    """ceil(count^exponent), not thrown off by rounding at exact powers."""
    return math.ceil(count**exponent * (1 - 1e-14))
