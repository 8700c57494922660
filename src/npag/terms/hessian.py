"""The Hessian of F on a working set, as each term adds its part.

With P_i the Jacobian of what term i reads, and w_i the derivatives of F by its outputs, the Hessian is the
sum over i of P_i' (w_i . f_i)'' P_i. The gradient's evaluation has given every P_i and w_i, so only the
middle is sampled.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from npag.errors import is_outside_domain
from npag.kernels.vectors import Indices, Matrix, Vector
from npag.tables.blocks import SparseBlock
from npag.terms.counter import SampleCounter
from npag.terms.workspace import Workspace

# The offset of a difference of Jacobians, relative to the length over which they change.
OFFSET = 1e-7
# The most coordinates that get a matrix by differences, each of which fills only one row.
MOST_DIFFERENCED = 300

# From a move to the change in a gradient, which is NaN outside F's domain.
Change = Callable[[Vector], Vector]


class Request(NamedTuple):
    columns: Indices  # the working set
    is_dense: bool
    is_far: bool  # from the answer, so that caution matters more than accuracy
    rows: int  # how many each term should sample
    rng: np.random.Generator
    counter: SampleCounter


class HessianPart(NamedTuple):
    """A matrix or, for a large working set, a product."""

    diagonal: Vector  # its absolute value, or an estimate of that
    matrix: Matrix | None
    times: Callable[[Vector], Vector] | None
    is_convex: bool = False  # known to be, so it needs no check
    is_reliable: bool = True  # so that it cannot overstate the curvature
    cost: float = 0.0  # its time, in evaluations of the objective, where that grows with the working set
    factor: SparseBlock | None = None  # F, where the product is F F' u


@dataclass
class HessianSum:
    """The parts, which are measured only once all are known, since together they decide on a matrix."""

    columns: Indices
    rows: int  # how many each term should sample
    rng: np.random.Generator
    work: Workspace
    lengths: Callable[[], Vector]  # how far each coordinate can move before F bends
    kept: dict[Any, Any]  # what terms have learnt in earlier measurements
    measures: list[Callable[[Request], HessianPart]] = field(default_factory=list)
    most_columns: float = math.inf  # beyond which some part is better as a product
    is_sparse: bool = False  # whether a Gram matrix has sparse rows
    changes: list[Change] = field(default_factory=list)  # of the parts that are differenced along x
    price: int = 0  # the samples in one such difference

    def change_of(
        self, gradient: Callable[[Vector], Vector], point: Vector, base: Vector | None = None
    ) -> Change:
        """`base` is the gradient at the point, if that is known."""

        def guarded(at: Vector) -> Vector:
            self.work.counter.check_halt()
            try:
                return gradient(at)
            except (ArithmeticError, ValueError) as error:
                if not is_outside_domain(error):
                    raise
                return np.full(len(at), math.nan)

        here = guarded(point) if base is None else base
        return lambda move: guarded(point + move) - here

    def add_differences(
        self, change: Change, point: Vector, below: Matrix, price: int, may_be_linear: bool = False
    ) -> None:
        """For a term whose point is x, or some outputs whose gradients are the rows of `below`, or both."""
        size = len(self.columns)
        if len(point) == len(below) <= max(min(size, MOST_DIFFERENCED), 4):
            self.measures.append(lambda request: _local_part(change, point, below, self.lengths, request))
            return
        change = _along_x(change, len(point), self.columns, below)
        if not may_be_linear or change(1e-3 * self.lengths() * self.rng.random(size)).any():
            self.changes.append(change)
            self.price += price


def _local_part(
    change: Change, point: Vector, below: Matrix, lengths: Callable[[], Vector], request: Request
) -> HessianPart:
    """It takes fewer differences to move the few numbers that a term reads than to move x."""
    offsets = OFFSET * np.abs(point)
    if not offsets.all():
        offsets = np.where(offsets, offsets, OFFSET * np.abs(below) @ lengths() + 1e-200)
    changes = np.array([either_way(change, move) for move in np.diag(offsets)])
    # In units of the offsets, since the curvature of log(u) overflows long before u does.
    inner, outer = (changes * offsets + (changes * offsets).T) / 2, below / offsets[:, None]
    if request.is_dense:
        matrix = outer.T @ inner @ outer
        return HessianPart(np.abs(matrix.diagonal()), matrix, None)
    diagonal = np.abs((outer * (inner @ outer)).sum(axis=0))
    return HessianPart(diagonal, None, lambda u: outer @ u @ inner @ outer)


def _along_x(change: Change, inputs: int, columns: Indices, below: Matrix) -> Change:
    x_size = inputs - len(below)
    if len(columns) == inputs == x_size:
        return change

    def carried(move: Vector) -> Vector:
        whole = np.zeros(inputs)
        whole[x_size:] = below @ move
        if x_size:
            whole[columns] = move
        found = change(whole)
        return found[x_size:] @ below + (found[columns] if x_size else 0)

    return carried


def either_way(change: Change, move: Vector) -> Vector:
    """The change from this move or, at the edge of F's domain, from its opposite."""
    found = change(move)
    return found if math.isfinite(found.sum()) else np.nan_to_num(-change(-move), nan=0, posinf=0, neginf=0)
