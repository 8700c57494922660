"""Each built-in problem against its formula and an independent solver."""

import math

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from scipy.special import expit, logsumexp

import npag
from npag import problems
from npag.engine.reference import solve_reference
from npag.levels.problem import evaluator
from npag.risks.entropic import Logarithm
from npag.risks.semideviation import MeanSemideviation
from tests.core import toys

R = toys.some_returns()
X, Y = toys.some_examples()
LOSSES = {
    "logistic": lambda s: np.logaddexp(0, -s),
    "logistic_difference": lambda s: np.logaddexp(0, -s) - np.logaddexp(0, -s - 1),
    "two_layer": lambda s: (1 - expit(s)) ** 2,
}


def nested(x, depth, rows=R):
    losses = -rows @ x
    p = losses.mean()
    for _ in range(depth - 1):
        p += 0.5 * np.mean(np.logaddexp(0, 3 * (losses - p))) / 3
    return p


def on_simplex(function):
    budget = {"type": "eq", "fun": lambda x: x.sum() - 1}
    return optimize.minimize(
        function, np.full(11, 1 / 11), bounds=[(0, 1)] * 11, constraints=budget, tol=1e-14
    ).fun


def cone(objective, simplex=True):
    x = cp.Variable(R.shape[1])
    return cp.Problem(cp.Minimize(objective(x)), [x >= 0, cp.sum(x) == 1] if simplex else []).solve(
        "CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10
    )


def mean_variance(x):
    return -R.mean(axis=0) @ x + 0.2 * cp.sum_squares((R - R.mean(axis=0)) @ x) / len(R)


def semideviation(x, R=R):
    shortfall = cp.pos((R.mean(axis=0) - R) @ x) / math.sqrt(len(R))
    return -R.mean(axis=0) @ x + 0.5 * cp.norm2(cp.hstack([shortfall, np.array([1e-3])]))


def liblinear():
    x = toys.l1_logistic_regression(solver="liblinear", fit_intercept=False, tol=1e-10).fit(X, Y).coef_[0]
    return LOSSES["logistic"](Y * (X @ x)).mean() + np.abs(x).sum() / len(X)


CASES = {
    "portfolio": (
        lambda: problems.portfolio(R),
        lambda: cone(lambda x: mean_variance(x) + 0.01 * cp.norm1(x), False),
    ),
    "long_only": (
        lambda: problems.portfolio(R, regularizer=npag.prox.Simplex()),
        lambda: cone(mean_variance),
    ),
    "semideviation": (lambda: problems.semideviation(R), lambda: cone(semideviation)),
    "nested_risk": (lambda: problems.nested_risk(R, 3), lambda: on_simplex(lambda x: nested(x, 3))),
    "entropic_risk": (
        lambda: problems.entropic_risk(R),
        lambda: cone(lambda x: 5 * (cp.log_sum_exp(-R @ x / 5) - math.log(len(R)))),
    ),
    "worst_rows": (
        lambda: problems.entropic_risk(R, theta=0.1),
        lambda: on_simplex(lambda x: 0.1 * (logsumexp(-R @ x / 0.1) - math.log(len(R)))),
    ),
    "logistic": (lambda: problems.classification(X, Y, "logistic"), liblinear),
}


@pytest.mark.parametrize("name", CASES)
def test_the_optimum_is_that_of_an_independent_solver(name):
    make, independent = CASES[name]
    problem, optimum = make(), independent()
    result, reference = npag.minimize(problem, passes=3000), solve_reference(problem)
    assert result.success and reference.kind == "optimum"
    assert result.fun == pytest.approx(optimum, abs=1e-7)
    assert reference.value == pytest.approx(optimum, abs=1e-7)
    assert max(npag.check_derivatives(problem)) < 1e-5


def test_policy_evaluation_reaches_least_squares_within_its_sampling_error():
    states, features, rng = 40, 8, np.random.default_rng(0)
    P, rewards, phi = (
        rng.random((states, states)),
        rng.random((states, states)),
        rng.random((states, features)),
    )
    P /= P.sum(axis=1, keepdims=True)
    A, b = phi - 0.95 * P @ phi, (P * rewards).sum(axis=1)
    w = np.linalg.lstsq(A, b)[0]
    problem = problems.policy_evaluation(states, features)
    assert solve_reference(problem) == (pytest.approx(np.mean((A @ w - b) ** 2), abs=1e-12), "optimum")
    assert max(npag.check_derivatives(problem)) < 1e-5
    # One sample of a residual has a variance below 1, so n samples leave a gap of order 1 / n.
    gaps = [npag.minimize(problem, samples=n).fun - np.mean((A @ w - b) ** 2) for n in (2e3, 2e5)]
    assert 0 < gaps[1] < 20 / 2e5 and gaps[1] < gaps[0] / 10


@pytest.mark.parametrize(
    "make", [problems.portfolio, problems.semideviation, problems.entropic_risk, problems.nested_risk]
)
def test_a_streams_closed_form_is_the_limit_of_its_samples(make):
    stream = problems.gaussian_stream(assets=6)
    exact, sampled = make(stream), make(stream.sample(400_000))
    x = np.random.default_rng(0).dirichlet(np.ones(6))
    assert not exact.estimated
    assert exact.objective(x) == pytest.approx(sampled.objective(x), abs=0.006)
    assert_allclose(exact.gradient(x), sampled.gradient(x), atol=0.01)
    closed_form = evaluator(exact)
    differences = optimize.approx_fprime(x, lambda point: closed_form(point)[0], 1e-7)
    assert_allclose(exact.gradient(x), differences, atol=1e-6)


def test_the_compiled_stream_draws_from_its_model():
    stream = problems.gaussian_stream(assets=6)
    optimum = np.linalg.solve(0.4 * stream.covariance, stream.mean)
    problem = problems.portfolio(stream, l1=0.0)
    result = npag.minimize(problem, samples=4e6)
    assert 0 < result.fun - problem.objective(optimum) < 1e-4 < -problem.objective(optimum) / 20
    assert result.samples < 1.05 * 4e6


@pytest.mark.parametrize("loss", LOSSES)
def test_losses_follow_their_formulas_and_stay_finite_at_extreme_margins(loss):
    x = np.random.default_rng(0).standard_normal(X.shape[1])
    problem = problems.classification(X, Y, loss, l1=0.0)
    assert problem.objective(x) == pytest.approx(LOSSES[loss](Y * (X @ x)).mean(), rel=1e-13)
    assert max(npag.check_derivatives(problem, x)) < 1e-6
    extreme = problems.classification([[1.0], [-1.0]], [1, -1], loss, l1=0.0)
    assert extreme.objective([1e300]) == 0
    assert extreme.objective([-1e300]) == pytest.approx(1e300 if loss == "logistic" else 1.0)
    assert extreme.gradient([-1e300]).tolist() == [-1.0 if loss == "logistic" else 0.0]
    margins = np.linspace(-8, 8, 4001)
    curvature = np.abs(np.diff(LOSSES[loss](margins), 2)).max() / 0.004**2
    assert extreme.smoothness == pytest.approx(curvature, rel=1e-4)


@pytest.mark.parametrize("outer", [MeanSemideviation(0.5, -1.0, 1e-2, 0.0), Logarithm(5.0, 0.0, 0.1, 0.0)])
def test_outer_maps_continue_smoothly_outside_their_domain(outer):
    size = 2 if isinstance(outer, MeanSemideviation) else 1

    def at(u):
        value, slope = np.zeros(1), np.zeros(size)
        outer.add_value(np.full(size, u), None, 1.0, value)
        outer.add_jacobian(np.full(size, u), None, 1.0, slope)
        return value[0], slope.sum()

    for u in (-3.0, -1e-9, 0.0, 0.05, 0.1, 0.3):
        assert at(u)[1] == pytest.approx((at(u + 1e-8)[0] - at(u - 1e-8)[0]) / 2e-8, rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "nested_spider"])
def test_negative_variance_estimates_do_not_bias_the_answer(method):
    """One asset nearly hedges another, so the variance falls faster than its estimate can follow."""
    hedged = R.copy()
    hedged[:, 1] = 0.3 - R[:, 0] + 0.2 * R[:, 1]
    problem, seen = problems.semideviation(hedged), []
    outer = problem.levels[2].function

    def watched(add, size):
        def call(y):
            seen.append(y[1])
            add(y, None, 1.0, out := np.zeros(size))
            return out

        return call

    levels = [*problem.levels[:2], npag.Level(watched(outer.add_value, 1), watched(outer.add_jacobian, 2))]
    result = npag.minimize(
        npag.Problem(levels, problem.x0, problem.regularizer),
        method,
        eta=None if method == "auto" else 0.1,
        passes=2000,
        tol=1e-6,
    )
    assert min(seen) < 0 or method == "auto"  # which evaluates the variance exactly
    assert result.fun == pytest.approx(cone(lambda x: semideviation(x, hedged)), abs=1e-7)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def wide_indices(array):
    matrix = scipy.sparse.csr_array(array)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def doubled_entries(array):
    matrix = scipy.sparse.csr_array(array)
    return scipy.sparse.csr_array(
        (np.repeat(matrix.data / 2, 2), np.repeat(matrix.indices, 2), 2 * matrix.indptr)
    )


@pytest.mark.parametrize(
    "form",
    [
        lambda a: a.astype(np.float32),
        lambda a: a.astype(np.int16),
        lambda a: a.astype(">f8"),
        lambda a: np.repeat(a, 2, axis=1)[:, ::2],
        lambda a: a.tolist(),
        lambda a: pd.DataFrame(a).astype("Int64"),
        lambda a: scipy.sparse.csc_matrix(a, dtype=np.float32),
        np.asfortranarray,
        read_only,
        scipy.sparse.coo_array,
        wide_indices,
        doubled_entries,
    ],
)
def test_any_form_of_a_matrix_gives_the_same_answer_and_is_left_alone(form):
    whole = np.round(3 * X)
    given, untouched = form(whole), form(whole)
    results = [
        npag.minimize(problems.classification(data, Y), "prox_spider", passes=9) for data in (whole, given)
    ]
    assert_allclose(results[0].x, results[1].x, rtol=0, atol=1e-10)
    assert_array_equal(*(data.data if scipy.sparse.issparse(data) else data for data in (given, untouched)))


def test_mostly_zero_dense_input_is_compressed_without_changing_anything():
    rng = np.random.default_rng(0)
    dense = rng.standard_normal((230, 90)) * (rng.random((230, 90)) < 0.1)
    rows = problems.classification(dense, Y).levels[0].rows
    assert rows.is_sparse
    assert_array_equal(rows.matrix.toarray(), dense)


@pytest.mark.parametrize("width", [1, 7, 8, 9, 31, 64, 67])
def test_the_vector_kernels_are_right_at_every_width(width):
    rng = np.random.default_rng(width)
    for count in (2, 3, 5, 301):
        rows, x = rng.standard_normal((count, width)), rng.standard_normal(width)
        centred = rows - rows.mean(axis=0)
        expected = -rows.mean(axis=0) + 0.4 * centred.T @ (centred @ x) / count
        assert_allclose(problems.portfolio(rows).gradient(x), expected, atol=1e-12)


def test_any_two_labels_work():
    words = problems.classification(X, np.where(Y > 0, "spam", "ham"))
    assert_array_equal(words.gradient(words.x0), problems.classification(X, Y).gradient(words.x0))


def with_entry(value):
    frame = pd.DataFrame(R[:, :3], columns=["a", "b", "c"])
    frame.loc[4, "b"] = value
    return frame


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: problems.portfolio(with_entry(np.nan)), "nan at row 4, column 'b'"),
        (lambda: problems.portfolio(with_entry(np.inf).to_numpy()), "inf at row 4, column 1"),
        (lambda: problems.portfolio(scipy.sparse.csr_array(with_entry(np.inf))), "inf at row 4, column 1"),
        (lambda: problems.portfolio(np.ma.masked_greater(R, 3)), "holds nan"),
        (lambda: problems.portfolio(with_entry(0).assign(day=pd.Timestamp(2020, 1, 1))), "not numbers: day"),
        (lambda: problems.portfolio(R[:1]), "one row"),
        (lambda: problems.portfolio(R[:0]), "empty"),
        (lambda: problems.portfolio(R + 0j), "real numbers"),
        (lambda: problems.portfolio(R, risk_aversion=-1), "risk_aversion must be a positive"),
        (lambda: problems.portfolio(R, regularizer="simplex"), "npag.prox"),
        (lambda: problems.classification(X, Y[1:]), "one label for each of the 230 rows"),
        (lambda: problems.classification(X, np.ones(230)), "holds 1: 1.0"),
        (lambda: problems.classification(X, np.arange(230) % 3), "holds 3: 0, 1, 2"),
        (lambda: problems.classification(X, np.where(Y > 0, 1, np.nan)), "missing labels"),
        (lambda: problems.classification(X, Y, "logistc"), "Did you mean 'logistic'"),
        (lambda: problems.entropic_risk(problems.gaussian_stream(), theta=1e-5), "too small for a stream"),
        (lambda: problems.nested_risk(R, depth=0), "depth must be a whole number"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(npag.InputError, match=message):
        make()


def test_entropic_risk_is_right_down_to_the_smallest_theta_it_takes():
    result = npag.minimize(problems.entropic_risk(R, theta=0.005), passes=300)
    assert result.fun == pytest.approx(
        0.005 * (logsumexp(-R @ result.x / 0.005) - math.log(len(R))), rel=1e-12
    )
    assert result.fun < result.history.objective[0] - 0.1
