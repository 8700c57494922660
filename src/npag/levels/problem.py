"""An objective, a regulariser, constraints and a start: all that `minimize` is asked."""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from npag import checks
from npag.errors import InputError, NonFiniteError
from npag.kernels.vectors import Vector
from npag.levels.base import BaseLevel, Constants, applied, laid_out
from npag.levels.smoothness import local_smoothness
from npag.levels.term import LevelTerm, TermLevel
from npag.prox import Regularizer, Zero
from npag.prox.base import by_position, feasible
from npag.terms.graph import Graph, require_one_output
from npag.terms.lagrangian import Lagrangian, checked_constraints
from npag.terms.pytree import TreeDef, layout_of
from npag.terms.term import Constraint, Domain, Operand, Term, X, with_layout
from npag.terms.workspace import Workspace

Lazy = float | Callable[[], float] | None

# L is estimated on at most this many draws a level, which is ample for a step size.
_SMOOTHNESS_DRAWS = 30_000


class Problem:
    """Minimise Phi(x) = F(x) + Psi(x), where F is a term or the composition f_m(... f_1(x)) of levels.

    Args:
        levels: A term with one output. Or f_1 to f_m, innermost first, of which the last returns one number.
        x0: The starting point, which is projected onto a constraint that it breaks. The index of a pandas
            Series names the coordinates. It may also be a dict or another pytree of arrays, or a PyTorch
            module. Your functions and `Result.x` then have that form, and the attribute `x0` is flat.
        regularizer: Psi, from `npag.prox`.
        constraints: Comparisons of terms, such as `[risk <= 2.0, npag.equal(gain, 0.1)]`. They need `auto`.
        names: A name for each coordinate of x.
        smoothness: L, the Lipschitz constant of F', or a function that computes it when first needed.
            By default it is estimated at `x0`.
        component_smoothness: The same for one sampled component, which makes the default step safe at
            small batches. By default it is L.
        convex: Whether Phi and the constraints are known to be convex, so that a stationary point is an
            optimum.
        closed_form: A function of x that returns F(x) and F'(x). It serves monitoring alone.
        held_out: Without a closed form, a stream is monitored on this many fixed draws.
        constants: A function of a bound on |x|, or of None, that returns each level's `Constants`.
            By default they are those that the levels were given.

    Attributes:
        term: F, for use in another expression. It has neither Psi nor the constraints.
        levels: F as a list of levels, for use in a longer list.
    """

    term: Term
    levels: tuple[BaseLevel, ...]
    constraints: tuple[Constraint, ...] = ()
    x0: Vector
    regularizer: Regularizer
    names: list[str]
    convex: bool
    _layout: TreeDef | None = None
    # From an answer x, F(x) and F'(x), what its reader must be told, if anything.
    caveat: Callable[[Vector, float, Vector], str | None] | None = None

    def __init__(
        self,
        levels: Operand | Sequence[BaseLevel],
        x0: Any,
        regularizer: Regularizer | None = None,
        *,
        constraints: Sequence[Constraint] = (),
        names: Sequence[str] | None = None,
        smoothness: Lazy = None,
        component_smoothness: Lazy = None,
        convex: bool = False,
        closed_form: Callable[[Vector], tuple[float, Vector]] | None = None,
        held_out: int = 100_000,
        constants: Callable[[float | None], Sequence[Constants]] | None = None,
    ) -> None:
        chain = _as_levels(levels)
        self.constraints = checked_constraints(() if constraints is None else constraints)
        if self.constraints and closed_form is not None:
            raise InputError("A closed form cannot monitor constraints. Leave out one or the other.")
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
            chain = tuple(
                laid_out(level, layout) if level.reads_x or not number else level
                for number, level in enumerate(chain)
            )
            names = layout.names if names is None else names
        root = _composed(chain)
        require_one_output(root, root.size if isinstance(levels, Term) else None)
        if self.constraints:
            root = Lagrangian(root, self.constraints)
            root = root if layout is None else with_layout(root, layout)
        if self.constraints or not isinstance(levels, Sequence):
            names = _agreed_names(root, x0, len(self.x0), names)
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
        known_names = None if names is None else tuple(self.names)
        self._adopt(root, chain, Domain(len(self.x0), known_names))

    def _adopt(self, root: Term, levels: tuple[BaseLevel, ...], domain: Domain) -> None:
        self.term = (root.inputs[0] if self.constraints else root).but(domain=domain)
        self.graph = Graph.of(root, self.x0)
        self.levels = tuple(term.level for term in level_terms(self.graph)) or levels

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "graph" not in state:  # pickled before there were terms
            self._adopt(_composed(self.levels), self.levels, Domain(len(self.x0)))

    def __repr__(self) -> str:
        kinds = {None: "expectation", 1: "deterministic"}
        if level_terms(self.graph):
            sizes = (kinds.get(level.components, f"mean of {level.components}") for level in self.levels)
            objective = f"levels: {', '.join(sizes)}"
        else:
            objective = repr(self.graph.terms[-1])
        return f"Problem({len(self.x0)} variables; {objective}; {self.regularizer!r:.60})"

    @property
    def depth(self) -> int:
        """m, the number of levels. Each operation of arithmetic counts as one."""
        return sum(term.depth for term in self.graph.terms)

    @property
    def is_stream(self) -> bool:
        """Whether any level is an expectation."""
        return self.graph.is_stream

    @property
    def estimated(self) -> bool:
        """Whether objectives and gradients are estimates from a held-out sample."""
        if self.is_stream:
            return self.closed_form is None
        return any(term.is_estimate for term in self.graph.terms)

    @property
    def pass_samples(self) -> int:
        """The samples in one exact gradient, which needs every Jacobian, and every value but the last."""
        top = self.graph.terms[-1]
        return 2 * sum(term.count for term in self.graph.terms) - top.count * isinstance(top, LevelTerm)

    @functools.cached_property
    def smoothness(self) -> float:
        """L. Gradient mappings are reported at the step 1/L."""
        known = self._smoothness() if callable(self._smoothness) else self._smoothness
        if known and math.isfinite(known):
            return float(known)
        smooth = subsampled_form(self)
        if self.graph.has_kinks or (len(self.levels) == 1 and not level_terms(self.graph)):
            start = smooth.graph.at(self.x0, Workspace(self.held_out, _SMOOTHNESS_DRAWS))
            smooth = with_graph(smooth, start.smoothed())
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


def evaluator(problem: Problem, at_most: float = math.inf) -> Callable[[Vector], tuple[float, Vector]]:
    """F and F' as monitoring sees them, on at most so many draws a level. Each thread needs its own."""
    if problem.closed_form is not None:
        return problem.closed_form
    work = Workspace(problem.held_out, at_most)

    def evaluate(x: Vector) -> tuple[float, Vector]:
        trace = problem.graph.at(x, work)
        return trace.value, trace.gradient

    return evaluate


def subsampled_form(problem: Problem) -> Problem:
    """The problem as a sampled run is monitored on it."""
    return with_graph(problem, problem.graph.with_terms([term.subsampled() for term in problem.graph.terms]))


def level_terms(graph: Graph) -> list[LevelTerm]:
    """Its terms if all are levels, as in what a preset samples, and otherwise none."""
    found = [term for term in graph.terms if isinstance(term, LevelTerm)]
    return found if len(found) == len(graph.terms) - 1 else []


def as_given(problem: Problem, x: Vector) -> Any:
    """x in the form that x0 had."""
    return x if problem._layout is None else problem._layout.restored(x)


def with_graph(problem: Problem, graph: Graph) -> Problem:
    """The problem with this graph in place of its own."""
    if graph is problem.graph:
        return problem
    other = copy.copy(problem)
    other.graph = graph
    other.levels = tuple(term.level for term in level_terms(graph)) or problem.levels
    return other


def as_chain(
    problem: Problem, graph: Graph, x0: Vector, smoothness: Lazy, component_smoothness: Lazy
) -> Problem:
    """A problem of these levels, which stand in for this one's terms from x0 on."""
    chain = with_graph(problem, graph)
    for cached in ("smoothness", "component_smoothness"):
        vars(chain).pop(cached, None)
    chain.x0, chain.closed_form, chain.constants_within = x0, None, None
    chain._smoothness, chain._component_smoothness = smoothness, component_smoothness
    return chain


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


def _as_levels(given: Any) -> tuple[BaseLevel, ...]:
    if isinstance(given, Operand):
        return (given if isinstance(given, BaseLevel) else TermLevel(given._as_term()),)
    levels = tuple(given) if hasattr(given, "__iter__") else ()
    if not levels or not all(isinstance(level, BaseLevel) for level in levels):
        raise InputError(
            "A Problem takes one term, or a list of one or more levels, such as npag.Level, innermost first."
        )
    return levels


def _composed(levels: Sequence[BaseLevel]) -> Term:
    term: Term = X
    for level in levels:
        term = applied(level, term)
    return term


def _agreed_names(root: Term, x0: Any, size: int, names: Sequence[str] | None) -> Sequence[str] | None:
    """The names that were given, or else the term's, once x0 is seen to fit it."""
    wanted, own = root.domain
    if wanted not in (None, size):
        raise InputError(f"x0 has {size} entries, and {root} has {wanted} variables.")
    if own is not None and hasattr(x0, "iloc"):
        labels = list(map(str, x0.index))
        if labels != list(own) and sorted(labels) == sorted(own):
            raise InputError("x0 has the term's variables in another order. Use x0.loc[table.columns].")
    return own if names is None else names
