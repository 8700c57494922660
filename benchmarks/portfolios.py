"""Semideviation against SLSQP, and mean-variance against coordinate descent on the covariance."""

import functools
import math
from collections.abc import Callable, Iterator

import numba
import numpy as np
from scipy import optimize

import npag
from benchmarks.measuring import Row, loosest, medians, quickest, within_gap
from npag.data import load_returns

SHAPES = [(2_000, 50), (20_000, 50), (200_000, 50), (2_000_000, 50), (20_000, 500)]


def semideviation(x: np.ndarray, R: np.ndarray, mean: np.ndarray) -> tuple[float, np.ndarray]:
    shortfall = np.maximum(mean @ x - R @ x, 0)
    root = math.sqrt(shortfall @ shortfall / len(R) + 1e-6)
    return 0.5 * root - mean @ x, 0.5 * (shortfall.sum() * mean - shortfall @ R) / (len(R) * root) - mean


def slsqp(R: np.ndarray, tol: float) -> np.ndarray:
    width, mean = R.shape[1], np.ones(len(R)) @ R / len(R)
    budget = {"type": "eq", "fun": lambda x: x.sum() - 1, "jac": np.ones_like}
    start, bounds = np.full(width, 1 / width), [(0, None)] * width
    return optimize.minimize(
        semideviation, start, (R, mean), jac=True, method="SLSQP", bounds=bounds, constraints=budget, tol=tol
    ).x


@numba.njit(fastmath=True)
def descend(hessian: np.ndarray, slope: np.ndarray, tol: float) -> np.ndarray:
    x, largest = np.zeros(len(slope)), np.inf
    while largest > tol:
        largest = 0.0
        for i in range(len(x)):
            pull = hessian[i, i] * x[i] - slope[i]
            change = (pull - min(max(pull, -0.01), 0.01)) / hessian[i, i] - x[i]
            x[i], largest = x[i] + change, max(largest, abs(change))
            for j in range(len(x) if change else 0):
                slope[j] += change * hessian[i, j]
    return x


def coordinate_descent(R: np.ndarray, tol: float) -> np.ndarray:
    mean = np.ones(len(R)) @ R / len(R)
    return descend(0.4 * (R.T @ R / len(R) - np.outer(mean, mean)), -mean, tol)


def ours(make: Callable[..., npag.Problem], R: np.ndarray, tol: float | None) -> np.ndarray:
    return npag.minimize(make(R), tol=tol).x


# Ours, the peer and its name, and the objective in NumPy.
FAMILIES = {
    "semideviation": (
        npag.problems.semideviation,
        slsqp,
        "SLSQP",
        lambda R, x: semideviation(x, R, np.ones(len(R)) @ R / len(R))[0],
    ),
    "mean-variance": (
        npag.problems.portfolio,
        coordinate_descent,
        "the covariance, then coordinate descent",
        lambda R, x: 0.2 * np.var(R @ x) - np.mean(R @ x) + 0.01 * np.abs(x).sum(),
    ),
}


def tables() -> Iterator[tuple[str, np.ndarray]]:
    yield "S&P 500, 8,312 x 20", np.array(load_returns("sp500").values)
    for count, width in SHAPES:
        yield f"{count:,} x {width}", npag.problems.gaussian_stream(assets=width).sample(count)


def rows() -> Iterator[Row]:
    for name, R in tables():
        for family, (make, peer, against, objective) in FAMILIES.items():
            is_accurate = within_gap(functools.partial(objective, R), objective(R, peer(R, 1e-13)))
            calls = {"ours": functools.partial(ours, make, R), "theirs": functools.partial(peer, R)}
            seconds = medians({who: quickest([loosest(call, is_accurate)]) for who, call in calls.items()})
            yield Row(family, name, against, *seconds.values())
