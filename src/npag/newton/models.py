"""The curvature B of a quadratic model, as a matrix or as a product, and Newton's step on a face."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from npag.kernels.jit import loop
from npag.kernels.vectors import Indices, Mask, Matrix, Vector
from npag.prox.geometry import ActiveSet, Factored
from npag.tables.blocks import SparseBlock

# The share of the metric that is always added, so that rounding cannot make B singular.
RIDGE = 4e-15
_MOST_PRODUCTS = 250


class InnerTolerance(NamedTuple):
    """How hard an iterative solve tries."""

    exact: bool  # a verdict depends on it
    negligible: float  # a gain that does not matter
    may_go_on: Callable[[], bool]


class Model(Protocol):
    """B, which is positive definite: the Hessian's estimate, plus a ridge and any damping on the diagonal."""

    metric: Vector  # a positive weight for each coordinate, near the Hessian's diagonal
    is_reliable: bool  # enough to base a verdict on

    @property
    def diagonal(self) -> Vector:
        """B's."""

    @property
    def matrix(self) -> Matrix | None:
        """B itself, if it is stored."""

    @property
    def swept(self) -> Matrix | Factored | None:
        """B in a form that can be swept by coordinates, if there is one."""

    def damp(self, damping: Vector | None) -> None:
        """Replace the damping."""

    def times(self, u: Vector) -> Vector:
        """B u."""

    def solve(self, face: ActiveSet, residual: Vector, effort: InnerTolerance) -> tuple[Vector, float]:
        """The e on the face that minimises residual . e + e' (B + Psi'') e / 2, and the gain it may miss."""

    def bfgs_update(self, move: Vector, change: Vector) -> bool:
        """Take in the change of the gradient over a move. False says that the model cannot be used again."""


class _Tangents(NamedTuple):
    """Moves along a face: some of its coordinates are loose, and its normals tie the others to them."""

    loose: Indices
    tied: Indices
    ties: Matrix

    @classmethod
    def of(cls, normals: Matrix, stiffness: Vector) -> Self:
        # Tying the softest coordinates keeps the others' problem as well scaled as it was.
        rows, softness = normals.copy(), stiffness**-0.5
        if len(rows) == 1 and rows.any():  # a budget, which is by far the commonest
            pivot = int((np.abs(rows[0]) * softness).argmax())
            loose = np.arange(len(softness) - 1)
            loose[pivot:] += 1
            return cls(loose, np.array([pivot]), rows[:, loose] / -rows[0, pivot])
        sizes, pivots = np.abs(rows), {}  # the terms of each entry, before they cancel
        for i, row in enumerate(rows):
            if i:
                row[np.abs(row) <= 1e-11 * sizes[i]] = 0.0
            if not row.any():
                continue  # it follows from the others
            pivots[i] = pivot = int(np.argmax(np.abs(row) * softness))
            sizes[i] /= abs(row[pivot])
            row /= row[pivot]
            shares = np.where(np.arange(len(rows)) == i, 0.0, rows[:, pivot])
            rows -= np.outer(shares, row)
            sizes += np.outer(np.abs(shares), sizes[i])
        tied, is_loose = np.array(list(pivots.values()), dtype=np.int64), np.ones(len(stiffness), dtype=bool)
        is_loose[tied] = False
        return cls(is_loose.nonzero()[0], tied, -rows[list(pivots)][:, is_loose])

    def expand(self, loose: Vector) -> Vector:
        move = np.empty(len(self.loose) + len(self.tied))
        move[self.loose], move[self.tied] = loose, self.ties @ loose
        return move

    def reduce(self, slopes: Any) -> Any:
        """The transpose of `expand`, on a vector or on each column of a matrix."""
        return slopes[self.loose] + self.ties.T @ slopes[self.tied]


class DenseModel:
    def __init__(
        self, matrix: Matrix, metric: Vector, is_convex: bool, is_reliable: bool, moved: Mask
    ) -> None:
        """`moved` marks the coordinates that are not zero."""
        if not math.isfinite(matrix.trace()):
            matrix, is_convex = np.diag(metric), True
        self.matrix, self.metric, self.is_reliable = np.ascontiguousarray(matrix), metric, is_reliable
        self._undamped: Vector | None = None  # the diagonal, while there is damping
        self._diagonal_view()[:] += RIDGE * metric
        if not is_convex and _factor(self.matrix) is None:
            self.matrix = _made_convex(self.matrix, metric, moved)

    @property
    def diagonal(self) -> Vector:
        return self.matrix.diagonal()

    def damp(self, damping: Vector | None) -> None:
        if self._undamped is not None:
            self._diagonal_view()[:], self._undamped = self._undamped, None
        if damping is not None:
            self._undamped = self.diagonal.copy()
            self._diagonal_view()[:] += damping

    @property
    def swept(self) -> Matrix:
        return self.matrix

    def _diagonal_view(self) -> Vector:
        return self.matrix.reshape(-1)[:: len(self.metric) + 1]

    def times(self, u: Vector) -> Vector:
        return self.matrix @ u

    def solve(self, face: ActiveSet, residual: Vector, effort: InnerTolerance) -> tuple[Vector, float]:
        free = face.free
        matrix = (
            self.matrix.copy() if len(free) == len(self.metric) else self.matrix.take(free, 0).take(free, 1)
        )
        matrix.reshape(-1)[:: len(free) + 1] += face.curvature
        if face.coupling:
            matrix += face.coupling(np.eye(len(free)))
        if face.normals is None:
            return -_solve(matrix, residual), 0.0
        tangents = _Tangents.of(face.normals, matrix.diagonal())
        return -tangents.expand(
            _solve(tangents.reduce(tangents.reduce(matrix).T), tangents.reduce(residual))
        ), 0.0

    def bfgs_update(self, move: Vector, change: Vector) -> bool:
        """The update of Broyden, Fletcher, Goldfarb and Shanno, with Powell's damping."""
        self.damp(None)
        expected = self.matrix @ move
        curvature, found = float(move @ expected), float(move @ change)
        if not (0 < curvature < math.inf and math.isfinite(found)):
            return False
        if found < 0.1 * curvature:
            share = 0.9 * curvature / (curvature - found)
            change, found = share * change + (1 - share) * expected, 0.1 * curvature
        _exchange(self.matrix, change / math.sqrt(found), expected / math.sqrt(curvature))
        return bool(self.diagonal.min() > 0)


class ProductModel:
    matrix = None

    def __init__(
        self,
        product: Callable[[Vector], Vector],
        diagonal: Vector,
        metric: Vector,
        is_reliable: bool,
        factor: SparseBlock | None,
    ) -> None:
        self._factor = factor
        self._product, self._diagonal, self.metric, self.is_reliable = product, diagonal, metric, is_reliable
        self.damp(None)

    @property
    def diagonal(self) -> Vector:
        return np.maximum(self._diagonal, 1e-6 * self.metric) + self._added

    @property
    def swept(self) -> Factored | None:
        return self._factor and Factored(*self._factor, self._added, self._diagonal + self._added)

    def damp(self, damping: Vector | None) -> None:
        self._added = RIDGE * self.metric + (0.0 if damping is None else damping)

    def times(self, u: Vector) -> Vector:
        return self._product(u) + self._added * u if u.any() else u

    def solve(self, face: ActiveSet, residual: Vector, effort: InnerTolerance) -> tuple[Vector, float]:
        stiffness = self.diagonal[face.free] + face.curvature

        def times(move: Vector) -> Vector:
            whole = np.zeros(len(self.metric))
            whole[face.free] = move
            image = self.times(whole)[face.free] + face.curvature * move
            return image + face.coupling(move[None])[0] if face.coupling else image

        if face.normals is None:
            return _conjugate_gradients(times, residual, stiffness, effort)
        tangents = _Tangents.of(face.normals, stiffness)
        move, missed = _conjugate_gradients(
            lambda loose: tangents.reduce(times(tangents.expand(loose))),
            tangents.reduce(residual),
            stiffness[tangents.loose],
            effort,
        )
        return tangents.expand(move), missed

    def bfgs_update(self, move: Vector, change: Vector) -> bool:
        return False


def _made_convex(matrix: Matrix, metric: Vector, moved: Mask) -> Matrix:
    """Where F bends down, a step as long as if it bent up as much is safe and makes progress.

    Near a sparse answer it does so only off the face, and the face keeps its true curvature.
    """
    own, rest = np.ix_(moved, moved), np.ix_(~moved, ~moved)
    if moved.any() and not moved.all() and is_positive_definite(matrix[own], metric[moved]):
        across = matrix[np.ix_(moved, ~moved)]
        explained, matrix = across.T @ np.linalg.solve(matrix[own], across), matrix.copy()
        matrix[rest] = explained + _made_convex(matrix[rest] - explained, metric[~moved], moved[~moved])
        return matrix
    root = np.outer(np.sqrt(metric), np.sqrt(metric))
    values, axes = np.linalg.eigh(np.nan_to_num(matrix / root, posinf=0, neginf=0))
    return (axes * np.maximum(np.abs(values), RIDGE)) @ axes.T * root


def is_positive_definite(matrix: Matrix, metric: Vector) -> bool:
    """Whether the matrix is positive definite by more than the error of a difference."""
    return _factor(matrix - np.diag(1e-5 * metric)) is not None


def _factor(matrix: Matrix) -> Matrix | None:
    from scipy.linalg.lapack import dpotrf

    factor, failed = dpotrf(matrix.T, lower=True, clean=False)
    return None if failed else factor


def _solve(matrix: Matrix, vector: Vector) -> Vector:
    from scipy.linalg.lapack import dpotrs

    ridge = RIDGE
    while len(vector) and ridge < 1e3:
        if (factor := _factor(matrix)) is not None:
            return dpotrs(factor, vector, lower=True)[0]
        matrix, ridge = matrix + np.diag(ridge * np.abs(matrix.diagonal()) + 1e-300), 30 * ridge
    return np.full(len(vector), math.nan)


def _conjugate_gradients(
    times: Callable[[Vector], Vector], residual: Vector, stiffness: Vector, effort: InnerTolerance
) -> tuple[Vector, float]:
    """What is left of the residual may lie along a direction a million times flatter than the diagonal."""
    move, direction, gained = np.zeros(len(residual)), -residual / stiffness, 0.0
    left = -float(residual @ direction)
    for count in range(1, _MOST_PRODUCTS if effort.exact else _MOST_PRODUCTS // 5):
        if not 1e6 * left > (max(effort.negligible, gained) if effort.exact else 100 * gained):
            break
        image = times(direction)
        curvature = float(direction @ image)
        if not curvature > 0:
            move += direction * min(left / (abs(curvature) + 1e-300), 1e3)
            break
        move, residual = move + left / curvature * direction, residual + left / curvature * image
        gain, previous, left = left * left / curvature / 2, left, float(residual @ (residual / stiffness))
        direction, gained = left / previous * direction - residual / stiffness, gained + gain
        # Nash and Sofer's rule: stop once a product gains much less than the average one did.
        if not effort.may_go_on() or (not effort.exact and count * gain < 0.05 * gained):
            break
    return move, 1e6 * left


@loop
def _exchange(matrix: Matrix, added: Vector, removed: Vector) -> None:
    for i in range(len(matrix)):
        row, a, b = matrix[i], added[i], removed[i]
        for j in range(len(row)):
            row[j] += a * added[j] - b * removed[j]
