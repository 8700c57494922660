"""What every kind of level provides."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from npag import checks
from npag.errors import InputError
from npag.kernels.vectors import Indices, Matrix, Vector
from npag.terms.pytree import TreeDef
from npag.terms.term import Operand, Term, X, as_term

MAX_ARRAY_BYTES = 4 * 2**30

# A stream has no size, so budgets in passes and default batches treat it as a sum of this many terms.
STREAM_PASS = 10_000


@dataclass(frozen=True)
class Constants:
    """A level's constants in the paper's assumptions, in Frobenius norms. `schedule="theory"` needs them.

    Attributes:
        lipschitz: l_i, the Lipschitz constant of every component.
        smoothness: L_i, that of every component's Jacobian.
        value_deviation: delta_i, a bound on the root-mean-square error of one sampled value.
        jacobian_deviation: sigma_i, the same for one sampled Jacobian.
    """

    lipschitz: float | None = None
    smoothness: float | None = None
    value_deviation: float | None = None
    jacobian_deviation: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            checks.non_negative(name, value)


@dataclass(frozen=True)
class LevelShape:
    """Where a level stands in its problem.

    Its *point* is `x_size` coordinates of x followed by `below_size` outputs of the terms that it reads.
    The columns of its Jacobian follow that order, so an identity block for x is never stored.
    """

    number: int
    label: str
    is_last: bool
    x_size: int
    below_size: int
    outputs: int = 0
    chunk_size: int = 1  # the longest batch that the kernel takes at once, which keeps memory flat
    entry_size: int | None = None  # the numbers that `record` writes for a component, if fewer than h has

    @property
    def inputs(self) -> int:
        return self.x_size + self.below_size


class LevelKernel(Protocol):
    """A level's working copy for one run. It checks no index, and counts nothing.

    h is the value followed by the flat Jacobian. `value` or `jacobian` is empty when it is not wanted.
    """

    def draw(self, rng: np.random.Generator, batch: Indices) -> None:
        """Fill `batch` with the indices of fresh samples."""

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
        """Add a h(new) + b h(old), summed over the batch.

        `whole` says that the batch is one chunk of a sweep over all components, whose total alone matters.
        """

    def record(self, batch: Indices, point: Vector, value_size: int, entries: Matrix) -> None:
        """For each component in the batch, write the least that determines its h(point)."""

    def add_recorded(
        self, batch: Indices, new: Matrix, a: float, old: Matrix, b: float, value: Vector, jacobian: Vector
    ) -> None:
        """`add`, from such entries."""


class LevelAt(NamedTuple):
    """What a level's curvature is measured from."""

    place: LevelShape
    point: Vector
    jacobian: Matrix
    cotangent: Vector  # the derivatives of F by its outputs
    below: Matrix  # the gradients, on the working set, of what it reads from below
    draws: int  # in its evaluation


class BaseLevel(Operand):
    """One f_i: a mean of `components` terms, or an expectation when that is None.

    In arithmetic it is a function of x. Call it on a term to make it a function of that.
    """

    components: int | None = 1
    draws_per_pass: int = STREAM_PASS
    reads_x: bool = False
    name: str | None = None
    constants: Constants | None = None
    _calls_python = False

    def __call__(self, term: Any) -> Term:
        return self._applied_to(as_term(term, "A level"))

    def _as_term(self) -> Term:
        return self._applied_to(X)

    def _applied_to(self, below: Term) -> Term:
        return applied(self, below)

    @property
    def _known_outputs(self) -> int | None:
        """The length of its value, if that needs no point."""
        return None

    @property
    def _default_name(self) -> str:
        return "level"

    @property
    def size(self) -> int:
        """The number of components, or what stands for it on a stream."""
        return self.components or self.draws_per_pass

    def placed(self, place: LevelShape, point: Vector) -> LevelShape:
        """Try the level at this point, and complete its place with the sizes found. `Problem` calls this."""
        place = dataclasses.replace(self._sized(place), outputs=self._count_outputs(place, point))
        if place.is_last and place.outputs != 1:
            raise InputError(
                f"{place.label} is the last, so its value must be one number; it has {place.outputs}."
            )
        self._check_shapes(place, point)
        return place

    def kernel(self, place: LevelShape) -> LevelKernel:
        """A working copy for one run, at a place that `placed` gave."""
        raise NotImplementedError

    def _sized(self, place: LevelShape) -> LevelShape:
        """The place, with this level's `chunk_size` and `entry_size`."""
        raise NotImplementedError

    def _count_outputs(self, place: LevelShape, point: Vector) -> int:
        raise NotImplementedError

    def _check_shapes(self, place: LevelShape, point: Vector) -> None:
        """Raise now what a kernel would raise, or could not raise, later."""
        check_jacobian(place)

    def _prefers_products(self, place: LevelShape) -> bool:
        """Whether an exact gradient should use `_vjp`, and never form the Jacobian."""
        return False

    def _vjp(self, place: LevelShape, point: Vector, cotangent: Vector) -> Vector:
        """cotangent @ the Jacobian, over all components."""
        raise NotImplementedError


def check_jacobian(place: LevelShape) -> None:
    check_memory(
        f"{place.label}: its {place.outputs} x {place.inputs} Jacobian",
        place.outputs * place.inputs,
        "If it only hands x on, let the level above read x itself (reads_x=True). If each output has an "
        "outer "
        "function of its own, use npag.Coupled.",
    )


@functools.singledispatch
def applied(level: BaseLevel, below: Term) -> Term:
    """The level as a function of this term. The file of such terms, which needs this one, supplies it."""
    raise NotImplementedError


@functools.singledispatch
def laid_out(level: BaseLevel, layout: TreeDef) -> BaseLevel:
    """The level, for an x with this structure. One that sees only the flat vector stays as it is."""
    return level


def check_memory(what: str, numbers: int, remedy: str) -> None:
    """Refuse an array that is too large, before it is allocated."""
    if 8 * numbers > MAX_ARRAY_BYTES:
        raise InputError(
            f"{what} would take {8 * numbers / 2**30:,.1f} GiB, and the limit is "
            f"{MAX_ARRAY_BYTES // 2**30} GiB. {remedy}"
        )
