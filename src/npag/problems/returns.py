"""Returns for the portfolio problems: a table, or a stream from a Gaussian factor model."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from npag import checks
from npag.errors import InputError
from npag.kernels.jit import compiled
from npag.kernels.vectors import Matrix, Vector
from npag.tables.rows import Rows, Stream, as_rows

# Takes the mean and variance of r . x; gives F and its derivatives with respect to those two.
Risk = Callable[[float, float], tuple[float, float, float]]


@compiled
class _FactorModel(NamedTuple):
    mean: Vector
    loadings: Matrix  # one row for each factor
    own_deviation: Vector

    def draw(self, rng: np.random.Generator, row: Vector) -> None:
        for i in range(len(row)):
            row[i] = self.mean[i] + self.own_deviation[i] * rng.standard_normal()
        for k in range(len(self.loadings)):
            factor = rng.standard_normal()
            for i in range(len(row)):
                row[i] += factor * self.loadings[k, i]


class GaussianStream(Stream):
    """Fresh returns r = mean + loadings' factors + noise, all Gaussian."""

    def __init__(self, mean: Vector, loadings: Matrix, own_deviation: Vector) -> None:
        super().__init__(_FactorModel(mean, loadings, own_deviation), len(mean))
        self.mean, self._loadings, self._own_deviation = mean, loadings, own_deviation
        self.names = [f"asset{i + 1}" for i in range(len(mean))]

    @property
    def covariance(self) -> Matrix:
        return self._loadings.T @ self._loadings + np.diag(self._own_deviation**2)

    def gaussian_moments(self) -> Matrix:
        return self.covariance + np.outer(self.mean, self.mean)

    def sample(self, rows: int, seed: int = 0) -> Matrix:
        """A table of independent rows."""
        checks.whole("rows", rows)
        rng, table = np.random.default_rng(seed), np.empty((rows, self.width))
        for start in range(0, rows, 4096):
            block = table[start : start + 4096]
            rng.standard_normal(out=block)
            block *= self._own_deviation
            block += self.mean + rng.standard_normal((len(block), len(self._loadings))) @ self._loadings
        return table

    def expectation(self, risk: Risk, x: Vector) -> tuple[float, Vector]:
        spread = (self._loadings @ x) @ self._loadings + self._own_deviation**2 * x
        value, by_mean, by_variance = risk(float(self.mean @ x), float(spread @ x))
        return value, by_mean * self.mean + 2 * by_variance * spread


def gaussian_stream(assets: int = 20, factors: int = 3, seed: int = 0) -> GaussianStream:
    """A random factor model on the scale of daily percent returns: one market factor, and weaker ones.

    Pass it as `returns` for a true expectation, or take a table from it with `.sample(rows, seed)`.

    Args:
        assets: The number of assets.
        factors: The number of common factors.
        seed: Chooses the model.
    """
    checks.whole("assets", assets)
    checks.whole("factors", factors, at_least=0)
    checks.whole("seed", seed, at_least=0)
    rng = np.random.default_rng(seed)
    loadings = 0.4 * rng.standard_normal((factors, assets))
    loadings[:1] = rng.uniform(0.5, 1.2, assets)
    return GaussianStream(rng.normal(0.05, 0.05, assets), loadings, rng.uniform(0.6, 1.5, assets))


def as_returns(returns: Any) -> Rows:
    rows = as_rows(returns, "returns")
    require_periods(rows.count)
    return rows


def require_periods(count: int | None) -> None:
    if count == 1:
        raise InputError(
            "returns has one row, and risk needs at least two: a row is a period, a column an asset."
        )


def closed_form(rows: Rows, risk: Risk) -> Callable[[Vector], tuple[float, Vector]] | None:
    """F and F' on a Gaussian stream, where r . x is normal."""
    return functools.partial(rows.expectation, risk) if isinstance(rows, GaussianStream) else None
