"""From the parts of the Hessian on a working set to a model: a matrix, or a product."""

import functools
import math
from typing import Any

import numpy as np

from npag.kernels.vectors import Indices, Mask, Vector
from npag.newton.differences import Differenced, least_metric
from npag.newton.models import DenseModel, Model, ProductModel, is_positive_definite
from npag.newton.objective import Objective, Point
from npag.terms.hessian import MOST_DIFFERENCED, HessianPart, HessianSum, Request

# The largest working sets that get a matrix, from dense rows and from sparse ones.
_MOST_COLUMNS, _MOST_SPARSE = 2000, 600
_ROWS_A_COLUMN = 20
# A call from Python takes as long as so many rows, so no sample is smaller.
_CALL = 1000


class Curvature:
    """Measures the Hessian on so many rows for each coordinate, which `widen` multiplies."""

    def __init__(self, objective: Objective, rng: np.random.Generator) -> None:
        self.objective, self._rng, self._spread = objective, rng, 1.0
        self._kept: dict[Any, Any] = {}
        self.cost = 0.0  # the time that the last measurement took, in evaluations, as far as sizes tell
        self.patience = 0.0  # the part of that which calls took, and a sample of rows cannot make cheaper
        self._lengths = np.full(objective.size, np.nan)

    def widen(self, factor: float) -> None:
        self._spread = min(factor * self._spread, self.objective.most_rows)

    def measure(self, point: Point, columns: Indices, allowance: float, roughly: bool, is_far: bool) -> Model:
        """`allowance` is the samples that are left, which a matrix by differences must fit into."""
        objective, size, work = self.objective, len(columns), self.objective.work
        spare = objective.most_sampled // (2 * size + 60)
        rows = int(self._spread * max(_ROWS_A_COLUMN * size, _CALL, spare))
        rows = max(rows // 4, _CALL) if roughly else rows
        x, gradient = point.x[columns], point.gradient[columns]
        lengths = functools.cache(lambda: self._guessed_lengths(x, gradient, point.magnitude, columns))
        hessian = HessianSum(columns, rows, self._rng, work, lengths, self._kept)
        assert point.trace
        point.trace.add_hessian(hessian)
        is_dense = size <= min(hessian.most_columns, _MOST_SPARSE if hessian.is_sparse else _MOST_COLUMNS)
        if hessian.changes:
            is_dense = size <= 12 or (size <= MOST_DIFFERENCED and size * hessian.price <= allowance / 2)
        request = Request(columns, is_dense, is_far, rows, self._rng, objective.counter)
        parts = [measure(request) for measure in hessian.measures]
        objective.counter.check_halt()

        diagonal, differenced = sum((part.diagonal for part in parts), np.zeros(size)), None
        if hessian.changes:
            differenced = Differenced(hessian.changes, x, gradient, point.magnitude)
            if is_dense:
                parts.append(
                    differenced.matrix(lengths(), diagonal, (objective.geometry.upper - point.x)[columns])
                )
            else:
                parts.append(differenced.product(lengths(), diagonal, self._rng))
            self._lengths[columns], diagonal = lengths(), diagonal + parts[-1].diagonal
        calls = size * (hessian.price + len(hessian.changes) * _CALL)
        self.patience = 1 + calls / (objective.cost + 2 * _CALL)
        self.cost = max(self.patience, sum(part.cost for part in parts))
        metric = _metric(diagonal, x, gradient, point.magnitude)
        is_reliable = all(part.is_reliable for part in parts) and math.isfinite(diagonal.sum())
        if is_dense:
            return _dense_model(parts, metric, differenced, is_reliable, x != 0)
        return _product_model(parts, diagonal, metric, is_reliable)

    def _guessed_lengths(self, x: Vector, gradient: Vector, magnitude: float, columns: Indices) -> Vector:
        known = self._lengths[columns]
        if not np.isnan(known).any():
            return known
        guess = np.minimum(np.where(x != 0, np.abs(x), np.inf), (magnitude or np.inf) / np.abs(gradient))
        return np.where(np.isnan(known), np.where(guess < 1e100, guess, 1.0), known)


def _dense_model(
    parts: list[HessianPart], metric: Vector, differenced: Differenced | None, is_reliable: bool, moved: Mask
) -> Model:
    """The last part is that of `differenced`, if there is one."""
    matrices = [part.matrix for part in parts if part.matrix is not None] or [np.zeros((len(metric),) * 2)]
    matrix = functools.reduce(np.add, matrices)
    if differenced is None:
        return DenseModel(matrix, metric, all(part.is_convex for part in parts), is_reliable, moved)
    if is_positive_definite(matrix, metric):
        return DenseModel(matrix, metric, True, is_reliable, moved)
    others = matrix - matrices[-1]
    return DenseModel(
        differenced.sharpened(matrices[-1], others, metric) + others, metric, False, is_reliable, moved
    )


def _product_model(parts: list[HessianPart], diagonal: Vector, metric: Vector, is_reliable: bool) -> Model:
    def product(u: Vector) -> Vector:
        return sum((part.times(u) for part in parts if part.times), np.zeros(len(u)))

    return ProductModel(product, diagonal, metric, is_reliable, parts[0].factor if len(parts) == 1 else None)


def _metric(diagonal: Vector, x: Vector, gradient: Vector, magnitude: float) -> Vector:
    """A positive weight for each coordinate, which follows any change of its units."""
    metric = np.maximum(diagonal, least_metric(gradient, magnitude))
    if metric.min() > 1e-280 and metric.max() < np.inf:
        return metric
    sizes = np.where(x != 0, np.abs(x), np.abs(x).max() or 1.0)
    unseen = 1e-6 * ((magnitude or 1.0) / sizes + np.abs(gradient)) / sizes
    return np.clip(np.where((metric > 1e-280) & (metric < np.inf), metric, unseen), 1e-280, 1e280)
