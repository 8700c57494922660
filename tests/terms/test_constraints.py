"""Constraints, their multipliers, and the reasons for which a run ends."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import npag
from npag import losses, problems, prox, risks
from npag.data import load_returns
from npag.engine.reference import solve_reference
from tests.core.test_pickles import unpickled
from tests.terms import graphs, linear_programmes

RNG = np.random.default_rng(1)
R = RNG.normal(np.linspace(0, 0.5, 6), np.linspace(0.5, 2, 6), (150, 6))
EVEN, LOSS = np.full(6, 1 / 6), losses.portfolio(R)
RISK, GAIN = risks.CVaR(0.9)(LOSS), -npag.mean(LOSS)
LEAST = linear_programmes.least_risk(R, [0.9]).fun
NORM = npag.Level(lambda x: x @ x, lambda x: 2 * x, name="norm")


def linear(A, b=0.0):
    return npag.Level(lambda x: np.dot(A, x) - b, lambda x: np.array(A, dtype=float))


@pytest.mark.parametrize("depth", [1, 2, 3])
def test_random_graphs_equal_a_conic_solver(depth):
    outcomes = [graphs.outcome(seed) for seed in range(depth - 1, 30, 3)]
    assert set(outcomes) <= {"right", "unchecked"} and outcomes.count("right") >= 8


@pytest.mark.parametrize("unit", [1e-6, 1, 1e4])
@pytest.mark.parametrize("room", [1.001, 1.5, 10])
def test_the_best_mean_under_a_risk_limit_is_that_of_the_linear_programme(unit, room):
    loss, limit = losses.portfolio(unit * R), room * LEAST
    constraints = [risks.CVaR(0.9)(loss) <= unit * limit]
    result = npag.minimize(npag.Problem(npag.mean(loss), EVEN, prox.Simplex(), constraints=constraints))
    best, multiplier = linear_programmes.best_mean(R, 0.9, limit)
    assert result.reason == "converged" and result.fun == pytest.approx(unit * best, rel=1e-6)
    assert result.multipliers == pytest.approx([multiplier], rel=1e-2)
    excess = graphs.cvar(-R @ result.x, np.full(150, 1 / 150), 0.9) - limit
    assert result.violation / unit == pytest.approx(max(excess, 0), abs=1e-13) and excess < 1e-7 * limit


@pytest.mark.parametrize("start", [0.0, 1.0, 1e6])
@pytest.mark.parametrize("b", [[1.0, -2.0], [0.0, 0.0], [1e7, 1e-3]])
@pytest.mark.parametrize("within", [False, True])
def test_equalities_give_the_projection_and_its_multipliers(start, b, within):
    A, centre = np.random.default_rng(0).normal(size=(2, 5)), np.arange(5.0)
    constraint = npag.equal(linear(A, b), 0) if within else npag.equal(linear(A), b)
    distance = NORM(linear(np.eye(5), centre)) / 2
    result = npag.minimize(npag.Problem(distance, np.full(5, start), constraints=[constraint]))
    multipliers = np.linalg.solve(A @ A.T, A @ centre - b)
    assert result.success
    assert_allclose(result.x, centre - multipliers @ A, atol=1e-6 * np.abs(multipliers).max())
    assert_allclose(result.multipliers, multipliers, atol=1e-4 * np.abs(multipliers).max())


def test_a_limit_on_one_classes_error_agrees_with_slsqp():
    positives, negatives = RNG.normal(0.5, 1, (70, 3)), RNG.normal(-0.3, 1, (90, 3))
    X, y = np.vstack([positives, negatives]), np.repeat([1, -1], [70, 90])
    missed, alarms = (npag.mean(losses.logistic(X, y, weights=y == label)) for label in (1, -1))
    result = npag.minimize(npag.Problem(alarms, np.zeros(3), constraints=[missed <= 0.45, NORM <= 50]))
    limit = {"type": "ineq", "fun": lambda x: 0.45 - np.logaddexp(0, -positives @ x).mean()}
    best = scipy.optimize.minimize(
        lambda x: np.logaddexp(0, negatives @ x).mean(), np.ones(3), constraints=limit, tol=1e-13
    )
    assert result.success and result.fun == pytest.approx(best.fun, rel=1e-6)
    assert result.multipliers[0] > 0 == result.multipliers[1] and "violation" in repr(result)


def test_a_limit_on_every_row_has_a_multiplier_for_each():
    result = npag.minimize(npag.Problem(-GAIN, EVEN, prox.Simplex(), constraints=[LOSS <= 1.5]))
    best = scipy.optimize.linprog(-R.mean(axis=0), -R, np.full(150, 1.5), [np.ones(6)], [1])
    assert result.success and result.fun == pytest.approx(best.fun, rel=1e-6)
    assert_allclose(result.multipliers, -best.ineqlin.marginals, atol=1e-4)


@pytest.mark.parametrize("is_feasible_start", [False, True])
def test_a_limit_just_above_the_least_risk_does_not_blow_up_its_multiplier(is_feasible_start):
    returns = load_returns().values[-1000:]
    loss, least = losses.portfolio(returns), linear_programmes.least_risk(returns, [0.95])
    start, limit = least.x[:20] if is_feasible_start else np.full(20, 0.05), 1.0001 * least.fun
    problem = npag.Problem(npag.mean(loss), start, prox.Simplex(), constraints=[risks.CVaR()(loss) <= limit])
    result, (best, multiplier) = npag.minimize(problem), linear_programmes.best_mean(returns, 0.95, limit)
    assert result.success and result.fun == pytest.approx(best, rel=1e-6)
    assert result.multipliers == pytest.approx([multiplier], rel=1e-2)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_sphere_gives_an_eigenvector(sign):
    """The set is not convex, and the largest variance outruns a weak penalty."""
    variance = sign * risks.Variance()(LOSS)
    result = npag.minimize(npag.Problem(variance, 5 * EVEN, constraints=[npag.equal(NORM, 1)]))
    best = np.linalg.eigvalsh(sign * np.cov(R.T, bias=True))[0]
    assert result.success and result.fun == pytest.approx(best, rel=1e-6)
    assert result.multipliers == pytest.approx([-best], rel=1e-3)


@pytest.mark.parametrize("bound", [1e-9, 1, 1e12])
@pytest.mark.parametrize("start", [0, 1e-9, 1e3])
def test_a_distant_bound_is_reached_and_not_called_infeasible(bound, start):
    result = npag.minimize(npag.Problem(NORM, [start], constraints=[linear([1.0]) >= bound]))
    assert result.success and result.x == pytest.approx([bound], rel=1e-6)


@pytest.mark.parametrize("bound", [1e-9, 1, 1e13])
def test_a_distant_bound_stops_a_fall_that_is_then_not_called_unbounded(bound):
    result = npag.minimize(npag.Problem(-linear([1.0]), [0.0], constraints=[linear([1.0]) <= bound]))
    assert result.success and [*result.x, *result.multipliers] == pytest.approx([bound, 1], rel=1e-4)


@pytest.mark.parametrize("share", [0.9999, 0.9, -5])
def test_a_risk_limit_below_the_least_risk_is_named(share, caplog):
    constraints = [NORM <= 5, share * LEAST >= RISK]
    result = npag.minimize(npag.Problem(-GAIN, EVEN, prox.Simplex(), constraints=constraints, convex=True))
    assert (result.reason, result.status, result.success) == ("infeasible", "budget", False)
    assert "constraints[1], CVaR(0.9)(portfolio(x)) <= " in result.message and "[0]" not in result.message
    assert result.violation == pytest.approx((1 - share) * LEAST, rel=1e-4) and result.message in caplog.text


@pytest.mark.parametrize("regularizer", [None, prox.L1(1.0)])
def test_constraints_that_conflict_are_both_named(regularizer):
    constraints = [linear([1.0, 1.0]) >= 3, NORM <= 1]
    result = npag.minimize(
        npag.Problem(linear([1.0, -2.0]), [0.0, 0.0], regularizer, constraints=constraints)
    )
    assert result.reason == "infeasible" and "[0]" in result.message and "[1], norm(x) <= 1" in result.message


def test_an_endless_fall_is_unbounded_only_where_the_constraints_are_met():
    first, second = linear([1.0, 0.0]), linear([0.0, 1.0])
    problem = npag.Problem(first + second, [0.0, 0.0], constraints=[first >= 1])
    assert npag.minimize(problem).reason == "unbounded"
    problem = npag.Problem(first + second, [0.0, 0.0], constraints=[first >= 1, first <= 0])
    assert npag.minimize(problem).reason == "infeasible"


@pytest.mark.parametrize("settings", [{"passes": 3}, {"passes": 3, "tol": 1e9}, {"passes": 3, "tol": 0}])
def test_a_point_that_misses_a_constraint_is_never_converged(settings):
    problem = npag.Problem(NORM, np.zeros(6), constraints=[GAIN >= 1, RISK <= 4])  # x = 0 is stationary
    result = npag.minimize(problem, **settings)
    assert result.reason == "budget" and result.violation > 1e-6 and "is missed by" in result.message
    assert solve_reference(problem).value == pytest.approx(npag.minimize(problem).fun, rel=1e-6)


def test_a_stream_takes_a_constraint():
    centre = np.array([1.0, 2.0, -1.0])
    distance = npag.Level(
        lambda x, rows: np.mean((rows - x) ** 2) * 1.5,
        lambda x, rows: x - rows.mean(axis=0),
        sample=lambda rng, size: rng.normal(centre, 1, (size, 3)),
    )
    total = npag.equal(linear(np.ones(3)), 5)
    result = npag.minimize(
        npag.Problem(distance, np.zeros(3), constraints=[total], held_out=2000), passes=100
    )
    assert result.estimated and result.reason == "budget" and result.violation < 1e-7
    assert_allclose([*result.x, *result.multipliers], [*centre + 1, -1], atol=0.05)
    problem = npag.Problem(NORM, np.zeros(3), constraints=[distance <= 1], held_out=2000)
    assert npag.minimize(problem, passes=100).reason == "infeasible"  # its least value is 1.5


def test_each_ending_has_its_reason():
    problem = problems.risk_portfolio(R)
    wrong = npag.Problem(npag.Level(lambda x: x @ x, lambda x: 2 * x + 1), [1.0, 2.0])
    endings = {
        "converged": npag.minimize(problem),
        "budget": npag.minimize(problem, passes=2),
        "interrupted": npag.minimize(problem, callback=lambda progress: True),
        "unbounded": npag.minimize(npag.Problem(-NORM, [1.0])),
        "stalled": npag.minimize(wrong),
    }
    assert [result.reason for result in endings.values()] == list(endings)
    assert [result.status for result in endings.values()] == [*list(endings)[:3], "budget", "budget"]
    for reason, result in [*endings.items(), *unpickled("endings").items()]:
        assert (result.reason, result.violation, len(result.multipliers)) == (reason, 0, 0)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: 0 <= GAIN <= 1, "two constraints"),
        (lambda: GAIN < 1, "cannot be strict"),
        (lambda: npag.Problem(RISK, EVEN, constraints=[GAIN == 1]), "`==` does not make.*npag.equal"),
        (lambda: npag.Problem(RISK, EVEN, constraints=[prox.Simplex()]), "goes in regularizer="),
        (lambda: npag.Problem(RISK, EVEN, constraints=GAIN), "must be a list"),
        (lambda: npag.Problem(RISK, EVEN, constraints=[losses.portfolio(R[:, :2]) <= 1]), "different x"),
        (lambda: npag.Problem(RISK, EVEN, constraints=[GAIN >= 0], closed_form=print), "closed form"),
        (
            lambda: npag.minimize(npag.Problem(RISK, EVEN, constraints=[npag.log(-NORM) <= 0])),
            r"\[0\].*not finite",
        ),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(npag.InputError, match=message):
        mistake()
