"""Coupled problems whose terms compare the linear scores of two rows."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from npag.coupled.base import SLOTS, CoupledOracle, Snapshot
from npag.kernels.jit import compiled
from npag.kernels.parts import runnable
from npag.kernels.rows import RowSource
from npag.kernels.vectors import Indices, Matrix, Vector, fill, update
from npag.levels.oracle import Exact
from npag.tables.rows import Table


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


class ScoredOracle(CoupledOracle):
    """A subclass gets the exact sums from the scores, by sorting and never from all pairs."""

    is_positive = True

    def __init__(self, table: Table, link: PairLink, anchors: Indices, pool: Indices, sizes: Indices) -> None:
        self.table, self.link, self.anchors, self.pool, self.sizes = table, link, anchors, pool, sizes
        self.count = int(sizes.sum())
        # Only differences of scores count, so all that a constant column's gradient holds is rounding.
        self._varies = ~table.constant_columns()
        self._last: tuple[bytes, Vector, Exact] | None = None

    def of_scores(self, scores: Vector) -> tuple[float, Vector]:
        """F, and its derivative by each score."""
        raise NotImplementedError

    def inner(self, scores: Vector) -> Matrix:
        """Every g_i."""
        raise NotImplementedError

    def vjp(self, scores: Vector, weights: Matrix) -> Vector:
        """The derivative of the sum of weights times g_i, by each score."""
        raise NotImplementedError

    def at(self, x: Vector) -> Exact:
        return self._evaluated(x)[2]

    def scores(self, x: Vector) -> Vector:
        return self._evaluated(x)[1]

    def forget(self) -> None:
        self._last = None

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

    def _evaluated(self, x: Vector) -> tuple[bytes, Vector, Exact]:
        if not (last := self._last) or last[0] != x.tobytes():
            scores = self.table.matrix @ x
            value, slopes = self.of_scores(scores)
            magnitude = abs(value) + float(np.abs(slopes) @ np.abs(scores))
            self._last = last = (
                x.tobytes(),
                scores,
                Exact(value, slopes @ self.table.matrix * self._varies, magnitude),
            )
        return last
