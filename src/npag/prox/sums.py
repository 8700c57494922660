"""Regularisers added together, and regularisers on part of x."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from npag.errors import InputError
from npag.kernels.vectors import Indices, Mask, Vector
from npag.prox import labels
from npag.prox.ball import L2Ball
from npag.prox.base import ProximalOperator, Regularizer, added, by_position, terms_of, with_zeros
from npag.prox.chained import ChainedProx
from npag.prox.conflicts import require_room
from npag.prox.groups import GroupL1
from npag.prox.separable import Box, kernel_of
from npag.prox.terms import Terms


@dataclass(frozen=True, repr=False)
class Sum(Regularizer):
    """What `+` makes of regularisers. Its proximal operator is exact, or else the sum is refused.

    Any number of `L1`, `L2`, `ElasticNet`, `Box`, `NonNegative`, `Budget`, `Simplex` and `Linear` add. Any
    other regulariser can share its coordinates only with an l2 term of one weight. `GroupL1` and `L2Ball` can
    also share them with an l1 term at zero, and with bounds at zero.

    Attributes:
        terms: The regularisers.
    """

    terms: tuple[Regularizer, ...]

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))

    def value(self, x: Vector) -> float:
        return float(sum(term.value(x) for term in self.terms))

    def kernel(self, size: int) -> ProximalOperator:
        return _kernel(self, size)


@dataclass(frozen=True)
class Part(Regularizer):
    """A regulariser on some coordinates alone. `Part(slice(-1), L1(0.1))` leaves a last intercept free.

    Attributes:
        columns: A slice, a mask, or the positions or names of the coordinates. If x is a dict, a key names
            its whole part.
        regularizer: It sees just those coordinates, in that order.
    """

    columns: Any
    regularizer: Regularizer

    def __post_init__(self) -> None:
        if not isinstance(self.regularizer, Regularizer):
            raise InputError(f"Part takes coordinates and then a regulariser, not {self.regularizer!r:.60}.")

    def value(self, x: Vector) -> float:
        return self.regularizer.value(np.asarray(x)[_columns(self, len(x))])

    def kernel(self, size: int) -> ProximalOperator:
        return _kernel(self, size)


def _columns(part: Part, size: int) -> Indices:
    given = part.columns if isinstance(part.columns, slice) else np.atleast_1d(part.columns)
    if not isinstance(given, slice) and given.dtype.kind in "UO":
        raise labels.needs_names("Part")
    try:
        columns = np.arange(size)[given]
    except (IndexError, TypeError):
        columns = np.arange(0)
    if columns.ndim != 1 or not 0 < len(columns) == len(np.unique(columns)):
        raise InputError(f"Part needs distinct coordinates among the {size} of x, not {part.columns!r:.80}.")
    return columns


def _leaves(regularizer: Regularizer, columns: Indices) -> Iterator[tuple[Regularizer, Indices]]:
    if isinstance(regularizer, Sum):
        for term in regularizer.terms:
            yield from _leaves(term, columns)
    elif isinstance(regularizer, Part):
        yield from _leaves(regularizer.regularizer, columns[_columns(regularizer, len(columns))])
    else:
        yield regularizer, columns


def _sorted(
    regularizer: Regularizer, size: int
) -> tuple[Terms, list[tuple[Regularizer, Terms]], list[tuple[Regularizer, Indices]]]:
    """The terms of all leaves that have them, each such leaf with its own, and the other leaves."""
    whole, parts, others = Terms.none(size), [], []
    for leaf, columns in _leaves(regularizer, np.arange(size)):
        if (terms := terms_of(leaf, len(columns))) is None:
            others.append((leaf, columns))
        else:
            whole.include(terms, columns)
            parts.append((leaf, Terms.none(size)))
            parts[-1][1].include(terms, columns)
    return whole, parts, others


def _kernel(regularizer: Regularizer, size: int) -> ProximalOperator:
    whole, parts, others = _sorted(regularizer, size)
    require_room(whole, [(repr(leaf), terms) for leaf, terms in parts])
    kernel = kernel_of(whole)
    for number, (other, columns) in enumerate(others):
        clashes = [leaf for leaf, own in others[:number] if np.intersect1d(own, columns).size]
        clashes += [leaf for leaf, terms in parts if not _commutes(terms, other, columns)]
        if clashes:
            raise InputError(
                f"The sum of {type(other).__name__} and {type(clashes[0]).__name__} on the same "
                "coordinates has "
                "no exact proximal operator in npag. Leave one out, or give each its own prox.Part."
            )
        l2 = float(whole.l2[columns[0]])
        kernel = ChainedProx(kernel, other.kernel(len(columns)), columns, l2, np.zeros(len(columns)))
    return kernel


def _commutes(terms: Terms, other: Regularizer, columns: Indices) -> bool:
    """Whether the other's prox, applied after that of these terms, gives the prox of their sum."""
    bounds = np.concatenate([terms.lower[columns], terms.upper[columns]])
    bounds = bounds[np.isfinite(bounds)]
    if np.ptp(terms.l2[columns]) or any(limit.row[columns].any() for limit in terms.limits):
        return False
    if type(other) in (GroupL1, L2Ball):  # these only scale a point, which keeps every sign
        return not bounds.any() and not terms.off_centre[columns].any()
    return not len(bounds) and not terms.l1[columns].any()


def polyhedral_terms(regularizer: Regularizer, size: int) -> Terms:
    """The l1 and l2 terms, bounds and linear limits that are among a regulariser's parts."""
    return _sorted(regularizer, size)[0]


@added.register
def _(first: Regularizer, second: Regularizer) -> Regularizer:
    sides = (each.terms if isinstance(each, Sum) else (each,) for each in (first, second))
    return Sum(tuple(term for side in sides for term in side))


@by_position.register
def _(regularizer: Sum, names: Sequence[str]) -> Regularizer:
    return Sum(tuple(by_position(term, names) for term in regularizer.terms))


@by_position.register
def _(regularizer: Part, names: Sequence[str]) -> Regularizer:
    given = regularizer.columns
    if hasattr(given, "iloc") and given.dtype == bool and labels.is_named(given.index, names):
        given = given.index[given]
    if not isinstance(given, slice) and np.atleast_1d(given).dtype.kind in "UO":
        given = [at for name in np.atleast_1d(given).tolist() for at in _called(name, names)]
    part = replace(regularizer, columns=given)
    return Part(given, by_position(part.regularizer, [names[i] for i in _columns(part, len(names))]))


def _called(name: Any, names: Sequence[str]) -> list[int]:
    """One coordinate, or all of one part of an x with structure."""
    within = (
        []
        if name in names
        else [i for i, own in enumerate(names) if own.startswith((f"{name}[", f"{name}."))]
    )
    return within or [labels.position("Part", name, names)]


@with_zeros.register
def _(regularizer: Sum | Part, x: Vector, zeros: Mask) -> Vector:
    held = Box(np.where(zeros, 0.0, -math.inf).tolist(), np.where(zeros, 0.0, math.inf).tolist())
    try:
        return (regularizer + held).prox(x, 1e-300)
    except InputError:
        return np.where(zeros, 0.0, x)
