"""The parts of the Hessian that come from differences of a gradient along x, and the choice of offsets."""

import math
from collections.abc import Sequence

import numpy as np

from npag.kernels.vectors import Matrix, Vector
from npag.terms.hessian import OFFSET, Change, HessianPart, either_way

# Eigenvalues below this, beside a unit diagonal, are lost in the error of a difference.
_FAINT = 1e-4
# The least offset, relative to its coordinate.
_FEW_DIGITS = 1e-14


class Differenced:
    """All such parts together."""

    def __init__(self, changes: Sequence[Change], x: Vector, gradient: Vector, magnitude: float) -> None:
        self._changes, self._x, self._gradient, self._magnitude = changes, x, gradient, magnitude
        self._share = 1.0  # of the size of x, which an offset follows so as to outweigh rounding

    def _change(self, move: Vector) -> Vector:
        total = self._changes[0](move)
        for change in self._changes[1:]:
            total = total + change(move)
        return total

    def matrix(self, lengths: Vector, others: Vector, room: Vector) -> HessianPart:
        """One difference for each coordinate. `lengths` are corrected where the result shows them far out."""
        size = len(lengths)
        matrix, redo = np.zeros((size, size)), np.arange(size)
        for _ in range(5):
            offsets = OFFSET * lengths
            offsets = (self._x + np.where(offsets > room, -offsets, offsets)) - self._x
            offsets[offsets == 0] = (self._x * (1 + _FEW_DIGITS) - self._x + 1e-200)[offsets == 0]
            for i in redo:
                move = np.zeros(size)
                move[i] = offsets[i]
                matrix[i] = self._change(move)
            matrix[redo] /= offsets[redo, None]
            failed = ~np.isfinite(matrix).all(axis=1)
            matrix[failed] = 0.0
            diagonal = np.abs(matrix.diagonal()) + others
            self._fit_share(diagonal, lengths)
            factors = np.where(failed, 1e-4, self.lengths(diagonal, lengths) / lengths)
            redo = (np.abs(np.log10(factors)) > 2).nonzero()[0]
            lengths *= np.clip(factors, 1e-6, 1e4)
            if not len(redo):
                break
        matrix = (matrix + matrix.T) / 2
        # Too long an offset can overstate the curvature, and so hide a gain.
        return HessianPart(np.abs(matrix.diagonal()), matrix, None, is_reliable=bool(factors.min() > 1e-3))

    def sharpened(self, matrix: Matrix, others: Matrix | float, metric: Vector) -> Matrix:
        """Measure the nearly flat directions again, each with an offset long enough to show its curvature."""
        root = np.sqrt(metric)
        values, axes = np.linalg.eigh((matrix + others) / np.outer(root, root))
        faint = np.abs(values) < _FAINT
        if not faint.any() or values[0] < -_FAINT:
            return matrix
        scaled = axes.T @ (matrix / np.outer(root, root)) @ axes
        offsets = OFFSET * self._reach(metric) / np.sqrt(np.maximum(np.abs(values[faint]), 1e-8))
        moves = axes.T[faint] * offsets[:, None] / root
        measured = np.array([self._change(move) for move in moves]) / root @ axes / offsets[:, None]
        # So long an offset may have reached where F is another function.
        agrees = np.abs(measured - scaled[faint]).max(axis=1) < _FAINT
        measured = np.where(agrees[:, None], measured, scaled[faint])
        scaled[faint], scaled[:, faint] = measured, measured.T
        scaled = axes @ ((scaled + scaled.T) / 2) @ axes.T
        return scaled * np.outer(root, root)

    def product(self, lengths: Vector, others: Vector, rng: np.random.Generator) -> HessianPart:
        """Random products give each row's norm, and a few rounds of rescaling by that give the diagonal."""
        for _ in range(8):
            moves = OFFSET * lengths * rng.choice([-1.0, 1.0], (2, len(lengths)))
            changes = np.array([either_way(self._change, move) for move in moves])
            diagonal = np.hypot(*changes) / (OFFSET * lengths)
            self._fit_share(diagonal + others, lengths)
            factors = self.lengths(diagonal + others, lengths) / lengths
            lengths *= np.clip(factors, 1e-4, 1e4)
            if (
                np.abs(np.log10(factors / np.median(factors))).max() < 1
                and abs(np.log10(np.median(factors))) < 2
            ):
                break
        lengths = lengths.copy()

        def times(u: Vector) -> Vector:
            longest = float(np.abs(u / lengths).max())
            return either_way(self._change, OFFSET / longest * u) * (longest / OFFSET) if longest else u

        return HessianPart(diagonal, None, times, is_reliable=bool(np.median(factors) > 1e-3))

    def lengths(self, diagonal: Vector, otherwise: Vector) -> Vector:
        """How far each coordinate can move before F bends, or changes by its own size."""
        metric = np.maximum(diagonal, least_metric(self._gradient, self._magnitude))
        known = metric > 0
        reach = self._reach(metric)
        if not reach and known.any():
            reach = float((np.abs(self._gradient[known]) / np.sqrt(metric[known])).max())
        lengths = np.where(known & (reach > 0), reach / np.sqrt(np.where(known, metric, 1.0)), otherwise)
        return np.maximum(lengths, _FEW_DIGITS / OFFSET * np.abs(self._x))

    def _fit_share(self, diagonal: Vector, lengths: Vector) -> None:
        """Where x is far larger than F's bends, take the longest offsets over which F is still linear.

        Far beyond its bends F may look linear again, so it must look so over two shorter offsets too.
        """
        self._share, errors = 1.0, list[float]()
        reach, bends = self._reach(diagonal), math.sqrt(self._magnitude)
        shares = [share for share in 0.01 ** np.arange(7) if share * reach > 100 * bends]
        if len(shares) < 2:
            return
        for share in shares:
            self._share = share
            scales = self.lengths(diagonal, lengths)
            short = (self._x + OFFSET / 8 * scales * np.cos(np.arange(len(scales)))) - self._x
            near, far = (either_way(self._change, times * short) * scales / times for times in (1, 8))
            errors.append(np.abs(far - near).max() / np.abs(far).max() if far.any() else 1.0)
            if len(errors) > 2 and max(errors[-3:]) < 0.01:
                self._share = shares[len(errors) - 3]
                return
        self._share = shares[int(np.argmin(errors))]

    def _reach(self, metric: Vector) -> float:
        """The distance, in the metric, over which F bends."""
        return math.sqrt(self._magnitude) + self._share * float(np.abs(np.sqrt(metric) * self._x).max())


def least_metric(gradient: Vector, magnitude: float) -> Vector:
    """Where F does not bend, a coordinate's scale is the move that would change F by its own size."""
    return 0.01 * gradient * (gradient / magnitude) if magnitude > 0 else np.zeros(len(gradient))
