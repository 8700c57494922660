"""Coupled problems whose terms compare the linear scores of two rows."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from npag.coupled.base import SLOTS, CoupledOracle, Snapshot
from npag.kernels.jit import compiled
from npag.kernels.parts import runnable
from npag.kernels.rows import RowSource
from npag.kernels.vectors import Indices, Matrix, Vector
from npag.levels.oracle import Exact
from npag.levels.rows import Table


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
    kept: Any  # the slopes, by slot, block, draw and output

    def values(self, x: Vector, slot: int, blocks: Indices, terms: Indices, out: Matrix) -> None:
        draws = terms.shape[1]
        for i in range(len(blocks)):
            self.choose(blocks[i], terms[i])
            self.rows.project(self.batch, x, self.scores, x[:0], self.spare)
            for k in range(out.shape[1]):
                out[i, k] = 0.0
            for j in range(draws):
                found = self.link.term(self.scores[j] - self.scores[draws], blocks[i], terms[i, j])
                for k in range(len(found)):
                    out[i, k] += found[k][0] / draws
                    self.kept[slot, i, j, k] = found[k][1] / draws

    def pull(
        self, x: Vector, slot: int, blocks: Indices, terms: Indices, weights: Matrix, out: Vector
    ) -> None:
        draws = terms.shape[1]
        for i in range(len(blocks)):
            total = 0.0
            for j in range(draws):
                weight = 0.0
                for k in range(weights.shape[1]):
                    weight += weights[i, k] * self.kept[slot, i, j, k]
                self.scores[j], total = weight, total + weight
            self.scores[draws] = -total
            self.choose(blocks[i], terms[i])
            self.rows.accumulate(self.batch, self.scores, out)

    def slopes(self, blocks: Indices, inner: Matrix, out: Matrix) -> None:
        for i in range(len(blocks)):
            self.link.outer(inner[i], blocks[i], out[i])

    def choose(self, block: int, terms: Indices) -> None:
        for j in range(len(terms)):
            self.batch[j] = self.pool[terms[j]]
        self.batch[len(terms)] = self.anchors[block]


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

    def pulled(self, scores: Vector, weights: Matrix) -> Vector:
        """The derivative of the sum of weights times g_i, by each score."""
        raise NotImplementedError

    def at(self, x: Vector) -> Exact:
        return self._evaluated(x)[2]

    def scores(self, x: Vector) -> Vector:
        return self._evaluated(x)[1]

    def forget(self) -> None:
        self._last = None

    def kernel(self, blocks: int, draws: int) -> ScoredKernel:
        work = (
            np.zeros(draws + 1, dtype=np.int64),
            *np.zeros((2, draws + 1)),
            np.zeros((SLOTS, blocks, draws, self.outputs)),
        )
        return ScoredKernel(self.table.kernel(0), self.link, self.anchors, self.pool, *work)

    def snapshot(self, x: Vector, estimates: Matrix | None) -> Snapshot:
        scores = self.table.matrix @ x
        inner, weights = self.inner(scores), np.empty((len(self.sizes), self.outputs))
        runnable(self.kernel(1, 1)).slopes(
            np.arange(len(weights)), inner if estimates is None else estimates, weights
        )
        return Snapshot(inner, self.pulled(scores, weights / len(weights)) @ self.table.matrix * self._varies)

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
