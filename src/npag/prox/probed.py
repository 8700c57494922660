"""The geometry of a regulariser that shows only its value and its prox, found by calling that prox."""

import numpy as np

from npag.kernels.parts import runnable
from npag.kernels.vectors import Matrix, Vector
from npag.prox.base import Regularizer, feasible
from npag.prox.geometry import ActiveSet, ScaledProx, geometry_of

_RUNG = 8.0
_NUDGE = 1e-6
_MOST_COLUMNS = 200


def geometry(regularizer: Regularizer, size: int) -> ScaledProx:
    return geometry_of(regularizer.kernel(size), size) or _ProbedGeometry(regularizer, size)


class _ProbedGeometry(ScaledProx):
    """A prox takes one step size. If Psi is separable, each coordinate can still have the one that suits it.

    So a metric is rounded to a few values, with one call for each, until Psi proves not to be separable.
    """

    def __init__(self, regularizer: Regularizer, size: int) -> None:
        self._regularizer, self._kernel = regularizer, runnable(regularizer.kernel(size))
        self._is_separable, self._rng = True, np.random.default_rng(0)

    def value(self, x: Vector) -> float:
        return float(self._regularizer.value(x))

    def metric(self, least: Vector) -> Vector:
        if not self._is_separable:
            return np.full(len(least), least.max())
        return least.max() / _RUNG ** np.floor(np.log(least.max() / least) / np.log(_RUNG))

    def step(self, u: Vector, metric: Vector) -> Vector:
        rungs, p = np.unique(metric), u.copy()
        for rung in rungs:
            p[metric == rung] = self._prox(u, rung)[metric == rung]
        # p is the answer just when metric (u - p) is a subgradient there, which a prox can confirm.
        for rung in rungs if len(rungs) > 1 else ():
            near = p + metric / rung * (u - p)
            if not (
                np.abs(self._prox(near, rung) - p)
                <= 1e-10 * np.abs(near) + (1e-10 + 1e-14 * metric / rung) * (np.abs(u) + np.abs(p))
            ).all():
                self._is_separable = False
                return self._prox(u, rungs[-1])
        return p

    def face(self, p: Vector, u: Vector, metric: Vector) -> ActiveSet | None:
        slope, blur = metric * (u - p), 4e-16 * metric * (np.abs(u) + np.abs(p))
        reach = np.abs(np.sqrt(metric) * u).max() / np.sqrt(metric) + 1e-200
        nudges = _NUDGE * np.where(u != 0, np.abs(u), reach) * self._rng.uniform(-1, 1, (2, len(u)))
        nudges += 0.1 * np.sign(nudges) * np.abs(nudges).max(axis=0)
        first, second = ((self.step(u + nudge, metric) - p) / nudge for nudge in nudges)
        if self._is_separable or np.allclose(first, second, rtol=0, atol=1e-6):
            follows = np.clip(np.maximum(first, second), 0, 1)  # at a kink, the freer side
            free = (follows > 1e-7).nonzero()[0]
            if np.mean(np.abs(first - second) < 1e-6) > 0.7:
                return ActiveSet(free, slope[free], metric[free] * _curvature(follows[free]), blur=blur[free])
            self._is_separable = False
        if len(u) > _MOST_COLUMNS or metric.min() < metric.max():
            return None
        nudge = 0.1 * _NUDGE * reach[0]
        jacobian = np.array([self._prox(u + row, metric[0]) - p for row in nudge * np.eye(len(u))]) / nudge
        free = (jacobian.diagonal() > 1e-7).nonzero()[0]
        follows, axes = np.linalg.eigh((jacobian + jacobian.T)[np.ix_(free, free)] / 2)
        along = follows > 1e-7
        hessian: Matrix = (axes[:, along] * metric[0] * _curvature(follows[along])) @ axes[:, along].T
        normals = None if along.all() else axes[:, ~along].T
        return ActiveSet(free, slope[free], 0.0, lambda moves: moves @ hessian, normals, blur=blur[free])

    def within(self, p: Vector, target: Vector, metric: Vector) -> Vector:
        edges = self.edges(p)
        return feasible(self._regularizer, target if edges is None else np.clip(target, *edges))

    def edges(self, p: Vector) -> tuple[Vector, Vector] | None:
        """Only kinks at zero are looked for, where nearly all of them are."""
        if not self._is_separable:
            return None
        holds = self._prox(1e-100 * np.sign(-p), 1.0) == 0
        return np.where(holds & (p > 0), 0.0, -np.inf), np.where(holds & (p < 0), 0.0, np.inf)

    def _prox(self, u: Vector, weight: float) -> Vector:
        p = u.copy()
        try:
            self._kernel.apply(p, 1 / float(weight))
        except (ArithmeticError, IndexError, ValueError):
            if np.abs(u).max() < 1e12:  # beyond that, a sound prox may lose all its digits
                raise
            p[:] = np.nan
        return p


def _curvature(follows: Vector) -> Vector:
    """Psi's curvature over the metric, where the prox follows a nudge by this share. Noise counts as none."""
    return np.where(follows > 1 - 1e-7, 0.0, 1 / follows - 1)
