"""A level that is not a mean over rows, such as a risk that needs a sort. It is evaluated whole."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from npag.errors import InputError
from npag.kernels.vectors import Indices, Mask, Matrix, Vector
from npag.levels.base import BaseLevel, LevelShape, laid_out
from npag.terms.pytree import TreeDef


class Exact(NamedTuple):
    value: float
    gradient: Vector
    magnitude: float  # of the terms that make up the value, before any of them cancel


class GramWeights(NamedTuple):
    """The matrix sum_j weights_j g_j g_j', over some rows' vectors g_j, once these are adjusted."""

    rows: Indices
    weights: Vector
    starts: Mask | None = None  # the rows that begin a group. Each g_j loses its group's weighted mean
    centre: Vector | None = None  # weights on all rows. Each g_j loses that combination
    along: Vector | None = None  # a number for each row. The g_j lose what a regression on it explains
    scales: Vector | None = None  # each g_j is first multiplied by its own
    # With these, and one group, the matrix is the sum of the spreads of the first k rows, for each k, with
    # weights whose sums from each row on are these.
    lasting: Vector | None = None

    def only(self, kept: Indices, factors: Vector) -> "GramWeights":
        """A sample of the rows, which must not be in several groups."""
        each = (None if own is None else own[kept] for own in (self.along, self.scales, self.lasting))
        starts = None if self.starts is None else np.arange(len(kept)) == 0
        return GramWeights(self.rows[kept], self.weights[kept] * factors, starts, self.centre, *each)


class Gram(NamedTuple):
    """Part of a Hessian. `vectors(rows, columns)` gives the g_j as a new matrix, dense or sparse."""

    squares: GramWeights
    vectors: Callable[[Indices, Indices], Any]
    centre: Vector | None = None  # the combination of g_j that `squares.centre` stands for


class Hessian(NamedTuple):
    """The sum of the bends and of the Hessian of `rest`, whose gradient here is the oracle's."""

    bends: Sequence[Gram]
    rest: BaseLevel | None = None
    is_sparse: bool = False


class Surrogate(NamedTuple):
    """Nested means that a stochastic method can sample, and that match an oracle near one point."""

    levels: Sequence[BaseLevel]
    # From a new point and Psi there, the stand-in for that point. It evaluates each row once.
    refreshed: Callable[[Vector, float], "Surrogate"] | None = None
    smoothness: Callable[[], float] | None = None
    component_smoothness: Callable[[], float] | None = None
    # Where the stand-in is right only at its point, whether the objective has risen since the last.
    has_risen: bool | None = None


class Oracle:
    """A function with one value. An evaluation counts as a value and a Jacobian for each of `count` rows."""

    count: int
    depth: int = 1  # of the nested means that it stands for
    name: str
    has_kinks: bool = False
    fits_in_a_chain: bool = False
    is_estimate: bool = False
    is_relaxed: bool = False  # it lies below another oracle, which `unrelaxed` evaluates

    def at(self, x: Vector) -> Exact:
        raise NotImplementedError

    def check_shapes(self, x: Vector) -> None:
        """Try a user's functions on a few rows, so that a wrong shape is named at once."""

    def forget(self) -> None:
        """Drop what is kept of the last point, since a user's functions may have changed."""

    def laid_out(self, layout: TreeDef) -> "Oracle":
        """For an x with this structure, which a user's functions should see."""
        return self

    def subsampled(self) -> "Oracle":
        """An estimate from a fixed sample, for monitoring, where the whole would dwarf a sampled run."""
        return self

    def hessian(self, x: Vector) -> Hessian | None:
        """None leaves it to differences of the gradient."""
        return None

    def relaxed(self, x: Vector, factor: float = 1.0) -> "Oracle":
        """A smooth function that is nowhere above the true one, or that itself if it is smooth enough.

        Asked of a relaxed oracle, it is one that fits better at x, and is this many times as sharp.
        """
        return self

    def unrelaxed(self, x: Vector) -> float:
        return self.at(x).value

    def nested(self, x: Vector) -> Surrogate | str:
        """As nested means, or else why it is not such, and what solves it."""
        raise NotImplementedError

    def reweighted(self, x: Vector) -> Surrogate | str:
        """As one mean of the rows' losses, with the weights that they have at x."""
        return self.nested(x)


class OracleLevel(BaseLevel):
    """It is sampled as one component, which costs as much as all of its rows."""

    def __init__(self, oracle: Oracle) -> None:
        self.oracle, self.components, self.name = oracle, oracle.count, oracle.name

    def kernel(self, place: LevelShape) -> "_OracleKernel":
        self.oracle.forget()
        return _OracleKernel(self)

    def _sized(self, place: LevelShape) -> LevelShape:
        return dataclasses.replace(place, chunk_size=1)

    def _count_outputs(self, place: LevelShape, point: Vector) -> int:
        if not (place.number == 1 and place.is_last) and not self.oracle.fits_in_a_chain:
            raise InputError(f"{place.label} must be a problem's only level.")
        self.oracle.check_shapes(point)
        return 1


@laid_out.register
def _(level: OracleLevel, layout: TreeDef) -> BaseLevel:
    return OracleLevel(level.oracle.laid_out(layout))


def sole_oracle(levels: Sequence[BaseLevel]) -> Oracle | None:
    return levels[0].oracle if len(levels) == 1 and isinstance(levels[0], OracleLevel) else None


@dataclasses.dataclass
class _OracleKernel:
    level: OracleLevel

    def draw(self, rng: np.random.Generator, batch: Indices) -> None:
        pass

    def add(
        self,
        batch: Indices,
        whole: bool,
        new: Vector,
        a: float,
        old: Vector,
        b: float,
        value: Vector,
        jacobian: Vector,
    ) -> None:
        for point, weight in ((new, a), (old, b)) if b else ((new, a),):
            exact = self.level.oracle.at(point)
            value += weight * len(batch) * exact.value
            if len(jacobian):
                jacobian += weight * len(batch) * exact.gradient

    def record(self, batch: Indices, point: Vector, value_size: int, entries: Matrix) -> None:
        raise TypeError("An oracle has no components to record. Sample its stand-in.")

    def add_recorded(
        self, batch: Indices, new: Matrix, a: float, old: Matrix, b: float, value: Vector, jacobian: Vector
    ) -> None:
        raise TypeError("An oracle has no components to record. Sample its stand-in.")
