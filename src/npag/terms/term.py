"""Terms, and the arithmetic and comparisons that build new ones."""

import numbers
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np

from npag.errors import InputError
from npag.kernels.vectors import Vector
from npag.tables.rows import Rows
from npag.terms import operations as op
from npag.terms.linearization import Jacobian, Linearization
from npag.terms.pytree import TreeDef
from npag.terms.workspace import Workspace

# How tightly each kind of formula binds.
_SUM, _PRODUCT, _SIGN, _POWER, _ATOM = range(5)
_NOTATION = {
    op.ADD: ("{} + {}", _SUM),
    op.SUBTRACT: ("{} - {}", _SUM),
    op.MULTIPLY: ("{} * {}", _PRODUCT),
    op.DIVIDE: ("{} / {}", _PRODUCT),
    op.POWER: ("{} ** {}", _POWER),
    op.NEGATE: ("-{}", _SIGN),
    op.LOG: ("log({})", _ATOM),
    op.EXP: ("exp({})", _ATOM),
    op.SQRT: ("sqrt({})", _ATOM),
}
_LONGEST_FORMULA = 400


class Domain(NamedTuple):
    """What a term knows of x before it is in a problem."""

    size: int | None = None
    names: tuple[str, ...] | None = None


class Site(NamedTuple):
    """Where a term stands in its problem."""

    number: int  # among the levels, from 1
    label: str
    is_last: bool
    points: Sequence[Vector]  # each input at the start, or zeros if no Python function will see it
    has_stream: bool  # whether the problem has one anywhere


class Smoothing(NamedTuple):
    """What a term with kinks may use to choose its smooth form at x."""

    x: Vector
    factor: float  # how much sharper than the last it should be
    for_sampling: bool  # so that only true kinks need it
    is_nested: bool  # whether a batch will have to see it bend
    magnitude: float  # the objective's, with the regulariser
    jacobians: Callable[[], Sequence[Jacobian]]  # of its inputs
    nearby: Callable[[], Sequence[Linearization]]  # its inputs a little way off, if x shows no scale


class Operand:
    """Whatever can stand in an expression: a term, a level or a loss."""

    # So that NumPy and pandas leave `array * term` to the term.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def _as_term(self) -> "Term":
        raise NotImplementedError

    def __add__(self, other: Any) -> "Term":
        return Elementwise(op.ADD, self, other)

    def __radd__(self, other: Any) -> "Term":
        is_first = isinstance(other, int) and other == 0  # as `sum` begins
        return self._as_term() if is_first else Elementwise(op.ADD, other, self)

    def __sub__(self, other: Any) -> "Term":
        return Elementwise(op.SUBTRACT, self, other)

    def __rsub__(self, other: Any) -> "Term":
        return Elementwise(op.SUBTRACT, other, self)

    def __mul__(self, other: Any) -> "Term":
        return Elementwise(op.MULTIPLY, self, other)

    def __rmul__(self, other: Any) -> "Term":
        return Elementwise(op.MULTIPLY, other, self)

    def __truediv__(self, other: Any) -> "Term":
        if not isinstance(other, Operand) and not _constant(other).all():
            raise InputError(f"{self._as_term()} is divided by zero.")
        return Elementwise(op.DIVIDE, self, other)

    def __rtruediv__(self, other: Any) -> "Term":
        return Elementwise(op.DIVIDE, other, self)

    def __pow__(self, other: Any) -> "Term":
        return exp(other * log(self)) if isinstance(other, Operand) else Elementwise(op.POWER, self, other)

    def __rpow__(self, other: Any) -> "Term":
        if (base := _constant(other)).min() <= 0:
            raise InputError(f"A term can be the exponent of a positive number only, not of {other!r:.60}.")
        return exp(np.log(base) * self)

    def __neg__(self) -> "Term":
        return Elementwise(op.NEGATE, self)

    def __pos__(self) -> "Term":
        return self._as_term()

    def __le__(self, other: Any) -> "Constraint":
        return Constraint(Elementwise(op.SUBTRACT, self, other), "<=")

    def __ge__(self, other: Any) -> "Constraint":
        return Constraint(Elementwise(op.SUBTRACT, other, self), ">=")

    def __lt__(self, other: Any) -> NoReturn:
        raise InputError("A constraint cannot be strict. Write <= or >=.")

    __gt__ = __lt__


class Term(Operand):
    """A function of x. It never changes: arithmetic, a comparison or a call builds a new one.

    Attributes:
        inputs: The terms that it reads.
        size: Its outputs. For a user's function that is known only once a problem has placed it.
        count: The rows that an evaluation visits, or those of one pass over a stream.
        probabilities: The weights of its outputs in a mean or a risk, if they are not all equal.
        depth: The levels of nested means that it stands for.
        is_sampled: Whether it can be evaluated on some of its rows.
        is_estimate: Whether `subsampled` has made it.
        is_smoothed: Whether `smoothed` has.
    """

    inputs: tuple["Term", ...] = ()
    size: int | None = 1
    count: int = 0
    name: str | None = None
    domain = Domain()
    probabilities: Vector | None = None
    depth: int = 1
    is_stream: bool = False
    is_sampled: bool = False
    calls_python: bool = False
    has_kinks: bool = False
    can_be_smoothed: bool = False
    is_estimate: bool = False
    is_smoothed: bool = False
    _binding = _ATOM

    def _as_term(self) -> "Term":
        return self

    @property
    def key(self) -> Hashable:
        """Terms with one key and the same inputs are evaluated once."""
        return id(self)

    def placed(self, site: Site) -> "Term":
        """The term with its size known. It raises whatever mistake a try at the start can show."""
        return self

    def linearize(self, inputs: Sequence[Linearization], work: Workspace) -> Linearization:
        """The term at these inputs. It counts its own samples."""
        raise NotImplementedError

    def evaluate(self, inputs: Sequence[Linearization], work: Workspace) -> Linearization:
        """The same, when no derivative will be asked for."""
        return self.linearize(inputs, work)

    def smoothed(self, at: Linearization, how: Smoothing) -> "Term":
        """A smooth term that is nowhere above the exact one, or that itself if it is smooth enough.

        Asked of a smoothed term, it is one that fits better at this point.
        """
        return self

    def subsampled(self) -> "Term":
        """An estimate from a fixed sample, for monitoring, where the whole would dwarf a sampled run."""
        return self

    def laid_out(self, layout: TreeDef) -> "Term":
        """For a term that reads x, and an x with this structure, which a user's functions should see."""
        return self

    def reading(self, inputs: Sequence["Term"]) -> Self:
        """The same function of other inputs."""
        return self.but(inputs=tuple(inputs), domain=common_domain(inputs))

    def but(self, **changes: Any) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self), **changes)
        return other

    def formula(self, inputs: Sequence[str]) -> str:
        return f"{self.name}({', '.join(inputs)})"

    def __repr__(self) -> str:
        texts: dict[int, str] = {}
        for term in inputs_first(self):
            text = term.formula([texts[id(each)] for each in term.inputs])
            half = _LONGEST_FORMULA // 2
            texts[id(term)] = text if len(text) <= _LONGEST_FORMULA else f"{text[:half]} ... {text[-half:]}"
        return texts[id(self)]


class Variable(Term):
    size, depth = None, 0

    def formula(self, inputs: Sequence[str]) -> str:
        return "x"

    def __reduce__(self) -> str:
        return "X"


X = Variable()


class Elementwise(Term):
    """One operation. An operand with one output is repeated to match the other."""

    def __init__(self, kind: int, *operands: Any) -> None:
        self.kind, self._binding = kind, _NOTATION[kind][1]
        self.slots = [slot for slot, each in enumerate(operands) if isinstance(each, Operand)]
        self.inputs = tuple(operands[slot]._as_term() for slot in self.slots)
        constants = [_constant(each) for each in operands if not isinstance(each, Operand)]
        self.constant = constants[0] if constants else np.zeros(1)
        self.domain = common_domain(self.inputs)
        self.size = self._broadcast([each.size for each in self.inputs])
        weights = [each.probabilities for each in self.inputs if each.probabilities is not None]
        if len(weights) == 2 and not (
            len(weights[0]) == len(weights[1]) and np.allclose(weights[0], weights[1], atol=0)
        ):
            raise InputError(f"The two sides of {self} give their rows different weights.")
        self.probabilities = weights[0] if weights else None

    def _broadcast(self, sizes: Sequence[int | None]) -> int | None:
        several = [size for size in (*sizes, len(self.constant)) if size is not None and size > 1]
        if len(set(several)) > 1:
            first, second = several[:: -1 if self.slots == [1] else 1]
            raise InputError(
                f"The sizes in {self} do not match: one side has {first} outputs, and the other {second}."
            )
        return several[0] if several else None if None in sizes else 1

    def placed(self, site: Site) -> Term:
        size = self._broadcast([len(point) for point in site.points])
        return self if size == self.size else self.but(size=size)

    def linearize(self, inputs: Sequence[Linearization], work: Workspace) -> Linearization:
        return op.Applied(self.kind, self.constant, self.slots, inputs)

    def operands(self, inputs: Sequence[str]) -> list[str]:
        constant = (
            f"{self.constant[0]:.10g}" if len(self.constant) == 1 else f"[{len(self.constant)} numbers]"
        )
        return [inputs[self.slots.index(slot)] if slot in self.slots else constant for slot in (0, 1)]

    def formula(self, inputs: Sequence[str]) -> str:
        texts = self.operands(inputs)
        for slot, each in zip(self.slots, self.inputs, strict=True):
            is_ordered = self.kind in (op.POWER, op.NEGATE) or (slot and self.kind != op.ADD)
            if self._binding != _ATOM and each._binding < self._binding + bool(is_ordered):
                texts[slot] = f"({texts[slot]})"
        return _NOTATION[self.kind][0].format(*texts)


@dataclass(frozen=True, repr=False, eq=False)
class Constraint:
    """residual <= 0, or residual = 0."""

    residual: Elementwise
    relation: str

    @property
    def is_equality(self) -> bool:
        return self.relation == "=="

    def __bool__(self) -> NoReturn:
        # Python would read `a <= term <= b` as its second half alone.
        raise InputError(f"{self} is neither true nor false. Write `a <= term <= b` as two constraints.")

    def __repr__(self) -> str:
        sides = self.residual.operands(list(map(repr, self.residual.inputs)))
        return f" {self.relation} ".join(sides[:: -1 if self.relation == ">=" else 1])


def log(term: Any) -> Term:
    """The natural logarithm of each of a term's outputs."""
    return Elementwise(op.LOG, as_term(term, "npag.log"))


def exp(term: Any) -> Term:
    """The exponential of each of a term's outputs."""
    return Elementwise(op.EXP, as_term(term, "npag.exp"))


def sqrt(term: Any) -> Term:
    """The square root of each of a term's outputs."""
    return Elementwise(op.SQRT, as_term(term, "npag.sqrt"))


def equal(term: Any, value: Any) -> Constraint:
    """The constraint that a term equals a value, which is a number, a vector or another term."""
    return Constraint(Elementwise(op.SUBTRACT, as_term(term, "npag.equal"), value), "==")


def as_term(operand: Any, who: str) -> Term:
    if not isinstance(operand, Operand):
        raise InputError(f"{who} takes a term, a level or a loss, not {_described(operand)}.")
    return operand._as_term()


def _described(thing: Any) -> str:
    if isinstance(getattr(thing, "term", None), Term):
        return "a Problem. Use its .term"
    return f"an array of shape {thing.shape}" if getattr(thing, "ndim", 0) else f"{thing!r:.60}"


def _constant(value: Any) -> Vector:
    is_numeric = isinstance(value, numbers.Real | list | tuple) or hasattr(value, "shape")
    try:
        array = np.array(value if is_numeric else "", dtype=np.float64, ndmin=1)
    except (TypeError, ValueError):
        array = np.zeros(0)
    if array.ndim != 1 or not array.size:
        raise InputError(f"A term combines with a term, a number or a vector, not {_described(value)}.")
    if not np.isfinite(array).all():
        raise InputError(f"The numbers in a term must be finite, not {array[~np.isfinite(array)][0]}.")
    return array


def domain_of(rows: Rows) -> Domain:
    """That of a function of row . x."""
    return Domain(rows.width, None if rows.names is None else tuple(rows.names))


def check_width(rows: Rows, below: Term, site: Site) -> None:
    if len(site.points[0]) != rows.width:
        raise InputError(f"The rows have {rows.width} columns, and {below} has {len(site.points[0])}.")


def common_domain(terms: Sequence[Term]) -> Domain:
    sized = [term for term in terms if term.domain.size is not None]
    named = [term for term in terms if term.domain.names is not None]
    for other in sized[1:]:
        if other.domain.size != sized[0].domain.size:
            raise InputError(
                f"These terms are over different x: {sized[0]} has {sized[0].domain.size} variables, "
                f"and {other} has {other.domain.size}."
            )
    for other in named[1:]:
        for number, (ours, theirs) in enumerate(zip(named[0].domain.names or (), other.domain.names or ())):  # noqa: B905
            if ours != theirs:
                raise InputError(
                    f"These terms are over different x: variable {number} (from 0) is {ours!r} in "
                    f"{named[0]}, and {theirs!r} in {other}. Give the tables the same columns, in one order."
                )
    return Domain(sized[0].domain.size if sized else None, named[0].domain.names if named else None)


def inputs_first(root: Term) -> Iterator[Term]:
    """Every term within this one, once, and after all that it reads. A long sum is too deep to recurse."""
    seen, stack = {id(root)}, [(root, iter(root.inputs))]
    while stack:
        below = next(stack[-1][1], None)
        if below is None:
            yield stack.pop()[0]
        elif id(below) not in seen:
            seen.add(id(below))
            stack.append((below, iter(below.inputs)))


def rewritten(root: Term, change: Callable[[Term], Term]) -> Term:
    """The expression with each term changed, after its inputs."""
    new: dict[int, Term] = {}
    for term in inputs_first(root):
        inputs = [new[id(each)] for each in term.inputs]
        is_same = all(ours is theirs for ours, theirs in zip(inputs, term.inputs, strict=True))
        new[id(term)] = change(term if is_same else term.reading(inputs))
    return new[id(root)]


def with_layout(root: Term, layout: TreeDef) -> Term:
    return rewritten(root, lambda term: term.laid_out(layout) if X in term.inputs else term)
