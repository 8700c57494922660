import subprocess
import sys
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import npag
from npag import problems, prox, risks
from tests.core import toys
from tests.coupled.test_coupled import survival

R = toys.some_returns(90, 3)
TARGETS = R @ [[1, 0], [-2, 1], [0, 3]] + [0.5, -1] + 0.01 * np.sin(np.arange(180)).reshape(90, 2)


def cox_chain(rows):
    X, time, event = survival(rows, 5)
    inner = npag.Level.from_jax(lambda w, r: (r[1] >= time[event]) * jnp.exp(r[0] @ w), data=(X, time))
    top = npag.Level.from_jax(lambda w, u: jnp.log(rows * u).mean() - X[event].mean(axis=0) @ w, reads_x=True)
    return npag.Problem([inner, top], np.zeros(5)), problems.cox(X, time, event, "breslow")


def test_a_wide_level_equals_the_built_in_cox():
    chain, built_in = cox_chain(200)
    assert_allclose(npag.minimize(chain).x, npag.minimize(built_in).x, atol=1e-7)
    path, _ = toys.path(chain, 1, estimator="full", solver="prox_gradient", eta=0.1)
    assert_allclose(path[0], -0.1 * built_in.gradient(np.zeros(5)), atol=1e-13)


@pytest.mark.slow
def test_memory_stays_small_with_thousands_of_outputs():
    script = (
        "import resource, npag; from tests.core.test_autodiff import cox_chain; chain, cox = cox_chain(2000);"
        "assert abs(npag.minimize(chain).fun - npag.minimize(cox).fun) < 1e-9;"
        "npag.minimize(chain, estimator='full', passes=2); print(resource.getrusage(0).ru_maxrss)"
    )
    assert int(subprocess.check_output([sys.executable, "-c", script])) < 1.5 * 2**20


def test_a_jacobian_too_large_to_store_still_has_a_gradient():
    size = 40_000
    levels = [npag.Level.from_jax(lambda x: jnp.cumsum(x) - 1), npag.Level.from_jax(lambda y: y @ y / 2)]
    problem = npag.Problem(levels, np.zeros(size))
    assert_allclose(problem.gradient(problem.x0), -np.arange(size, 0, -1))
    with pytest.raises(npag.InputError, match="40000 x 40000 Jacobian"):
        npag.minimize(problem, "nested_spider")


def test_a_value_and_its_jacobian_come_from_one_evaluation():
    calls = []

    def function(x, r):
        jax.debug.callback(lambda: calls.append(1))
        return jnp.stack([r @ x, (r @ x) ** 2])

    problem = npag.Problem(
        [npag.Level.from_jax(function, data=R), npag.Level(np.sum, np.ones_like)], np.ones(3)
    )
    calls.clear()
    problem.gradient(np.ones(3))
    jax.effects_barrier()
    assert len(calls) <= 2  # the second finds the number of outputs, on one row


def test_a_function_with_only_a_reverse_rule_works_where_forward_would_be_chosen():
    double = jax.custom_vjp(lambda x: jnp.tile(x, 2))
    double.defvjp(lambda x: (jnp.tile(x, 2), None), lambda _, g: (g[:2] + g[2:],))
    assert_allclose(npag.Level.from_jax(double).jacobian(np.ones(2)), np.tile(np.eye(2), (2, 1)))


class Pair(NamedTuple):
    w: np.ndarray
    b: np.ndarray


@jax.tree_util.register_dataclass
@dataclass
class Model:
    w: np.ndarray
    b: np.ndarray


FORMS = {
    "dict": (lambda w, b: {"w": w, "b": b}, lambda x: (x["w"], x["b"])),
    "nested": (lambda w, b: {"w": [w, None], "b": {"b": b}}, lambda x: (x["w"][0], x["b"]["b"])),
    "named tuple": (Pair, tuple),
    "class": (Model, lambda x: (x.w, x.b)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", ["numpy", "jax", "loss"])
def test_x_keeps_its_form(form, kind):
    make, parts = FORMS[form]

    def errors(x, batch):
        return batch[0] @ parts(x)[0] + parts(x)[1] - batch[1]

    def gradients(x, batch):
        return 2 * batch[0][..., None] * errors(x, batch)[:, None], 2 * errors(x, batch)

    x0, data, psi = make(np.zeros((3, 2)), np.zeros(2)), (R, TARGETS), prox.Part("w", prox.L2(0.2))
    if kind == "loss":
        loss = risks.Loss(
            lambda *a: (errors(*a) ** 2).sum(axis=1), lambda *a: make(*gradients(*a)), data=data
        )
        problem = problems.risk_of(loss, x0, risks.CVaR(0), regularizer=psi)
    elif kind == "jax":
        problem = npag.Problem([npag.Level.from_jax(lambda *a: (errors(*a) ** 2).sum(), data=data)], x0, psi)
    else:
        level = npag.Level(
            lambda *a: 2 * (errors(*a) ** 2).mean(),
            lambda *a: make(*(g.mean(axis=0) for g in gradients(*a))),
            data=data,
        )
        problem = npag.Problem([level], x0, psi)
    seen = []
    result = npag.minimize(
        problem, x0=make(np.ones((3, 2)), np.ones(2)), callback=lambda at: seen.append(at.x)
    )
    A = np.column_stack([R, np.ones(90)])
    ridge = np.linalg.solve(A.T @ A / 90 + np.diag([0.1, 0.1, 0.1, 0]), A.T @ TARGETS / 90)
    assert type(result.x) is type(seen[0]) is type(problem.gradient(result.x)) is type(x0)
    assert_allclose(np.vstack(parts(result.x)), ridge, atol=1e-6)
    assert result.weights.iloc[1] == parts(result.x)[0][0, 1] and result.names[1].endswith("[0,1]")
    assert problem.objective(result.x) == pytest.approx(result.fun) and "8 of 8" in repr(result)
    with pytest.raises(npag.InputError, match=r"has the shape \(2, 3\)"):
        problem.objective(make(np.ones((2, 3)), np.ones(2)))


@pytest.mark.parametrize("returned", [np.asarray, float])
@pytest.mark.parametrize("factor", [1, 1.05])
def test_check_derivatives_allows_for_float32_and_still_finds_a_mistake(returned, factor):
    def value(x, batch):
        return returned(3 + np.mean(np.tanh(batch @ x.astype(np.float32)) ** 2))

    def jacobian(x, batch):
        return factor * 2 * (np.tanh(batch @ x) / np.cosh(batch @ x) ** 2) @ batch / len(batch)

    problem = npag.Problem([npag.Level(value, jacobian, data=R.astype(np.float32))], np.full(3, 0.3))
    if factor == 1:
        assert npag.check_derivatives(problem)[0] < 3e-3
    else:
        with pytest.raises(npag.InputError, match="does not match"):
            npag.check_derivatives(problem)


@pytest.mark.parametrize(
    ("value", "slope", "x"),
    [
        (lambda x: x @ x + x.sum(), lambda x: 2 * x + 1, np.zeros(3)),
        (
            lambda x: x[0] / np.linalg.norm(x),
            lambda x: np.eye(3)[0] / 3 - x * x[0] / 27,
            np.array([1.0, 2, 2]),
        ),
        (lambda x: 1e9 + 1e5 * x.sum(), lambda x: np.full(3, 1e5), np.full(3, 1e-4)),
    ],
    ids=["round at zero", "flat along x", "on a large constant"],
)
def test_a_level_in_float64_is_held_to_the_tolerance(value, slope, x):
    assert npag.check_derivatives(npag.Problem([npag.Level(value, slope)], x), x)[0] < 1e-5
    with pytest.raises(npag.InputError, match="does not match"):
        npag.check_derivatives(npag.Problem([npag.Level(value, lambda x: 1.001 * slope(x))], x), x)
