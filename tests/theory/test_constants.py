"""The built-in problems' constants against ratios sampled from their own components."""

import dataclasses
import itertools

import numpy as np
import pytest

import npag
from npag import problems, theory
from npag.levels.bounds import MeanSquareConstants

STREAM = problems.gaussian_stream(assets=3, factors=2, seed=1)
TABLE = STREAM.sample(25, seed=2) + 0.3
LABELS = np.resize([1, -1], len(TABLE))
RADIUS = 0.8

ON_RETURNS = {
    "portfolio": problems.portfolio,
    "semideviation": lambda returns: problems.semideviation(returns, delta=0.1),
    "nested_risk": lambda returns: problems.nested_risk(returns, depth=2),
    "entropic_risk": problems.entropic_risk,
}
CASES = (
    {name: lambda make=make: make(TABLE) for name, make in ON_RETURNS.items()}
    | {f"{name} on a stream": lambda make=make: make(STREAM) for name, make in ON_RETURNS.items()}
    | {
        loss: lambda loss=loss: problems.classification(TABLE, LABELS, loss)
        for loss in ("logistic_difference", "two_layer", "logistic")
    }
    | {"policy_evaluation": lambda: problems.policy_evaluation(states=3, features=2)}
)


def places(problem):
    return [term.place for term in problem.graph.terms[1:]]


def distribution(level):
    """Every row that a level can draw, and its probability. Gauss-Hermite nodes stand for the Gaussian."""
    if level.components:
        rows = np.zeros((1, 0)) if level.rows is None else level.rows.matrix
        return rows, np.full(len(rows), 1 / len(rows))
    if level.rows is STREAM:
        nodes, weights = np.polynomial.hermite_e.hermegauss(5)
        choices = np.array(list(itertools.product(range(5), repeat=3)))
        rows = STREAM.mean + nodes[choices] @ np.linalg.cholesky(STREAM.covariance).T
        return rows, (weights / weights.sum())[choices].prod(axis=1)
    transitions = np.diff(level.function.cumulative, prepend=0)
    choices = np.array(list(itertools.product(range(3), repeat=3)))
    return choices, transitions[range(3), choices].prod(axis=1)


def components(level, place, rows, point):
    """The value and the flat Jacobian of each component."""
    values, jacobians = (
        np.zeros((len(rows), place.outputs)),
        np.zeros((len(rows), place.outputs, place.inputs)),
    )
    for j, row in enumerate(rows):
        if isinstance(level, npag.RowLevel):
            below = point[-1] if place.below_size else 0.0
            arguments = row @ point[: len(row)], level.targets[j] if len(level.targets) else 0.0, below
            values[j] = level.link.value(*arguments)
            for k, (by_score, by_below) in enumerate(level.link.slopes(*arguments)):
                jacobians[j, k] = [*(by_score * row), by_below][: place.inputs]
        else:
            level.function.add_value(point, row, 1.0, values[j])
            level.function.add_jacobian(point, row, 1.0, jacobians[j].reshape(-1))
    return values, jacobians.reshape(len(rows), -1)


def reachable_points(problem, samples, rng):
    """One point for each level: x within the radius, carried up through the means of the levels."""
    x = rng.standard_normal(len(problem.x0))
    x *= RADIUS * rng.choice([0.02, 0.3, 1.0]) / np.linalg.norm(x)
    points, below = [], np.zeros(0)
    for level, place, (rows, weights) in zip(problem.levels, places(problem), samples, strict=True):
        points.append(np.concatenate([x[: place.x_size], below]))
        below = weights @ components(level, place, rows, points[-1])[0]
    return points


@pytest.mark.parametrize("name", CASES)
def test_constants_bound_sampled_ratios_and_are_not_vacuous(name):
    problem, rng = CASES[name](), np.random.default_rng(0)
    samples = [distribution(level) for level in problem.levels]
    stated, seen = problem.constants(RADIUS), np.zeros((problem.depth, 4))
    for trial in range(40):
        pairs = zip(*(reachable_points(problem, samples, rng) for _ in range(2)), strict=True)
        for i, ((here, there), (rows, weights)) in enumerate(zip(pairs, samples, strict=True)):
            there = here + (there - here) * (1e-3 if trial % 2 else 1)
            a, b = (components(problem.levels[i], places(problem)[i], rows, y) for y in (here, there))
            ratios = [
                ((u - v) ** 2).sum(axis=1) / ((here - there) ** 2).sum() for u, v in zip(a, b, strict=True)
            ]
            in_mean_square = isinstance(stated[i], MeanSquareConstants)
            slopes = [weights @ each if in_mean_square else each.max() for each in ratios]
            variances = [weights @ ((u - weights @ u) ** 2).sum(axis=1) for u in a]
            seen[i] = np.maximum(seen[i], np.sqrt([*slopes, *variances]))
    bounds = np.array([dataclasses.astuple(constants) for constants in stated], dtype=float)
    assert (seen <= bounds + 1e-7).all()
    if "entropic" not in name:  # its logarithm is bounded at a floor far below any true value
        assert (seen[:, :2] >= bounds[:, :2] / 30).all()


@pytest.mark.parametrize("loss", ["logistic_difference", "two_layer", "logistic"])
def test_a_loss_attains_its_slope_and_curvature(loss):
    problem = problems.classification([[1.0], [-1.0]], [1, -1], loss)
    margins = np.linspace(-20, 20, 8001)
    slopes = np.array([problem.levels[0].link.slopes(s, 1.0, 0.0)[0][0] for s in margins])
    (stated,) = problem.constants()
    for found, bound in ((slopes, stated.lipschitz), (np.diff(slopes) / 0.005, stated.smoothness)):
        assert bound * (1 - 1e-4) <= np.abs(found).max() <= bound


def test_the_logarithm_attains_its_constants_at_its_floor():
    problem = problems.entropic_risk(TABLE)
    logarithm, stated = problem.levels[1].function, problem.constants(1.0)[1]
    points = logarithm.floor * np.linspace(-1, 3, 4001)
    slopes = np.zeros((len(points), 1))
    for point, slope in zip(points, slopes, strict=True):
        logarithm.add_jacobian([point], None, 1.0, slope)
    assert slopes.max() == pytest.approx(stated.lipschitz)
    assert np.abs(np.diff(slopes[:, 0]) / np.diff(points)).max() == pytest.approx(stated.smoothness, rel=2e-3)


def test_the_streams_mean_squares_hold_on_a_large_sample():
    rows = STREAM.sample(400_000, seed=3)
    top = np.linalg.eigh(rows.T @ rows)[1][:, -1]
    scores, norms = rows @ top, np.linalg.norm(rows, axis=1)
    level = problems.portfolio(STREAM).constants(RADIUS)[0]
    worst_direction = [
        np.hypot(scores, 2 * RADIUS * scores**2),
        2 * norms * scores,
        np.hypot(RADIUS * (scores - scores.mean()), RADIUS**2 * (scores**2 - np.mean(scores**2))),
    ]
    for sampled, bound in zip(worst_direction, dataclasses.astuple(level), strict=False):
        assert 0.8 * bound < np.sqrt(np.mean(sampled**2)) < 1.01 * bound


def test_only_what_holds_globally_is_known_without_a_radius():
    inner, outer = problems.portfolio(TABLE).constants()
    assert (inner.lipschitz, outer.lipschitz, outer.smoothness) == (None, None, 0.4)
    whole = theory.composite(problems.nested_risk(TABLE, 4, regularizer=npag.prox.Zero()))
    assert whole.value_deviation is None
    assert None not in (whole.lipschitz, whole.smoothness, whole.jacobian_deviation)


@pytest.mark.parametrize("depth", [2, 3, 6])
def test_the_composite_constants_bound_nested_risk_itself(depth):
    def gradient(x):
        risk, slope = -(TABLE @ x).mean(), -TABLE.mean(axis=0)
        for _ in range(depth - 1):
            excess = 3 * (-TABLE @ x - risk)
            share = 0.5 / (1 + np.exp(-excess))
            slope = slope - share @ (TABLE + slope) / len(TABLE)
            risk += 0.5 * np.logaddexp(0, excess).mean() / 3
        return slope

    whole = theory.composite(problems.nested_risk(TABLE, depth))
    for x, y in np.random.default_rng(0).normal(0, 0.2, (50, 2, 3)):
        assert np.linalg.norm(gradient(x)) <= whole.lipschitz
        assert np.linalg.norm(gradient(x) - gradient(y)) <= whole.smoothness * np.linalg.norm(x - y)
