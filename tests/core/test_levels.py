"""A user's own levels."""

import pickle
import tracemalloc
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import npag
from tests.core import toys

R = toys.some_returns()
X0, L1 = np.zeros(R.shape[1]), npag.prox.L1(0.01)
OUTER = npag.Level(lambda y: -y[0] + 0.2 * (y[1] - y[0] ** 2), lambda y: [-1 - 0.4 * y[0], 0.2])


def moments(x, rows):
    return [np.mean(rows @ x), np.mean((rows @ x) ** 2)]


def moments_jacobian(x, rows):
    return [rows.mean(axis=0), 2 * (rows @ x) @ rows / len(rows)]


@pytest.fixture(scope="module")
def optimum():
    return npag.minimize(npag.problems.portfolio(R))


class Halves(NamedTuple):
    left: np.ndarray
    right: np.ndarray


def memory_mapped(folder):
    np.save(folder / "rows.npy", R)
    return np.load(folder / "rows.npy", mmap_mode="r")


# data, the type that its batches must have, and the way from a batch to an array
FORMS = {
    "array": (lambda _: R, np.ndarray, np.asarray),
    "tuple": (lambda _: (R[:, :4], R[:, 4:]), tuple, np.hstack),
    "named": (lambda _: Halves(R[:, :4], R[:, 4:]), Halves, np.hstack),
    "frame": (lambda _: pd.DataFrame(R, index=np.arange(len(R))[::-1]), pd.DataFrame, np.asarray),
    "sparse": (lambda _: scipy.sparse.coo_array(R), scipy.sparse.csr_array, lambda batch: batch.toarray()),
    "memory_mapped": (memory_mapped, np.ndarray, np.asarray),
}


@pytest.mark.parametrize("form", FORMS)
def test_mean_variance_as_user_levels_gives_the_built_in_optimum(form, optimum, tmp_path):
    make, kind, as_array = FORMS[form]

    def adapted(function):
        def call(x, batch):
            assert isinstance(batch, kind)
            return function(x, as_array(batch))

        return call

    inner = npag.Level(adapted(moments), adapted(moments_jacobian), data=make(tmp_path))
    result = npag.minimize(npag.Problem([inner, OUTER], x0=X0, regularizer=L1))
    assert result.success and result.fun == pytest.approx(optimum.fun, rel=1e-12)
    assert (result.x == 0).tolist() == (optimum.x == 0).tolist()


@pytest.mark.parametrize("method", ["nested_spider", "prox_saga"])
def test_python_and_compiled_levels_mix_with_the_same_iterates(method):
    built_in = npag.problems.portfolio(R)
    inner = npag.Level(moments, moments_jacobian, data=R)
    expected = toys.path(built_in, 40, method)[0]
    for levels in ([inner, built_in.levels[1]], [built_in.levels[0], OUTER]):
        mixed = npag.Problem(levels, X0, L1, smoothness=built_in.smoothness)
        assert_allclose(toys.path(mixed, 40, method)[0], expected, rtol=0, atol=1e-13)


def test_the_smoothness_is_estimated():
    problem = npag.Problem([npag.Level(moments, moments_jacobian, data=R), OUTER], X0)
    assert problem.smoothness == pytest.approx(0.4 * np.linalg.eigvalsh(np.cov(R.T, bias=True))[-1], rel=1e-4)


def test_a_linear_problem_needs_no_smoothness():
    cost = np.array([3.0, 1.0, 2.0])
    problem = npag.Problem([npag.Level(lambda x: cost @ x, lambda x: cost)], np.ones(3), npag.prox.Simplex())
    assert [npag.minimize(problem, method).x.tolist() for method in ("auto", "nested_spider")] == [
        [0, 1, 0]
    ] * 2


def test_jax_differentiates_and_batches_in_float64(optimum):
    inner = npag.Level.from_jax(
        lambda x, row: jnp.stack([row[0] @ x, (row[1] @ x) ** 2]), data=(R, pd.DataFrame(R))
    )
    outer = npag.Level.from_jax(lambda y: -y[0] + 0.2 * (y[1] - y[0] ** 2))
    problem, x = npag.Problem([inner, outer], X0, L1), np.linspace(-1, 1, len(X0))
    assert_allclose(problem.gradient(x), npag.problems.portfolio(R).gradient(x), rtol=1e-13)
    assert npag.minimize(problem).fun == pytest.approx(optimum.fun, rel=1e-12)
    assert jnp.ones(1).dtype == jnp.float32


@npag.compiled
class Moments(NamedTuple):
    slip: int = 0

    def add_value(self, y, row, weight, out):
        out[0] += weight * np.sum(row * y)
        out[1 + self.slip] += weight * np.sum(row * y) ** 2

    def add_jacobian(self, y, row, weight, out):
        for k in range(len(y)):
            out[k] += weight * row[k]
            out[len(y) + k] += 2 * weight * np.sum(row * y) * row[k]


def test_a_users_compiled_level_gives_the_built_in_iterates():
    built_in = npag.problems.portfolio(R)
    mine = npag.Problem(
        [npag.CompiledLevel(Moments(), 2, data=R), OUTER], X0, L1, smoothness=built_in.smoothness
    )
    assert_allclose(toys.path(mine, 30, "prox_saga")[0], toys.path(built_in, 30, "prox_saga")[0], atol=1e-13)


def test_a_stream_is_monitored_on_a_fixed_sample_and_memory_stays_flat():
    def draw(rng, size):
        return rng.standard_normal((size, 11)) + 0.1

    problem = npag.Problem([npag.Level(moments, moments_jacobian, sample=draw), OUTER], X0, held_out=5000)
    assert problem.estimated and problem.objective(X0 + 1) == problem.objective(X0 + 1)
    estimator = npag.estimators.Spider(restart_batch_size=1_000_000)
    npag.minimize(problem, "nested_spider", samples=10)
    tracemalloc.start()
    result = npag.minimize(problem, estimator=estimator, samples=2.1e6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 11 * 1_000_000 / 10
    assert result.estimated
    assert_allclose(result.x, 0.1 / 0.4, atol=0.05)


def test_a_function_cannot_write_to_its_data():
    def vandal(x, rows):
        rows *= 2

    with pytest.raises(ValueError, match="read-only"):
        npag.Problem([npag.Level(vandal, vandal, data=R)], X0)
    assert R.flags.writeable


def two_levels(value=moments, jacobian=moments_jacobian, outer=OUTER):
    return npag.Problem([npag.Level(value, jacobian, data=R, name="moments"), outer], X0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: two_levels(jacobian=lambda x, rows: np.transpose(moments_jacobian(x, rows))),
            r"Level 1 \(moments\): jacobian returned shape \(11, 2\); expected \(2, 11\)",
        ),
        (
            lambda: two_levels(value=lambda x, rows: rows @ x),
            r"shape \(3,\); expected \(2,\).*mean over the batch",
        ),
        (
            lambda: two_levels(value=lambda x, rows: rows),
            r"shape \(2, 11\); expected a number or a 1-D array",
        ),
        (lambda: two_levels(value=lambda x, rows: None), "returned None; expected an array of real numbers"),
        (lambda: two_levels(value=lambda x, rows: [0, np.inf]), "Level 1 .* inf at entry 1; expected finite"),
        (
            lambda: two_levels(outer=npag.Level(lambda y: y, lambda y: np.eye(2))),
            "Level 2 is the last.* it has 2",
        ),
        (
            lambda: two_levels(outer=npag.Level(lambda x, y: 0, lambda x, y: x, reads_x=True)),
            "must return a pair",
        ),
        (
            lambda: npag.Level(moments, moments_jacobian, data=(R, R[1:])),
            r"same number of rows, not \[230, 229\]",
        ),
        (lambda: npag.Level(moments, moments_jacobian, data=R, sample=print), "not both"),
        (lambda: two_levels(value=lambda x, rows: [np.sum(rows @ x), 0]), "must be a mean over the batch"),
        (lambda: two_levels(value=lambda x, rows: [0, np.var(rows @ x)]), "must be a mean over the batch"),
        (
            lambda: npag.Level(moments, moments_jacobian, data=npag.problems.gaussian_stream()),
            "A stream has no",
        ),
        (lambda: npag.Problem([], X0), "one or more levels"),
        (lambda: npag.Problem([OUTER], [0, np.nan]), "x0 holds nan"),
        (
            lambda: npag.Problem([npag.CompiledLevel(Moments(1), 2, data=R), OUTER], X0),
            "Level 1: index 2 is out",
        ),
        (lambda: npag.Problem(npag.problems.portfolio(R).levels, X0[1:]), "11 columns, and x has 10"),
        (lambda: npag.RowLevel(R, moments), "NamedTuple under @npag.compiled"),
        (
            lambda: npag.Problem([npag.Level(lambda x: x, np.diag), OUTER], np.ones(10**5)),
            "74.5 GiB.*reads_x",
        ),
    ],
)
def test_mistakes_name_the_level_and_the_cause(make, message):
    with pytest.raises(npag.InputError, match=message):
        make()


def test_a_saga_table_past_the_limit_is_refused_before_it_is_made():
    rows = np.broadcast_to(np.ones(2000), (1_000_000, 2000))
    level = npag.Level(lambda x, batch: x @ x, lambda x, batch: 2 * x, data=rows)
    with pytest.raises(npag.InputError, match=r"SAGA's table for level 1.* 15\.2 GiB.*spider"):
        npag.minimize(npag.Problem([level], np.ones(2000)), "prox_saga")


def test_check_derivatives_names_the_wrong_level():
    assert max(npag.check_derivatives(two_levels())) < 1e-7
    forgot_two = two_levels(jacobian=lambda x, rows: [rows.mean(axis=0), (rows @ x) @ rows / len(rows)])
    with pytest.raises(npag.InputError, match=r"Level 1 \(moments\).*output 1 with respect to x\["):
        npag.check_derivatives(forgot_two)
    wrong_sign = two_levels(outer=npag.Level(OUTER.value, lambda y: [-1 + 0.4 * y[0], 0.2]))
    with pytest.raises(npag.InputError, match=r"Level 2.*output 0 with respect to y\[0\]"):
        npag.check_derivatives(wrong_sign)


def test_leaving_a_functions_domain_mid_run_is_divergence_that_names_the_level():
    level = npag.Level(lambda x: np.sum(x - np.log(x)), lambda x: 1 - 1 / x, name="barrier")
    problem = npag.Problem([level], [9.0])
    result = npag.minimize(problem, "civr", eta=50)
    assert (result.status, result.x.tolist()) == ("diverged", [9.0])
    assert "Level 1 (barrier): value returned nan" in result.message
    assert npag.minimize(problem).x == pytest.approx([1.0])


def test_problems_and_results_survive_pickling(optimum):
    problem = pickle.loads(pickle.dumps(npag.problems.portfolio(R)))
    assert pickle.loads(pickle.dumps(npag.minimize(problem))).fun == optimum.fun


@pytest.mark.parametrize("start", [0, 1e-300, 1e-16, 1e-8, 1, 1e6])
def test_the_smoothness_does_not_depend_on_the_size_of_the_start(start):
    A, b = R[:, :4], R[:, 5]
    level = npag.Level(lambda x: np.mean((A @ x - b) ** 2), lambda x: 2 * (A @ x - b) @ A / len(A))
    problem = npag.Problem([level], np.full(4, start))
    assert problem.smoothness == pytest.approx(2 * np.linalg.eigvalsh(A.T @ A / len(A))[-1], rel=1e-3)
    assert_allclose(npag.minimize(problem, tol=1e-9).x, np.linalg.lstsq(A, b)[0], atol=1e-8)


@pytest.mark.parametrize("data", [[R[:, 0], R[:, 1]], {"rows": R}])
def test_data_that_could_be_rows_or_parts_is_refused(data):
    with pytest.raises(npag.InputError, match=r"one array of rows, or a tuple"):
        npag.Level(moments, moments_jacobian, data=data)


def test_each_run_gets_its_own_work_arrays():
    problem = npag.problems.policy_evaluation(states=5, features=2)
    first, second = (problem.levels[0].kernel(problem.graph.terms[1].place) for _ in range(2))
    assert_allclose(first.function.rewards, second.function.rewards)
    assert not np.shares_memory(first.function.rewards, second.function.rewards)
    assert not np.shares_memory(first.rows.sampler.rewards, second.rows.sampler.rewards)


def test_an_estimator_that_passes_the_wrong_length_gets_an_error_and_corrupts_nothing():
    class Short(NamedTuple):
        def update(self, estimate, h, point, now):
            h.add_pair(np.zeros(len(point)), 1.0, point, 0.0, point, now.rng, 5)

    class Careless(npag.estimators.Estimator):
        def tracker(self, task):
            return Short()

    with pytest.raises(ValueError, match=r"task\.estimate_size"):
        npag.minimize(npag.problems.portfolio(R), estimator=Careless())
