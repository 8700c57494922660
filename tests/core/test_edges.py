"""Starts at which a Newton step misleads: beside a domain's edge, or with one huge coordinate."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from scipy.special import logsumexp

import npag
from npag import prox


def solved(value, gradient, x0, regularizer=None):
    result = npag.minimize(npag.Problem([npag.Level(value, gradient)], x0, regularizer))
    assert result.success, result.message
    return result.fun


@pytest.mark.parametrize("seed", range(12))
def test_a_start_beside_the_edge_of_the_domain(seed):
    rng = np.random.default_rng(seed)
    size, unit, weight = rng.integers(2, 7), 10 ** rng.uniform(-4, 4), 10 ** rng.uniform(-5, 5)
    x0, c = rng.random(size) + 0.1, rng.normal(size=size)
    x0[: rng.integers(1, size)] *= 10 ** -rng.uniform(10, 150)
    entropy = solved(
        lambda x: weight * x @ (np.log(x) + c),
        lambda x: weight * (np.log(x) + 1 + c),
        x0 / x0.sum(),
        prox.Simplex(),
    )
    assert entropy == pytest.approx(-weight * logsumexp(-c), rel=1e-6)
    roots = solved(
        lambda x: np.sum(x / unit - 2 * np.sqrt(x / unit)),
        lambda x: (1 - np.sqrt(unit / x)) / unit,
        unit * x0,
        prox.NonNegative(),
    )
    assert roots == pytest.approx(-size, rel=1e-6)
    a, limits = weight * np.exp(c), prox.Budget(1) + prox.Box(0, 1)
    utility = solved(lambda x: -a @ np.sqrt(x), lambda x: -a / (2 * np.sqrt(x)), x0 / x0.sum(), limits)
    assert utility == pytest.approx(-np.linalg.norm(a), rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_an_answer_beside_the_edge_of_the_domain(seed):
    c = 30 * np.random.default_rng(seed).normal(size=8)
    found = solved(lambda x: x @ (np.log(x) + c), lambda x: np.log(x) + 1 + c, np.ones(8) / 8, prox.Simplex())
    assert found == pytest.approx(-logsumexp(-c), rel=1e-6)


@pytest.mark.parametrize("centre", [1e7, 1e9, 1e11])
def test_a_coordinate_far_larger_than_the_bends(centre):
    beside = solved(
        lambda x: (x[0] - centre) ** 2 + rosen(x[1:]) + 1,
        lambda x: np.r_[2 * (x[0] - centre), rosen_der(x[1:])],
        [centre, -1.2, 1],
    )
    shift = centre / 100
    shifted = solved(lambda x: rosen(x - shift) + 1, lambda x: rosen_der(x - shift), [shift - 1.2, shift + 1])
    assert [beside, shifted] == pytest.approx([1, 1], rel=1e-6)


@pytest.mark.parametrize("far", [30, 40, 100, 300])
def test_a_steep_coordinate_beside_a_flat_one(far):
    found = solved(lambda x: np.sum(np.exp(x) - 2 * x), lambda x: np.exp(x) - 2, [-far, far])
    assert found == pytest.approx(4 - 4 * np.log(2), rel=1e-6)
