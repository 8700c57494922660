"""The curvature of an oracle, from the sums of squares that it names."""

from typing import Any

import numpy as np

from npag.kernels.jit import loop
from npag.kernels.vectors import Mask, Matrix, Vector
from npag.levels.oracle import Gram, GramWeights
from npag.newton.terms import Request, Term

# Rows differ in weight far more than those of a plain mean do, so a sample takes so many times more.
_AMPLE = 6


def bend_term(bend: Gram, is_sparse: bool, request: Request) -> Term:
    squares = bend.squares if is_sparse else _sample(bend.squares, _AMPLE * request.rows, request.rng)
    request.counter.samples[0] += len(squares.rows)
    bend = bend._replace(
        squares=squares, centre=None if bend.centre is None else bend.centre[request.columns]
    )
    return (_matrix if request.is_dense else _product)(bend, request)


def _sample(squares: GramWeights, wanted: int, rng: np.random.Generator) -> GramWeights:
    """Rows in proportion to their weights. Small groups would lose their spread, so they stay whole."""
    if len(squares.rows) < 2 * wanted or (squares.starts is not None and squares.starts[1:].any()):
        return squares
    sizes = np.abs(squares.weights) * (1.0 if squares.scales is None else squares.scales**2)
    sizes = sizes if squares.lasting is None else sizes * squares.lasting
    chances = np.minimum(sizes * (wanted / (sizes.sum() + 1e-300)), 1.0)
    # Where a few rows take most of the weight, the rest share what those leave of the sample.
    rest = sizes @ (chances < 1)
    chances = np.minimum(
        sizes * (max(wanted - np.count_nonzero(chances == 1), wanted / 2) / (rest + 1e-300)), 1.0
    )
    kept = (rng.random(len(chances)) < chances).nonzero()[0]
    return squares.only(kept, 1 / chances[kept])


def _matrix(bend: Gram, request: Request) -> Term:
    squares, size = bend.squares, len(request.columns)
    width = size + (squares.along is not None)
    matrix, running = np.zeros((width, width)), np.zeros(width + 1)
    is_convex = bool(squares.weights.min(initial=0.0) >= 0)
    length = max(2**16 // width, 4 * width)
    for start in range(0, len(squares.rows), length):
        part = slice(start, start + length)
        block = bend.vectors(squares.rows[part], request.columns)
        block, weights = block if isinstance(block, np.ndarray) else block.toarray(), squares.weights[part]
        if squares.scales is not None:
            block *= squares.scales[part, None]
        if bend.centre is not None:
            block -= bend.centre
        if squares.along is not None:
            block = np.column_stack([block, squares.along[part]])
        if squares.starts is not None:
            block = np.ascontiguousarray(block)
            _as_deviations(block, weights, squares.starts[part], running)
            if squares.lasting is not None:
                block *= np.sqrt(squares.lasting[part])[:, None]
        elif is_convex:
            block *= np.sqrt(weights)[:, None]
        matrix += block.T @ block if is_convex else (block.T * weights) @ block
    diagonal = np.abs(matrix.diagonal()[:size])
    if squares.along is not None:
        explained = matrix[:size, size] / np.sqrt(matrix[size, size] + 1e-300)
        matrix, is_convex = matrix[:size, :size] - np.outer(explained, explained), False
    return Term(diagonal, matrix, None, is_convex)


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


def _product(bend: Gram, request: Request) -> Term:
    squares = bend.squares
    vectors: Any = bend.vectors(squares.rows, request.columns)
    weights, scales = squares.weights, 1.0 if squares.scales is None else squares.scales
    centre = np.zeros(len(request.columns)) if bend.centre is None else bend.centre
    group = None if squares.starts is None else squares.starts.cumsum() - 1
    totals = 1.0 if group is None else np.bincount(group, weights) + 1e-300

    def centred(scores: Vector) -> Vector:
        return scores if group is None else scores - (np.bincount(group, weights * scores) / totals)[group]

    along = None if squares.along is None else centred(squares.along)

    def times(u: Vector) -> Vector:
        if squares.lasting is not None:
            return _running_spread(vectors @ u, weights, squares.lasting) @ vectors
        scores = centred(scales * (vectors @ u) - centre @ u)
        if along is not None:
            scores -= along * (weights * along @ scores) / (weights * along @ along + 1e-300)
        return (scales * weights * scores) @ vectors - (weights @ scores) * centre

    diagonal = (np.abs(weights) * scales**2 * (1.0 if squares.lasting is None else squares.lasting)) @ (
        vectors * vectors
    )
    return Term(diagonal, None, times, bool(weights.min(initial=0.0) >= 0))


def _running_spread(scores: Vector, weights: Vector, lasting: Vector) -> Vector:
    """The derivative of half the sum of squares that `_as_deviations` gives, by each row's score."""
    masses = weights.cumsum()
    pulls = np.zeros(len(scores))
    apart = scores[1:] - (weights * scores).cumsum()[:-1] / masses[:-1]
    pulls[1:] = lasting[1:] * weights[1:] * (masses[:-1] / masses[1:]) * apart
    pulls[:-1] -= weights[:-1] * (pulls[1:] / masses[:-1])[::-1].cumsum()[::-1]
    return pulls
