"""Seeded convex problems in awkward units, each with an optimum from a conic solver.

`python -m tests.core.awkward 500` checks so many draws, and prints those that went wrong.
"""

import sys
import warnings
from collections import Counter
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse
from scipy.special import expit, logsumexp

import npag
from npag import problems, prox

KINDS = [
    "squares",
    "logistic",
    "numpy squares",
    "numpy logistic",
    "poisson",
    "robust",
    "variance",
    "semideviation",
]
REGULARIZERS = ["none", "l1", "elastic net", "box", "non-negative", "simplex", "ball", "groups", "own l1"]


@npag.compiled
class Squares(NamedTuple):
    def value(self, score, target, below):
        return (0.5 * (score - target) ** 2,)

    def slopes(self, score, target, below):
        return ((score - target, 0.0),)


class OwnL1(prox.Regularizer):
    """As a user would write it, with nothing but a value and a prox."""

    def __init__(self, weight):
        self.weight = weight

    def value(self, x):
        return self.weight * np.abs(x).sum()

    def prox(self, u, eta):
        return np.sign(u) * np.maximum(np.abs(u) - eta * self.weight, 0)


def columns(rng, rows, width, decades):
    """The table, and a well-scaled one that the targets follow."""
    clean = rng.standard_normal((rows, width)) + rng.uniform(0, 1) * rng.standard_normal((rows, 1))
    if rng.random() < 0.3:
        clean[:, 1] = clean[:, 0] + 10 ** rng.uniform(-7, -2) * rng.standard_normal(rows)
    A = clean.copy()
    if rng.random() < 0.3:
        A[rng.integers(rows, size=2), rng.integers(width, size=2)] *= 10 ** rng.uniform(1, 5)
    if rng.random() < 0.35:
        A += 10 ** rng.uniform(0, decades, width) * (rng.random(width) < 0.4)
        A[:, -1] = 1.0
    if rng.random() < 0.85:
        A *= 10 ** (rng.uniform(-6, 9, width) * (rng.random(width) < rng.choice([0.2, 1])))
    return A, clean


class Draw:
    def __init__(self, seed):
        rng = np.random.default_rng([seed, 12])
        self.kind, self.penalty = KINDS[seed % 8], REGULARIZERS[seed // 8 % 9]
        width = int(rng.integers(70, 130) if rng.random() < 0.1 else rng.integers(2, 30))
        is_wide = rng.random() < 0.2 and width > 8
        if self.kind in ("variance", "semideviation") and self.penalty not in (
            "elastic net",
            "box",
            "simplex",
            "ball",
        ):
            is_wide = False  # it would have no minimum
        rows = width // 2 if is_wide else int(min(width * 10 ** rng.uniform(0.7, 2) + 30, 1500))
        # A variance is a difference of two moments, which loses twice an offset's digits.
        self.A, clean = columns(rng, rows, width, 2 if self.kind == "variance" else 4)
        if self.kind == "semideviation" and self.penalty not in ("elastic net", "box", "simplex", "ball"):
            self.penalty = "simplex"  # it grows like |x|, so its minimum would be zero or none
        if self.kind == "variance":
            self.A[:, -1] += 0.1 * self.A[:, -1].mean() * rng.standard_normal(rows)  # no column is riskless
        signal = clean @ (rng.standard_normal(width) * (rng.random(width) < 0.6)) / np.sqrt(width)
        self.y = signal + rng.standard_normal(rows)
        if "logistic" in self.kind or self.kind == "robust":
            self.y = np.append([1.0, -1.0], np.sign(self.y + signal)[2:])
        if self.kind == "poisson":
            self.y = rng.poisson(np.exp(np.clip(signal, -3, 3))).astype(float)
        self.size = 10 ** rng.uniform(-3, -1)
        self.sizes = np.sqrt((self.A**2).mean(axis=0))
        self.problem = self.make(rng.random() < 0.2)
        direction = rng.standard_normal(width) / self.sizes
        # Losses that grow like an exponential overflow beyond some hundreds.
        steepness = rng.choice([0, 1, 30, 200] if self.kind in ("poisson", "robust") else [0, 1, 1e3, 1e6])
        self.x0 = steepness * direction / np.abs(self.A @ direction).max()
        if self.penalty == "simplex":
            self.x0 = self.problem.x0 if self.kind in ("poisson", "robust") else rng.dirichlet(np.ones(width))
        if rng.random() < 0.5:
            self.problem = npag.Problem(self.problem.levels, self.x0, self.problem.regularizer, convex=True)

    def regularizer(self):
        size = self.size
        return {
            "none": prox.Zero(),
            "l1": prox.L1(size),
            "elastic net": prox.ElasticNet(size, 3 * size),
            "box": prox.Box(-3 * size, 10 * size),
            "non-negative": prox.NonNegative(),
            "simplex": prox.Simplex(self.total),
            "ball": prox.L2Ball(10 * size),
            "groups": prox.GroupL1(size, 3),
            "own l1": OwnL1(size),
        }[self.penalty]

    @property
    def total(self):
        return 1.0 if self.kind not in ("poisson", "robust") else 1 / np.abs(self.A).max(axis=0).min()

    def make(self, sparse):
        A, y, psi = self.A, self.y, self.regularizer()
        start = np.zeros(A.shape[1])
        if self.penalty == "simplex":
            start[np.abs(A).max(axis=0).argmin()] = self.total

        def level(loss, slope):
            return npag.Level(
                lambda x, b: loss(b[0] @ x, b[1]).mean(),
                lambda x, b: slope(b[0] @ x, b[1]) @ b[0] / len(b[1]),
                data=(A, y),
            )

        rows = scipy.sparse.csr_array(A) if sparse else A
        match self.kind:
            case "logistic":
                return problems.classification(rows, y, "logistic", regularizer=psi)
            case "variance":
                return problems.portfolio(rows, regularizer=psi)
            case "semideviation":
                return problems.semideviation(rows, regularizer=psi)
            case "squares":
                levels = [npag.RowLevel(rows, Squares(), y)]
            case "numpy squares":
                levels = [level(lambda s, y: 0.5 * (s - y) ** 2, lambda s, y: s - y)]
            case "numpy logistic":
                levels = [level(lambda s, y: np.logaddexp(0, -y * s), lambda s, y: -y * expit(-y * s))]
            case "poisson":
                levels = [level(lambda s, y: np.exp(s) - y * s, lambda s, y: np.exp(s) - y)]
            case _:  # 2 log mean exp(loss / 2)
                inner = level(
                    lambda s, y: np.exp((s - y) ** 2 / 400),
                    lambda s, y: np.exp((s - y) ** 2 / 400) * (s - y) / 200,
                )
                levels = [inner, npag.Level(lambda u: 200 * np.log(u[0]), lambda u: 200 / u)]
        return npag.Problem(levels, start, psi, convex=True)

    def objective(self, x):
        s, y = self.A @ x, self.y
        smooth = {
            "squares": lambda: np.mean((s - y) ** 2) / 2,
            "logistic": lambda: np.logaddexp(0, -y * s).mean(),
            "poisson": lambda: np.mean(np.exp(s) - y * s),
            "robust": lambda: 200 * (logsumexp((s - y) ** 2 / 400) - np.log(len(s))),
            "variance": lambda: 0.2 * s.var() - s.mean(),
            "semideviation": lambda: (
                0.5 * np.sqrt(np.mean(np.maximum(s.mean() - s, 0) ** 2) + 1e-6) - s.mean()
            ),
        }[self.kind.removeprefix("numpy ")]()
        return smooth + self.problem.regularizer.value(x)

    def optimum(self):
        """The lowest objective at Clarabel's answers, in scaled and in whitened variables, or None."""
        (rows, width), found = self.A.shape, [np.inf]
        scaled = np.diag(1 / self.sizes)
        whitened = scaled @ np.linalg.inv(
            np.linalg.qr(np.vstack([self.A @ scaled / rows**0.5, 1e-7 * np.eye(width)]), mode="r")
        )
        bounded = np.diag(np.minimum(1 / self.sizes, self.total))
        for change in (scaled, whitened if self.penalty in ("none", "l1", "own l1", "groups") else bounded):
            w = cp.Variable(width)
            penalty, constraints = self.conic_penalty(change @ w, w, change)
            conic = cp.Problem(cp.Minimize(self.conic_loss(self.A @ change, w) + penalty), constraints)
            try:
                with warnings.catch_warnings(action="ignore"):
                    conic.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-10, tol_feas=1e-11)
            except cp.SolverError:
                continue
            if w.value is not None:
                with np.errstate(all="ignore"):
                    found.append(self.objective(self.inside(change @ w.value)))
        return best if np.isfinite(best := np.nanmin(found)) else None

    def inside(self, x):
        size = self.size
        match self.penalty:
            case "box":
                return np.clip(x, -3 * size, 10 * size)
            case "non-negative":
                return np.maximum(x, 0)
            case "simplex":
                return np.maximum(x, 0) * self.total / np.maximum(x, 0).sum()
            case "ball":
                return x * min(1, 10 * size / np.linalg.norm(x))
        return x

    def conic_loss(self, A, w):
        y, rows, s, centred = self.y, len(A), A @ w, (A - A.mean(axis=0)) @ w
        return {
            "squares": lambda: cp.sum_squares(s - y) / (2 * rows),
            "logistic": lambda: cp.sum(cp.logistic(-cp.multiply(y, s))) / rows,
            "poisson": lambda: cp.sum(cp.exp(s) - cp.multiply(y, s)) / rows,
            "robust": lambda: 200 * cp.log_sum_exp(cp.square(s - y) / 400),
            "variance": lambda: 0.2 * cp.sum_squares(centred) / rows - A.mean(axis=0) @ w,
            "semideviation": lambda: (
                0.5 * cp.norm(cp.hstack([cp.pos(-centred) / rows**0.5, [1e-3]])) - A.mean(axis=0) @ w
            ),
        }[self.kind.removeprefix("numpy ")]()

    def conic_penalty(self, x, w, change):
        size, unit = self.size, np.abs(change).max(axis=1)
        match self.penalty:
            case "l1" | "own l1":
                return size * unit @ cp.abs(x / unit), []
            case "elastic net":
                return size * (unit @ cp.abs(w) + 1.5 * cp.sum_squares(x)), []
            case "groups":
                parts = [slice(k, k + 3) for k in range(0, len(unit), 3)]
                return size * sum(
                    unit[part].max() * cp.norm(x[part] / unit[part].max()) for part in parts
                ), []
            case "box":
                return 0, [x >= -3 * size, x <= 10 * size]
            case "non-negative":
                return 0, [w >= 0]
            case "simplex":
                return 0, [w >= 0, cp.sum(x) / self.total == 1]
            case "ball":
                return 0, [cp.norm(x) <= 10 * size]
        return 0, []

    def excess(self, x, optimum):
        """The objective's distance above the optimum, in units of what `converged` allows."""
        return (self.objective(x) - optimum) / (1e-6 * abs(optimum) + 1e-12)


@np.errstate(all="ignore")
def outcome(seed):
    draw = Draw(seed)
    try:
        result = npag.minimize(draw.problem, x0=draw.x0, seed=seed)
    except npag.InputError:
        return "did not converge"  # it overflows at its start
    if not result.success:
        return "did not converge"
    if (optimum := draw.optimum()) is None:
        return "unchecked"
    excess = draw.excess(result.x, optimum)
    if not excess <= 1:
        return "wrongly converged"
    return "right" if excess >= -1 else "converged, and the conic solver did worse"


if __name__ == "__main__":
    outcomes = [outcome(seed) for seed in range(int(sys.argv[1]))]
    print(dict(Counter(outcomes)))
    print({seed: each for seed, each in enumerate(outcomes) if not each.startswith(("right", "converged"))})
