"""Coupled problems whose terms compare the linear scores of two rows."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from npag.coupled.base import SLOTS, CoupledAt, CoupledTerm, Snapshot
from npag.kernels.jit import compiled
from npag.kernels.parts import runnable
from npag.kernels.rows import RowSource
from npag.kernels.vectors import Indices, Matrix, Vector, fill, update
from npag.tables.rows import Table
from npag.terms.gram import Gram, GramWeights
from npag.terms.linearization import Jacobian, Linearization
from npag.terms.term import Site, check_width, domain_of
from npag.terms.workspace import Workspace


class PairLink(Protocol):
    def term(self, lead: float, block: int, term: int, /) -> tuple[tuple[float, float], ...]:
        """For each output, its value and its slope. `lead` is the term's score less the block's."""

    def outer(self, inner: Vector, block: int, out: Vector, /) -> None:
        """Write f_i' at an estimate of g_i, which may lie outside f_i's domain."""


@compiled
class ScoredKernel(NamedTuple):
    rows: RowSource
    link: PairLink
    anchors: Indices  # each block's own row
    pool: Indices  # the rows of the terms. A block has the first so many
    batch: Indices
    scores: Vector
    spare: Vector
    kept: Any  # the slopes, by slot, block, output and draw

    def values(self, x: Vector, slot: int, blocks: Indices, terms: Indices, out: Matrix) -> None:
        draws, share = terms.shape[1], 1.0 / terms.shape[1]
        # All rows at once, so that their loads from memory overlap.
        for i in range(len(blocks)):
            batch = self.batch[i * (draws + 1) :]
            for j in range(draws):
                batch[j] = self.pool[terms[i, j]]
            batch[draws] = self.anchors[blocks[i]]
        self.rows.project(self.batch[: len(blocks) * (draws + 1)], x, self.scores, x[:0], self.spare)
        for i in range(len(blocks)):
            scores, kept = self.scores[i * (draws + 1) :], self.kept[slot, i]
            fill(out[i], 0.0)
            for j in range(draws):
                found = self.link.term(scores[j] - scores[draws], blocks[i], terms[i, j])
                for k in range(len(found)):
                    out[i, k] += share * found[k][0]
                    kept[k, j] = share * found[k][1]

    def vjp(
        self, x: Vector, slot: int, blocks: Indices, terms: Indices, weights: Matrix, out: Vector
    ) -> None:
        draws = terms.shape[1]
        for i in range(len(blocks)):
            own = self.scores[i * (draws + 1) :][:draws]
            fill(own, 0.0)
            for k in range(weights.shape[1]):
                update(own, 1.0, weights[i, k], self.kept[slot, i, k])
            total = 0.0
            for j in range(draws):
                total += own[j]
            self.scores[i * (draws + 1) + draws] = -total
        self.rows.accumulate(self.batch[: len(blocks) * (draws + 1)], self.scores, out)

    def slopes(self, blocks: Indices, inner: Matrix, out: Matrix) -> None:
        for i in range(len(blocks)):
            self.link.outer(inner[i], blocks[i], out[i])


class ScoredTerm(CoupledTerm):
    """A subclass gets the exact sums from the scores, by sorting and never from all pairs."""

    is_positive = True
    # From the scores, F, F' and the Jacobian of the term's input: the Hessian, where it has a closed form.
    grams: Callable[..., list[Gram]] | None = None

    def __init__(self, table: Table, link: PairLink, anchors: Indices, pool: Indices, sizes: Indices) -> None:
        self.table, self.link, self.anchors, self.pool, self.sizes = table, link, anchors, pool, sizes
        self.count, self.domain = int(sizes.sum()), domain_of(table)
        # Only differences of scores count, so all that a constant column's gradient holds is rounding.
        self._varies = ~table.constant_columns()

    def of_scores(self, scores: Vector) -> tuple[float, Vector]:
        """F, and its derivative by each score."""
        raise NotImplementedError

    def inner(self, scores: Vector) -> Matrix:
        """Every g_i."""
        raise NotImplementedError

    def vjp(self, scores: Vector, weights: Matrix) -> Vector:
        """The derivative of the sum of weights times g_i, by each score."""
        raise NotImplementedError

    def placed(self, site: Site) -> CoupledTerm:
        check_width(self.table, self.inputs[0], site)
        return self

    def linearize(self, inputs: Sequence[Linearization], work: Workspace) -> Linearization:
        work.counter.samples[0] += 2 * self.count
        scores = self.table.matrix @ inputs[0].value
        value, slopes = self.of_scores(scores)
        gradient, scale = (
            slopes @ self.table.matrix * self._varies,
            abs(value) + float(np.abs(slopes) @ np.abs(scores)),
        )
        return CoupledAt(
            value, gradient, scale, self.grams and functools.partial(self.grams, scores, value, gradient)
        )

    def gram(self, weights: GramWeights, below: Jacobian) -> Gram:
        """Of the table's rows."""
        return Gram(weights, below.under(self.table.take), is_sparse=self.table.is_sparse and below.is_x)

    def kernel(self, blocks: int, draws: int) -> ScoredKernel:
        size, kept = blocks * (draws + 1), np.zeros((SLOTS, blocks, self.outputs, draws))
        work = np.zeros(size, dtype=np.int64), np.zeros(size), np.zeros(size), kept
        return ScoredKernel(self.table.kernel(0), self.link, self.anchors, self.pool, *work)

    def snapshot(self, x: Vector, estimates: Matrix | None) -> Snapshot:
        scores = self.table.matrix @ x
        inner, weights = self.inner(scores), np.empty((len(self.sizes), self.outputs))
        runnable(self.kernel(1, 1)).slopes(
            np.arange(len(weights)), inner if estimates is None else estimates, weights
        )
        return Snapshot(inner, self.vjp(scores, weights / len(weights)) @ self.table.matrix * self._varies)
