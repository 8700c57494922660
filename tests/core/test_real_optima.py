"""Published data against optima from independent solvers."""

import numpy as np
import pytest

import npag
from npag.engine.reference import solve_reference
from tests import real_sets
from tests.real_sets import LOGISTIC, NESTED_RISK, PORTFOLIOS, SEMIDEVIATION

pytestmark = pytest.mark.slow


def assert_optimal(result, name):
    optimum, non_zeros = PORTFOLIOS[name][3:]
    assert result.fun == pytest.approx(optimum, rel=1e-8)
    assert np.count_nonzero(result.x) == non_zeros


@pytest.mark.parametrize("name", PORTFOLIOS)
def test_defaults_reach_each_mean_variance_optimum(real_data, name):
    problem = npag.problems.portfolio(real_sets.returns(real_data, name))
    assert problem.smoothness == pytest.approx(PORTFOLIOS[name][2], rel=1e-4)
    for estimator in ("spider", "svrg", "saga"):
        assert_optimal(npag.minimize(problem, estimator=estimator, passes=30_000), name)
    assert_optimal(npag.minimize(problem, passes=200), name)
    assert solve_reference(problem) == (pytest.approx(PORTFOLIOS[name][3], rel=1e-11), "optimum")


@pytest.mark.parametrize("method", ["civr", "civr_adp", "c_saga", "vrsc_pg"])
def test_the_rivals_reach_the_optimum(real_data, method):
    assert_optimal(
        npag.minimize(npag.problems.portfolio(real_sets.returns(real_data, "daily49")), method), "daily49"
    )


@pytest.mark.parametrize("name", SEMIDEVIATION)
@pytest.mark.parametrize("method", ["auto", "nested_spider"])
def test_semideviation(real_data, name, method):
    result = npag.minimize(npag.problems.semideviation(real_sets.returns(real_data, name)), method)
    assert result.fun == pytest.approx(SEMIDEVIATION[name], abs=1e-9)


@pytest.mark.parametrize("depth", [3, 5, 8])
def test_nested_risk(real_data, depth):
    for name, optima in NESTED_RISK.items():
        problem = npag.problems.nested_risk(real_sets.returns(real_data, name), depth)
        assert npag.minimize(problem, "nested_spider", tol=1e-5).fun == pytest.approx(optima[depth], abs=1e-8)


@pytest.mark.parametrize("name", LOGISTIC)
def test_l1_logistic(real_data, name):
    result = npag.minimize(npag.problems.classification(*real_sets.labelled(real_data, name), "logistic"))
    assert result.success and result.fun == pytest.approx(LOGISTIC[name][2], abs=1e-9)
