"""The Hessian of F on a working set: each level's own curvature, carried to x by the chain rule.

With P_i the Jacobian of what level i reads, and w_i the derivatives of F by its outputs, the Hessian is
the sum over i of P_i' (w_i . f_i)'' P_i. The gradient's evaluation has given every P_i and w_i, so only
the middle is sampled.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from npag.kernels.vectors import Indices, Mask, Matrix, Vector
from npag.levels.base import LevelShape
from npag.levels.compiled.row_level import RowLevel
from npag.levels.oracle import Hessian, OracleLevel, sole_oracle
from npag.newton.differences import Change, Differenced, Differences, least_metric, local_term
from npag.newton.models import DenseModel, Model, ProductModel, is_positive_definite
from npag.newton.objective import Objective, Point
from npag.newton.oracle_curvature import bend_term
from npag.newton.row_curvature import RowCurvature
from npag.newton.terms import Request, Term

# The largest working sets that get a matrix. A sample of rows fills it all, and a difference fills one row.
_MOST_COLUMNS, _MOST_SPARSE, _MOST_DIFFERENCED = 2000, 600, 300
_ROWS_A_COLUMN = 20
# A call from Python takes as long as so many rows, so no sample is smaller.
_CALL = 1000


class Curvature:
    """Measures the Hessian on so many rows for each coordinate, which `widen` multiplies."""

    def __init__(self, objective: Objective, rng: np.random.Generator) -> None:
        self.objective, self._rng, self._spread = objective, rng, 1.0
        problem = objective.problem
        self._levels = [
            (None if getattr(level.link, "linear_outputs", 0) == place.outputs else RowCurvature(level))
            if isinstance(level, RowLevel)
            else Differences(level, place, objective.counter)
            for level, place in zip(problem.levels, problem.places, strict=True)
        ]
        self.cost = 0.0  # the time that the last measurement took, in evaluations, as far as sizes tell
        self.patience = 0.0  # the part of that which calls took, and a sample of rows cannot make cheaper
        self._lengths = np.full(len(problem.x0), np.nan)

    def widen(self, factor: float) -> None:
        self._spread = min(factor * self._spread, max(self.objective.sizes))

    def measure(self, point: Point, columns: Indices, allowance: float, roughly: bool, is_far: bool) -> Model:
        """`allowance` is the samples that are left, which a matrix by differences must fit into."""
        objective, size, most = self.objective, len(columns), max(self.objective.sizes)
        spare = 0 if sole_oracle(objective.problem.levels) else most // (2 * size + 60)
        rows = int(self._spread * max(_ROWS_A_COLUMN * size, _CALL, spare))
        rows = max(rows // 4, _CALL) if roughly else rows
        x, gradient = point.x[columns], point.gradient[columns]
        lengths = functools.cache(lambda: self._guessed_lengths(x, gradient, point.magnitude, columns))
        parts = self._parts(point, columns, rows, lengths)
        is_dense = size <= parts.most_columns
        if parts.changes:
            is_dense = size <= 12 or (size <= _MOST_DIFFERENCED and size * parts.price <= allowance / 2)
        request = Request(columns, is_dense, is_far, rows, self._rng, objective.counter)
        terms = [measure(request) for measure in parts.measures]
        objective.check_halt()

        diagonal, differenced = sum((term.diagonal for term in terms), np.zeros(size)), None
        if parts.changes:
            differenced = Differenced(parts.changes, x, gradient, point.magnitude)
            if is_dense:
                terms.append(
                    differenced.matrix(lengths(), diagonal, (objective.geometry.upper - point.x)[columns])
                )
            else:
                terms.append(differenced.product(lengths(), diagonal, self._rng))
            self._lengths[columns], diagonal = lengths(), diagonal + terms[-1].diagonal
        calls = size * (parts.price + len(parts.changes) * _CALL)
        self.patience = 1 + calls / (objective.cost + 2 * _CALL)
        self.cost = max(self.patience, sum(term.cost for term in terms))
        metric = _metric(diagonal, x, gradient, point.magnitude)
        is_reliable = all(term.is_reliable for term in terms) and math.isfinite(diagonal.sum())
        if is_dense:
            return _dense_model(terms, metric, differenced, is_reliable, x != 0)
        return _product_model(terms, diagonal, metric, is_reliable)

    def _parts(self, point: Point, columns: Indices, rows: int, lengths: Callable[[], Vector]) -> "_Parts":
        """Go up the chain, and fix each level's batch and the way that it will be measured."""
        objective, parts, below = self.objective, _Parts(), np.zeros((0, len(columns)))
        problem, oracle = objective.problem, sole_oracle(objective.problem.levels)
        if oracle and (hessian := oracle.hessian(point.x)) is not None:
            return self._parts_of(hessian, point, columns, rows)
        levels = self._levels, problem.places, objective.layers(point), objective.sizes
        for level, place, layer, most in zip(*levels, strict=True):
            count = most if isinstance(problem.levels[place.number - 1], OracleLevel) else min(rows, most)
            if isinstance(level, RowCurvature):
                parts.measures.append(functools.partial(level.measure, layer, below, most))
                parts.most_columns = min(parts.most_columns, level.most_columns)
            elif level is not None:
                change = level.change(layer, self._rng, count)
                if _is_local(place, len(columns)):
                    parts.measures.append(functools.partial(local_term, change, layer.point, below, lengths))
                else:
                    change = _along_x(change, place, columns, below)
                    # An inner level is often linear, and one difference can show that.
                    if place.is_last or change(1e-3 * lengths() * self._rng.random(len(columns))).any():
                        parts.changes.append(change)
                        parts.price += count
            if not place.is_last:
                own = layer.jacobian[:, columns] if place.x_size else 0.0
                below = layer.jacobian[:, place.x_size :] @ below + own
        return parts

    def _parts_of(self, hessian: Hessian, point: Point, columns: Indices, rows: int) -> "_Parts":
        parts = _Parts([functools.partial(bend_term, bend, hessian.is_sparse) for bend in hessian.bends])
        parts.most_columns = _MOST_SPARSE if hessian.is_sparse else _MOST_COLUMNS
        if (rest := hessian.rest) is not None:
            place = dataclasses.replace(self.objective.problem.places[0], chunk_size=min(rest.size, 8192))
            parts.price, (layer,) = min(rows, rest.size), self.objective.layers(point)
            change = Differences(rest, place, self.objective.counter).change(layer, self._rng, parts.price)
            parts.changes.append(_along_x(change, place, columns, np.zeros((0, len(columns)))))
        return parts

    def _guessed_lengths(self, x: Vector, gradient: Vector, magnitude: float, columns: Indices) -> Vector:
        known = self._lengths[columns]
        if not np.isnan(known).any():
            return known
        guess = np.minimum(np.where(x != 0, np.abs(x), np.inf), (magnitude or np.inf) / np.abs(gradient))
        return np.where(np.isnan(known), np.where(guess < 1e100, guess, 1.0), known)


@dataclass
class _Parts:
    measures: list[Callable[[Request], Term]] = field(default_factory=list)
    most_columns: float = _MOST_COLUMNS
    changes: list[Change] = field(default_factory=list)  # of the levels that are differenced along x
    price: int = 0  # the samples in one such difference


def _dense_model(
    terms: list[Term], metric: Vector, differenced: Differenced | None, is_reliable: bool, moved: Mask
) -> Model:
    """The last term is that of `differenced`, if there is one."""
    matrices = [term.matrix for term in terms if term.matrix is not None] or [np.zeros((len(metric),) * 2)]
    matrix = functools.reduce(np.add, matrices)
    if differenced is None:
        return DenseModel(matrix, metric, all(term.is_convex for term in terms), is_reliable, moved)
    if is_positive_definite(matrix, metric):
        return DenseModel(matrix, metric, True, is_reliable, moved)
    others = matrix - matrices[-1]
    return DenseModel(
        differenced.sharpened(matrices[-1], others, metric) + others, metric, False, is_reliable, moved
    )


def _product_model(terms: list[Term], diagonal: Vector, metric: Vector, is_reliable: bool) -> Model:
    def product(u: Vector) -> Vector:
        return sum((term.times(u) for term in terms if term.times), np.zeros(len(u)))

    return ProductModel(product, diagonal, metric, is_reliable, terms[0].factor if len(terms) == 1 else None)


def _is_local(place: LevelShape, size: int) -> bool:
    """Whether it takes fewer differences to move what the level reads than to move x."""
    return not place.x_size and place.below_size <= max(min(size, _MOST_DIFFERENCED), 4)


def _along_x(change: Change, place: LevelShape, columns: Indices, below: Matrix) -> Change:
    if len(columns) == place.inputs and not len(below):
        return change

    def carried(move: Vector) -> Vector:
        whole = np.zeros(place.inputs)
        whole[place.x_size :] = below @ move
        if place.x_size:
            whole[columns] = move
        found = change(whole)
        return found[place.x_size :] @ below + (found[columns] if place.x_size else 0)

    return carried


def _metric(diagonal: Vector, x: Vector, gradient: Vector, magnitude: float) -> Vector:
    """A positive weight for each coordinate, which follows any change of its units."""
    metric = np.maximum(diagonal, least_metric(gradient, magnitude))
    if metric.min() > 1e-280 and metric.max() < np.inf:
        return metric
    sizes = np.where(x != 0, np.abs(x), np.abs(x).max() or 1.0)
    unseen = 1e-6 * ((magnitude or 1.0) / sizes + np.abs(gradient)) / sizes
    return np.clip(np.where((metric > 1e-280) & (metric < np.inf), metric, unseen), 1e-280, 1e280)
