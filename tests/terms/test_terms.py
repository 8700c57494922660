"""Expressions: their values and derivatives, how they print, and what is refused."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose

import npag
from npag import losses, problems, prox, risks
from npag.newton.curvature import Curvature
from npag.newton.objective import Objective
from npag.terms.workspace import Workspace
from tests.core import pickled
from tests.terms import linear_programmes
from tests.terms.graphs import cvar

RNG = np.random.default_rng(0)
R, S = RNG.normal(0.3, 1, (2, 60, 4))
Y, WEIGHTS = RNG.normal(size=60), RNG.integers(3, size=60)
P, POINT = WEIGHTS / WEIGHTS.sum(), np.array([0.4, 0.1, 0.3, 0.2])
LOSS, FIT = losses.portfolio(R), losses.squared(S, Y)
NORM = npag.Level(lambda x: x @ x, lambda x: 2 * x, name="norm")
PAIR = npag.Level(lambda x: np.sin(x[:2] + x[2:]), lambda x: np.tile(np.diag(np.cos(x[:2] + x[2:])), 2))
OWN = risks.Loss(lambda x, b: np.exp(b @ x), lambda x, b: np.exp(b @ x)[:, None] * b, data=S, weights=WEIGHTS)
COX = problems.cox(R, np.arange(60), np.arange(60) % 7 == 0)
SCALED = npag.Level(lambda x, y: y[0] * (x @ x), lambda x, y: (2 * y[0] * x, [x @ x]), reads_x=True)


class SecondMoment(risks.Risk):
    """It gives no curvature, which must then come from differences."""

    def evaluate(self, losses, probabilities):
        return probabilities @ losses**2, 2 * probabilities * losses


def cox(x):
    return np.mean([np.log(np.exp(R[i:] @ x).sum()) - R[i] @ x for i in range(0, 60, 7)])


CASES = {
    "ratio": (lambda: risks.Variance()(LOSS) / -npag.mean(LOSS), lambda x: (R @ x).var() / (R @ x).mean()),
    "product": (lambda: npag.mean(FIT) * NORM - 3, lambda x: np.mean((S @ x - Y) ** 2) / 2 * (x @ x) - 3),
    "functions": (
        lambda: npag.log(1 + NORM) + npag.sqrt(npag.mean(FIT)) - npag.exp(npag.mean(LOSS)) + 1 / NORM,
        lambda x: (
            np.log(1 + x @ x) + np.mean((S @ x - Y) ** 2 / 2) ** 0.5 - np.exp(-np.mean(R @ x)) + 1 / (x @ x)
        ),
    ),
    "powers": (lambda: 2**NORM + NORM**-1.5 + NORM**NORM, lambda x: 2 ** (n := x @ x) + n**-1.5 + n**n),
    "concave": (lambda: -2 * risks.Entropic(0.7)(LOSS), lambda x: -1.4 * np.log(np.exp(-R @ x / 0.7).mean())),
    "rows": (
        lambda: npag.mean(LOSS * FIT / (2 + FIT)),
        lambda x: np.mean(-R @ x * (f := (S @ x - Y) ** 2 / 2) / (2 + f)),
    ),
    "rows and a number": (
        lambda: npag.mean((LOSS - npag.mean(LOSS)) ** 4 / NORM),
        lambda x: np.mean((R @ x - np.mean(R @ x)) ** 4) / (x @ x),
    ),
    "sparse and weighted": (
        lambda: risks.Variance()(Y - losses.portfolio(scipy.sparse.csr_array(R), weights=WEIGHTS)),
        lambda x: P @ (Y + R @ x - P @ (Y + R @ x)) ** 2,
    ),
    "own loss": (lambda: npag.log(npag.mean(OWN)), lambda x: np.log(P @ np.exp(S @ x))),
    "own risk": (
        lambda: SecondMoment()(LOSS) ** 2 + npag.mean(LOSS) * NORM,
        lambda x: np.mean((R @ x) ** 2) ** 2 - np.mean(R @ x) * (x @ x),
    ),
    "risk of a level": (
        lambda: risks.Variance()(PAIR * [1, 3]),
        lambda x: np.var(np.sin(x[:2] + x[2:]) * [1, 3]),
    ),
    "level of rows": (lambda: NORM(LOSS), lambda x: (R @ x) @ (R @ x)),
    "level of x and a risk": (lambda: SCALED(risks.Variance()(LOSS)), lambda x: (R @ x).var() * (x @ x)),
    "cox": (lambda: 0.1 * NORM - COX.term**2, lambda x: 0.1 * x @ x - cox(x) ** 2),
    "cox above a level": (
        lambda: COX.levels[0](npag.Level(np.sinh, lambda x: np.diag(np.cosh(x)))),
        lambda x: cox(np.sinh(x)),
    ),
    "long sum": (lambda: sum(k * NORM for k in range(1, 700)), lambda x: 699 * 350 * (x @ x)),
}


@pytest.mark.parametrize("name", CASES)
def test_the_value_gradient_and_hessian_are_those_of_the_formula(name, monkeypatch):
    make, plain = CASES[name]
    problem, move = npag.Problem(make(), POINT), np.array([1, -2, 0.5, 1.5])
    assert problem.objective(POINT) == pytest.approx(plain(POINT), rel=1e-12)
    slopes = [(plain(POINT + step) - plain(POINT - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    assert_allclose(problem.gradient(POINT), slopes, atol=1e-7 * np.abs(slopes).max())
    assert max(npag.check_derivatives(problem)) < 1e-5

    change = (problem.gradient(POINT + 1e-6 * move) - problem.gradient(POINT - 1e-6 * move)) / 2e-6
    objective = Objective(problem.graph, prox.Zero(), 4, Workspace())
    monkeypatch.setattr("npag.newton.models._made_convex", lambda matrix, *_: matrix)
    for most in (2000, 0):  # as a matrix, and as a product
        monkeypatch.setattr("npag.newton.curvature._MOST_COLUMNS", most)
        monkeypatch.setattr("npag.newton.curvature._MOST_SPARSE", most)
        model = Curvature(objective, RNG).measure(objective.at(POINT), np.arange(4), 1e9, False, False)
        assert_allclose(model.times(move), change, atol=1e-4 * np.abs(change).max())


def test_a_shared_loss_is_evaluated_once():
    calls = []
    loss = risks.Loss(lambda x, b: calls.append(len(b)) or b @ x, lambda x, b: b, data=R)
    problem = npag.Problem(risks.CVaR()(loss) / npag.mean(loss), POINT, constraints=[npag.mean(loss) >= 0])
    calls.clear()
    problem.gradient(POINT)
    assert calls == [60] and problem.pass_samples == 120


@pytest.mark.parametrize("unit", [1e-4, 1, 1e3])
def test_risks_add_and_divide_as_linear_programmes_say(unit):
    loss = losses.portfolio(unit * R)
    near, far, gain = risks.CVaR(0.8)(loss), risks.CVaR(0.95)(loss), -npag.mean(loss)
    for term, best in (
        (near + far, unit * linear_programmes.least_risk(R, [0.8, 0.95]).fun),
        (far / gain, linear_programmes.least_ratio(R, [0.95])),
        (-gain / (near + far), -1 / linear_programmes.least_ratio(R, [0.8, 0.95])),
    ):
        result = npag.minimize(npag.Problem(term, POINT, prox.Simplex()))
        assert result.reason == "converged" and result.fun == pytest.approx(best, rel=1e-6)


def test_a_ratio_stays_on_its_own_side_of_the_pole():
    first = npag.Level(lambda x: x[0], lambda x: [1.0])
    problem = npag.Problem(first + 1 / first, [30.0])  # Newton's first step lands far below zero
    result = npag.minimize(problem)
    assert result.success and result.x == pytest.approx([1]) and problem.objective([-2.0]) == -2.5


def test_no_lower_bound_is_claimed_where_the_objective_falls_with_a_risk():
    result = npag.minimize(npag.Problem(10 * NORM - risks.CVaR(0.9)(LOSS), POINT))
    polished = scipy.optimize.minimize(
        lambda x: 10 * x @ x - cvar(-R @ x, np.full(60, 1 / 60), 0.9), result.x
    )
    assert result.success and "bound" not in result.message and result.fun <= polished.fun + 1e-7


@pytest.mark.parametrize("log", [npag.log, npag.Level(lambda u: math.log(u[0]), lambda u: 1 / u)])
def test_a_logarithm_takes_a_risk_whose_smoothed_value_is_outside_its_domain(log):
    least = linear_programmes.least_risk(R, [0.95])
    term = log(risks.CVaR(0.95)(LOSS) - (least.fun - 1e-3))
    for start in (POINT, 0.999 * least.x[:4] + 0.001 * POINT):
        result = npag.minimize(npag.Problem(term, start, prox.Simplex()))
        assert result.success and result.fun == pytest.approx(np.log(1e-3), rel=1e-6)


@pytest.mark.parametrize("name", pickled.some_problems())
def test_every_problem_is_a_term_and_its_levels_mix_with_others(name):
    problem = pickled.some_problems()[name]
    x, top = problem.x0 + 0.1, npag.Level(lambda u: 2 * u[0] + 1, lambda u: [2.0])
    alone = npag.Problem(problem.levels, problem.x0)
    for both in (2 * problem.term + 1, top(problem.term), [*problem.levels, top]):
        both = npag.Problem(both, problem.x0)
        assert both.objective(x) == pytest.approx(2 * alone.objective(x) + 1, rel=1e-12)
        assert_allclose(both.gradient(x), 2 * alone.gradient(x), rtol=1e-12)


def test_a_level_stands_above_a_risk_and_below_one():
    risk, least = problems.risk_portfolio(R), linear_programmes.least_risk(R, [0.95]).fun
    above = npag.Level(lambda u: 2 * u[0] + 1, lambda u: [2.0])
    below = npag.Level(lambda x: np.append(x, 1 - x.sum()), lambda x: np.vstack([np.eye(3), -np.ones(3)]))
    inside = prox.NonNegative() + prox.Linear(np.ones((1, 3)), upper=1)
    result = npag.minimize(npag.Problem([below, *risk.levels, above], np.zeros(3), inside))
    assert result.success and result.fun == pytest.approx(2 * least + 1, rel=1e-6)


def test_a_term_takes_a_structured_x_and_pickles():
    loss = risks.Loss(pickled.squares, pickled.squares_gradient, data=S)
    level = npag.Level(pickled.mean_square, pickled.mean_square_gradient, data=R)
    problem = npag.Problem(npag.mean(loss) + level, {"w": np.zeros(4)}, constraints=[level <= 100])
    result = npag.minimize(pickle.loads(pickle.dumps(problem)))
    assert_allclose(result.x["w"], np.linalg.lstsq(np.vstack([S, R]), np.ones(120))[0], rtol=1e-6)


def test_a_term_prints_as_its_formula():
    gain = -npag.mean(LOSS)
    assert repr(risks.CVaR(0.95)(LOSS) / gain) == "CVaR(0.95)(portfolio(x)) / -mean(portfolio(x))"
    assert repr((1 - (NORM - 2)) * npag.log(NORM) ** 2) == "(1 - (norm(x) - 2)) * log(norm(x)) ** 2"
    assert repr(-(NORM + COX.term) / (2 * NORM)) == "-(norm(x) + cox(x)) / (2 * norm(x))"
    assert repr(np.float64(0.5) <= gain) == "-mean(portfolio(x)) >= 0.5"
    assert repr(npag.equal(risks.Gini(0.1)(FIT - Y), 1)) == "Gini(0.1)(squared(x) - [60 numbers]) == 1"
    assert len(repr(sum(k * NORM for k in range(2000)))) < 500


def test_a_tables_columns_name_the_variables():
    named = npag.mean(losses.portfolio(pd.DataFrame(R, columns=list("abcd"))))
    assert npag.Problem(NORM + named, POINT).names == list("abcd")
    with pytest.raises(npag.InputError, match="another order"):
        npag.Problem(named, pd.Series(POINT, index=list("bacd")))
    with pytest.raises(npag.InputError, match=r"different x: variable 0 .* 'a' .* 'b'"):
        named + problems.portfolio(pd.DataFrame(R, columns=list("bacd"))).term


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: npag.mean(LOSS) + npag.mean(losses.portfolio(R[:, :3])), "different x.* 4 variables.* 3"),
        (lambda: LOSS - losses.portfolio(R[:50]), "60 outputs, and the other 50"),
        (lambda: Y[:7] * LOSS, "7 outputs, and the other 60"),
        (lambda: npag.Problem(npag.mean(PAIR + LOSS), POINT), "2 outputs, and the other 60"),
        (lambda: npag.Problem(LOSS, POINT), "one number.*60 outputs.*npag.mean"),
        (lambda: npag.Problem(2 * PAIR, POINT, constraints=[NORM <= 1]), "one number.*2 outputs"),
        (lambda: npag.Problem(npag.mean(LOSS), POINT[:3]), "x0 has 3 entries.*4 variables"),
        (lambda: npag.Problem([PAIR, *COX.levels], POINT), "4 columns, and level.x. has 2"),
        (lambda: npag.Problem([npag.mean(LOSS), NORM], POINT), "one term, or a list"),
        (lambda: OWN + losses.portfolio(R, weights=1 + WEIGHTS), "different weights"),
        (lambda: problems.risk_of(OWN, POINT, risks.CVaR(), WEIGHTS), "weights of its own"),
        (lambda: NORM + COX, r"Problem. Use its \.term"),
        (lambda: NORM * "2", "a number or a vector, not '2'"),
        (lambda: R * LOSS, r"shape \(60, 4\)"),
        (lambda: NORM + np.nan, "must be finite"),
        (lambda: NORM / 0, "divided by zero"),
        (lambda: (-2) ** NORM, "positive number"),
        (lambda: risks.CVaR()(Y), r"A risk takes a term.*shape \(60,\)"),
        (lambda: npag.log(2.0), "npag.log takes a term"),
        (lambda: losses.portfolio(problems.gaussian_stream()), "stream.sample"),
        (lambda: losses.squared(R, Y[:5]), "one number for each of the 60 rows"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(npag.InputError, match=message):
        mistake()


def test_a_wrong_jacobian_is_found_anywhere_in_a_graph():
    wrong = npag.Level(lambda x: x @ x, lambda x: x, name="wrong")
    with pytest.raises(npag.InputError, match=r"\(wrong\): the Jacobian does not match"):
        npag.check_derivatives(npag.Problem(npag.mean(LOSS), POINT, constraints=[wrong <= 1]))
    loss = risks.Loss(lambda x, b: b @ x, lambda x, b: 2 * b, data=R)
    with pytest.raises(npag.InputError, match=r"loss\(x\): the Jacobian does not match"):
        npag.check_derivatives(npag.Problem(NORM, POINT, constraints=[loss <= 1]))
