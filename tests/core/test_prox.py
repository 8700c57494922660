import math
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import npag
from npag import prox
from tests.core import toys

LOWER, WEIGHTS = np.array([-1, 0, 0.2, -3, -0.1, 0]), np.array([0, 0.1, 0.2, 0.5, 1, 3])

# regulariser: its penalty and constraints in CVXPY
STATEMENTS = [
    (prox.Zero(), lambda y: (0, [])),
    (prox.L1(0.4), lambda y: (0.4 * cp.norm1(y), [])),
    (prox.L1(WEIGHTS), lambda y: (WEIGHTS @ cp.abs(y), [])),
    (prox.ElasticNet(0.3, 2.0), lambda y: (0.3 * cp.norm1(y) + cp.sum_squares(y), [])),
    (prox.Box(-0.5, 0.2), lambda y: (0, [y >= -0.5, y <= 0.2])),
    (prox.Box(LOWER, None), lambda y: (0, [y >= LOWER])),
    (prox.NonNegative(), lambda y: (0, [y >= 0])),
    (prox.Simplex(2.0), lambda y: (0, [y >= 0, cp.sum(y) == 2])),
    (prox.Budget(-2), lambda y: (0, [cp.sum(y) == -2])),
    (prox.L1(WEIGHTS, LOWER), lambda y: (WEIGHTS @ cp.abs(y - LOWER), [])),
    (prox.L2(WEIGHTS), lambda y: (WEIGHTS @ cp.square(y) / 2, [])),
    (
        prox.GroupL1(0.5, 3) + prox.ElasticNet(0.2, 1.0) + prox.NonNegative(),
        lambda y: (
            0.5 * (cp.norm(y[:3]) + cp.norm(y[3:])) + 0.2 * cp.sum(y) + cp.sum_squares(y) / 2,
            [y >= 0],
        ),
    ),
    (
        prox.Part([4, 0], prox.L2Ball(0.3) + prox.L1(0.1)) + prox.Part(slice(1, 4), prox.Simplex()),
        lambda y: (0.1 * cp.norm1(y[::4]), [cp.norm(y[::4]) <= 0.3, y[1:4] >= 0, cp.sum(y[1:4]) == 1]),
    ),
    (prox.L2Ball(1.5), lambda y: (0, [cp.norm2(y) <= 1.5])),
    (prox.GroupL1(0.9, 4), lambda y: (0.9 * (cp.norm2(y[:4]) + cp.norm2(y[4:])), [])),
    (prox.GroupL1(0.9, [7, 2, 7, 2, 7, 2]), lambda y: (0.9 * (cp.norm2(y[::2]) + cp.norm2(y[1::2])), [])),
]


@pytest.mark.parametrize(("regularizer", "statement"), STATEMENTS, ids=lambda value: type(value).__name__)
def test_prox_and_value_agree_with_a_cone_solver(regularizer, statement):
    rng = np.random.default_rng(0)
    for _ in range(4):
        u, eta, y = rng.standard_normal(6) * rng.choice([0.3, 2]), rng.uniform(0.2, 2), cp.Variable(6)
        penalty, constraints = statement(y)
        best = cp.Problem(cp.Minimize(penalty + cp.sum_squares(y - u) / (2 * eta)), constraints).solve(
            "CLARABEL"
        )
        ours = regularizer.prox(u, eta)
        assert_allclose(ours, y.value, atol=2e-4)
        assert regularizer.value(ours) + np.sum((ours - u) ** 2) / (2 * eta) == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize(
    "regularizer", [row[0] for row in STATEMENTS], ids=lambda value: type(value).__name__
)
def test_nan_is_never_turned_into_a_sound_point(regularizer):
    for position in range(6):
        u = np.ones(6)
        u[position] = np.nan
        assert np.isnan(regularizer.prox(u, 1.0)).any()


def test_the_simplex_projection_equals_the_sorting_one_at_any_scale():
    rng = np.random.default_rng(1)
    for _ in range(300):
        u = np.round(
            rng.standard_normal(rng.integers(1, 40)) * 10.0 ** rng.integers(-3, 3), rng.integers(1, 9)
        )
        assert_allclose(prox.Simplex().prox(u, 1.0), toys.onto_simplex(u), atol=1e-11)
    assert prox.Simplex().prox([3e18, -1e18, 1.0], 1.0).tolist() == [1, 0, 0]


@pytest.mark.parametrize("constraint", [prox.Box(), prox.NonNegative(), prox.Simplex(), prox.L2Ball()])
def test_a_start_outside_a_constraint_is_projected(constraint):
    x0 = np.array([-2.0, 3.0])
    problem = npag.Problem([npag.Level(lambda x: x @ x, lambda x: 2 * x)], x0, constraint)
    assert constraint.value(x0) == math.inf
    assert problem.x0.tolist() == constraint.prox(x0, 1.0).tolist()


def test_a_regulariser_in_plain_numpy_serves_a_compiled_problem():
    @dataclass
    class Lasso(prox.Regularizer):
        def value(self, x):
            return 0.01 * np.abs(x).sum()

        def prox(self, u, eta):
            return toys.soft_threshold(0.01)(u, eta)

    R = toys.some_returns()
    mine, built_in = (npag.minimize(npag.problems.portfolio(R, regularizer=psi)) for psi in (Lasso(), None))
    assert_allclose(mine.x, built_in.x, atol=1e-7)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: prox.L1(-1), "l1 weight must be zero or a positive"),
        (lambda: prox.L1([0.1, math.nan]), "l1 weight must be a number, or one for each"),
        (lambda: prox.Box(1, 0), "lower <= upper"),
        (lambda: prox.L2Ball(0), "radius must be a positive"),
        (lambda: prox.GroupL1(0.1, 0), "size of a group"),
        (lambda: prox.L1([1, 2]).prox(np.ones(3), 1), "2 entries, and x has 3"),
        (lambda: prox.GroupL1(0.1, [0, 1]).prox(np.ones(3), 1), "each of the 3 coordinates"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises(npag.InputError, match=message):
        make()
