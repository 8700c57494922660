"""Cox regression against skglm, lifelines and L-BFGS, its memory, and a SOX step against NumPy."""

import functools
import subprocess
import tempfile
import tracemalloc
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import optimize
from skglm import CoxEstimator

import npag
from benchmarks.measuring import Row, loosest, medians, quickest, timed

# lifelines needs an older pandas, so `make bench` gives it an environment of its own.
LIFELINES = Path(".venv/lifelines/bin/python")
FIT = """
import sys, time, numpy, pandas, lifelines
table = pandas.DataFrame(numpy.load(sys.argv[1])).add_prefix("c")
lifelines.CoxPHFitter().fit(table[:500], "c0", "c1")
began = time.perf_counter()
fitted = lifelines.CoxPHFitter().fit(table, "c0", "c1")
print(time.perf_counter() - began, *fitted.params_)
"""
Data = tuple[np.ndarray, np.ndarray, np.ndarray]


def subjects(count: int, width: int = 10) -> Data:
    """Times in whole days, as registries have them, and on which lifelines is quickest."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((count, width))
    time = np.ceil(365 * rng.exponential(np.exp(-X @ rng.standard_normal(width) / width**0.5)))
    return X, time, rng.random(count) < 0.7


def ours(data: Data, tol: float | None = None) -> np.ndarray:
    return npag.minimize(npag.problems.cox(*data), tol=tol).x


def skglm(data: Data, tol: float) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return CoxEstimator(alpha=1e-12, l1_ratio=0.0, tol=tol).fit(data[0], np.column_stack(data[1:])).coef_


def lbfgs(data: Data, tol: float) -> np.ndarray:
    X, (_, day), event = data[0], np.unique(data[1], return_inverse=True), data[2]
    days, deaths = np.sort(day[event]), np.bincount(day, event)
    shares = (np.arange(len(days)) - np.searchsorted(days, days)) / deaths[days]

    def efron(x: np.ndarray) -> tuple[float, np.ndarray]:
        scores = X @ x
        hazards = np.exp(scores)
        sums = (
            np.bincount(day, hazards)[::-1].cumsum()[::-1][days]
            - shares * np.bincount(day, hazards * event)[days]
        )
        whole, tied = (np.bincount(days, each / sums, len(deaths)) for each in (1, shares))
        slopes = hazards * (whole.cumsum()[day] - event * tied[day]) - event
        return (np.log(sums).sum() - scores @ event) / len(days), slopes @ X / len(days)

    return optimize.minimize(efron, np.zeros(X.shape[1]), jac=True, method="L-BFGS-B", tol=tol).x


def lifelines(data: Data) -> tuple[float, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "table.npy"), np.column_stack([data[1], data[2], data[0]]))
        seconds, *coefficients = map(float, subprocess.check_output([LIFELINES, "-c", FIT, path]).split())
    return seconds, np.array(coefficients)


def numpy_sox(data: Data, steps: int, blocks: int, draws: int) -> np.ndarray:
    """With Breslow's ties, vectorised over a step's blocks and draws."""
    rng, order = np.random.default_rng(0), np.lexsort((data[2], -data[1]))
    X, time, anchors = data[0][order], -data[1][order], data[2][order].nonzero()[0]
    sizes, x, v = np.searchsorted(time, time[anchors], "right"), np.zeros(X.shape[1]), 0.0
    u = np.ones(len(anchors))
    for _ in range(steps):
        chosen = rng.choice(len(anchors), blocks, replace=False, shuffle=False)
        terms = (rng.random((blocks, draws)) * sizes[chosen, None]).astype(int)
        apart = X.take(terms, axis=0) - X.take(anchors[chosen], axis=0)[:, None]
        hazards = np.exp(apart @ x)
        u[chosen] = estimates = 0.5 * u[chosen] + 0.5 / draws * hazards.sum(axis=1)
        v = 0.5 * v + 0.5 / terms.size * (hazards / estimates[:, None]).ravel() @ apart.reshape(
            terms.size, -1
        )
        x = x - 0.01 * v
    return x


def compiled_sox(data: Data, steps: int, blocks: int, draws: int) -> np.ndarray:
    estimator = npag.estimators.Sox(draws, stage_length=steps, blocks=blocks, decay=0)
    problem = npag.problems.cox(*data, "breslow")
    return npag.minimize(
        problem, estimator=estimator, solver="prox_gradient", eta=0.01, samples=2 * steps * blocks * draws
    ).x


def rows() -> Iterator[Row]:
    for count in (10_000, 1_000_000):
        data, case = subjects(count), f"{count:,} x 10"
        best = ours(data)

        def is_accurate(x: np.ndarray, best: np.ndarray = best) -> bool:
            return bool(np.abs(x - best).max() <= 1e-5)

        peers = {"skglm": skglm, "L-BFGS on NumPy": lbfgs}
        timers = {
            name: quickest([loosest(functools.partial(peer, data), is_accurate)])
            for name, peer in peers.items()
        }
        seconds = medians({"ours": timed(functools.partial(ours, data))} | timers)
        seconds["lifelines"], theirs = lifelines(data)
        assert np.abs(theirs - best).max() < 1e-4
        for name in (*peers, "lifelines"):
            yield Row(f"Cox against {name}", case, name, seconds["ours"], seconds[name])
        tracemalloc.start()
        ours(data)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield Row("Cox's memory for each row", case, "the row itself", peak / count, 8 * 12, "bytes")
    for count, blocks, draws in ((1_400, 32, 4), (1_400, 32, 32), (100_000, 32, 4)):
        arguments = subjects(count), 20_000, blocks, draws
        seconds = medians(
            {each.__name__: timed(functools.partial(each, *arguments)) for each in (compiled_sox, numpy_sox)}
        )
        yield Row(
            "SOX, 20,000 steps", f"{count:,} rows, {blocks} x {draws} draws", "NumPy", *seconds.values()
        )
