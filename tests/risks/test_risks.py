import itertools
import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.special import expit, logsumexp
from skfolio import measures

import npag
from npag import problems, prox, registry, risks
from npag.data import load_returns
from npag.levels.problem import with_graph
from npag.newton.curvature import Curvature
from npag.newton.objective import Objective
from npag.risks.form import form_of
from npag.terms.workspace import Workspace
from tests.core import statements, toys
from tests.coupled.statements import COUPLED
from tests.risks import conic

R = toys.some_returns(200, 5)
X, Y = toys.some_examples()
CAPPED = prox.Simplex() + prox.Box(0, 0.25)
# Each risk, and its depth as nested means.
RISKS = {
    risks.Variance(): 2,
    risks.Semideviation(): 3,
    risks.Entropic(2.0): 2,
    risks.EVaR(0.8): 2,
    risks.CVaR(0.8): 1,
    risks.Gini(): None,
    risks.Extremile(3): None,
    risks.ExponentialSpectrum(2): None,
}
NESTED = [risk for risk, depth in RISKS.items() if depth]
each_risk = pytest.mark.parametrize("risk", RISKS, ids=lambda risk: type(risk).__name__)


def own_logistic():
    signed = X * np.where(Y.max() == Y, 1, -1)[:, None]
    return risks.Loss(
        lambda w, b: np.logaddexp(0, -b @ w), lambda w, b: -expit(-b @ w)[:, None] * b, data=signed
    )


def test_every_built_in_is_enrolled():
    built_in = {registry.lookup("risk", name) for name in registry.names("risk")}
    assert {cls for cls in built_in if cls.__module__.startswith("npag.")} == set(map(type, RISKS))


def test_values_equal_other_statements():
    losses = np.random.default_rng(0).standard_t(4, 137)
    pairs = np.abs(losses[:, None] - losses)
    expected = {
        risks.Variance(): losses.var(),
        risks.Semideviation(): measures.semi_deviation(-losses) * np.sqrt(136 / 137),
        risks.Entropic(1e-4): 1e-4 * (logsumexp(losses / 1e-4) - np.log(137)),
        risks.Entropic(1e13): losses.mean(),
        risks.EVaR(0.9): measures.evar(-losses, 0.9),
        risks.EVaR(0.999): losses.max(),
        risks.EVaR(0): losses.mean(),
        risks.CVaR(0.9): measures.cvar(-losses, 0.9),
        risks.CVaR(0.999): losses.max(),
        risks.CVaR(0): losses.mean(),
        risks.Gini(): pairs.sum() / (137 * 136),
        risks.Extremile(2): np.maximum(losses[:, None], losses).mean(),
    }
    for risk, value in expected.items():
        assert risk.value(losses) == pytest.approx(value, rel=1e-9), risk


@each_risk
def test_weights_count_as_copies_of_rows(risk):
    weights = np.random.default_rng(0).integers(0, 4, len(R))
    ours, copied = (
        npag.minimize(problems.risk_portfolio(rows, risk, 0.0, own, CAPPED))
        for rows, own in ((R, 0.3 * weights), (R.repeat(weights, axis=0), None))
    )
    # Gini leaves out the pair of a row with itself, which copies would keep.
    p = weights / weights.sum()
    factor = (1 - 1 / weights.sum()) / (1 - p @ p) if risk == risks.Gini() else 1
    assert ours.fun == pytest.approx(copied.fun * factor, rel=1e-6)


@each_risk
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
def test_a_smoothing_lies_below_and_has_the_derivatives_that_it_claims(risk, form, monkeypatch):
    rng = np.random.default_rng(1)
    problem = problems.robust_fit(form(X), Y, "logistic", risk, rng.random(len(X)), mean_weight=0.3)
    (x, move), work = rng.normal(size=(2, X.shape[1])), Workspace()
    smoothed = problem.graph.at(0.9 * x, work).smoothed().at(0.9 * x, work).smoothed(0.5)
    exact, quick = (problem.graph.at(x, work, is_final=is_final).value for is_final in (False, True))
    assert smoothed.at(x, work).value <= exact == pytest.approx(quick)
    problem = with_graph(problem, smoothed)
    npag.check_derivatives(problem, x)
    change = (problem.gradient(x + 1e-7 * move) - problem.gradient(x - 1e-7 * move)) / 2e-7
    objective = Objective(smoothed, problem.regularizer, len(x), work)
    for most in (2000, 0) if risk.monotone else (0,):  # a matrix is made convex, and a product is not
        monkeypatch.setattr("npag.newton.curvature._MOST_COLUMNS", most)
        monkeypatch.setattr("npag.newton.curvature._MOST_SPARSE", most)
        model = Curvature(objective, rng).measure(objective.at(x), np.arange(len(x)), 1e9, False, False)
        assert_allclose(model.times(move), change, atol=1e-5 * np.abs(change).max())


@pytest.mark.parametrize("seed", range(64))
def test_random_risks_under_random_sums_equal_a_conic_solver(seed):
    assert conic.outcome(seed) == "right"


@pytest.mark.parametrize("unit", [1, 0.01])
@pytest.mark.parametrize(
    ("cap", "optima"),
    [
        (1.0, [1.0132616, 0.7105717, 2.2534326, 3.9670420, 1.0020681]),
        (0.1, [1.0490354, 0.7238577, 2.2981021, 4.1542266, 1.0439320]),
    ],
)
def test_the_least_risks_of_the_default_data_are_skfolios(cap, optima, unit):
    returns = unit * load_returns().values
    kinds = [risks.Variance(), risks.Semideviation(), risks.CVaR(0.95), risks.EVaR(0.95), risks.Gini()]
    for risk, optimum in zip(kinds, optima, strict=True):
        rows = returns[-300:] if risk == risks.Gini() else returns
        result = npag.minimize(
            problems.risk_portfolio(rows, risk, regularizer=prox.Simplex() + prox.Box(0, cap))
        )
        assert result.success and result.fun == pytest.approx(risk.value(rows @ -result.x), rel=1e-12)
        assert result.fun == pytest.approx(optimum * unit ** (1 + (risk == risks.Variance())), rel=1e-6)
        assert abs(result.x.sum() - 1) < 1e-12 and 0 <= result.x.min() <= result.x.max() <= cap


@pytest.mark.parametrize(
    ("name", "optima"),
    [
        ("yacht", [0.194196353, 0.194189461, 0.191365171]),
        ("energy", [0.064844140, 0.064844141, 0.064841876]),
        ("concrete", [0.232147115, 0.232134758, 0.228570119]),
    ],
)
def test_the_published_spectral_optima(real_data, name, optima):
    table = pd.read_csv(real_data / "regression" / f"{name}_train.csv")
    kinds = [
        risks.CVaR(0.5, shift_cost=1),
        risks.Extremile(2, shift_cost=1),
        risks.ExponentialSpectrum(1, shift_cost=1),
    ]
    for risk, optimum in zip(kinds, optima, strict=True):
        psi = prox.L2(1 / len(table))
        problem = problems.robust_fit(table.iloc[:, :-1], table.iloc[:, -1], risk=risk, regularizer=psi)
        assert npag.minimize(problem).fun == pytest.approx(optimum, abs=1e-8)
    assert npag.minimize(problem, "lsvrg").fun == pytest.approx(optimum, abs=1e-7)


@each_risk
def test_a_loss_of_ones_own_equals_the_built_in_one(risk):
    settings = {"risk": risk, "regularizer": prox.L2(0.01), "mean_weight": 2.0}
    built_in = npag.minimize(problems.robust_fit(X, Y, "logistic", **settings))
    problem = problems.risk_of(own_logistic(), np.zeros(X.shape[1]), **settings)
    own = npag.minimize(problem)
    assert own.success and own.fun == pytest.approx(built_in.fun, rel=1e-6)
    if RISKS[risk]:
        assert npag.minimize(problem, "nested_spider", passes=400).fun == pytest.approx(own.fun, rel=2e-3)


def test_a_loss_from_jax():
    loss = risks.Loss.from_jax(lambda x, row: -row @ x, data=R)
    own = npag.minimize(problems.risk_of(loss, np.zeros(5), risks.CVaR(), regularizer=CAPPED))
    assert own.fun == pytest.approx(
        npag.minimize(problems.risk_portfolio(R, regularizer=CAPPED)).fun, rel=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize("risk", NESTED, ids=lambda risk: type(risk).__name__)
def test_a_nested_mean_runs_compiled_at_its_depth_in_any_units(risk):
    def problem(unit):
        own = risks.Entropic(2 * unit) if isinstance(risk, risks.Entropic) else risk
        return problems.risk_portfolio(unit * R, own, 0.5 * unit ** (risk == risks.Variance()))

    run = toys.unstarted_run(problem(1), method="nested_spider")
    assert run.is_compiled and run.problem.depth == problem(1).depth == RISKS[risk]
    for unit in (1, 1e-4):
        result, best = npag.minimize(problem(unit), "nested_spider"), npag.minimize(problem(unit))
        assert result.fun == pytest.approx(best.fun, rel=2e-5) == problem(unit).objective(result.x)


@pytest.mark.parametrize("method", sorted(set(registry.names("method")) - {"auto", *COUPLED}))
def test_every_preset_of_chains_gains_on_a_risk_that_is_renewed(method):
    loss = risks.Loss(lambda x, b: -b @ x, lambda x, b: -b, data=R[:40])
    problem = problems.risk_of(loss, [1, 0, 0, 0, 0], risks.EVaR(0.5), regularizer=prox.Simplex())
    first, best = problem.objective(problem.x0), npag.minimize(problem).fun
    assert npag.minimize(problem, method, passes=60).fun - best < 0.2 * (first - best)


@each_risk
def test_lsvrg_solves_any_risk_and_other_presets_refuse_a_sort(risk):
    problem = problems.risk_portfolio(R, risk)
    assert npag.minimize(problem, "lsvrg").fun == pytest.approx(npag.minimize(problem).fun, rel=1e-5)
    if not RISKS[risk]:
        with pytest.raises(
            npag.InputError, match=f"'civr' does not fit.*'{registry.name_of('risk', risk)}'.*lsvrg"
        ):
            npag.minimize(problem, "civr")


@pytest.mark.usefixtures("uncompiled")
def test_lsvrg_equals_its_statement():
    (n, d), y, eta, nu = X.shape, X[:, 0] + X[:, 1] ** 2, 0.004, 0.5
    sigma, draw = np.diff((np.arange(n + 1) / n) ** 2), statements.Draws(0)

    def statement(x):
        while True:
            snapshot, order, q = x, np.argsort((X @ x - y) ** 2), np.empty(n)
            z = (X @ x - y)[order] ** 2 / 2 / (nu * n) + 1 / n
            q[order] = z - scipy.optimize.isotonic_regression(z - sigma).x
            for step in range(25):
                j = int(draw.rng.random() * n) if step else 0
                x = x - eta * (n * q[j] * (X[j] @ (x - snapshot)) * X[j] + q * (X @ snapshot - y) @ X)
                yield x

    problem = problems.robust_fit(X, y, risk=risks.Extremile(2, shift_cost=nu))
    ours, _ = toys.path(problem, 80, "lsvrg", estimator=npag.estimators.Lsvrg(stage_length=25), eta=eta)
    assert_allclose(ours, list(itertools.islice(statement(np.zeros(d)), 80)), atol=1e-11)


@pytest.mark.parametrize("theta", [1e-12, 1e-3, 1e12])
def test_no_theta_is_refused(theta):
    result = npag.minimize(
        problems.entropic_risk(R, theta) if theta < 1 else problems.risk_portfolio(R, risks.Entropic(theta))
    )
    limit = npag.minimize(problems.risk_portfolio(R, risks.CVaR(0.9999 if theta < 1 else 0))).fun
    assert result.success and result.fun == pytest.approx(limit, abs=1e-5 + (6 * theta if theta < 1 else 0))


@pytest.mark.parametrize("method", ["auto", "nested_spider"])
def test_log_mean_exp_stands_between_levels_and_does_not_overflow(method):
    inner = npag.Level(lambda x: x + 1e4, lambda x: np.eye(5))
    loss = risks.Loss(
        lambda y, b: 1e5 + ((y - 1e4 - b) ** 2).sum(axis=1) / 2, lambda y, b: y - 1e4 - b, data=R
    )
    outer = npag.Level(lambda u: 2 * (u[0] - 1e5), lambda u: [2.0])
    problem = npag.Problem([inner, risks.log_mean_exp(loss, 10.0), outer], np.full(5, 3.0))
    best = scipy.optimize.minimize(
        lambda x: 20 * (logsumexp(((x - R) ** 2).sum(axis=1) / 20) - np.log(200)), R[0]
    )
    assert problem.depth == 4 and npag.minimize(problem, method, passes=200).fun == pytest.approx(
        best.fun, rel=1e-6
    )


@pytest.mark.usefixtures("uncompiled")
def test_risks_of_ones_own():
    @dataclass(frozen=True)
    class Norm(risks.Risk):
        def evaluate(self, losses, probabilities):
            return probabilities @ losses**2, 2 * probabilities * losses

    @dataclass(frozen=True)
    class Cubic(risks.Spectral):
        power: float = 3

        def cumulative(self, t):
            return t**self.power

    free = np.linalg.solve(R.T @ R, np.ones(5))
    for method in ("auto", "lsvrg"):
        result = npag.minimize(problems.risk_portfolio(R, Norm(), regularizer=prox.Budget()), method)
        assert_allclose(result.x, free / free.sum(), atol=1e-6)
    mine, ours = (npag.minimize(problems.risk_portfolio(R, risk)) for risk in (Cubic(), risks.Extremile(3)))
    assert mine.fun == ours.fun and type(form_of(Cubic())) is type(form_of(risks.Extremile()))
    with pytest.raises(npag.InputError, match=r"'Cubic' needs a `cumulative` that .* is convex"):
        problems.risk_portfolio(R, Cubic(0.5))


@each_risk
def test_cash_arbitrage_and_no_budget(risk, caplog):
    cash = npag.minimize(
        problems.risk_portfolio(np.column_stack([R - R.mean(axis=0) - 1e-3, np.zeros(200)]), risk)
    )
    assert cash.success and abs(cash.fun) < 1e-12
    arbitrage = npag.minimize(problems.risk_portfolio(R[:3], risk, 1.0, regularizer=prox.Budget()))
    assert not arbitrage.success and "unbounded" in arbitrage.message
    idle = npag.minimize(problems.risk_portfolio(R - 0.5, risk, regularizer=prox.Box(0, 0.1)))
    assert "hold nothing" in idle.message and "require a sum" in caplog.text


@pytest.mark.parametrize("seed", range(12))
def test_a_market_neutral_cvar_matches_the_linear_programme_even_where_it_holds_nothing(seed):
    rng, days = np.random.default_rng(seed), np.array(load_returns("sp500").values) / 100
    rows, size, level, reward = map(rng.choice, ([60, 250], [3, 10, 20], [0.5, 0.95, 0.99], [0, 1, 20]))
    table = days[rng.integers(8000) :][:rows, :size]
    best = scipy.optimize.linprog(
        np.r_[-reward * table.mean(axis=0), 1, np.full(rows, 1 / rows / (1 - level))],
        np.c_[-table, -np.ones(rows), -np.eye(rows)],
        np.zeros(rows),
        [np.r_[np.ones(size), np.zeros(rows + 1)]],
        [0],
        [(-1, 1)] * size + [(None, None)] + [(0, None)] * rows,
    ).fun
    limits = prox.Budget(0) + prox.Box(-1, 1)
    result = npag.minimize(problems.risk_portfolio(table, risks.CVaR(level), reward, regularizer=limits))
    assert result.success and result.fun == pytest.approx(best, rel=1e-6, abs=1e-12)


def test_a_far_start_and_columns_in_any_units_change_nothing():
    y, scales = X @ np.arange(X.shape[1]) + X[:, 0] ** 2, np.geomspace(1e-6, 1e6, X.shape[1])
    for risk in (risks.CVaR(0.9), risks.CVaR(0.9999), risks.EVaR(), risks.Extremile()):
        best = npag.minimize(problems.robust_fit(X, y, risk=risk)).fun
        result = npag.minimize(problems.robust_fit(X * scales, y, risk=risk), x0=1e6 / scales)
        assert result.success and result.fun == pytest.approx(best, rel=1e-6)


def test_a_short_budget_is_not_called_converged_and_a_problem_can_be_pickled():
    problem = pickle.loads(pickle.dumps(problems.risk_portfolio(R, regularizer=CAPPED)))
    short, best = npag.minimize(problem, passes=3), npag.minimize(problem)
    assert short.status == "budget" and short.fun > best.fun * (1 + 1e-5)
    assert best.history.objective.is_monotonic_decreasing
    assert npag.minimize(problem, tol=0).fun == npag.minimize(problem, seconds=60).fun == best.fun


@each_risk
def test_too_long_a_step_is_reported_and_raises_nothing(risk):
    result = npag.minimize(
        problems.robust_fit(X, X[:, 0], risk=risk, mean_weight=1), "lsvrg", eta=1e3, passes=50
    )
    assert result.status == "diverged" and np.isfinite(result.x).all()


FRAME = pd.DataFrame(R, index=[f"day{k}" for k in range(200)])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: risks.CVaR(95), "below 1, as in 0.95"),
        (lambda: risks.EVaR(1), "below 1"),
        (lambda: risks.Entropic(0), "positive"),
        (lambda: risks.Extremile(0.5), "at least 1"),
        (lambda: risks.Gini(shift_cost=-1), "shift_cost"),
        (lambda: problems.risk_portfolio(R, "cvar"), "risk must be an object"),
        (lambda: problems.risk_portfolio(R, weights=np.ones(3)), "each of the 200 rows"),
        (lambda: problems.risk_portfolio(R, weights=-np.ones(200)), "cannot be negative"),
        (lambda: problems.risk_portfolio(R, weights=np.zeros(200)), "all zero"),
        (lambda: problems.risk_portfolio(FRAME, weights=FRAME[0].abs()[::-1]), "in another order"),
        (lambda: problems.risk_portfolio(problems.gaussian_stream()), "needs a table"),
        (lambda: problems.robust_fit(R, np.full(200, np.nan)), "y holds nan"),
        (
            lambda: problems.risk_of(
                risks.Loss(lambda x, b: 1.0, lambda x, b: b, data=R), R[0], risks.CVaR()
            ),
            "not a mean",
        ),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(npag.InputError, match=message):
        make()
