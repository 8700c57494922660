import numpy as np
import pytest
import scipy.sparse
from scipy import optimize
from threadpoolctl import threadpool_limits

import npag
from npag import problems, prox
from npag.data import load_returns
from npag.levels.problem import evaluator
from tests.core import awkward, toys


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


def never_rose(result):
    objective = result.history.objective.to_numpy()
    return (np.diff(objective) <= 1e-12 * np.abs(objective[:-1]) + 1e-15).all()


@pytest.mark.parametrize("seed", range(36))
def test_its_answer_is_a_fixed_point_of_the_proximal_step(seed):
    problem = random_problem(seed)
    result, step = npag.minimize(problem), 1 / problem.smoothness

    def move(x):
        return np.linalg.norm(problem.regularizer.prox(x - step * problem.gradient(x), step) - x)

    assert result.success and never_rose(result)
    assert move(result.x) <= 1e-7 * move(problem.x0) + 1e-14


# Each kind of problem under each regulariser, once.
@pytest.mark.parametrize("kind", range(8), ids=awkward.KINDS)
def test_it_matches_a_conic_solver_in_awkward_units(kind):
    outcomes = [awkward.outcome(seed) for seed in range(kind, 72, 8)]
    assert "wrongly converged" not in outcomes and "did not converge" not in outcomes
    assert outcomes.count("right") >= 6  # or the conic solver has checked little


def test_a_draw_is_unchecked_when_the_conic_solver_fails(monkeypatch):
    def fail(*arguments, **settings):
        raise awkward.cp.SolverError

    assert awkward.outcome(0) == "right"
    monkeypatch.setattr(awkward.cp.Problem, "solve", fail)
    assert awkward.outcome(0) == "unchecked"


@pytest.mark.parametrize("seed", range(4))
def test_the_units_of_columns_change_neither_the_answer_nor_much_of_the_work(seed):
    X, y = toys.some_examples(2000, 12, seed)
    units = 10 ** np.random.default_rng(seed).uniform(-6, 9, 12)
    plain, odd = (npag.minimize(problems.classification(A, y, "logistic", l1=0)) for A in (X, X * units))
    assert odd.success and odd.x * units == pytest.approx(plain.x, rel=1e-5)
    assert odd.samples <= 2 * plain.samples


def test_a_warm_start_takes_a_few_passes():
    X, y = toys.some_examples(20_000, 30)
    near = npag.minimize(problems.classification(X, y, "logistic", l1=1.01e-3)).x
    problem = problems.classification(X, y, "logistic", l1=1e-3)
    cold, warm = npag.minimize(problem), npag.minimize(problem, x0=near)
    assert warm.success and warm.fun == pytest.approx(cold.fun, rel=1e-12)
    assert warm.samples <= 0.6 * cold.samples
    assert npag.minimize(problem, x0=cold.x * (1 + 1e-7)).samples <= 7 * problem.pass_samples


def test_a_wide_sparse_problem_matches_liblinear():
    """A matrix over these columns would take 80 GB."""
    rng = np.random.default_rng(0)
    X = scipy.sparse.random_array((3000, 100_000), density=3e-4, rng=rng, format="csr")
    X = scipy.sparse.csr_matrix(X)
    y = np.where(X @ rng.standard_normal(100_000) > 0, 1, -1)
    result = npag.minimize(problem := problems.classification(X, y, "logistic", l1=2e-5))
    peer = toys.l1_logistic_regression(C=1 / 0.06, solver="liblinear", tol=1e-7, fit_intercept=False)
    assert result.success and np.count_nonzero(result.x) > 2000
    assert result.fun == pytest.approx(problem.objective(peer.fit(X, y).coef_[0]), rel=1e-6)


def test_a_wide_python_level_is_solved_by_products_alone():
    stiffness, target = np.geomspace(1e-4, 1e6, 20_000), np.cos(np.arange(20_000))
    level = npag.Level(lambda x: 1 + stiffness @ (x - target) ** 2 / 2, lambda x: stiffness * (x - target))
    result = npag.minimize(npag.Problem([level], np.zeros(20_000), prox.NonNegative()))
    assert result.success and result.x == pytest.approx(np.maximum(target, 0), abs=1e-4)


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


def test_a_long_sum_starts_on_samples():
    problem = problems.semideviation(problems.gaussian_stream(assets=10).sample(300_000))
    best = npag.minimize(problem)
    early = npag.minimize(problem, passes=0.5)
    assert best.success and early.samples < problem.pass_samples
    assert early.fun - best.fun < 0.02 * (early.history.objective[0] - best.fun)


@pytest.mark.parametrize("budget", [3e4, 2e5, 1e6])
def test_a_stream_keeps_to_its_budget(budget):
    problem = problems.semideviation(problems.gaussian_stream(assets=10))
    assert 0.5 * budget < npag.minimize(problem, samples=budget).samples < 1.25 * budget


def test_threads_change_no_digit():
    R = problems.gaussian_stream(assets=40).sample(170_001)
    problem, results = problems.semideviation(R), []
    for threads in (1, 3):
        with threadpool_limits(threads):
            results.append(npag.minimize(problem))
    one, three = results
    assert (one.x == three.x).all() and one.samples == three.samples
    assert one.success and one.fun == pytest.approx(problem.objective(one.x), rel=1e-13)


def test_rounding_in_the_objective_does_not_stall_it():
    """theta log(u), with u near 1, loses digits that the gradient keeps."""
    problem = problems.entropic_risk(load_returns("sp500").values, theta=10.0)
    assert [npag.minimize(problem, passes=200, seed=seed).status for seed in range(6)] == ["converged"] * 6
