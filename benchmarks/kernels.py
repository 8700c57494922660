"""The compiled loops against the same arithmetic in vectorised NumPy, and repeats on two cores."""

import functools
import math
from collections.abc import Iterator

import numpy as np
from scipy.special import expit

import npag
from benchmarks.measuring import Row, data_folder, medians, race, timed
from npag.engine.run import generator
from npag.levels.problem import evaluator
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


def rows() -> Iterator[Row]:
    R = np.array(real_sets.returns(data_folder(), "daily30"))
    portfolio, stages, size = npag.problems.portfolio(R), 10, math.ceil(math.sqrt(len(R)))
    samples = stages * (2 * len(R) + 4 * size * (size - 1) + size)

    def ours() -> npag.Result:
        return npag.minimize(
            portfolio, "nested_spider", eta=0.03, C=0.1, samples=samples, tol=0, record_every=samples
        )

    stage = {"ours": lambda: ours().seconds / stages}
    statements = {
        "the vectorised NumPy statement": nested_spider,
        "NumPy, simplified by hand": nested_spider_simplified,
    }
    for name, statement in statements.items():
        run = functools.partial(statement, R, stages, 0.03, 0.1)
        np.testing.assert_allclose(ours().x, run(), atol=1e-9)
        stage[name] = lambda run=run: timed(run)() / stages
    yield from race("Nested-SPIDER stage, 30 industries daily", medians(stage, 15))

    x, evaluate = np.full(R.shape[1], 0.01), evaluator(portfolio)
    gradient = {"ours": timed(lambda: evaluate(x)), "two BLAS products": timed(lambda: (R @ x) @ R)}
    yield from race("exact portfolio gradient", medians(gradient, 201))

    X, y = real_sets.labelled(data_folder(), "mnist")
    digits = npag.problems.classification(X, y)

    def sarah() -> npag.Result:
        return npag.minimize(digits, "prox_sarah_cstp", eta=1.0, passes=3, tol=0, record_every=3 * len(X))

    np.testing.assert_allclose(sarah().x, prox_sarah_round(X, y), atol=1e-3)  # ours ends on exact zeros
    rounds = {"ours": lambda: sarah().seconds, "NumPy": timed(lambda: prox_sarah_round(X, y))}
    yield from race("ProxSARAH round, batch 1, MNIST", medians(rounds, 21))

    cores = {
        name: timed(
            lambda jobs=jobs: repeat(portfolio, 20, jobs=jobs, method="nested_spider", passes=300, tol=0)
        )
        for name, jobs in (("two cores", 2), ("one core", 1))
    }
    yield from race("20 repeats on two cores", medians(cores, 11))
