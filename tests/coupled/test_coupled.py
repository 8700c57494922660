import itertools
import pickle
import tracemalloc
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose

import npag
from npag import estimators, problems, prox, registry
from npag.newton.curvature import Curvature
from npag.newton.objective import Objective
from npag.terms.workspace import Workspace
from tests.core import toys
from tests.coupled import statements as plain
from tests.coupled.statements import COUPLED


def survival(rows, width, seed=0, days=None):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, width))
    time = rng.exponential(np.exp(-X @ rng.normal(size=width) / width**0.5))
    return X, np.ceil(days * time) if days else time, rng.random(rows) < 0.7


X, TIME, EVENT = survival(60, 4, days=4)
Y = np.where(X[:, 0] + np.random.default_rng(1).normal(size=60) > 0.7, 1, -1)
PSI = prox.L1(0.01)
BUILT_IN = {
    "efron": (lambda X: problems.cox(X, TIME, EVENT, regularizer=PSI), plain.cox(X, TIME, EVENT)),
    "breslow": (lambda X: problems.cox(X, TIME, EVENT, "breslow", PSI), plain.cox(X, TIME, EVENT, False)),
    "push": (lambda X: problems.p_norm_push(X, Y, 3, PSI), plain.p_norm_push(X, Y, 3)),
    "precision": (lambda X: problems.average_precision(X, Y, 0.7, PSI), plain.average_precision(X, Y, 0.7)),
}

# A problem of one's own, with two outputs: g_i = mean_j (tanh(s), s^2) for s = (a_i + b_j) . x, and
# f_i = (g_1 - t_i)^2 + g_1 g_2 + g_2^2.
A, B, T = X[:12], X[12:32] / 2, np.linspace(-0.5, 0.5, 12)


def pairs(x, block, row):
    s = (block[0] + row) @ x
    return np.column_stack([np.tanh(s), s * s])


def pair_jacobians(x, block, row):
    s = (block[0] + row) @ x
    return np.column_stack([np.cosh(s) ** -2, 2 * s])[..., None] * (block[0] + row)[:, None]


def outer(g, block):
    return (g[..., 0] - block[1]) ** 2 + g[..., 0] * g[..., 1] + g[..., 1] ** 2


def outer_gradient(g, block):
    return np.stack([2 * (g[..., 0] - block[1]) + g[..., 1], g[..., 0] + 2 * g[..., 1]], axis=-1)


@npag.compiled
class Compiled(NamedTuple):
    def score(self, x, block, row):
        total = 0.0
        for i in range(len(x)):
            total += (block[i] + row[i]) * x[i]
        return total

    def add_value(self, x, block, row, weight, out):
        s = self.score(x, block, row)
        out[0] += weight * np.tanh(s)
        out[1] += weight * s * s

    def add_gradient(self, x, block, row, weights, out):
        s = self.score(x, block, row)
        for i in range(len(x)):
            out[i] += (weights[0] / np.cosh(s) ** 2 + weights[1] * 2 * s) * (block[i] + row[i])

    def outer(self, g, block):
        return (g[0] - block[-1]) ** 2 + g[0] * g[1] + g[1] ** 2

    def outer_gradient(self, g, block, out):
        out[0], out[1] = 2 * (g[0] - block[-1]) + g[1], g[0] + 2 * g[1]


def in_jax(x, block, row):
    return jnp.stack([jnp.tanh(s := (block[0] + row) @ x), s * s])


OWN = {
    "numpy": lambda: npag.Coupled(pairs, pair_jacobians, outer, outer_gradient, blocks=(A, T), data=B),
    "jax": lambda: npag.Coupled.from_jax(in_jax, outer, blocks=(A, T), data=B),
    "compiled": lambda: npag.Coupled.from_compiled(Compiled(), 2, blocks=np.column_stack([A, T]), data=B),
}
OWN_PLAIN = plain.Plain(
    [20] * 12,
    lambda x, i, J: (pairs(x, (A[i],), B[J]), pair_jacobians(x, (A[i],), B[J])),
    lambda g, i: outer(g, (0, T[i])),
    lambda u, i: outer_gradient(u, (0, T[i])),
)


def case(name):
    if name in OWN:
        return npag.Problem([OWN[name]()], np.full(4, 0.2), PSI), OWN_PLAIN
    return BUILT_IN[name][0](X), BUILT_IN[name][1]


@pytest.mark.parametrize("name", [*BUILT_IN, *OWN])
def test_the_exact_sums_equal_those_over_all_pairs(name):
    (problem, statement), rng = case(name), np.random.default_rng(0)
    for x in rng.normal(size=(3, 4)) * [[0], [0.3], [3]]:
        G, gradient = statement.exact(x)
        assert problem.objective(x) == pytest.approx(statement.objective(x) + PSI.value(x), rel=1e-12)
        assert_allclose(problem.gradient(x), gradient, rtol=1e-9, atol=1e-13)
        u = G * np.sort(rng.uniform(1, 2, G.shape), axis=1)
        inner, pulled = problem.graph.terms[-1].snapshot(x, u)
        assert_allclose(inner, G, rtol=1e-11)
        assert_allclose(pulled, statement.exact(x, u)[1], rtol=1e-9, atol=1e-13)
    assert problem.pass_samples == 2 * sum(statement.sizes)


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, method) for name in ("numpy", "efron") for method in COUPLED]
    + [("jax", "msvr_v3"), ("compiled", "sox"), ("push", "sox"), ("precision", "sox")],
)
def test_iterates_equal_the_statement(name, method):
    problem, statement = case(name)
    chosen = registry.lookup("method", method)().estimator
    estimator = type(chosen)(**vars(chosen) | {"blocks": 5, "batch_size": 3, "stage_length": 7})
    ours, result = toys.path(problem, 40, method, estimator=estimator, eta=0.02)
    expected = plain.iterates(statement, method, problem.x0, 0.02, 5, 3, 7, toys.soft_threshold(0.01))
    assert np.abs(ours[-1] - problem.x0).max() > 0.02
    assert_allclose(ours, list(itertools.islice(expected, 40)), rtol=0, atol=1e-11)
    first = {"bsgd": 0, "msvr_v3": 6 * problem.pass_samples}.get(method, 3 * len(statement.sizes))
    assert result.samples == first + 40 * 15 * {"msvr_v1": 3, "msvr_v2": 4, "msvr_v3": 6}.get(method, 2)
    assert toys.unstarted_run(problem, method=method).is_compiled == (name not in ("numpy", "jax"))


def test_with_all_blocks_drawn_msvr_is_storm():
    problem, seen = case("numpy")[0], []
    run = toys.unstarted_run(
        problem, method="msvr_v1", estimator=estimators.Msvr(3, blocks=12, decay=0), eta=0.05
    )
    for _ in range(6):
        x = run.x.copy()
        run.advance(1, 10**9)
        seen.append((x, run.estimator.u.copy(), run.estimator.draws.terms.copy()))
    for (last, old, _), (x, new, terms) in itertools.pairwise(seen):
        storm = [OWN_PLAIN.g(x, i, J) + 0.5 * (old[i] - OWN_PLAIN.g(last, i, J)) for i, J in enumerate(terms)]
        assert_allclose(new, storm, atol=1e-14)


@pytest.mark.parametrize("name", [*BUILT_IN, *OWN])
def test_auto_agrees_with_bfgs_on_all_pairs(name):
    problem, statement = case(name)
    result = npag.minimize(npag.Problem(problem.levels, problem.x0, prox.L2(0.05)))
    best = scipy.optimize.minimize(lambda x: statement.objective(x) + 0.025 * x @ x, problem.x0, tol=1e-9)
    assert result.success and result.fun == pytest.approx(best.fun, rel=1e-8)


@pytest.mark.parametrize("name", ["breslow", "push"])
@pytest.mark.parametrize("form", [np.asfortranarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("most", [0, 2000])
def test_the_curvature_is_the_change_in_the_gradient(name, form, most, monkeypatch):
    monkeypatch.setattr("npag.newton.curvature._MOST_COLUMNS", most)
    monkeypatch.setattr("npag.newton.curvature._MOST_SPARSE", most)
    problem, rng = BUILT_IN[name][0](form(X)), np.random.default_rng(0)
    (x, move), objective = (
        rng.normal(size=(2, 4)) / 2,
        Objective(problem.graph, problem.regularizer, 4, Workspace()),
    )
    model = Curvature(objective, rng).measure(objective.at(x), np.arange(4), 1e9, False, False)
    change = (problem.gradient(x + 1e-6 * move) - problem.gradient(x - 1e-6 * move)) / 2e-6
    assert_allclose(model.times(move), change, rtol=1e-6)


@pytest.mark.parametrize(
    ("ties", "coefficients", "likelihood"),
    [
        ("efron", [0.10741565, 0.06612056, 0.18186487, 0.33485460], -17440.508454),
        ("breslow", [0.10740359, 0.06614918, 0.18180038, 0.33483578], -17440.800129),
    ],
)
def test_flchain(real_data, ties, coefficients, likelihood):
    table = pd.read_csv(real_data / "survival" / "flchain.csv")
    for scales, offset in ((1, 0), (np.array([1e-6, 1e5, 1, 30]), 1e4)):
        result = npag.minimize(
            problems.cox((table.iloc[:, :4] + offset) * scales, table.days, table.died, ties)
        )
        assert result.success and result.names[0] == "age"
        assert_allclose(result.x * scales, coefficients, atol=1e-7)
        assert -2169 * result.fun == pytest.approx(likelihood, abs=1e-5)


def test_cox_survives_huge_scores_heavy_ties_and_a_constant_column():
    X, time, event = survival(3000, 3, days=1)
    problem = problems.cox(X, np.minimum(time, 2), event)
    near, far = npag.minimize(problem), npag.minimize(problem, x0=[3e3, -2e3, 0])
    padded = npag.minimize(problems.cox(np.column_stack([X, np.full(3000, 7.0)]), np.minimum(time, 2), event))
    assert near.success and far.success and padded.success
    dummies = np.column_stack([X, X[:, 0] > 0, X[:, 0] <= 0])
    assert npag.minimize(problems.cox(dummies, time, event)).success and padded.x[3] == 0
    assert_allclose([far.x, padded.x[:3]], [near.x] * 2, atol=1e-6)


def test_an_infinite_coefficient_is_named():
    table = pd.DataFrame(X).assign(spared=~EVENT)
    assert "coefficient of spared may be infinite" in npag.minimize(problems.cox(table, TIME, EVENT)).message
    assert (
        "infinite" not in npag.minimize(problems.cox(table, TIME, EVENT, regularizer=prox.L2(1e-3))).message
    )


def test_the_exact_gradient_needs_memory_for_rows_and_not_pairs():
    X, time, event = survival(100_000, 3)
    for problem in (
        problems.cox(X, time, event),
        problems.average_precision(X, event),
        problems.p_norm_push(X, event),
    ):
        problem.gradient(np.zeros(3))
        tracemalloc.start()
        problem.gradient(np.ones(3))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 40 * 8 * len(X) and problem.pass_samples > 1e9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "share"), [("sox", 0.02), ("msvr_v1", 0.02), ("msvr_v2", 0.02), ("msvr_v3", 1e-4)]
)
def test_the_defaults_converge_in_any_units(method, share):
    for seed, unit in enumerate([1, 1e3]):
        X, time, event = survival(300, 5, seed)
        problem = problems.cox(unit * X, time, event)
        first, best = problem.objective(problem.x0), npag.minimize(problem).fun
        assert npag.minimize(problem, method).fun - best < share * (first - best)


@pytest.mark.slow
def test_bsgd_is_biased_where_sox_is_not():
    problem = problems.cox(*survival(300, 5))
    best = npag.minimize(problem).fun
    bsgd, sox = (
        npag.minimize(problem, name, estimator=kind(batch_size=2)).fun - best
        for name, kind in (("bsgd", estimators.Bsgd), ("sox", estimators.Sox))
    )
    assert bsgd > 10 * sox


@pytest.mark.parametrize("method", sorted(set(registry.names("method")) - {"auto"}))
def test_a_method_that_does_not_fit_refuses_by_name(method):
    others = [problems.portfolio(X), problems.risk_portfolio(X)] if method in COUPLED else [case("efron")[0]]
    for problem in others:
        with pytest.raises(npag.InputError, match=f"'{method}' does not fit.*coupled"):
            npag.minimize(problem, method)


def test_x_may_be_a_dict_and_a_problem_pickles():
    def inner(x, block, row):
        return in_jax(jnp.append(x["head"], x["last"]), block, row)

    level = npag.Coupled.from_jax(inner, outer, blocks=(A, T), data=B)
    result = npag.minimize(npag.Problem([level], {"head": np.full(3, 0.2), "last": 0.2}, PSI))
    flat = case("jax")[0]
    assert_allclose(
        np.append(result.x["head"], result.x["last"]),
        npag.minimize(pickle.loads(pickle.dumps(flat))).x,
        atol=1e-7,
    )


def test_ten_billion_pairs_are_sampled_and_monitored_in_part():
    places = np.random.default_rng(0).normal(size=(2, 100_000, 1))
    level = npag.Coupled(
        lambda x, block, row: (block + row) @ x,
        lambda x, block, row: block + row,
        lambda g, block: (g - 2 * block[:, 0]) ** 2,
        lambda g, block: 2 * (g - 2 * block[:, 0]),
        blocks=places[0],
        data=places[1],
    )
    result = npag.minimize(npag.Problem([level], [0.0]), "sox", estimator=estimators.Sox(4), samples=1e7)
    # While a new batch still weighs about 0.4 in u, its noise shrinks x by 0.4 / 4.
    assert result.estimated and result.x == pytest.approx(2 / 1.1, abs=0.1)


def own(*functions):
    return npag.Problem([npag.Coupled(*functions, blocks=(A, T), data=B)], np.zeros(4))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: problems.cox(X, TIME, 2 * EVENT), "it holds 2"),
        (lambda: problems.cox(X, TIME, 0 * EVENT), "every time is censored"),
        (lambda: problems.cox(X, TIME[1:], EVENT), "time must hold one number for each of the 60"),
        (lambda: problems.cox(X, TIME * np.nan, EVENT), "time holds nan"),
        (lambda: problems.cox(X, TIME, EVENT, "exact"), "Unknown ties"),
        (lambda: problems.p_norm_push(X, Y, 0.5), "at least 1"),
        (lambda: problems.average_precision(X, np.ones(60)), "exactly two classes"),
        (
            lambda: own(lambda *a: pairs(*a).mean(axis=0), pair_jacobians, outer, outer_gradient),
            "for each pair",
        ),
        (lambda: own(pairs, pairs, outer, outer_gradient), r"inner_jacobian returned shape \(3, 2\)"),
        (lambda: npag.minimize(own(pairs, pair_jacobians, outer, outer)), "outer_gradient returned"),
        (lambda: npag.check_derivatives(own(pairs, pair_jacobians, outer, lambda g, b: g)), "does not match"),
        (lambda: npag.minimize(npag.Problem(2 * OWN["numpy"](), np.zeros(4)), "sox"), "more than.*Use auto"),
        (lambda: npag.Problem([OWN["compiled"]()], np.zeros(6)), "Expected x of length 6"),
        (lambda: estimators.Msvr(averaging=0.9), "between 0 and 0.5"),
        (lambda: estimators.Sox(batch_size=[2, 3]), "one batch_size"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(npag.InputError, match=message):
        make()
