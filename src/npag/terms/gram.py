"""Curvature in the form J' W J, where the rows of J come from a table or from another term."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from npag.kernels.jit import loop
from npag.kernels.vectors import Indices, Mask, Matrix, Vector
from npag.terms.hessian import HessianPart, HessianSum, Request

# Rows differ in weight far more than those of a plain mean do, so a sample takes so many times more.
_AMPLE = 6


class GramWeights(NamedTuple):
    """The matrix sum_j weights_j g_j g_j', over some rows' vectors g_j, once these are adjusted."""

    rows: Indices
    weights: Vector
    starts: Mask | None = None  # the rows that begin a group. Each g_j loses its group's weighted mean
    centre: Vector | None = None  # weights on all rows. Each g_j loses that combination
    along: Vector | None = None  # a number for each row. The g_j lose what a regression on it explains
    scales: Vector | None = None  # each g_j is first multiplied by its own
    # With these, and one group, the matrix is the sum of the spreads of the first k rows, for each k, with
    # weights whose sums from each row on are these.
    lasting: Vector | None = None

    def only(self, kept: Indices, factors: Vector) -> "GramWeights":
        """A sample of the rows, which must not be in several groups."""
        each = (None if own is None else own[kept] for own in (self.along, self.scales, self.lasting))
        starts = None if self.starts is None else np.arange(len(kept)) == 0
        return GramWeights(self.rows[kept], self.weights[kept] * factors, starts, self.centre, *each)


class Gram(NamedTuple):
    """`take(rows)` gives the g_j on the working set, as a new matrix."""

    weights: GramWeights
    take: Callable[[Indices], Any]
    centre: Vector | None = None  # the combination of g_j that `weights.centre` stands for
    is_sparse: bool = False
    factor: float = 1.0  # on the whole matrix, of either sign


def add_gram(hessian: HessianSum, gram: Gram) -> None:
    if len(gram.weights.rows):
        hessian.measures.append(functools.partial(_measure, gram))
        hessian.is_sparse |= gram.is_sparse


def _measure(gram: Gram, request: Request) -> HessianPart:
    if not gram.is_sparse:
        gram = gram._replace(weights=_sample(gram.weights, _AMPLE * request.rows, request.rng))
    request.counter.samples[0] += len(gram.weights.rows)
    part = (_matrix if request.is_dense else _product)(gram, request)
    if (factor := gram.factor) == 1:
        return part
    matrix, times = part.matrix, part.times
    return HessianPart(
        abs(factor) * part.diagonal,
        None if matrix is None else factor * matrix,
        None if times is None else lambda u: factor * times(u),
        part.is_convex and factor >= 0,
    )


def _sample(w: GramWeights, wanted: int, rng: np.random.Generator) -> GramWeights:
    """Rows in proportion to their weights. Small groups would lose their spread, so they stay whole."""
    if len(w.rows) < 2 * wanted or (w.starts is not None and w.starts[1:].any()):
        return w
    sizes = np.abs(w.weights) * (1.0 if w.scales is None else w.scales**2)
    sizes = sizes if w.lasting is None else sizes * w.lasting
    chances = np.minimum(sizes * (wanted / (sizes.sum() + 1e-300)), 1.0)
    # Where a few rows take most of the weight, the rest share what those leave of the sample.
    rest = sizes @ (chances < 1)
    chances = np.minimum(
        sizes * (max(wanted - np.count_nonzero(chances == 1), wanted / 2) / (rest + 1e-300)), 1.0
    )
    kept = (rng.random(len(chances)) < chances).nonzero()[0]
    return w.only(kept, 1 / chances[kept])


def _matrix(gram: Gram, request: Request) -> HessianPart:
    w, size = gram.weights, len(request.columns)
    width = size + (w.along is not None)
    matrix, running = np.zeros((width, width)), np.zeros(width + 1)
    is_convex = bool(w.weights.min(initial=0.0) >= 0)
    length = max(2**16 // width, 4 * width)
    for start in range(0, len(w.rows), length):
        part = slice(start, start + length)
        block = gram.take(w.rows[part])
        block, weights = block if isinstance(block, np.ndarray) else block.toarray(), w.weights[part]
        if w.scales is not None:
            block *= w.scales[part, None]
        if gram.centre is not None:
            block -= gram.centre
        if w.along is not None:
            block = np.column_stack([block, w.along[part]])
        if w.starts is not None:
            block = np.ascontiguousarray(block)
            _as_deviations(block, weights, w.starts[part], running)
            if w.lasting is not None:
                block *= np.sqrt(w.lasting[part])[:, None]
        elif is_convex:
            block *= np.sqrt(weights)[:, None]
        matrix += block.T @ block if is_convex else (block.T * weights) @ block
    diagonal = np.abs(matrix.diagonal()[:size])
    if w.along is not None:
        explained = matrix[:size, size] / np.sqrt(matrix[size, size] + 1e-300)
        matrix, is_convex = matrix[:size, :size] - np.outer(explained, explained), False
    return HessianPart(diagonal, matrix, None, is_convex)


@loop
def _as_deviations(block: Matrix, weights: Vector, starts: Mask, running: Vector) -> None:
    """Welford's update: rows whose squares add up to each group's weighted spread, with no cancellation.

    `running` carries the group's mean so far, and then its weight, from one block to the next.
    """
    width = block.shape[1]
    for j in range(len(block)):
        before = 0.0 if starts[j] else running[width]
        running[width] = before + weights[j]
        share = weights[j] / running[width] if before > 0.0 else 1.0
        factor = np.sqrt(before * share)
        for i in range(width):
            apart = block[j, i] - running[i]
            running[i] = running[i] + share * apart if before > 0.0 else block[j, i]
            block[j, i] = factor * apart


def _product(gram: Gram, request: Request) -> HessianPart:
    w = gram.weights
    vectors: Any = gram.take(w.rows)
    weights, scales = w.weights, 1.0 if w.scales is None else w.scales
    centre = np.zeros(len(request.columns)) if gram.centre is None else gram.centre
    group = None if w.starts is None else w.starts.cumsum() - 1
    totals = 1.0 if group is None else np.bincount(group, weights) + 1e-300

    def centred(scores: Vector) -> Vector:
        return scores if group is None else scores - (np.bincount(group, weights * scores) / totals)[group]

    along = None if w.along is None else centred(w.along)

    def times(u: Vector) -> Vector:
        if w.lasting is not None:
            return _running_spread(vectors @ u, weights, w.lasting) @ vectors
        scores = centred(scales * (vectors @ u) - centre @ u)
        if along is not None:
            scores -= along * (weights * along @ scores) / (weights * along @ along + 1e-300)
        return (scales * weights * scores) @ vectors - (weights @ scores) * centre

    diagonal = (np.abs(weights) * scales**2 * (1.0 if w.lasting is None else w.lasting)) @ (vectors * vectors)
    return HessianPart(diagonal, None, times, bool(weights.min(initial=0.0) >= 0))


def _running_spread(scores: Vector, weights: Vector, lasting: Vector) -> Vector:
    """The derivative of half the sum of squares that `_as_deviations` gives, by each row's score."""
    masses = weights.cumsum()
    pulls = np.zeros(len(scores))
    apart = scores[1:] - (weights * scores).cumsum()[:-1] / masses[:-1]
    pulls[1:] = lasting[1:] * weights[1:] * (masses[:-1] / masses[1:]) * apart
    pulls[:-1] -= weights[:-1] * (pulls[1:] / masses[:-1])[::-1].cumsum()[::-1]
    return pulls
