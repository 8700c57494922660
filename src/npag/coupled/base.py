"""What a method may ask of a coupled problem."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from npag.kernels.jit import loop
from npag.kernels.vectors import Indices, Matrix, Vector
from npag.terms.gram import Gram, add_gram
from npag.terms.hessian import HessianSum
from npag.terms.linearization import Jacobian, Linearization
from npag.terms.term import Term, X

# A step looks at x, and perhaps at the last iterate and at a snapshot.
SLOTS = 3
_Maker = TypeVar("_Maker", bound=Callable[..., object])


class BlockKernel(Protocol):
    """A working copy for one run. Row i of `terms` holds the draws of `blocks[i]`, numbered within it."""

    def values(self, x: Vector, slot: int, blocks: Indices, terms: Indices, out: Matrix) -> None:
        """Write each block's mean over its draws. The kernel may keep its work in that slot."""

    def vjp(
        self, x: Vector, slot: int, blocks: Indices, terms: Indices, weights: Matrix, out: Vector
    ) -> None:
        """Add the gradient of the weighted sum of those means. `values` comes just before it."""

    def slopes(self, blocks: Indices, inner: Matrix, out: Matrix) -> None:
        """Write f_i' at these estimates of g_i."""


def makes_coupled(make: _Maker) -> _Maker:
    """Mark a function that builds a coupled problem, so that `auto` is its default on the command line."""
    vars(make)["is_coupled"] = True
    return make


class Snapshot(NamedTuple):
    inner: Matrix  # every g_i, exactly
    gradient: Vector  # the mean of their Jacobians, times f_i' at the given estimates


class CoupledTerm(Term):
    """Its `count` is the number of terms in all blocks, whatever shortcut gives their sum."""

    inputs: tuple[Term, ...] = (X,)
    depth = 2
    sizes: Indices  # each block's number of terms
    outputs: int  # of each g_i
    is_positive = False  # whether no term can be negative

    def kernel(self, blocks: int, draws: int) -> BlockKernel:
        """For steps of at most so many blocks, with so many draws each."""
        raise NotImplementedError

    def snapshot(self, x: Vector, estimates: Matrix | None) -> Snapshot:
        """None stands for the exact values."""
        raise NotImplementedError


class CoupledAt(Linearization):
    """`grams` gives the Hessian from the Jacobian of the term's input, where that has a closed form."""

    def __init__(
        self,
        value: float,
        gradient: Vector,
        scale: float,
        grams: Callable[[Jacobian], list[Gram]] | None = None,
    ) -> None:
        super().__init__(np.array([value]), np.array([scale]))
        self._gradient, self._grams, self.has_hessian = gradient, grams, grams is not None

    def vjp(self, cotangent: Vector) -> list[Vector]:
        return [cotangent[0] * self._gradient]

    def add_hessian(self, cotangent: Vector, inputs: Sequence[Jacobian], hessian: HessianSum) -> None:
        assert self._grams
        for gram in self._grams(inputs[0]):
            add_gram(hessian, gram._replace(factor=float(cotangent[0])))


@loop
def draw_blocks(rng: np.random.Generator, order: Indices, blocks: Indices) -> None:
    """Distinct blocks, by the first swaps of a shuffle of `order`. All of them come in turn, with no draw."""
    for i in range(len(blocks)):
        j = i if len(blocks) == len(order) else i + int(rng.random() * (len(order) - i))
        order[i], order[j] = order[j], order[i]
        blocks[i] = order[i]


@loop
def draw_terms(rng: np.random.Generator, sizes: Indices, blocks: Indices, terms: Indices) -> None:
    """With replacement, except that a batch of a block's own size is the whole block."""
    for i in range(len(blocks)):
        size = sizes[blocks[i]]
        for j in range(terms.shape[1]):
            terms[i, j] = j if size == terms.shape[1] else int(rng.random() * size)
