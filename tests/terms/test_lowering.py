"""The presets on graphs of sampled terms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import npag
from npag import estimators, losses, problems, prox, risks, theory
from tests.core import toys

RNG = np.random.default_rng(2)
R = RNG.normal(np.linspace(0.6, 1, 4), np.linspace(0.7, 1.5, 4), (80, 4))
Y, WEIGHTS, START = RNG.normal(size=80), RNG.integers(3, size=80), np.array([0.1, 0.2, 0.3, 0.4])
LOSS = losses.portfolio(R)
GAIN = -npag.mean(LOSS)


def python_mean(value, slope):
    return npag.Level(lambda x, b: value(b @ x).mean(), lambda x, b: slope(b @ x) @ b / len(b), data=R)


SECOND, FIRST = python_mean(np.square, lambda s: 2 * s), python_mean(lambda s: s, np.ones_like)


def test_nested_spider_on_a_ratio_is_the_statement():
    """Each mean has its own SPIDER estimate, and the ratio is taken of those."""
    problem, seen = npag.Problem(SECOND / FIRST, START, prox.Simplex()), []

    def recorded(level):
        return npag.Level(level.value, lambda x, b: seen.append(b) or level.jacobian(x, b), data=R)

    estimator = estimators.Spider(batch_size=5, stage_length=100)
    watched = npag.Problem(recorded(SECOND) / recorded(FIRST), START, prox.Simplex(), smoothness=1.0)
    ours, _ = toys.path(watched, 8, "civr", estimator=estimator, eta=0.05)
    batches = iter([batch for batch in seen if len(batch) == 5][::2])

    def means(x, rows):
        return [
            np.append(level.value(x, own), level.jacobian(x, own))
            for level, own in zip((SECOND, FIRST), rows, strict=True)
        ]

    x, (top, bottom) = START, means(START, (R, R))
    for iterate in ours:
        old, x = x, toys.onto_simplex(x - 0.05 * (top[1:] - top[0] / bottom[0] * bottom[1:]) / bottom[0])
        assert_allclose(iterate, x, atol=1e-12)
        rows = next(batches, R), next(batches, R)
        top, bottom = np.array([top, bottom]) + means(x, rows) - np.array(means(old, rows))
    assert problem.depth == 3 and problem.objective(x) < problem.objective(START)


@pytest.mark.parametrize(
    ("make", "method"),
    [
        (lambda: SECOND / FIRST**2 + npag.log(FIRST) * 0.1, "nested_spider"),
        (lambda: npag.mean((Y - losses.portfolio(R, weights=WEIGHTS)) ** 2), "nested_spider"),
        (lambda: risks.CVaR(0.7)(LOSS) + 0.3 * SECOND, "nested_spider"),
        (lambda: risks.Variance()(LOSS) / FIRST, "lsvrg"),
    ],
    ids=["a shared mean", "arithmetic on rows", "a kink in a sum", "a reweighted ratio"],
)
def test_a_preset_reaches_the_answer_of_auto(make, method):
    problem = npag.Problem(make(), START, prox.Simplex())
    best, result = npag.minimize(problem), npag.minimize(problem, method, passes=250)
    assert best.success and result.fun - best.fun < 3e-3 * (problem.objective(START) - best.fun)


def test_a_ratio_of_built_in_means_is_one_kernel():
    problem = npag.Problem(npag.mean(losses.squared(R, Y)) / GAIN, START, prox.Simplex())
    result = npag.minimize(problem, "nested_spider")
    assert toys.unstarted_run(problem, method="nested_spider").is_compiled
    assert result.success and result.fun == pytest.approx(npag.minimize(problem).fun, rel=1e-6)


@pytest.mark.parametrize(
    ("term", "constraints", "message"),
    [
        (risks.Gini()(LOSS) / GAIN, [], r"Gini\(0.0\)\(portfolio\(x\)\) is not a nested mean.*auto or lsvrg"),
        (problems.cox(R, Y, Y > 0).term + FIRST, [], r"cox\(x\) is coupled.*Use auto"),
        (SECOND, [GAIN >= 0.8], r"constraint -mean\(portfolio\(x\)\) >= 0.8.*Use auto"),
        (npag.Level(np.sum, np.ones_like)(LOSS), [], r"every row of portfolio\(x\) at once. Use auto"),
        (npag.mean((LOSS + GAIN) ** 2), [], "rows that can be sampled one by one. Use auto"),
    ],
)
def test_a_refusal_names_the_term_and_a_method_that_can(term, constraints, message):
    problem = npag.Problem(term, START, prox.Simplex(), constraints=constraints)
    with pytest.raises(npag.InputError, match=f"'nested_spider' does not fit this problem: .*{message}"):
        npag.minimize(problem, "nested_spider")
    assert npag.minimize(problem).success


def test_the_theory_refuses_a_graph_that_is_no_list():
    with pytest.raises(npag.InputError, match="for a list of levels"):
        theory.composite(npag.Problem(SECOND / FIRST, START))
