"""Whole calls of the presets against the same arithmetic in NumPy, and repeats on two cores."""

import functools
import math
from collections.abc import Iterator

import numpy as np
from scipy.special import expit
from sklearn.datasets import load_digits
from sklearn.preprocessing import normalize

import npag
from benchmarks.measuring import Row, medians, real_data, timed
from npag.data import load_returns
from npag.engine.run import generator
from npag.solvers.prox_sarah import constant_steps
from tests import real_sets
from tests.core.toys import repeat


def soft_threshold(u: np.ndarray, cut: float) -> np.ndarray:
    return u - np.clip(u, -cut, cut)


def normalized_step(x: np.ndarray, v: np.ndarray, eta: float, epsilon: float) -> np.ndarray:
    move = soft_threshold(x - eta * v, 0.01 * eta) - x
    return x + move * min(eta * epsilon / (math.sqrt(move @ move) or 1), 1)


def nested_spider(R: np.ndarray, stages: int, eta: float, C: float) -> np.ndarray:
    """Algorithm 3 as it is stated, vectorised over each batch."""

    def level(x: np.ndarray, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scores, count = batch @ x, len(batch)
        return np.array([scores.sum(), scores @ scores]) / count, np.array(
            [np.ones(count), 2 * scores]
        ) @ batch / count

    size, rng = math.ceil(math.sqrt(len(R))), generator(0, 0, 0)
    x = old = np.zeros(R.shape[1])
    for k in range(1, stages + 1):
        y, z = level(x, R)
        for step in range(size):
            if step:
                batch = R[(rng.random(size) * len(R)).astype(int)]
                (y_new, z_new), (y_old, z_old) = level(x, batch), level(old, batch)
                y, z = y + y_new - y_old, z + z_new - z_old
            old, x = x, normalized_step(x, np.array([-1 - 0.4 * y[0], 0.2]) @ z, eta, C / math.sqrt(k))
    return x


def nested_spider_simplified(R: np.ndarray, stages: int, eta: float, C: float) -> np.ndarray:
    """The same iterates with the algebra done by hand: one product a difference, and no second moment."""
    (count, width), rng = R.shape, generator(0, 0, 0)
    size, mean = math.ceil(math.sqrt(count)), R.mean(axis=0)
    x = old = np.zeros(width)
    for k in range(1, stages + 1):
        scores = R @ x
        y, z = scores.mean(), 2 * (scores @ R) / count
        for step in range(size):
            if step:
                batch = R[(rng.random(size) * count).astype(int)]
                change = batch @ (x - old)
                y, z = y + change.mean(), z + 2 * (change @ batch) / size
            old, x = x, normalized_step(x, 0.2 * z - (1 + 0.4 * y) * mean, eta, C / math.sqrt(k))
    return x


def prox_sarah_round(X: np.ndarray, y: np.ndarray) -> np.ndarray:
    def slope(score: np.ndarray, label: np.ndarray) -> np.ndarray:
        return label * (expit(-label * score - 1) - expit(-label * score))

    count, rng = len(X), generator(0, 0, 0)
    eta, (gamma,) = constant_steps(1.0, count)
    x = old = np.zeros(X.shape[1])
    v = slope(X @ x, y) @ X / count
    for step in range(count + 1):
        if step:
            j = int(rng.random() * count)
            v += (slope(X[j] @ x, y[j]) - slope(X[j] @ old, y[j])) * X[j]
        old, x = x, (1 - gamma) * x + gamma * soft_threshold(x - eta * v, eta / count)
    return x


def spider_rows(name: str, R: np.ndarray) -> Iterator[Row]:
    """Ours builds the problem, estimates L, records every stage and says how far off it ends."""
    stages, size = 30, math.ceil(math.sqrt(len(R)))
    samples = stages * (2 * len(R) + 4 * size * (size - 1) + size)

    def ours() -> np.ndarray:
        problem = npag.problems.portfolio(R)
        return npag.minimize(problem, "nested_spider", eta=0.03, C=0.1, samples=samples, tol=0).x

    calls = {"ours": ours}
    for against, statement in (
        ("NumPy", nested_spider),
        ("NumPy simplified by hand", nested_spider_simplified),
    ):
        calls[against] = functools.partial(statement, R, stages, 0.03, 0.1)
        np.testing.assert_allclose(ours(), calls[against](), atol=1e-6)  # ours ends on exact zeros
    seconds = medians({who: timed(call) for who, call in calls.items()}, 11)
    for against in list(calls)[1:]:
        yield Row(f"Nested-SPIDER against {against}", name, against, seconds["ours"], seconds[against])


def sarah_row(name: str, X: np.ndarray, y: np.ndarray) -> Row:
    def ours() -> np.ndarray:
        problem = npag.problems.classification(X, y)
        return npag.minimize(problem, "prox_sarah_cstp", eta=1.0, passes=3, tol=0).x

    np.testing.assert_allclose(ours(), prox_sarah_round(X, y), atol=1e-3)
    seconds = medians({"ours": timed(ours), "NumPy": timed(lambda: prox_sarah_round(X, y))}, 11)
    return Row("a ProxSARAH round against NumPy", name, "NumPy", *seconds.values())


def rows() -> Iterator[Row]:
    stocks, digits = np.array(load_returns("sp500").values), load_digits()
    yield from spider_rows("S&P 500", stocks)
    yield sarah_row("digits", normalize(digits.data), np.where(digits.target % 2, 1.0, -1.0))
    if folder := real_data():
        yield from spider_rows("30 industries", np.array(real_sets.returns(folder, "daily30")))
        yield sarah_row("MNIST 1/9", *real_sets.labelled(folder, "mnist"))

    portfolio = npag.problems.portfolio(stocks)
    repeats = functools.partial(repeat, portfolio, 20, method="nested_spider", passes=300, tol=0)
    cores = medians({f"{jobs}": timed(functools.partial(repeats, jobs=jobs)) for jobs in (2, 1)}, 5)
    yield Row("repeats on two cores", "20 on the S&P 500", "one core", *cores.values())
