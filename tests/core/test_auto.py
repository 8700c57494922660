import numpy as np
import pytest
from scipy import optimize

import npag
from npag import problems, prox
from npag.data import load_returns
from npag.engine.reference import _descend, _Search
from npag.levels.problem import evaluator
from tests.core import toys


def random_problem(seed):
    """Heavy tails, odd units, and from few rows to many."""
    rng = np.random.default_rng(seed)
    assets, unit = rng.integers(1, 25), 10.0 ** rng.integers(-2, 3)
    rows = int(4 * assets * 10 ** rng.uniform(0, 1.5))
    R = unit * (rng.standard_t(rng.choice([3, 30]), (rows, assets)) + rng.standard_normal((rows, 1)) + 0.2)
    labels = np.append([1, -1], np.sign(R[2:, 0] + unit * rng.standard_normal(rows - 2)))
    return [
        lambda: problems.portfolio(R, l1=0.01 * unit),
        lambda: problems.portfolio(R, regularizer=prox.Box(-0.1 / unit, 0.2 / unit)),
        lambda: problems.semideviation(R, delta=1e-6 * unit**2),
        lambda: problems.classification(R, labels, "logistic", l1=unit / rows),
        lambda: problems.entropic_risk(R, unit * rng.choice([5, 1, 0.1])),
        lambda: problems.nested_risk(R, 3, k=3 / unit),
    ][seed % 6]()


@pytest.mark.parametrize("seed", range(48))
def test_it_matches_a_deterministic_solver_on_random_problems(seed):
    problem = random_problem(seed)
    result = npag.minimize(problem, passes=3000)
    optimum, _, _ = _descend(
        _Search(problem), problem.x0, 1e-10 * np.linalg.norm(problem.gradient(problem.x0)), 600
    )
    objective = result.history.objective
    assert result.success
    assert result.fun - optimum <= 1e-10 * (objective[0] - optimum) + 1e-13 * abs(optimum)
    assert (np.diff(objective) <= 1e-13 * objective.abs().max()).all()


@pytest.mark.parametrize(
    "regularizer", [prox.ElasticNet(), prox.NonNegative(), prox.L2Ball(0.1), prox.GroupL1(0.1, 3)]
)
def test_it_takes_any_regulariser(regularizer):
    toy = toys.network(3)
    problem = npag.Problem(toy.problem.levels, toy.problem.x0, regularizer)
    result = npag.minimize(problem, tol=1e-6, passes=5000)
    step = result.x - problem.gradient(result.x)
    assert result.success and np.linalg.norm(regularizer.prox(step, 1.0) - result.x) < 1e-4


def test_it_follows_a_curved_valley_with_no_samples_at_all():
    problem = npag.Problem([npag.Level(optimize.rosen, optimize.rosen_der)], [-1.2, 1.0])
    assert npag.minimize(problem, passes=5000).x == pytest.approx([1, 1], abs=1e-5)


def test_everything_it_evaluates_is_counted():
    toy, observed = toys.network(3), []

    def counting(function):
        return lambda y, batch: (observed.append(len(batch)), function(y, batch))[1]

    levels = [npag.Level(counting(f), counting(J), data=np.arange(size)) for size, f, J in toy.levels]
    # An absurd L shows that it is not used either.
    problem = npag.Problem(levels, toy.problem.x0, closed_form=evaluator(toy.problem), smoothness=1e9)
    observed.clear()
    result = npag.minimize(problem, passes=30, tol=0)
    assert result.samples == sum(observed) < 32 * problem.pass_samples
    assert result.fun < result.history.objective[0] - 0.1


def test_a_long_sum_starts_on_small_restarts():
    problem = problems.semideviation(problems.gaussian_stream(assets=10).sample(300_000))
    best = npag.minimize(problem)
    early = npag.minimize(problem, passes=0.5)
    assert best.success and early.samples < problem.pass_samples
    assert early.fun - best.fun < 0.02 * (early.history.objective[0] - best.fun)


def test_rounding_in_the_objective_does_not_stall_it():
    """theta log(u), with u near 1, loses digits that the gradient keeps."""
    problem = problems.entropic_risk(load_returns("sp500").values, theta=10.0)
    assert [npag.minimize(problem, passes=200, seed=seed).status for seed in range(6)] == ["converged"] * 6
