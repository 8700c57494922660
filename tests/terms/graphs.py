"""Seeded convex graphs of terms under constraints, each also stated in CVXPY and in plain NumPy.

`python -m tests.terms.graphs 300` checks so many draws, and prints those that went wrong.
"""

import sys
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.optimize
import scipy.sparse
from scipy.special import expit, logsumexp

import npag
from npag import losses, problems, prox, risks
from tests.risks.conic import solved


class Expression(NamedTuple):
    """`term` is in awkward units, and is `unit` times the other two."""

    term: Any
    unit: float
    conic: Any
    plain: Callable
    is_positive: bool = False


def cvar(values, p, level):
    return min(t + p @ np.maximum(values - t, 0) / (1 - level) for t in values)


def evar(values, p, level):
    def bound(log_t):
        return np.exp(log_t) * (logsumexp(values / np.exp(log_t), b=p) - np.log(1 - level))

    found = scipy.optimize.minimize_scalar(bound, bounds=(-30, 10), options={"xatol": 1e-9})
    return min(found.fun, values.max())


class Draw:
    def __init__(self, seed):
        rng = self.rng = np.random.default_rng([seed, 21])
        self.size = size = int(rng.integers(2, 12) if rng.random() < 0.85 else rng.integers(20, 80))
        self.x, self.cones, self.shared = cp.Variable(size), [], {}
        self.domain = rng.choice(["simplex", "box", "l1 in a box", "ridge"])
        # Our variables are the plain ones over these.
        is_odd = self.domain != "simplex" and rng.random() < 0.6
        self.scales = 10 ** rng.uniform(-4, 4, size) if is_odd else np.ones(size)
        self.inside = rng.dirichlet(np.ones(size)) if self.domain == "simplex" else self.point()
        self.objective = self.convex(seed % 3 + 1)
        self.limits = [self.limit() for _ in range(rng.choice([0, 1, 1, 2, 3]))]
        start = [self.inside, np.zeros(size), self.point(), 3 * self.point()][rng.integers(4)]
        self.weight = 10 ** rng.uniform(-2, -0.5)
        constraints = [self.constraint(*limit) for limit in self.limits]
        self.problem = npag.Problem(
            self.objective.term, start / self.scales, self.regularizer(), constraints=constraints, convex=True
        )

    def point(self):
        return self.rng.uniform(-1, 1, self.size) / self.size**0.5

    def some_unit(self):
        return 10.0 ** self.rng.choice([-6, -2, 0, 0, 3, 5])

    def table(self, most=200):
        rng = self.rng
        rows = int(rng.integers(10, most))
        A = rng.standard_t(6, (rows, self.size)) * rng.uniform(0.3, 1.5, self.size) + rng.normal(
            0.1, 0.5, (rows, 1)
        )
        return A.round() if rng.random() < 0.1 else A

    def loss(self, kind, most=200):
        """A term with an output for each row, and the rows' probabilities. Terms often share one."""
        rng = self.rng
        if (kind, most) in self.shared and rng.random() < 0.5:
            return self.shared[kind, most]
        A, unit = self.table(most), self.some_unit()
        weights = (
            rng.integers(4, size=len(A)) + np.eye(len(A))[:2].sum(axis=0) if rng.random() < 0.4 else None
        )
        p = np.full(len(A), 1 / len(A)) if weights is None else weights / weights.sum()
        y = A @ self.point() + rng.normal(size=len(A))
        signs = np.append([1, -1], np.where(y[2:] > 0, 1, -1))
        odd, form = A * self.scales, rng.choice([np.array, np.asfortranarray, scipy.sparse.csr_array])
        if kind == "portfolio":
            term = losses.portfolio(form(odd * unit), weights=weights)
            found = Expression(term, unit, -A @ self.x, lambda x: -A @ x)
        elif kind == "logistic":
            term, conic = losses.logistic(form(odd), signs, weights=weights), cp.multiply(-signs, A @ self.x)
            found = Expression(
                term, 1.0, cp.logistic(conic), lambda x: np.logaddexp(0, -signs * (A @ x)), True
            )
        else:
            rows, targets = odd * unit**0.5, y * unit**0.5
            if kind == "squared":
                term = losses.squared(form(rows), targets, weights=weights)
            elif kind == "arithmetic":
                term = (losses.portfolio(form(rows), weights=weights) + targets) ** 2 / 2
            else:
                term = risks.Loss(
                    lambda x, b: (b[0] @ x - b[1]) ** 2 / 2,
                    lambda x, b: (b[0] @ x - b[1])[:, None] * b[0],
                    data=(rows, targets),
                    weights=weights,
                )
            found = Expression(
                term, unit, cp.square(A @ self.x - y) / 2, lambda x: (A @ x - y) ** 2 / 2, True
            )
        self.shared[kind, most] = found, p
        return found, p

    def affine(self):
        (term, unit, conic, plain, _), p = self.loss("portfolio")
        return Expression(npag.mean(term), unit, p @ conic, lambda x: p @ plain(x))

    def risk(self):
        rng = self.rng
        name = rng.choice(["mean", "cvar", "cvar", "evar", "entropic", "variance", "semideviation", "gini"])
        kind = rng.choice(["portfolio", "portfolio", "squared", "logistic", "arithmetic", "own"])
        is_spread = name in ("variance", "semideviation", "gini")
        loss, p = self.loss("portfolio" if is_spread else kind, 30 if name == "gini" else 200)
        term, unit, conic, plain, is_positive = loss
        level, t, kept = rng.choice([0.5, 0.9, 0.95]), cp.Variable(), p > 0
        conic, p = conic[kept], p[kept]
        match name:
            case "mean":
                risk, conic, value = npag.mean, p @ conic, lambda v: p @ v
            case "cvar":
                risk, value = risks.CVaR(level), lambda v: cvar(v, p, level)
                conic = t + p @ cp.pos(conic - t) / (1 - level)
            case "evar":
                z, u, above = cp.Variable(), cp.Variable(len(p)), cp.Variable(len(p))
                self.cones += [cp.ExpCone(above - z, t * np.ones(len(p)), u), p @ u <= t, above >= conic]
                risk, conic, value = risks.EVaR(level), z - t * np.log(1 - level), lambda v: evar(v, p, level)
            case "entropic":
                theta = 10 ** rng.uniform(-1.5, 0.5)
                risk, value = risks.Entropic(theta * unit), lambda v: theta * logsumexp(v / theta, b=p)
                conic = theta * cp.log_sum_exp(conic / theta + np.log(p))
            case "variance":
                risk, unit, value = risks.Variance(), unit * unit, lambda v: p @ (v - p @ v) ** 2
                conic = p @ cp.square(conic - p @ conic)
            case "semideviation":
                risk, value = risks.Semideviation(), lambda v: np.sqrt(p @ np.maximum(v - p @ v, 0) ** 2)
                conic = cp.norm(cp.multiply(np.sqrt(p), cp.pos(conic - p @ conic)))
            case _:
                pairs = np.outer(p, p) / (1 - p @ p)
                risk, value = risks.Gini(), lambda v: (pairs * np.abs(v[:, None] - v)).sum()
                conic = cp.sum(cp.multiply(pairs, cp.abs(conic[:, None] - conic[None])))
        return Expression(risk(term), unit, conic, lambda x: value(plain(x)[kept]), is_positive or is_spread)

    def other_leaf(self):
        """A level of one's own, or the term of a built-in problem."""
        rng, A, x = self.rng, self.table(60), self.x
        match rng.integers(3):
            case 0:
                unit = self.some_unit()
                level = npag.Level(
                    lambda x, rows: unit * np.logaddexp(0, rows @ x).mean(),
                    lambda x, rows: unit * expit(rows @ x) @ rows / len(rows),
                    data=A * self.scales,
                )
                conic = cp.sum(cp.logistic(A @ x)) / len(A)
                return Expression(level, unit, conic, lambda x: np.logaddexp(0, A @ x).mean(), True)
            case 1:
                conic = 0.2 * cp.sum_squares((A - A.mean(axis=0)) @ x) / len(A) - A.mean(axis=0) @ x
                term = problems.portfolio(A * self.scales).term
                return Expression(term, 1.0, conic, lambda x: 0.2 * (A @ x).var() - (A @ x).mean())
        events = np.unique(rng.integers(len(A), size=8))
        term = problems.cox(A * self.scales, np.arange(len(A)), np.isin(np.arange(len(A)), events)).term
        conic = sum(cp.log_sum_exp(A[i:] @ x) - A[i] @ x for i in events) / len(events)
        return Expression(
            term, 1.0, conic, lambda x: np.mean([logsumexp(A[i:] @ x) - A[i] @ x for i in events]), True
        )

    def convex(self, depth):
        rng = self.rng
        if depth == 1:
            return self.risk() if rng.random() < 0.75 else self.other_leaf()
        (term, unit, conic, plain, is_positive), new = self.convex(depth - 1), self.some_unit()
        # So that nothing overflows at a start, what goes into an exponential is of about this size.
        size = 3 * (1 + abs(plain(self.inside)))
        match rng.choice(["sum", "sum", "sum", "exp", "level", "power"]):
            case "exp":
                term = new * npag.exp(term / (size * unit))
                return Expression(term, new, cp.exp(conic / size), lambda x: np.exp(plain(x) / size), True)
            case "level":
                softplus = npag.Level(
                    lambda u: new * np.logaddexp(0, u / unit), lambda u: new / unit * expit(u / unit)
                )
                return Expression(
                    softplus(term), new, cp.logistic(conic), lambda x: np.logaddexp(0, plain(x)), True
                )
            case "power" if is_positive:
                return Expression(term**2, unit**2, cp.square(cp.pos(conic)), lambda x: plain(x) ** 2, True)
        other, share = self.convex(rng.integers(1, depth)), rng.uniform(0.2, 2)
        return Expression(
            term + share * unit / other.unit * other.term,
            unit,
            conic + share * other.conic,
            lambda x: plain(x) + share * other.plain(x),
            is_positive and other.is_positive,
        )

    def limit(self):
        """An expression, a relation and a bound, which `inside` meets."""
        rng = self.rng
        if rng.random() < 0.35:
            expression, relation = self.affine(), rng.choice(["==", ">="])
            return expression, relation, expression.plain(self.inside) - 0.01 * (relation == ">=")
        expression = self.convex(rng.integers(1, 3))
        value = expression.plain(self.inside)
        return expression, "<=", value + rng.choice([0.003, 0.05]) * (abs(value) + 0.1)

    @staticmethod
    def constraint(expression, relation, bound):
        term, bound = expression.term, bound * expression.unit
        return (
            npag.equal(term, bound)
            if relation == "=="
            else term <= bound
            if relation == "<="
            else term >= bound
        )

    def regularizer(self):
        weight, box = self.weight * self.objective.unit, prox.Box(-1 / self.scales, 1 / self.scales)
        return {
            "simplex": prox.Simplex(),
            "box": box,
            "l1 in a box": box + prox.L1(weight * self.scales),
            "ridge": prox.L2(10 * weight * self.scales**2),
        }[self.domain]

    def penalty(self, x):
        return self.weight * {"l1 in a box": np.abs(x).sum(), "ridge": 5 * x @ x}.get(self.domain, 0)

    def optimum(self):
        x, weight = self.x, self.weight
        penalty, limits = {
            "simplex": (0, [x >= 0, cp.sum(x) == 1]),
            "box": (0, [cp.abs(x) <= 1]),
            "l1 in a box": (weight * cp.norm1(x), [cp.abs(x) <= 1]),
            "ridge": (5 * weight * cp.sum_squares(x), []),
        }[self.domain]
        for (_, _, conic, _, _), relation, bound in self.limits:
            limits.append(
                conic == bound if relation == "==" else conic <= bound if relation == "<=" else conic >= bound
            )
        return solved(self.objective.conic + penalty, limits + self.cones)

    def violation(self, x):
        """The largest, in plain units and beside the bound."""
        signs = {"<=": [1], ">=": [-1], "==": [1, -1]}
        return max(
            (
                sign * (expression.plain(x) - bound) / (1 + abs(bound))
                for expression, relation, bound in self.limits
                for sign in signs[relation]
            ),
            default=0.0,
        )


@np.errstate(all="ignore")
def outcome(seed):
    draw = Draw(seed)
    result = npag.minimize(draw.problem, seed=seed)
    if result.reason in ("infeasible", "unbounded"):
        return f"wrongly {result.reason}"
    if not result.success:
        return "did not converge"
    x = result.x * draw.scales
    value = draw.objective.plain(x) + draw.penalty(x)
    if not (
        draw.violation(x) <= 1e-7 and abs(result.fun / draw.objective.unit - value) <= 1e-8 * (1 + abs(value))
    ):
        return "wrongly converged"
    if (best := draw.optimum()) is None:
        return "unchecked"
    # The second part is the conic solver's own error.
    excess = (value - best) / (1e-6 * abs(best) + 1e-7)
    if not excess <= 1:
        return "wrongly converged"
    return "right" if excess >= -1 else "converged, and the conic solver did worse"


if __name__ == "__main__":
    outcomes = [outcome(seed) for seed in range(int(sys.argv[1]))]
    print(dict(Counter(outcomes)))
    print({seed: each for seed, each in enumerate(outcomes) if each != "right"})
