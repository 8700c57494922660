"""Levels written in NumPy, against L-BFGS-B on the same functions."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import expit

import npag
from benchmarks.measuring import Row, loosest, medians, quickest, within_gap

RIDGE, HIDDEN = 1e-3, 5


class Case(NamedTuple):
    """The mean of `value`, or with a `temperature` that times the mean's logarithm, plus a ridge."""

    value: Callable[..., float]
    gradient: Callable[..., np.ndarray]
    data: Any
    start: np.ndarray
    temperature: float = 0.0


def features(rng: np.random.Generator, count: int, width: int) -> np.ndarray:
    return rng.standard_normal((count, width)) + 0.7 * rng.standard_normal((count, 1))


def robust_logistic(rng: np.random.Generator, count: int) -> Case:
    X = features(rng, count, 20)
    signed = X * np.where(rng.random(count) < expit(X @ rng.standard_normal(20)), 1, -1)[:, None]

    def value(w: np.ndarray, rows: np.ndarray) -> float:
        return np.exp(np.logaddexp(0, -(rows @ w)) / 2).mean()

    def gradient(w: np.ndarray, rows: np.ndarray) -> np.ndarray:
        margins = rows @ w
        return -(np.exp(np.logaddexp(0, -margins) / 2) * expit(-margins)) @ rows / (2 * len(rows))

    return Case(value, gradient, signed, np.zeros(20), temperature=2.0)


def poisson(rng: np.random.Generator, count: int) -> Case:
    X = np.column_stack([np.ones(count), features(rng, count, 19)])
    y = rng.poisson(np.exp(X @ rng.normal(0, 0.15, 20))).astype(float)

    def value(w: np.ndarray, rows: Any) -> float:
        scores = rows[0] @ w
        return np.mean(np.exp(scores) - rows[1] * scores)

    def gradient(w: np.ndarray, rows: Any) -> np.ndarray:
        return (np.exp(rows[0] @ w) - rows[1]) @ rows[0] / len(rows[1])

    return Case(value, gradient, (X, y), np.zeros(20))


def network(rng: np.random.Generator, count: int) -> Case:
    """One hidden layer. It starts near enough to its teacher that both solvers find the same minimum."""
    X, teacher = features(rng, count, 8), rng.normal(0, 0.7, 9 * HIDDEN)

    def forward(w: np.ndarray, X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        hidden = np.tanh(X @ w[HIDDEN:].reshape(8, HIDDEN))
        return hidden, hidden @ w[:HIDDEN]

    def value(w: np.ndarray, rows: Any) -> float:
        return np.mean((forward(w, rows[0])[1] - rows[1]) ** 2) / 2

    def gradient(w: np.ndarray, rows: Any) -> np.ndarray:
        hidden, output = forward(w, rows[0])
        errors = (output - rows[1]) / len(output)
        return np.append(errors @ hidden, rows[0].T @ (np.outer(errors, w[:HIDDEN]) * (1 - hidden**2)))

    y = forward(teacher, X)[1] + 0.3 * rng.standard_normal(count)
    return Case(value, gradient, (X, y), 0.5 * teacher + rng.normal(0, 0.1, len(teacher)))


def ours(case: Case, tol: float | None) -> np.ndarray:
    levels, t = [npag.Level(case.value, case.gradient, data=case.data)], case.temperature
    if t:
        levels.append(npag.Level(lambda u: t * np.log(u[0]), lambda u: t / u))
    return npag.minimize(npag.Problem(levels, case.start, npag.prox.ElasticNet(0, RIDGE)), tol=tol).x


def both(w: np.ndarray, case: Case) -> tuple[float, np.ndarray]:
    value, gradient, t = case.value(w, case.data), case.gradient(w, case.data), case.temperature
    if t:
        value, gradient = t * np.log(value), t / value * gradient
    return value + RIDGE / 2 * (w @ w), gradient + RIDGE * w


def lbfgsb(case: Case, tol: float) -> np.ndarray:
    options = {"gtol": tol, "ftol": 0}
    return optimize.minimize(both, case.start, (case,), jac=True, method="L-BFGS-B", options=options).x


def cases() -> Iterator[tuple[str, Case]]:
    for name, make in (("KL-robust logistic", robust_logistic), ("Poisson", poisson), ("network", network)):
        for count in (500, 10_000, 100_000):
            yield f"{name}, {count:,} rows", make(np.random.default_rng(0), count)


def rows() -> Iterator[Row]:
    for name, case in cases():
        is_accurate = within_gap(lambda w, case=case: both(w, case)[0], both(lbfgsb(case, 1e-10), case)[0])
        calls = {"ours": functools.partial(ours, case), "theirs": functools.partial(lbfgsb, case)}
        seconds = medians({who: quickest([loosest(call, is_accurate)]) for who, call in calls.items()})
        yield Row("levels in NumPy", name, "L-BFGS-B", *seconds.values())
