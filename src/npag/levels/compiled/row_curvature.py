"""The curvature of a `RowLevel`. Each row adds one number times row row', so one sample gives it all."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from npag.kernels.jit import compiled
from npag.kernels.parts import runnable, with_own_arrays
from npag.kernels.vectors import Indices, Matrix, Vector
from npag.levels.base import LevelAt
from npag.levels.compiled.row_level import Link, RowLevel
from npag.tables.blocks import Block, SparseBlock
from npag.tables.rows import Table
from npag.terms.hessian import OFFSET, HessianPart, HessianSum, Request

# So many more rows are looked at than enter the matrix, since a few often carry all the curvature.
_LOOKED_AT = 6


@compiled
class _SecondDerivatives(NamedTuple):
    link: Link
    targets: Vector

    def measure(
        self, rows: Indices, scores: Vector, below: Vector, weights: Vector, unit: float, out: Matrix
    ) -> None:
        """Each row's second derivatives, by score twice, by both and by below twice, and its steepness."""
        under = below[0] if len(below) else 0.0
        for j in range(len(rows)):
            target = self.targets[rows[j]] if len(self.targets) else 0.0
            score = scores[j]
            nudge = OFFSET * (abs(score) + abs(under) + unit)
            here, there = (
                self.link.slopes(score, target, under),
                self.link.slopes(score + nudge, target, under),
            )
            twice, both, last, steepness = 0.0, 0.0, 0.0, 0.0
            for k in range(len(weights)):
                steepness += abs(weights[k] * here[k][0])
                twice += weights[k] * (there[k][0] - here[k][0])
                both += weights[k] * (there[k][1] - here[k][1])
            if len(below):
                there = self.link.slopes(score, target, under + nudge)
                for k in range(len(weights)):
                    last += weights[k] * (there[k][1] - here[k][1])
            twice = 0.0 if abs(twice) < 1e-15 * steepness else twice  # rounding, which could have either sign
            out[0, j], out[1, j], out[2, j], out[3, j] = twice / nudge, both / nudge, last / nudge, steepness


def add_row_curvature(level: RowLevel, at: LevelAt, hessian: HessianSum) -> None:
    if getattr(level.link, "linear_outputs", 0) == at.place.outputs:
        return
    if (key := (level, at.place)) not in hessian.kept:
        hessian.kept[key] = _RowCurvature(level)
    hessian.measures.append(functools.partial(hessian.kept[key].measure, at))
    hessian.most_columns = min(hessian.most_columns, hessian.kept[key].most_columns)


class _RowCurvature:
    def __init__(self, level: RowLevel) -> None:
        self._rows, self._derivatives = (
            level.rows,
            runnable(_SecondDerivatives(with_own_arrays(level.link), level.targets)),
        )
        self._unit = math.nan  # the change of score over which the slopes change by their own size

    @property
    def most_columns(self) -> float:
        """The largest working set that gets a matrix, which can be dearer to sweep than sparse rows."""
        if isinstance(self._rows, Table) and self._rows.is_sparse:
            return max(math.sqrt(self._rows.matrix.nnz / 2), 600)
        return math.inf

    def measure(self, at: LevelAt, request: Request) -> HessianPart:
        below, at_most = at.below, at.draws
        size, count = len(request.columns), min(_LOOKED_AT * request.rows, at_most)
        if isinstance(self._rows, Table) and self._rows.is_sparse and 4 * count > at_most:
            count = at_most  # a sample would miss the rare columns
        diagonal, crossed, last, is_convex = np.zeros(size), np.zeros(size), 0.0, not len(below)
        matrix, kept, work = None, [], 0.0
        for block, (twice, both, under, _) in self._sample(request, at, count):
            is_convex &= bool(twice.min() >= 0)
            if len(below):
                crossed, last = crossed + block.weighted(both), last + under.sum()
            if request.is_dense:
                rows, weights = _subsampled(block, twice, request.rows * len(twice) / count, request.rng)
                gram, work = block.gram(rows, weights), work + block.work * len(rows) / 3
                matrix = gram if matrix is None else matrix + gram
            else:
                diagonal += block.weighted(np.abs(twice), squared=True)
                kept.append((block, twice))
        # With the gradient b from below, the rest of the Hessian is b c' + c b'.
        b = below[0] if len(below) else np.zeros(size)
        c = crossed + 0.5 * last * b
        if matrix is not None:
            if len(below):
                matrix += np.outer(b, c) + np.outer(c, b)
            return HessianPart(
                np.abs(matrix.diagonal()), matrix, None, is_convex, not request.is_far, work / at_most
            )

        def times(u: Vector) -> Vector:
            return sum(
                (block.weighted(twice * block.times(u)) for block, twice in kept), b * (c @ u) + c * (b @ u)
            )

        block, twice = kept[0]
        factor = block.transposed(np.sqrt(twice)) if is_convex and isinstance(block, SparseBlock) else None
        return HessianPart(
            diagonal + 2 * np.abs(b * c), None, times, is_convex, not request.is_far, factor=factor
        )

    def _sample(self, request: Request, at: LevelAt, count: int) -> Iterator[tuple[Block, Matrix]]:
        x, below = at.point[request.columns], at.point[self._rows.width :]
        weights, is_first = at.cotangent / count, True
        for rows, block in self._rows.blocks(request.rng, count, request.columns):
            scores, derivatives = block.times(x), np.empty((4, len(rows)))
            if math.isnan(self._unit):
                self._unit = float(np.abs(scores).mean()) or 1.0
            for _ in range(4):
                self._derivatives.measure(rows, scores, below, weights, self._unit, derivatives)
                steepness, curvature = float(derivatives[3].sum()), float(np.abs(derivatives[0]).sum())
                request.counter.samples[0] += (2 + len(below)) * len(rows)
                if not is_first or self._fits(steepness, curvature):
                    break
            is_first = False
            if request.is_far and steepness:
                # A row that is steep and straight would let its score run away, and it bends somewhere.
                least = derivatives[3] / (np.abs(scores) + 3 * steepness / (curvature + 1e-300))
                derivatives[0] = np.where(
                    derivatives[0] < 0, derivatives[0], np.maximum(derivatives[0], least)
                )
            yield block, derivatives

    def _fits(self, steepness: float, curvature: float) -> bool:
        """Scores come in any units, so the offset of a difference follows what the differences show."""
        if steepness == 0:
            return True
        factor = steepness / (curvature * self._unit + 1e-300) if math.isfinite(curvature) else 0.0
        if 1e-3 < factor < 1e3:
            return True
        self._unit = float(np.clip(self._unit * np.clip(factor, 1e-5, 1e5), 1e-100, 1e100))
        return False


def _subsampled(
    block: Block, weights: Vector, wanted: float, rng: np.random.Generator
) -> tuple[Indices, Vector]:
    """About so many rows, each kept in proportion to its share of the diagonal, with unbiased weights.

    A rare column or an outlier is then as sure to be seen as a common one, in any units.
    """
    sizes = np.abs(weights)
    if block.work < 4 or (block.work * (1 - wanted / len(sizes)) < 4 and sizes.max() < 20 * sizes.mean()):
        return np.arange(len(weights)), weights
    shares = sizes * block.times(1 / np.maximum(block.weighted(sizes, squared=True), 1e-290), squared=True)
    chances = np.minimum(shares * (wanted / (shares.sum() + 1e-300)), 1.0)
    rows = (rng.random(len(chances)) < chances).nonzero()[0]
    return rows, weights[rows] / chances[rows]
