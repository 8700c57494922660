"""Budgets, stopping, outputs and results."""

import logging
import os
import signal
import subprocess
import sys
import threading
from dataclasses import replace

import matplotlib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import npag
from npag.engine import driver
from npag.engine.halt import Halt
from npag.engine.method import choose
from npag.engine.minimize import repeat as run_repeats
from npag.engine.reference import solve_reference
from npag.engine.settings import Settings
from npag.kernels import store
from npag.solvers import NPAG
from tests.core import toys
from tests.core.toys import repeat

R = toys.some_returns()


@pytest.fixture(scope="module")
def problem():
    return npag.problems.portfolio(R)


def test_the_reported_figures_are_those_of_the_point(problem):
    result = npag.minimize(problem, "nested_spider", passes=6, eta=0.01, reference=1.0)
    x, L = result.x, 0.4 * np.linalg.eigvalsh(np.cov(R.T, bias=True))[-1]
    gradient = -R.mean(axis=0) + 0.4 * np.cov(R.T, bias=True) @ x
    assert result.fun == pytest.approx(0.2 * np.var(R @ x) - np.mean(R @ x) + 0.01 * np.abs(x).sum())
    assert result.grad_mapping_norm == pytest.approx(
        L * np.linalg.norm(x - toys.soft_threshold(0.01)(x - gradient / L, 1 / L))
    )
    assert result.gap == result.fun - 1.0 == result.history.objective_gap.iloc[-1]
    assert (result.status, result.success) == ("budget", False)


def test_a_stage_costs_what_the_method_states(problem):
    _, result = toys.path(problem, 16, "nested_spider")
    assert problem.pass_samples == 2 * 230 + 1
    assert result.samples == 2 * 230 + 15 * 4 * 16 + 16


def test_the_first_budget_to_run_out_stops_the_run(problem):
    assert 5000 <= npag.minimize(problem, "nested_spider", samples=5000, passes=99).samples < 5000 + 461
    assert 461 * 4 <= npag.minimize(problem, "nested_spider", samples=1e9, passes=4).samples < 461 * 5
    assert npag.minimize(problem, "nested_spider", seconds=0.01, tol=0).seconds >= 0.01


def test_converged_means_the_tolerance_was_met_and_zero_runs_on(problem):
    result = npag.minimize(problem, "nested_spider", tol=1e-5)
    assert result.success and result.grad_mapping_norm <= 1e-5 < result.history.grad_mapping_norm.iloc[-2]
    assert npag.minimize(problem, "nested_spider", tol=0, passes=400).samples >= 400 * 461


def test_a_stall_is_not_convergence(problem):
    assert npag.minimize(problem, C=1e-30, passes=10).status == "budget"


@pytest.mark.parametrize("method", ["nested_spider", "auto"])
def test_recording_changes_no_iterate(problem, method):
    rarely, often = (npag.minimize(problem, method, passes=14, record_every=n) for n in (10**6, 50))
    assert_array_equal(rarely.x, often.x)
    assert len(often.history) > min(3 * len(rarely.history), often.iterations)


@pytest.mark.parametrize("method", ["nested_spider", "auto"])
@pytest.mark.parametrize("unit", [1e-5, 1e4])
def test_defaults_converge_whatever_the_units(problem, method, unit):
    scaled = npag.minimize(npag.problems.portfolio(R * unit, l1=0.01 * unit), method)
    assert scaled.success
    assert_allclose(scaled.x * unit, npag.minimize(problem, method).x, atol=1e-7)


def test_derived_values_are_reported(problem, caplog):
    with caplog.at_level(logging.INFO, "npag"):
        result = npag.minimize(problem, C=2.0, passes=1)
    assert result.derived["solver.eta"] == pytest.approx(1 / (2 * problem.smoothness * (1 + 1 / 16)))
    assert "schedule.C" not in result.derived and result.parameters["schedule.C"] == 2.0
    assert "solver.eta=" in caplog.text


def test_divergence_stops_at_once_and_keeps_a_sound_point(problem):
    result = npag.minimize(problem, "civr", eta=100, passes=1e6)
    assert result.status == "diverged" and result.samples < 10 * problem.pass_samples
    assert result.fun == problem.objective(result.x)


def test_no_progress_is_said_with_its_remedy(problem, caplog):
    result = npag.minimize(problem, eta=100, C=1.0, passes=30)
    assert (
        result.status == "budget"
        and "no better than the start" in caplog.text
        and "smaller eta" in caplog.text
    )


def test_a_penalty_that_makes_zero_optimal_is_said():
    result = npag.minimize(npag.problems.portfolio(R / 100))
    assert result.success and result.samples == 0 and "x = 0 is optimal" in result.message


def test_a_sparse_answer_has_exact_zeros_although_gamma_stays_below_one():
    problem = toys.classification(l1=0.02).problem
    start = np.full(13, 0.1)
    averaged = npag.minimize(problem, "prox_sarah_cstp", x0=start)
    assert averaged.success and 0 < np.count_nonzero(averaged.x) < 13
    assert_array_equal(averaged.x == 0, npag.minimize(problem, "spider_boost", x0=start).x == 0)


@pytest.mark.usefixtures("uncompiled")
def test_the_random_output_is_drawn_with_weights_epsilon(problem):
    settings = {"estimator": "full", "schedule": "inv_linear", "C": 0.05}
    path = np.array([problem.x0, *toys.path(problem, 3, **settings)[0]])
    results = repeat(problem, 500, solver=NPAG(output="random"), passes=4, tol=0, **settings)
    chosen = [np.flatnonzero((path == result.x).all(axis=1))[0] for result in results]
    weights = 1 / np.arange(1, 5)
    assert_allclose(np.bincount(chosen) / 500, weights / weights.sum(), atol=0.06)
    assert results[0].fun == problem.objective(results[0].x)


def test_repeats_are_independent_and_do_not_depend_on_threads(problem):
    alone, together = (repeat(problem, 5, jobs=jobs, method="nested_spider", passes=9) for jobs in (1, 3))
    assert_array_equal([result.x for result in alone], [result.x for result in together])
    assert len({result.fun for result in alone}) == 5
    assert_array_equal(alone[0].x, npag.minimize(problem, "nested_spider", passes=9).x)
    fresh, other = (npag.minimize(problem, "civr", passes=5, seed=None) for _ in range(2))
    assert (
        other.fun != fresh.fun == npag.minimize(problem, "civr", passes=5, seed=fresh.parameters["seed"]).fun
    )


def test_a_callback_watches_and_stops_and_the_run_can_be_continued(problem):
    seen = []
    stopped = npag.minimize(problem, "nested_spider", callback=lambda p: (seen.append(p), len(seen) == 3)[1])
    assert stopped.status == "interrupted" and [p.samples for p in seen] == stopped.history.samples.tolist()
    continued = npag.minimize(problem, "nested_spider", x0=stopped.weights[::-1])
    assert continued.success and continued.history.objective[0] == stopped.fun


@pytest.mark.parametrize("method", ["nested_spider", "auto"])
def test_ctrl_c_returns_the_result_so_far(problem, method):
    def interrupt(progress):
        if progress.iterations > 20:
            threading.Timer(0.01, os.kill, (os.getpid(), signal.SIGINT)).start()
            seen.append(progress)

    seen = []
    result = npag.minimize(
        problem, method, seconds=60, tol=0, callback=lambda p: None if seen else interrupt(p)
    )
    assert result.status == "interrupted" and result.fun == problem.objective(result.x) < 0
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_halt_reaches_inside_an_enormous_batch():
    halt, problem = Halt(), npag.problems.portfolio(npag.problems.gaussian_stream(assets=6))
    estimator = npag.estimators.Spider(restart_batch_size=10**15)
    (result,) = repeat(
        problem, 1, halt=halt, estimator=estimator, callback=lambda _: threading.Timer(0.05, halt.set).start()
    )
    assert (result.status, result.iterations, result.fun) == ("interrupted", 0, 0.0) and result.samples > 0


def test_results_keep_names_print_and_plot(tmp_path):
    matplotlib.use("agg")
    frame = pd.DataFrame(R[:, :3], columns=["Beer", "$_x", "Coal"])
    result = npag.minimize(npag.problems.portfolio(frame))
    assert result.weights.index.tolist() == ["Beer", "$_x", "Coal"]
    assert f"Beer {result.x[0]:.4g}" in repr(result) and "auto: converged" in repr(result)
    figure = npag.minimize(npag.problems.portfolio(frame), "civr", eta=100).plot(result.plot())
    figure.savefig(tmp_path / "both.png")
    assert [line.get_label() for line in figure.axes[0].lines] == ["auto", "civr (diverged)"]
    assert_array_equal(figure.axes[1].lines[0].get_ydata(), result.history.objective)


def test_the_reference_is_labelled_honestly(problem):
    assert solve_reference(problem).kind == "optimum"
    assert solve_reference(problem, passes=4).kind == "best known"
    assert solve_reference(toys.classification().problem).kind == "best known"


def test_other_settings_and_other_data_compile_nothing(problem):
    npag.minimize(problem, "nested_spider", passes=2)
    before = {key: len(native.signatures) for key, native in store._dispatchers.items()}
    other = npag.problems.portfolio(pd.DataFrame(toys.some_returns(77, 5), dtype=np.float32), 1, l1=0)
    npag.minimize(other, "nested_spider", eta=1, C=3, seed=5, passes=7)
    assert {key: len(native.signatures) for key, native in store._dispatchers.items()} == before


def test_a_second_process_loads_its_kernels_and_imports_nothing_heavy(problem):
    npag.minimize(problem, "nested_spider", passes=2)
    script = """
import sys, numpy, npag
heavy = {"hydra", "mlflow", "optuna", "matplotlib", "pandas", "sklearn"} & set(sys.modules)
npag.minimize(npag.problems.portfolio(numpy.random.default_rng(0).normal(size=(50, 3))), "nested_spider")
kernels = npag.kernels.store._dispatchers.values()
print(heavy, sum(len(k.stats.cache_misses) for k in kernels), any(k.stats.cache_hits for k in kernels))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set() 0 True"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "nested_spyder"}, "Did you mean 'nested_spider'.*Choose from: .*civr"),
        ({"estimator": "sarge"}, "Unknown estimator"),
        ({"estimator": npag.estimators.Spider}, "must be a name, or an instance"),
        ({"eta": 0}, "eta must be a positive number"),
        ({"C": float("nan")}, "C must be a positive number"),
        ({"passes": -1}, "passes must be"),
        ({"seed": 0.5}, "seed must be a whole number"),
        ({"x0": [1, 2]}, "x0 has 2 entries"),
        ({"x0": np.full(11, 1e200)}, "At the starting point"),
        ({"method": "auto", "eta": 0.1}, "auto chooses its own step"),
        ({"method": "auto", "estimator": "saga"}, "'auto'.*'saga'"),
        (
            {"estimator": npag.estimators.Spider(batch_size=[1, 2, 3])},
            "3 entries, and the problem has 2 levels",
        ),
    ],
)
def test_bad_settings_are_refused(problem, settings, message):
    with pytest.raises(npag.InputError, match=message):
        npag.minimize(problem, **settings)


def test_a_setting_without_effect_is_said(problem):
    with pytest.warns(UserWarning, match="civr does not normalise") as caught:
        npag.minimize(problem, "civr", C=1.0, passes=1)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("returns", [R[:5], np.full((100, 1), 0.02)], ids=["few rows", "riskless"])
def test_an_unbounded_problem_is_never_called_solved(returns):
    problem = npag.problems.portfolio(returns)
    assert not npag.minimize(problem).success
    assert solve_reference(problem).kind == "best known"


def test_a_steep_start_does_not_end_the_run_far_from_the_answer():
    steep = npag.Problem([npag.Level(lambda x: np.cosh(x - 2).sum(), lambda x: np.sinh(x - 2))], [30.0])
    result = npag.minimize(steep)
    assert result.success and result.x == pytest.approx([2], abs=0.05)


def test_the_random_output_runs_its_whole_budget(problem):
    result = npag.minimize(problem, solver=NPAG(output="random"), passes=400)
    assert result.samples >= 400 * problem.pass_samples
    assert result.success == (result.grad_mapping_norm <= result.parameters["stop.tol"])


def test_looking_at_a_run_changes_nothing_in_it(problem, monkeypatch):
    monkeypatch.setattr(driver, "_KEEP_SECONDS", 0)
    monkeypatch.setattr(driver, "_KEEP_SHARE", np.inf)
    for method in map(choose, ("nested_spider", "auto")):
        seen, settings = [], Settings(passes=12, tol=0, record_every=10**9)
        (plain,) = run_repeats(problem, method, settings)
        (watched,) = run_repeats(
            problem, method, replace(settings, keep=lambda _, kept, seen=seen: seen.append(kept))
        )
        assert np.array_equal(watched.x, plain.x) and watched.samples == plain.samples
        assert seen[-1] is watched and seen[0].samples > 0
        assert [kept.fun for kept in seen] == pytest.approx([problem.objective(kept.x) for kept in seen])


@pytest.mark.parametrize("jobs", [1, 2])
def test_repeats_that_never_began_give_no_result(problem, jobs):
    halt = Halt()
    settings = Settings(passes=10**6, tol=0, callback=lambda point: halt.set() if point.samples else None)
    results = run_repeats(problem, choose("nested_spider"), settings, 5, jobs, halt)
    assert 1 <= len(results) <= jobs and all(result.samples for result in results[1:])
