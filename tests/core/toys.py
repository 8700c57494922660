"""Small problems, each both as npag builds it and as plain NumPy levels written from the formulas."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import npag
from npag.engine import minimize
from npag.engine.halt import Halt
from npag.engine.job import prepare
from npag.engine.method import choose
from npag.engine.run import start_run
from npag.engine.settings import Settings


class Plain(NamedTuple):
    """Means over the rows `B` of the component values and Jacobians."""

    size: int
    f: Callable
    J: Callable


class Toy(NamedTuple):
    problem: npag.Problem
    levels: list[Plain]
    prox: Callable


def soft_threshold(weight):
    return lambda u, eta: np.sign(u) * np.maximum(np.abs(u) - eta * weight, 0)


def onto_simplex(u, eta=None):
    descending = np.sort(u)[::-1]
    thresholds = (np.cumsum(descending) - 1) / np.arange(1, len(u) + 1)
    return np.maximum(u - thresholds[descending > thresholds][-1], 0)


def some_returns(rows=230, assets=11, seed=0):
    rng = np.random.default_rng(seed)
    return rng.standard_normal((rows, assets)) + 0.7 * rng.standard_normal((rows, 1)) + 0.15


def some_examples(rows=230, features=13, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((rows, features)) * (rng.random((rows, features)) < 0.5)
    return X, np.where(X @ rng.standard_normal(features) + rng.standard_normal(rows) > 0, 1.0, -1.0)


def classification(l1=0.01):
    X, y = some_examples()

    def gradient(x, B):
        s = y[B] * (X[B] @ x)
        return (((expit(-s - 1) - expit(-s)) * y[B]) @ X[B] / len(B))[None]

    return Toy(npag.problems.classification(X, y, l1=l1), [Plain(len(X), None, gradient)], soft_threshold(l1))


def portfolio():
    R = some_returns()
    moments = Plain(
        len(R),
        lambda x, B: np.array([np.mean(R[B] @ x), np.mean((R[B] @ x) ** 2)]),
        lambda x, B: np.array([R[B].mean(axis=0), 2 * (R[B] @ x) @ R[B] / len(B)]),
    )
    outer = Plain(1, None, lambda y, B: np.array([[-1 - 0.4 * y[0], 0.2]]))
    return Toy(npag.problems.portfolio(R), [moments, outer], soft_threshold(0.01))


def nested_risk(depth=4, c=0.5, k=3.0):
    """As the paper would write it, with x handed on and its identity block stored."""
    R = some_returns()
    d = R.shape[1]

    def value(y, B):
        return np.append(y[:d], y[d] + c * np.mean(np.logaddexp(0, k * (-R[B] @ y[:d] - y[d]))) / k)

    def jacobian(y, B):
        share = c * expit(k * (-R[B] @ y[:d] - y[d]))
        return np.vstack([np.eye(d, d + 1), np.append(-share @ R[B] / len(B), 1 - share.mean())])

    first = Plain(
        len(R),
        lambda x, B: np.append(x, -np.mean(R[B] @ x)),
        lambda x, B: np.vstack([np.eye(d), -R[B].mean(axis=0)]),
    )
    top = Plain(len(R), None, lambda y, B: jacobian(y, B)[d:])
    levels = [first, *[Plain(len(R), value, jacobian)] * (depth - 2), top]
    return Toy(npag.problems.nested_risk(R, depth), levels, onto_simplex)


def network(depth):
    """Python levels, all sampled and all curved: level i is the mean over j of tanh(A_ij y + b_ij)."""
    rng = np.random.default_rng(depth)
    widths, levels = [5, *range(depth + 1, 2, -1), 1], []
    for i in range(depth):
        size = 40 + 17 * i
        A = rng.normal(0.3, 0.6, (size, widths[i + 1], widths[i]))
        b = rng.normal(0, 0.5, (size, widths[i + 1]))
        levels.append(
            Plain(
                size,
                lambda y, B, A=A, b=b: np.tanh(A[B] @ y + b[B]).mean(axis=0),
                lambda y, B, A=A, b=b: (A[B] / np.cosh(A[B] @ y + b[B])[..., None] ** 2).mean(axis=0),
            )
        )
    ours = [npag.Level(level.f, level.J, data=np.arange(level.size)) for level in levels]
    return Toy(npag.Problem(ours, np.full(5, 0.1), npag.prox.L1(0.01)), levels, soft_threshold(0.01))


def path(problem, steps, method=None, **settings):
    """The iterates x_1, x_2, ... of a run, and its result."""
    seen = []

    def watch(progress):
        seen.append(progress.x)
        return progress.iterations == steps

    result = npag.minimize(problem, method, samples=1e15, tol=0, record_every=1, callback=watch, **settings)
    return np.array(seen[1:]), result


def l1_logistic_regression(**settings):
    """scikit-learn's, whose way of choosing the penalty changed in 1.8."""
    old = LogisticRegression().get_params().get("penalty") == "l2"
    return LogisticRegression(**({"penalty": "l1"} if old else {"l1_ratio": 1}), **settings)


def _method_and_settings(arguments):
    settings = {name: arguments.pop(name) for name in list(arguments) if name in Settings.__annotations__}
    return choose(**arguments), Settings(**settings)


def repeat(problem, repeats, jobs=None, halt=None, **arguments):
    """Several runs, from the arguments of `minimize`."""
    return minimize.repeat(problem, *_method_and_settings(arguments), repeats, jobs, halt)


def unstarted_run(problem, **arguments):
    job = prepare(problem, *_method_and_settings(arguments), Halt())
    return start_run(job.method.solver, job, 0)
