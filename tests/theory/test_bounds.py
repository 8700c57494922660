"""The paper's inequalities, on real runs. Each is shown to fail when its hypothesis is broken."""

import numpy as np
import pytest

import npag
from npag import theory
from npag.estimators import Spider
from npag.schedules import Constant
from npag.solvers import NPAG
from npag.theory.cost import step_samples
from tests.core.toys import repeat
from tests.theory.support import errors, sines, tight


def margin(draws):
    return 3.5 * draws.std(axis=0) / np.sqrt(len(draws))


def stages_samples(plan, stages):
    every = [plan.sizes(stage) for stage in range(1, stages + 1)]
    return sum(step_samples(plan, s, True) + (s.length - 1) * step_samples(plan, s, False) for s in every)


def test_the_spider_lemma_is_an_equality_on_a_tight_problem():
    estimator = Spider(batch_size=4, stage_length=8, restart_batch_size=50)
    ratios = errors(tight(), 300, estimator=estimator, schedule=Constant(1.0), eta=0.1, samples=50 + 8 * 7)
    # sigma^2 / B + t L^2 |step|^2 / b
    lemma = 1 / 50 + np.arange(8) * 2**2 * 0.1**2 / 4
    assert (np.abs(ratios.mean(axis=0) - lemma) < margin(ratios)).all()
    assert (margin(ratios) < lemma / 3).all()


@pytest.mark.parametrize(
    ("estimator", "rows", "stages", "attained"),
    [
        ("spider", None, 1, 0.95),
        ("spider", 36, 1, 0.9),
        ("svrg", None, 1, 0.7),
        ("svrg", 108, 1, 0.65),
        ("saga", 64, 4, 0.45),
        ("minibatch", None, 2, 0.95),
    ],
)
def test_one_level_parameters_keep_the_error_just_within_the_precision(estimator, rows, stages, attained):
    problem = tight(rows)
    budget = stages_samples(theory.plan(problem, 1.0, estimator), stages)
    ratios = errors(
        problem, 150, estimator=estimator, schedule=theory.Theory(precision=1, gap=1), samples=budget
    )
    assert (ratios.mean(axis=0) - margin(ratios) <= 1).all()
    assert (ratios.mean(axis=0) + margin(ratios))[-1] >= attained


@pytest.mark.parametrize("depth", [2, 3])
def test_the_nested_lemma(depth):
    def mean_ratios(problem):
        budget = stages_samples(theory.plan(problem, 0.1), 3)
        return errors(problem, 20, schedule=theory.Theory(gap=1), samples=budget).mean(axis=0)

    honest = mean_ratios(sines(depth))
    assert len(honest) == 1 + 2 + 3
    assert 0 < honest.max() <= 1
    # The lemma has room to spare, so the deviations must be understated a good deal to break it.
    assert mean_ratios(sines(depth, stated_noise=0.002)).max() > 1


def test_the_npag_theorem_bounds_the_random_output():
    def mean_gradient(stated_deviation):
        level = npag.Level(
            lambda x, noise: -np.cos(x[0]),
            lambda x, noise: np.sin(x) + noise,
            sample=lambda rng, size: 5 * rng.standard_normal() / np.sqrt(size),
            constants=npag.Constants(smoothness=1, jacobian_deviation=stated_deviation),
        )
        problem = npag.Problem([level], [np.pi / 2], closed_form=lambda x: (-np.cos(x[0]), np.sin(x)))
        cost = theory.predict(theory.plan(problem, 0.5, "minibatch"), gap=1)
        method = npag.Method("minibatch", NPAG(output="random"), theory.Theory(precision=0.5, gap=1))
        results = repeat(problem, 30, method=method, samples=cost.samples, tol=0, record_every=10**9)
        assert {result.iterations for result in results} == {cost.iterations} == {400}
        return np.mean([abs(np.sin(result.x[0])) for result in results])

    assert mean_gradient(5) <= 0.5 < mean_gradient(0.05)
