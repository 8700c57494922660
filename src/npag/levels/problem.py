"""Levels composed into a problem."""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from npag import checks
from npag.errors import InputError, NonFiniteError
from npag.kernels.parts import runnable
from npag.kernels.vectors import Vector
from npag.levels.base import BaseLevel, Constants, LevelShape, laid_out
from npag.levels.evaluation import Evaluator
from npag.levels.mapping import make_mapping
from npag.levels.oracle import OracleLevel, sole_oracle
from npag.levels.pulled import PulledChain, is_worth_pulling
from npag.levels.python.level import Level
from npag.levels.smoothness import local_smoothness
from npag.prox import Regularizer, Zero
from npag.prox.base import by_position, feasible
from npag.terms.counter import SampleCounter
from npag.terms.pytree import TreeDef, layout_of

Lazy = float | Callable[[], float] | None

# L is estimated on at most this many draws a level, which is ample for a step size.
_SMOOTHNESS_DRAWS = 30_000
_FEW_DRAWS = 1000


class Problem:
    """Minimise Phi(x) = f_m(... f_1(x)) + Psi(x).

    Args:
        levels: f_1 to f_m, innermost first. The last returns one number.
        x0: The starting point, which is projected onto a constraint that it breaks. The index of a pandas
            Series names the coordinates. It may also be a dict or another pytree of arrays, or a PyTorch
            module. Your functions and `Result.x` then have that form, and the attribute `x0` is flat.
        regularizer: Psi, from `npag.prox`.
        names: A name for each coordinate of x.
        smoothness: L, the Lipschitz constant of F', or a function that computes it when first needed.
            By default it is estimated at `x0`.
        component_smoothness: The same for one sampled component, which makes the default step safe at
            small batches. By default it is L.
        convex: Whether Phi is known to be convex, so that a stationary point is an optimum.
        closed_form: A function of x that returns F(x) and F'(x). It serves monitoring alone.
        held_out: Without a closed form, a stream is monitored on this many fixed draws.
        constants: A function of a bound on |x|, or of None, that returns each level's `Constants`.
            By default they are those that the levels were given.
    """

    levels: tuple[BaseLevel, ...]
    x0: Vector
    regularizer: Regularizer
    names: list[str]
    convex: bool
    _layout: TreeDef | None = None
    # From an answer x, F(x) and F'(x), what its reader must be told, if anything.
    caveat: Callable[[Vector, float, Vector], str | None] | None = None

    def __init__(
        self,
        levels: Sequence[BaseLevel],
        x0: Any,
        regularizer: Regularizer | None = None,
        *,
        names: Sequence[str] | None = None,
        smoothness: Lazy = None,
        component_smoothness: Lazy = None,
        convex: bool = False,
        closed_form: Callable[[Vector], tuple[float, Vector]] | None = None,
        held_out: int = 100_000,
        constants: Callable[[float | None], Sequence[Constants]] | None = None,
    ) -> None:
        self.levels = (levels,) if isinstance(levels, BaseLevel) else tuple(levels)
        if not self.levels or not all(isinstance(level, BaseLevel) for level in self.levels):
            raise InputError(
                "A Problem takes a list of one or more levels, such as npag.Level, innermost first."
            )
        self.regularizer = Zero() if regularizer is None else regularizer
        if not isinstance(self.regularizer, Regularizer):
            raise InputError(
                f"regularizer must be an object such as npag.prox.L1(0.01), not {regularizer!r}."
            )
        for setting, value in (("smoothness", smoothness), ("component_smoothness", component_smoothness)):
            checks.positive(setting, None if callable(value) else value)
        checks.whole("held_out", held_out)
        self._layout = layout = layout_of(x0)
        self.x0 = _vector(x0 if layout is None else layout.flat(x0, "x0"), "x0")
        if layout is not None:
            self.levels = tuple(
                laid_out(level, layout) if level.reads_x or not number else level
                for number, level in enumerate(self.levels)
            )
            names = layout.names if names is None else names
        if names is None and hasattr(x0, "iloc"):
            names = x0.index
        self.names = list(_numbered(len(self.x0))) if names is None else [str(name) for name in names]
        if len(self.names) != len(self.x0):
            raise InputError(f"There are {len(self.names)} names for {len(self.x0)} coordinates.")
        self.regularizer = by_position(self.regularizer, self.names)
        self.x0 = feasible(self.regularizer, self.x0)
        self.convex = convex
        self._smoothness, self._component_smoothness = smoothness, component_smoothness
        self.closed_form, self.held_out, self.constants_within = closed_form, held_out, constants
        try:
            self.places = _place(self.levels, self.x0, _FEW_DRAWS)
        except (ArithmeticError, ValueError):
            # The mean of a few draws may lie outside the domain of the level above.
            self.places = _place(self.levels, self.x0, _SMOOTHNESS_DRAWS)

    def __repr__(self) -> str:
        kinds = {None: "expectation", 1: "deterministic"}
        levels = ", ".join(
            f"{level.name} of {level.components}"
            if isinstance(level, OracleLevel)
            else kinds.get(level.components, f"mean of {level.components}")
            for level in self.levels
        )
        return f"Problem({len(self.x0)} variables; levels: {levels}; {self.regularizer!r:.60})"

    @property
    def depth(self) -> int:
        """m, the number of levels."""
        return sum(level.oracle.depth if isinstance(level, OracleLevel) else 1 for level in self.levels)

    @property
    def is_stream(self) -> bool:
        """Whether any level is an expectation."""
        return any(level.components is None for level in self.levels)

    @property
    def estimated(self) -> bool:
        """Whether objectives and gradients are estimates from a held-out sample."""
        if oracle := sole_oracle(self.levels):
            return oracle.is_estimate
        return self.is_stream and self.closed_form is None

    @property
    def pass_samples(self) -> int:
        """The samples in one exact gradient, which needs every Jacobian, and every value but the last."""
        top = self.levels[-1]
        return 2 * sum(level.size for level in self.levels) - (
            0 if isinstance(top, OracleLevel) else top.size
        )

    @functools.cached_property
    def smoothness(self) -> float:
        """L. Gradient mappings are reported at the step 1/L."""
        known = self._smoothness() if callable(self._smoothness) else self._smoothness
        if known and math.isfinite(known):
            return float(known)
        oracle = sole_oracle(self.levels)
        smooth = with_levels(self, [OracleLevel(oracle.subsampled().relaxed(self.x0))]) if oracle else self
        evaluate = evaluator(smooth, _SMOOTHNESS_DRAWS)
        try:
            return local_smoothness(lambda x: evaluate(x)[1], self.x0)
        except NonFiniteError as error:
            raise InputError(
                f"{error} That was near x0, while estimating L; give smoothness= to skip it."
            ) from error

    @functools.cached_property
    def component_smoothness(self) -> float:
        """The smoothness of one sampled component, as far as it is known, and at least L."""
        known = self._component_smoothness
        return max(float((known() if callable(known) else known) or 0.0), self.smoothness)

    def constants(self, radius: float | None = None) -> list[Constants]:
        """Each level's constants, on the ball |x| <= radius if they have no global bound."""
        if self.constants_within is not None:
            return list(self.constants_within(radius))
        return [level.constants or Constants() for level in self.levels]

    def objective(self, x: Any) -> float:
        """Phi(x)."""
        x = as_point(self, x, "x")
        return evaluator(self)(x)[0] + self.regularizer.value(x)

    def gradient(self, x: Any) -> Any:
        """F'(x), the gradient of the smooth part, in the form that x has."""
        gradient = evaluator(self)(as_point(self, x, "x"))[1]
        return gradient if layout_of(x) is None else as_given(self, gradient)


def evaluator(
    problem: Problem, at_most: float = math.inf, in_parallel: bool = False
) -> Callable[[Vector], tuple[float, Vector]]:
    """F and F' as monitoring sees them, on at most so many draws a level. Each thread needs its own."""
    if problem.closed_form is not None:
        return problem.closed_form
    problem = exact_form(problem)
    sizes = [int(min(level.components or problem.held_out, at_most)) for level in problem.levels]
    return Evaluator(problem.levels, problem.places, sizes, in_parallel=in_parallel)


def exact_form(problem: Problem) -> Problem:
    """The problem as it is best evaluated whole."""
    if not is_worth_pulling(problem.levels, problem.places):
        return problem
    pulled = with_levels(problem, [OracleLevel(PulledChain(problem.levels, problem.places))])
    pulled.places = _place(pulled.levels, problem.x0, 1)
    return pulled


def subsampled_form(problem: Problem) -> Problem:
    """The problem as a sampled run is monitored on it."""
    oracle = sole_oracle(problem.levels)
    if oracle is None or (subsampled := oracle.subsampled()) is oracle:
        return exact_form(problem)
    return with_levels(problem, [OracleLevel(subsampled)])


def as_given(problem: Problem, x: Vector) -> Any:
    """x in the form that x0 had."""
    return x if problem._layout is None else problem._layout.restored(x)


def with_levels(problem: Problem, levels: Sequence[BaseLevel]) -> Problem:
    """A copy with other levels of the same shapes."""
    other = copy.copy(problem)
    other.levels = tuple(levels)
    return other


def as_point(problem: Problem, x: Any, what: str) -> Vector:
    """A user's x as a vector. A pandas Series with the problem's names may come in any order."""
    if problem._layout is not None and layout_of(x) is not None:
        x = problem._layout.flat(x, what)
    if hasattr(x, "iloc") and sorted(map(str, x.index)) == sorted(set(problem.names)):
        x = x.rename(str).loc[problem.names]
    point = _vector(x, what)
    if len(point) != len(problem.x0):
        raise InputError(f"{what} has {len(point)} entries, and the problem has {len(problem.x0)} variables.")
    return point


@functools.lru_cache(4)
def _numbered(count: int) -> tuple[str, ...]:
    """Kept, since naming the columns of a wide sparse table takes as long as several passes over it."""
    return tuple(f"x{i}" for i in range(count))


def _vector(x: Any, what: str) -> Vector:
    try:
        vector = np.array(x.detach().cpu().tolist() if hasattr(x, "detach") else x, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a vector of numbers: {error}") from error
    if vector.ndim != 1 or not vector.size:
        advice = " To keep a matrix whole, put it in a dict." * (vector.ndim > 1)
        raise InputError(
            f"{what} must be a 1-D vector with at least one entry; its shape is {vector.shape}.{advice}"
        )
    if not np.isfinite(vector).all():
        raise InputError(f"{what} holds {vector[~np.isfinite(vector)][0]}; its entries must be finite.")
    return vector


def _place(levels: Sequence[BaseLevel], x0: Vector, draws: int) -> list[LevelShape]:
    """Find each level's shapes by carrying x0 up through them, on small batches."""
    places: list[LevelShape] = []
    below = np.zeros(0)
    for number, level in enumerate(levels, 1):
        label = f"Level {number}" + (f" ({level.name})" if level.name else "")
        x = x0 if number == 1 or level.reads_x else x0[:0]
        point = np.concatenate([x, below])
        place = level.placed(LevelShape(number, label, number == len(levels), len(x), len(below)), point)
        places.append(place)
        below = np.zeros(place.outputs)
        # A Python level is tried on a real point, since zeros may lie outside its domain.
        if any(isinstance(above, Level) for above in levels[number:]):
            h = runnable(make_mapping(level, place, SampleCounter.start(), value=True, jacobian=False))
            h.add_pair(below, 1.0, point, 0.0, point, np.random.default_rng(0), draws)
    return places
