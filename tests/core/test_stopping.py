"""What `converged` promises, and what a run says when it has not."""

import logging
import re
import warnings

import numpy as np
import pytest
from scipy import optimize
from sklearn.exceptions import ConvergenceWarning

import npag
from npag import problems, prox
from npag.engine.reference import solve_reference
from npag.sklearn import NPAGClassifier
from tests.core import awkward, toys


def unscaled(seed=0):
    """An income in cents beside columns near 1, and the optimum from the same table in sane units."""
    X, y = toys.some_examples(600, 5, seed)
    X[:, 0] += 3
    best = toys.l1_logistic_regression(C=1e12, solver="liblinear", tol=1e-10, fit_intercept=False).fit(X, y)
    return X * [1e9, 1, 1, 1, 1], y, np.logaddexp(0, -y * (X @ best.coef_[0])).mean()


def steep(start):
    """The mean of cosh(a . x - b), whose gradient at this start is up to 1e50."""
    A = toys.some_returns(200, 3)
    b = A @ [0.3, -0.2, 0.1] + 0.1 * np.cos(np.arange(200))
    level = npag.Level(
        lambda x, rows: np.cosh(rows[0] @ x - rows[1]).mean() - 1,
        lambda x, rows: np.sinh(rows[0] @ x - rows[1]) @ rows[0] / len(rows[1]),
        data=(A, b),
    )
    best = optimize.minimize(lambda x: np.cosh(A @ x - b).mean() - 1, np.zeros(3), tol=1e-12)
    return npag.Problem([level], np.full(3, float(start)), convex=True), best.fun


def said_gap(result):
    return float(re.search(r"(?:about|at least) (\S+) above", result.message)[1])


@pytest.mark.parametrize("method", ["nested_spider", "spider_boost", "prox_saga"])
def test_a_preset_does_not_converge_on_one_large_column(method):
    X, y, optimum = unscaled()
    result = npag.minimize(problems.classification(X, y, "logistic", l1=0), method, passes=200)
    assert result.status == "budget" and "stalled" in result.message
    assert said_gap(result) == pytest.approx(result.fun - optimum, rel=0.2)


@pytest.mark.parametrize("start", [3, 8, 15])
@pytest.mark.parametrize("method", ["auto", "nested_spider"])
def test_a_steep_start_does_not_loosen_the_tolerance(method, start):
    problem, optimum = steep(start)
    result = npag.minimize(problem, method, passes=400)
    assert result.success == (method == "auto") == (result.fun == pytest.approx(optimum, rel=1e-6))


def test_the_reference_is_right_in_any_units_and_from_any_start():
    X, y, optimum = unscaled()
    for problem, best in (problems.classification(X, y, "logistic", l1=0), optimum), steep(15):
        assert solve_reference(problem) == (pytest.approx(best, rel=1e-9), "optimum")
    assert solve_reference(steep(15)[0], passes=3).kind == "best known"


@pytest.mark.parametrize("seed", range(3))
def test_the_classifier_needs_no_scaling(seed):
    X, y, optimum = unscaled(seed)
    with warnings.catch_warnings(action="error"):
        fitted = NPAGClassifier(loss="logistic", l1=0, fit_intercept=False).fit(X, y)
    assert np.logaddexp(0, -y * fitted.decision_function(X)).mean() == pytest.approx(optimum, rel=1e-6)


def test_the_classifier_warns_of_a_tolerance_that_was_met_far_from_the_answer():
    X, y, _ = unscaled()
    with pytest.warns(ConvergenceWarning, match="far from the answer"):
        NPAGClassifier(loss="logistic", l1=0, method="spider_boost", tol=1e-3).fit(X, y)


def test_an_explicit_tolerance_is_kept_and_says_how_far_off_it_was_met(caplog):
    X, y, optimum = unscaled()
    result = npag.minimize(problems.classification(X, y, "logistic", l1=0), "spider_boost", tol=1e4)
    assert result.success and result.grad_mapping_norm <= 1e4
    assert "far from the answer" in result.message and result.message in caplog.text
    assert said_gap(result) == pytest.approx(result.fun - optimum, rel=0.2)


def test_a_run_that_is_still_improving_says_how_far_it_has_to_go():
    problem = toys.portfolio().problem
    result = npag.minimize(problem, "nested_spider", passes=12)
    assert result.status == "budget" and "still improving" in result.message
    assert said_gap(result) == pytest.approx(result.fun - npag.minimize(problem).fun, rel=0.2)


def test_an_answer_as_good_as_rounding_allows_has_converged():
    result = npag.minimize(toys.portfolio().problem, tol=1e-300)
    assert result.success and "rounding" in result.message


@pytest.mark.parametrize("method", ["auto", "nested_spider"])
def test_a_problem_with_no_minimum_is_called_unbounded(method, caplog):
    riskless = np.column_stack([toys.some_returns(100, 3), np.full(100, 0.1)])
    result = npag.minimize(problems.portfolio(riskless), method, passes=200)
    assert result.status == "budget" and "unbounded" in result.message and "unbounded" in caplog.text


def test_a_wrong_jacobian_stalls_and_does_not_converge():
    level = npag.Level(lambda x: 1 + (x - 1) @ (x - 1), lambda x: 2 * (x - [3, -2]))
    result = npag.minimize(npag.Problem([level], np.zeros(2)))
    assert not result.success and "check_derivatives" in result.message


def test_an_optimum_of_zero_converges():
    A = toys.some_returns(50, 4) * [1e-3, 1, 1e3, 1e6]
    result = npag.minimize(npag.Problem([npag.RowLevel(A, awkward.Squares(), A @ np.ones(4))], np.zeros(4)))
    assert result.success and result.x == pytest.approx(np.ones(4), rel=1e-4)


@pytest.mark.parametrize("unit", [1e-2, 1e-4])
def test_semideviation_warns_of_a_delta_that_matters_and_its_advice_works(unit, caplog):
    R = 0.3 * toys.some_returns()
    with caplog.at_level(logging.WARNING, "npag"):
        true = npag.minimize(problems.semideviation(R))
        assert not caplog.text
        blurred = npag.minimize(problems.semideviation(unit * R))
        assert "changes the answer" in caplog.text and "changes the answer" in blurred.message
    assert np.abs(blurred.x - true.x).max() > 0.01
    advised = float(re.search(r"Use delta=(\S+)\.$", blurred.message)[1])
    mended = npag.minimize(problems.semideviation(unit * R, delta=advised, regularizer=prox.Simplex()))
    assert "delta" not in mended.message and mended.x == pytest.approx(true.x, abs=1e-3)
