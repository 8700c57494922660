"""What is asked of each level's curvature, and what comes back."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from npag.kernels.vectors import Indices, Matrix, Vector
from npag.tables.blocks import SparseBlock
from npag.terms.counter import SampleCounter

# The offset of a difference of Jacobians, relative to the length over which they change.
OFFSET = 1e-7


class Request(NamedTuple):
    columns: Indices  # the working set
    is_dense: bool
    is_far: bool  # from the answer, so that caution matters more than accuracy
    rows: int  # how many each level should sample
    rng: np.random.Generator
    counter: SampleCounter


class Term(NamedTuple):
    """Part of the Hessian on the working set: a matrix or, for a large set, a product."""

    diagonal: Vector  # its absolute value, or an estimate of that
    matrix: Matrix | None
    times: Callable[[Vector], Vector] | None
    is_convex: bool = False  # known to be, so it needs no check
    is_reliable: bool = True  # so that it cannot overstate the curvature
    cost: float = 0.0  # its time, in evaluations of the objective, where that grows with the working set
    factor: SparseBlock | None = None  # F, where the product is F F' u
