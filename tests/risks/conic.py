"""Seeded sums of regularisers, and risks under them, each with its statement in CVXPY.

`python -m tests.risks.conic 600` checks so many problems, and prints those that went wrong.
"""

import sys
import warnings
from collections import Counter

import cvxpy as cp
import numpy as np
import scipy.sparse

import npag
from npag import problems, prox, risks

RISKS = ["variance", "semideviation", "entropic", "evar", "cvar", "gini", "extremile", "spectrum"]


def some_sum(rng, size, bounded=False, unit=1.0):
    """A sum that some point meets, and a function of a variable that gives its cost and constraints."""
    inside = rng.dirichlet(np.ones(size)) if rng.random() < 0.6 else rng.normal(0.1, 0.2, size)
    terms, statements = [], []

    def add(term, statement):
        terms.append(term)
        statements.append(statement)

    if rng.random() < 0.8 or bounded:
        add(prox.Budget(float(inside.sum())), lambda y: (0, [cp.sum(y) == inside.sum()]))
    if rng.random() < 0.7 or bounded:
        lower, upper = inside - rng.choice([0, 0.05, 1], size), inside + rng.choice([0, 0.05, 1], size)
        if rng.random() < 0.5:
            lower, upper = float(min(inside.min(), 0)), float(inside.max())
        add(prox.Box(lower, upper), lambda y: (0, [y >= lower, y <= upper]))
    for _ in range(rng.integers(3)):
        shape = rng.integers(1, 6), size
        A = (
            np.eye(shape[0])[:, rng.integers(shape[0], size=size)]
            if rng.random() < 0.6
            else rng.normal(size=shape)
        )
        A *= 10.0 ** rng.integers(-1, 2)
        low, high = (A @ inside + side * rng.choice([0, 0.02, 0.3], len(A)) for side in (-1, 1))
        if rng.random() < 0.5:
            add(prox.Linear(A, upper=high), lambda y, A=A, high=high: (0, [A @ y <= high]))
        else:
            add(
                prox.Linear(A, low, high),
                lambda y, A=A, low=low, high=high: (0, [A @ y >= low, A @ y <= high]),
            )
    for _ in range(rng.integers(3)):
        w = unit * 10 ** rng.uniform(-3, 0) * (rng.random(size) if rng.random() < 0.5 else 1.0)
        c = rng.dirichlet(np.ones(size)) if rng.random() < 0.6 else 0.0
        add(prox.L1(w, c), lambda y, w=w, c=c: (cp.sum(cp.multiply(w / unit, cp.abs(y - c))), []))
    for _ in range(rng.integers(3)):
        own = rng.permutation(size)[: rng.integers(1, size + 1)]
        w, c = unit * 10 ** rng.uniform(-2, 1), rng.normal(size=len(own)) * rng.integers(2) / 4
        add(
            prox.Part(own, prox.L2(w, c)),
            lambda y, own=own, w=w, c=c: (w / unit / 2 * cp.sum_squares(y[own] - c), []),
        )

    def statement(y):
        parts = [each(y) for each in statements]
        return sum(cost for cost, _ in parts), [limit for _, limits in parts for limit in limits]

    return sum(terms, prox.Zero()), statement


def solved(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    with warnings.catch_warnings(action="ignore"):
        for tol in (1e-11, 1e-9, 1e-7):
            try:
                problem.solve("CLARABEL", tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol)
            except cp.SolverError:
                continue
            if problem.status == "optimal":
                return problem.value
    return None


def spectral(losses, p, cumulative, shift_cost):
    """For rows of equal weight, or whole multiples of one. It is the dual of the choice of an order."""
    counts = np.round(p / p.min()).astype(int)
    losses, n = losses[np.repeat(np.arange(len(p)), counts)], counts.sum()
    sigma, by_row, by_rank = np.diff(cumulative(np.arange(n + 1) / n)), cp.Variable(n), cp.Variable(n)
    moved, cost, limits = losses, 0, []
    if shift_cost:
        moved, rest = cp.Variable(n), cp.Variable(n)
        cost, limits = (
            cp.sum(rest) / n + cp.sum_squares(rest) / (2 * shift_cost * n),
            [moved + rest >= losses],
        )
    limits.append(by_row[:, None] + by_rank[None] >= moved[:, None] @ (n * sigma)[None])
    return cp.sum(by_row + by_rank) / n + cost, limits


def some_risk(rng, kind, losses, p, unit):
    """The risk for losses in this unit, its statement in plain units, and the unit of its value."""
    shift, level = rng.choice([0, 0, 0.003, 0.3]), rng.choice([0.5, 0.9, 0.97])
    t, centred = cp.Variable(), losses - p @ losses
    match kind:
        case "variance":
            return risks.Variance(), (p @ cp.square(centred), [])
        case "semideviation":
            return risks.Semideviation(), (cp.norm(cp.multiply(np.sqrt(p), cp.pos(centred))), [])
        case "entropic":
            theta = 10 ** rng.uniform(-2.5, 1)
            return risks.Entropic(unit * theta), (theta * cp.log_sum_exp(losses / theta + np.log(p)), [])
        case "evar":
            z, u, above = cp.Variable(), cp.Variable(len(p)), cp.Variable(len(p))
            cone = cp.ExpCone(above - z, t * np.ones(len(p)), u)
            return risks.EVaR(level), (z - t * np.log(1 - level), [cone, p @ u <= t, above >= losses])
        case "cvar" if not shift:
            return risks.CVaR(level), (t + p @ cp.pos(losses - t) / (1 - level), [])
        case "cvar":
            return risks.CVaR(level, shift_cost=unit * shift), spectral(
                losses, p, lambda s: np.maximum(s - level, 0) / (1 - level), shift
            )
        case "gini":
            pairs = cp.multiply(np.outer(p, p), cp.abs(losses[:, None] - losses[None]))
            return risks.Gini(), (cp.sum(pairs) / (1 - p @ p), [])
        case "extremile":
            return risks.Extremile(2.5, shift_cost=unit * shift), spectral(losses, p, lambda s: s**2.5, shift)
    return risks.ExponentialSpectrum(3, shift_cost=unit * shift), spectral(
        losses, p, lambda s: np.expm1(3 * s) / np.expm1(3), shift
    )


def draw(seed):
    """A problem in awkward units, its optimum by Clarabel or None, and the size of that optimum's error."""
    rng, kind = np.random.default_rng([seed, 16]), RISKS[seed % 8]
    loss = ["portfolio", "squared", "portfolio", "logistic"][seed // 8 % 4]
    loss = "portfolio" if kind in ("variance", "semideviation", "gini") else loss
    size, rows = int(rng.integers(2, 14)), int(rng.integers(5, 36))
    if kind in RISKS[:4] and rng.random() < 0.3:
        size, rows = int(rng.integers(20, 90)), int(rng.integers(40, 400))
    A = rng.standard_t(5, (rows, size)) * rng.uniform(0.3, 2, size) + rng.normal(size=(rows, 1)) + 0.1
    if rng.random() < 0.2:
        A = A.round()  # ties
    if rng.random() < 0.2:
        A[:, 0] = 0.02  # cash
    weights = rng.integers(1, 3, rows) if rng.random() < 0.4 else None
    p = np.ones(rows) / rows if weights is None else weights / weights.sum()
    unit = 1.0 if loss == "logistic" else 10.0 ** rng.choice([-6, -2, 0, 4])
    scale = unit * unit if kind == "variance" else unit
    psi, statement = some_sum(rng, size, bounded=True, unit=scale)
    x, y, mean_weight = (
        cp.Variable(size),
        A @ rng.normal(size=size) / size + rng.normal(size=rows),
        rng.choice([0, 0.5]),
    )
    signs = np.append([1, -1], np.sign(y[2:]))
    losses = {
        "portfolio": -A @ x,
        "squared": cp.square(A @ x - y) / 2,
        "logistic": cp.logistic(-cp.multiply(signs, A @ x)),
    }[loss]
    (risk, (value, limits)), (cost, constraints) = some_risk(rng, kind, losses, p, unit), statement(x)
    best = solved(value + mean_weight * p @ losses + cost, limits + constraints)
    form = rng.choice([np.array, np.asfortranarray, scipy.sparse.csr_array])
    if loss == "portfolio":
        problem = problems.risk_portfolio(form(A * unit), risk, mean_weight * scale / unit, weights, psi)
    else:
        target = y * unit**0.5 if loss == "squared" else signs
        problem = problems.robust_fit(
            form(A * unit**0.5), target, loss, risk, weights, psi, mean_weight=mean_weight
        )
    return problem, best and best * scale, 1e-7 * scale


def outcome(seed):
    problem, best, error = draw(seed)
    result = npag.minimize(problem)
    if not result.success:
        return "did not converge"
    if not np.isclose(problem.objective(result.x), result.fun, rtol=1e-12, atol=1e-6 * error):
        return "misreported"
    if best is None:
        return "right, as far as is known"
    return (
        "right"
        if abs(result.fun - best) <= 1e-6 * abs(best) + error
        else f"off by {(result.fun - best) / abs(best):.0e}"
    )


if __name__ == "__main__":
    outcomes = [outcome(seed) for seed in range(int(sys.argv[1]))]
    print(dict(Counter(outcomes)))
    print({seed: each for seed, each in enumerate(outcomes) if not each.startswith("right")})
