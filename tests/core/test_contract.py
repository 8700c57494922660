"""What every estimator must do. One row in ESTIMATORS enrols another."""

import dataclasses
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import npag
from examples.my_method.anchored import Anchored
from npag import estimators, registry
from npag.estimators.blocks import BlockEstimator
from npag.levels.problem import evaluator
from tests.core import toys

# estimator, whether whole batches make it exact, the gradient mapping it reaches relative to the first
ESTIMATORS = [
    (estimators.Spider(), True, 1e-7),
    (estimators.Sarah(), True, 1e-7),
    (estimators.GrowingSpider(), True, 1e-7),
    (estimators.Page(), True, 1e-7),
    (estimators.Svrg(), True, 1e-7),
    (estimators.Lsvrg(), True, 1e-7),
    (estimators.Vrsc(), True, 1e-7),
    (estimators.Saga(), True, 1e-7),
    (estimators.Full(), True, 1e-7),
    (estimators.Storm(), True, 0.1),
    (estimators.MiniBatch(), True, 0.5),
    (estimators.MovingAverage(), False, 0.5),
    (estimators.MovingAverage(extrapolate=True, shared_batch=False), False, 0.5),
    (estimators.LaggedAverage(), False, 0.5),
    (estimators.CorrectedAverage(), True, 0.5),
    (Anchored(), True, 1e-7),
]


@pytest.fixture(params=ESTIMATORS, ids=lambda row: type(row[0]).__name__)
def row(request):
    return request.param


def deep(estimator):
    return toys.network(2 if isinstance(estimator, estimators.Vrsc) else 3)


def test_every_built_in_is_enrolled():
    built_in = {registry.lookup("estimator", name) for name in registry.names("estimator")}
    assert {
        cls for cls in built_in if cls.__module__.startswith("npag.") and not issubclass(cls, BlockEstimator)
    } <= {type(row[0]) for row in ESTIMATORS}


def test_whole_batches_give_the_exact_gradient(row):
    estimator, exact, _ = row
    if not isinstance(estimator, estimators.Full):
        estimator = dataclasses.replace(estimator, batch_size=1000, stage_length=4)
    if isinstance(estimator, estimators.GrowingSpider):
        estimator = dataclasses.replace(estimator, restart_batch_size=1000)
    _, result = toys.path(deep(estimator).problem, 10, estimator=estimator, track_error=True)
    errors = result.history.estimator_error[1:]
    assert errors.iloc[0] < 1e-28
    assert (errors.max() < 1e-28) == exact


def test_samples_are_what_the_levels_observe(row):
    estimator, observed = row[0], []
    toy = deep(estimator)

    def counting(function):
        return lambda y, batch: (observed.append(len(batch)), function(y, batch))[1]

    levels = [npag.Level(counting(f), counting(J), data=np.arange(size)) for size, f, J in toy.levels]
    problem = npag.Problem(levels, toy.problem.x0, closed_form=evaluator(toy.problem), smoothness=1.0)
    observed.clear()
    result = npag.minimize(problem, estimator=estimator, passes=8, tol=0)
    assert result.samples == sum(observed) >= 8 * problem.pass_samples


def test_no_step_exceeds_eta_epsilon(row):
    toy, eta, C = deep(row[0]), 2.0, 0.01
    path, result = toys.path(toy.problem, 40, estimator=row[0], eta=eta, C=C, track_error=True)
    lengths = np.linalg.norm(np.diff([toy.problem.x0, *path], axis=0), axis=1)
    bounds = eta * np.sqrt(result.history.precision_squared[1:])
    assert (lengths <= bounds * (1 + 1e-12)).all()
    assert lengths[0] == pytest.approx(eta * C)


def test_one_seed_gives_one_result(row):
    problem = deep(row[0]).problem
    first, again, other = (
        npag.minimize(problem, estimator=row[0], passes=6, seed=seed).x for seed in (0, 0, 1)
    )
    assert_array_equal(first, again)
    assert np.array_equal(first, other) == isinstance(row[0], estimators.Full)


def test_it_converges(row):
    estimator, _, share = row
    R = toys.some_returns(100, 4)
    moments = npag.Level(
        lambda x, rows: [np.mean(rows @ x), np.mean((rows @ x) ** 2)],
        lambda x, rows: [rows.mean(axis=0), 2 * (rows @ x) @ rows / len(rows)],
        data=R + 0.5,
    )
    outer = npag.Level(lambda y: -y[0] + 0.2 * (y[1] - y[0] ** 2), lambda y: [-1 - 0.4 * y[0], 0.2])
    problem = npag.Problem([moments, outer], np.zeros(4), npag.prox.L1(0.01))
    tol = share * np.linalg.norm(problem.gradient(problem.x0))
    assert npag.minimize(problem, estimator=estimator, tol=tol, passes=2000).success


def test_the_schedules_have_their_shapes():
    problem = toys.portfolio().problem
    for schedule, shape in {"inv_sqrt": math.sqrt, "inv_linear": float, "constant": lambda k: 1}.items():
        _, result = toys.path(problem, 48, schedule=schedule, C=0.5, track_error=True)
        expected = [(0.5 / shape(t // 16 + 1)) ** 2 for t in range(48)]
        assert_allclose(result.history.precision_squared[1:], expected)


@pytest.mark.usefixtures("uncompiled")
def test_sagas_mean_is_its_tables_after_repeated_indices():
    R = toys.some_returns(rows=12)
    run = toys.unstarted_run(
        npag.problems.portfolio(R), estimator=estimators.Saga(batch_size=9, stage_length=200)
    )
    run.advance(200, 10**9)
    tracker = run.estimator.tracked[0].tracker
    scores = tracker.table[:, 0]
    assert len(set(tracker.batch)) < len(tracker.batch)
    expected = [scores.mean(), np.mean(scores**2), *R.mean(axis=0), *(2 * scores @ R / len(R))]
    assert_allclose(tracker.mean, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("estimator", ["saga", "full"])
def test_a_stream_is_refused_by_name(estimator):
    with pytest.raises(npag.InputError, match=f"'{estimator}' needs finite sums, and level 1 is a stream"):
        npag.minimize(npag.problems.portfolio(npag.problems.gaussian_stream()), estimator=estimator)
