"""A coupled problem of a user's own functions, in NumPy, in JAX or compiled."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Protocol, Self

import numpy as np

from npag import checks
from npag.coupled.base import BlockKernel, CoupledAt, CoupledTerm, Snapshot
from npag.coupled.own import CompiledPairs, NumpyPairs, PairFunction
from npag.kernels.parts import runnable
from npag.kernels.vectors import Indices, Matrix, Vector
from npag.levels.term import TermLevel
from npag.tables.rows import spread_over
from npag.terms.linearization import Linearization
from npag.terms.pytree import TreeDef
from npag.terms.term import Site
from npag.terms.workspace import Workspace

_MONITORED_PAIRS = 500_000


class Pairs(Protocol):
    """A user's functions, on any pairs of a block and a row."""

    blocks: int
    rows: int
    layout: TreeDef | None

    def count_outputs(self, x: Vector) -> int: ...

    def kernel(self) -> BlockKernel: ...

    def outer(self, blocks: Indices, inner: Matrix) -> Vector: ...


class Coupled(TermLevel):
    """The mean over blocks of outer(g, block), where g is the mean over the rows of inner(x, block, row).

    The inner functions get as many blocks as rows, in pairs, and return a result **for each pair**.
    An inner value is a number, or a vector of k.

    Args:
        inner: `inner(x, blocks, rows)`: shape (pairs,), or (pairs, k).
        inner_jacobian: `inner_jacobian(x, blocks, rows)`: shape (pairs, len(x)), or (pairs, k, len(x)).
        outer: `outer(g, blocks)`: one number for each block. g has the shape (blocks,), or (blocks, k).
        outer_gradient: `outer_gradient(g, blocks)`, in the shape of g. An estimate of g can leave the
            outer function's domain, so extend that as for any level.
        blocks: What is known of each block: an array, or a tuple of arrays, with a row for each.
        data: The rows of the inner means, in the same forms.
    """

    def __init__(
        self,
        inner: Callable[..., Any],
        inner_jacobian: Callable[..., Any],
        outer: Callable[..., Any],
        outer_gradient: Callable[..., Any],
        *,
        blocks: Any,
        data: Any,
    ) -> None:
        super().__init__(
            _OwnCoupled(NumpyPairs((inner, inner_jacobian, outer, outer_gradient), blocks, data))
        )

    @classmethod
    def from_jax(
        cls, inner: Callable[..., Any], outer: Callable[..., Any], *, blocks: Any, data: Any
    ) -> Self:
        """From JAX functions of one pair and one block: `inner(x, block, row)` and `outer(g, block)`."""
        from npag.coupled.with_jax import JaxPairs

        return cls._of(JaxPairs(inner, outer, blocks, data))

    @classmethod
    def from_compiled(cls, function: PairFunction, outputs: int = 1, *, blocks: Any, data: Any) -> Self:
        """From a `NamedTuple` under `@npag.compiled`, on dense matrices. g is always a vector of `outputs`.

        Its methods are `add_value(x, block, row, weight, out)`, which adds `weight` times the inner value;
        `add_gradient(x, block, row, weights, out)`, which adds the gradient of `weights` . that value;
        `outer(g, block)`, which returns a number; and `outer_gradient(g, block, out)`, which fills `out`.
        """
        checks.whole("outputs", outputs)
        return cls._of(CompiledPairs(function, outputs, blocks, data))

    @classmethod
    def _of(cls, pairs: Pairs) -> Self:
        level = cls.__new__(cls)
        TermLevel.__init__(level, _OwnCoupled(pairs))
        return level


class _OwnCoupled(CoupledTerm):
    name, calls_python = "coupled means", True

    def __init__(self, pairs: Pairs) -> None:
        self._pairs, self.count = pairs, pairs.blocks * pairs.rows
        self.sizes, self._blocks = np.full(pairs.blocks, pairs.rows), np.arange(pairs.blocks)

    def placed(self, site: Site) -> CoupledTerm:
        return self.but(outputs=self._pairs.count_outputs(site.points[0]))

    def laid_out(self, layout: TreeDef) -> CoupledTerm:
        pairs = copy.copy(self._pairs)
        pairs.layout = layout
        return _OwnCoupled(pairs)

    def subsampled(self) -> CoupledTerm:
        """Some of the blocks, each with its whole mean, which leaves no bias."""
        kept = max(_MONITORED_PAIRS // self._pairs.rows, 64)
        if self.is_estimate or len(self._blocks) < 10 * kept:
            return self
        return self.but(
            _blocks=spread_over(np.random.default_rng(0), len(self._blocks), kept), is_estimate=True
        )

    def kernel(self, blocks: int, draws: int) -> BlockKernel:
        return self._pairs.kernel()

    def linearize(self, inputs: Sequence[Linearization], work: Workspace) -> Linearization:
        work.counter.samples[0] += 2 * self.count
        inner, gradient = self.snapshot(inputs[0].value, None)
        values = self._pairs.outer(self._blocks, inner)
        return CoupledAt(float(values.mean()), gradient, float(np.abs(values).mean()))

    def formula(self, inputs: Sequence[str]) -> str:
        return f"coupled({inputs[0]})"

    def snapshot(self, x: Vector, estimates: Matrix | None) -> Snapshot:
        """Over all pairs, in tiles that keep memory flat."""
        kernel, count, rows = runnable(self._pairs.kernel()), len(self._blocks), self._pairs.rows
        pairs = max(2**20 // (len(x) * self.outputs), 1)
        wide, inner, gradient = min(rows, pairs), np.zeros((count, self.outputs)), np.zeros(len(x))
        for start in range(0, count, high := pairs // wide):
            blocks = self._blocks[start : start + high]
            own, part = inner[start : start + high], np.empty((len(blocks), self.outputs))
            tiles = [range(first, min(first + wide, rows)) for first in range(0, rows, wide)]
            for tile in tiles:
                kernel.values(x, 0, blocks, _every(tile, len(blocks)), part)
                own += len(tile) / rows * part
            kernel.slopes(blocks, own if estimates is None else estimates[start : start + high], part)
            for tile in tiles:
                kernel.vjp(
                    x, 0, blocks, _every(tile, len(blocks)), len(tile) / (count * rows) * part, gradient
                )
        return Snapshot(inner, gradient)


def _every(tile: range, blocks: int) -> Indices:
    return np.tile(np.arange(tile.start, tile.stop), (blocks, 1))
