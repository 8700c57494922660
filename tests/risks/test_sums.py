import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import npag
from npag import problems, prox, registry, risks
from npag.prox.probed import geometry
from tests.core import toys
from tests.risks.conic import solved, some_sum

NAMES = ["AAA", "BRK-B", "C+D", "S&P 500"]
RETURNS = pd.DataFrame(toys.some_returns(120, 4), columns=NAMES)
Limits = registry.lookup("regularizer", "limits")


def weights_under(regularizer):
    result = npag.minimize(problems.risk_portfolio(RETURNS, risks.Variance(), regularizer=regularizer))
    assert result.success
    return result.x


@pytest.mark.parametrize("seed", range(60))
def test_the_prox_of_a_random_sum_is_exact(seed):
    rng = np.random.default_rng(seed)
    size = int(rng.integers(1, 25))
    (psi, statement), y = some_sum(rng, size), cp.Variable(size)
    u, eta, (cost, limits) = (
        rng.normal(size=size) * rng.choice([0.1, 1, 30]),
        10 ** rng.uniform(-2, 2),
        statement(y),
    )
    ours = psi.prox(u, eta)
    best = solved(cost + cp.sum_squares(y - u) / (2 * eta), limits)
    assert psi.value(ours) + np.sum((ours - u) ** 2) / (2 * eta) == pytest.approx(best, rel=1e-7, abs=1e-7)
    # However far the point and however uneven the metric, the limits hold.
    for _ in range(5):
        metric = 10 ** rng.uniform(-8, 8, size)
        for point in (
            psi.prox(u * 10 ** rng.uniform(0, 14), eta),
            geometry(psi, size).step(u / metric, metric),
        ):
            y.value = point
            assert all(
                np.max(limit.violation()) <= 1e-12 * max(np.abs(point).max(), 1) * size for limit in limits
            )


def test_limits_that_leave_one_point_give_it_exactly():
    u = np.random.default_rng(0).normal(size=15)
    assert sorted((prox.Simplex() + prox.Box(0, 0.1)).prox(1e3 * u, 1.0)) == [0.0] * 5 + [0.1] * 10
    assert_allclose((prox.Budget() + prox.Box(0, 0.1)).prox(u[:10], 1.0), 0.1, rtol=1e-14)


@pytest.mark.parametrize(
    "named",
    [
        prox.Box(0, {"C+D": 0.1})
        + prox.Linear({"pair": ["AAA", "BRK-B"]}, 0.7)
        + prox.L1(0.3, {"S&P 500": 0.2}),
        prox.Box(0, pd.Series({"C+D": 0.1}))
        + prox.Linear(pd.DataFrame([[1, 0, 1]], ["pair"], ["BRK-B", "C+D", "AAA"]), {"pair": 0.7})
        + prox.L1(0.3, pd.Series([0.2, 0, 0, 0], NAMES[::-1])),
        prox.NonNegative()
        + prox.Part("C+D", prox.Box(0, 0.1))
        + prox.Part(["BRK-B", "AAA"], prox.Linear([1, 1], 0.7))
        + prox.L1(0.3, [0, 0, 0, 0.2]),
        Limits(rules=["C+D<=10%", "AAA+BRK-B >= .7"], holdings="S&P 500 = 0.2", trading_cost=0.3),
        Limits(rules=["2 * C+D <= .2", "-AAA - BRK-B <= -0.7"], holdings="S&P 500=.2", trading_cost=0.3),
    ],
)
def test_limits_can_name_assets(named):
    plain = prox.Box(0, [1, 1, 0.1, 1]) + prox.Linear([1, 1, 0, 0], 0.7) + prox.L1(0.3, [0, 0, 0, 0.2])
    expected = weights_under(plain + prox.Budget())
    assert expected[2:] == pytest.approx([0.1, 0.2])
    assert_allclose(weights_under(named + prox.Budget()), expected, atol=1e-7)


SECTORS = prox.Linear({"old": NAMES[:2], "new": NAMES[2:]}, upper=0.4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: prox.Simplex() + prox.Box(0, 0.2), r"hold: the budget of 1; and the bounds of Box.*0\.2"),
        (lambda: prox.Box(0, 0.2499999) + prox.Budget(), "cannot all hold"),
        (
            lambda: prox.Box() + SECTORS + prox.Budget(),
            r"hold: old \(at most 0.4\); new .*; and the budget of 1\.",
        ),
        (lambda: prox.Box(0, 1) + prox.Box(2, 3), r"bounds of Box\(lower=0.*bounds of Box\(lower=2"),
        (lambda: prox.Linear([0, 0, 0, 0], 1), "No x can meet linear limit 1"),
        (lambda: prox.L2Ball() + prox.Budget(), "sum of L2Ball and Budget"),
        (lambda: prox.GroupL1() + prox.L2Ball(), "sum of L2Ball and GroupL1"),
        (lambda: prox.GroupL1() + prox.L1(1, 0.1), "sum of GroupL1 and L1"),
        (lambda: prox.Box(0, {"AAB": 1}), "Did you mean 'AAA'"),
        (lambda: prox.Linear(np.ones((4, 2)), upper=1), "2 columns, and x has 4"),
        (lambda: prox.Linear([1, 1, 1, 1]), "needs a bound"),
        (lambda: prox.Linear([1, 1, 1, 1], 2, 1), "at least 2 and at most 1"),
        (lambda: prox.Part([0, 0], prox.L1()), "distinct coordinates"),
        (lambda: prox.Part([7], prox.L1()), "among the 4"),
        (lambda: Limits(rules="AAA + BRK <= 1"), "Did you mean 'BRK-B'"),
        (lambda: Limits(rules="AAA < 1"), "Cannot read 'AAA < 1'"),
        (lambda: Limits(holdings="AAA = 1"), "without a trading_cost"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(make, message):
    with pytest.raises(npag.InputError, match=message):
        problems.risk_portfolio(RETURNS, regularizer=make())


def test_a_sparse_group_penalty_with_a_free_intercept():
    X, y = toys.some_examples()
    X, w = np.column_stack([X[:, :4] * [1, 30, 0.1, 1], np.ones(len(X))]), cp.Variable(5)
    psi = prox.Part(slice(-1), prox.GroupL1(0.05, 2) + prox.L1(0.02))
    result = npag.minimize(problems.classification(X, y, "logistic", regularizer=psi))
    loss = cp.sum(cp.logistic(-cp.multiply(np.where(y == y.max(), 1, -1), X @ w))) / len(X)
    best = solved(loss + 0.05 * (cp.norm(w[:2]) + cp.norm(w[2:4])) + 0.02 * cp.norm1(w[:4]), [])
    assert result.success and result.fun == pytest.approx(best, rel=1e-7)
