"""l1 logistic regression, against the fastest of three solvers on each set.

Each contestant gets the forms of input that it prefers, made beforehand, and keeps the quickest.
"""

import functools
import logging
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse
import skglm
from cyanure.estimators import Classifier
from scipy.special import expit
from sklearn import datasets
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale

import npag
from benchmarks.measuring import Row, loosest, medians, quickest, real_data, within_gap
from npag.data import DataOptions, load_labelled

PATIENCE = 4.0  # seconds. A peer that needs more is credited with this time.


def ours(X: Any, y: np.ndarray, tol: float | None) -> np.ndarray:
    return npag.minimize(npag.problems.classification(X, y, "logistic"), tol=tol).x


def liblinear(X: Any, y: np.ndarray, tol: float) -> np.ndarray:
    model = LogisticRegression(l1_ratio=1, solver="liblinear", tol=tol, fit_intercept=False, random_state=0)
    return model.fit(X, y).coef_.ravel()


def proximal_newton(X: Any, y: np.ndarray, tol: float) -> np.ndarray:
    model = skglm.SparseLogisticRegression(alpha=1 / len(y), tol=tol, fit_intercept=False, max_iter=200)
    return model.fit(X, y).coef_.ravel()


def cyanure(X: Any, y: np.ndarray, tol: float) -> np.ndarray:
    model = Classifier(
        loss="logistic", penalty="l1", lambda_1=1 / len(y), fit_intercept=False, tol=tol, max_iter=500,
        solver="auto", n_threads=1, verbose=False,
    )  # fmt: skip
    return np.ravel(model.fit(X, y).coef_)


# Each with the dense and the sparse form that suit it.
PEERS = {
    "liblinear": (liblinear, np.ascontiguousarray, scipy.sparse.csr_matrix),
    "skglm": (proximal_newton, np.asfortranarray, scipy.sparse.csc_matrix),
    "cyanure": (cyanure, np.ascontiguousarray, scipy.sparse.csr_matrix),
}


def labelled_by_chance(X: Any, weights: np.ndarray, rng: np.random.Generator) -> tuple[Any, np.ndarray]:
    scores = X @ weights
    return X, np.where(rng.random(len(scores)) < expit(3 * scores / scores.std()), 1, -1)


def sets() -> Iterator[tuple[str, Any, np.ndarray]]:
    for name, load, positive in (
        ("breast cancer", datasets.load_breast_cancer, [1]),
        ("wine", datasets.load_wine, [1]),
        ("digits", datasets.load_digits, [1, 3, 5, 7, 9]),
    ):
        X, y = load(return_X_y=True)
        yield f"{name}, raw", X, np.where(np.isin(y, positive), 1, -1)
        yield f"{name}, scaled", scale(X), np.where(np.isin(y, positive), 1, -1)
    rng = np.random.default_rng(0)
    X = rng.standard_normal((50_000, 100)) + rng.standard_normal((50_000, 1))
    yield "generated, dense", *labelled_by_chance(X, rng.standard_normal(100) * (rng.random(100) < 0.3), rng)
    words = np.minimum(rng.zipf(1.15, 20_000 * 80), 10**7) % 30_000
    X = scipy.sparse.csr_matrix((rng.random(len(words)) / 4, (np.arange(len(words)) // 80, words)))
    yield "generated, sparse", *labelled_by_chance(X, rng.standard_normal(X.shape[1]), rng)
    if folder := real_data():
        for name, file, normalize in (
            ("MNIST 1/9, raw", "mnist", False),
            ("MNIST 1/9, unit rows", "mnist", True),
            ("RCV1", "libsvm/rcv1_subsets_20242.binary.bz2", True),
            ("a9a", "libsvm/a9a", False),
            ("mushrooms", "libsvm/mushrooms", False),
            ("ijcnn1", "libsvm/ijcnn1.tr.bz2", False),
            ("heart", "libsvm/heart_scale", False),
        ):
            classes = {"classes": [1, 9]} if file == "mnist" else {}
            loaded = load_labelled(None, DataOptions(path=str(folder / file), normalize=normalize, **classes))
            yield name, loaded.values, np.array(loaded.labels)


def forms(X: Any, dense: Callable[..., Any], sparse: Callable[..., Any]) -> list[Any]:
    rows = scipy.sparse.coo_matrix(X)
    share = rows.nnz / math.prod(rows.shape)
    return [*([sparse(rows)] if share < 0.7 else []), *([dense(rows.toarray())] if share > 0.05 else [])]


def accuracy(X: Any, y: np.ndarray) -> Callable[[np.ndarray], bool]:
    def objective(x: np.ndarray) -> float:
        return np.logaddexp(0, -y * (X @ x)).mean() + np.abs(x).sum() / len(y)

    return within_gap(objective, objective(ours(X, y, None)))


def rows() -> Iterator[Row]:
    logging.getLogger("cyanure").setLevel(logging.ERROR)
    for name, X, y in sets():
        with warnings.catch_warnings(action="ignore"):
            is_accurate, timers, best = accuracy(X, y), {}, PATIENCE
            for peer, (solve, dense, sparse) in PEERS.items():
                for form in forms(X, dense, sparse):
                    found = loosest(functools.partial(solve, form, y), is_accurate, patience=1.2 * best)
                    if found and found[0] < 1.3 * best:
                        timers[f"{peer} {type(form).__name__}"], best = found[1], min(best, found[0])
            own = forms(X, np.ascontiguousarray, scipy.sparse.csr_matrix)
            timers["ours"] = quickest(loosest(functools.partial(ours, form, y), is_accurate) for form in own)
            seconds = medians(timers)
        our_time = seconds.pop("ours")
        seconds = seconds or {"none": PATIENCE}
        fastest = min(seconds, key=seconds.__getitem__)
        yield Row("l1 logistic regression", name, fastest.split()[0], our_time, seconds[fastest])
