import csv
import pickle
import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import npag
from npag.lab.commands import app
from npag.lab.config.read import read_config
from npag.lab.run import instance, reference
from npag.lab.run.single import run
from npag.lab.storage.outputs import read_output
from tests.lab.support import SMALL, client, curve, history_of, refusal, result_of, train

pytestmark = pytest.mark.usefixtures("project")
FIGURES = ["objective", "objective_gap", "grad_mapping_norm", "samples", "iterations", "seconds"]


def returns_file(name="returns.csv", columns=("a", "b", "c"), scale=1.0):
    values = scale * np.random.default_rng(0).normal(0.3, 1.0, (120, len(columns)))
    pd.DataFrame(values, columns=columns).to_csv(name, index=False)
    return values


def solution_of(folder="run"):
    return pd.read_csv(Path(folder, "solution.csv"), index_col="name")["value"]


def test_the_headline_run_reaches_the_optimum_and_mlflow_has_all_of_it(capsys):
    result = train("problem=portfolio", "estimator=spider")
    assert (result["format"], result["status"], result["method"]) == (
        1,
        "converged",
        "spider + npag + inv_sqrt",
    )
    assert result["objective"] == pytest.approx(-0.005450227255924, rel=1e-8)
    assert result["reference"] == {"value": pytest.approx(-0.005450227255924, rel=1e-11), "kind": "optimum"}
    assert (result["data"]["rows"], result["data"]["columns"]) == (8312, 20)
    assert np.count_nonzero(solution_of()) == 15

    store, history = client(), history_of("run")
    logged = store.get_run(result["run_id"])
    assert logged.info.status == "FINISHED"
    assert logged.data.metrics == {name: result[name] for name in FIGURES} | {
        "log10_grad_mapping_norm": pytest.approx(np.log10(result["grad_mapping_norm"])),
        "log10_objective_gap": pytest.approx(-15, abs=4),
        "log10_eta": pytest.approx(np.log10(result["derived"]["solver.eta"])),
        "log10_C": pytest.approx(np.log10(result["derived"]["schedule.C"])),
    }
    (used,) = logged.inputs.dataset_inputs
    assert (used.dataset.name, used.dataset.digest) == ("sp500", result["data"]["fingerprint"])
    steps, values = zip(*curve(store, result["run_id"], "grad_mapping_norm"), strict=True)
    assert list(steps) == history["samples"].tolist()
    np.testing.assert_allclose(values, history["grad_mapping_norm"], rtol=1e-12)
    assert logged.data.params["dataset.fingerprint"] == result["data"]["fingerprint"]
    assert float(logged.data.params["derived.solver.eta"]) == result["derived"]["solver.eta"]
    assert (logged.data.params["seed"], logged.data.params["problem.l1"]) == ("0", "0.01")
    assert logged.data.tags["version.numpy"] == np.__version__
    for name in ("result.json", "history.csv", "solution.csv", "convergence.png"):
        stored = store.download_artifacts(result["run_id"], name, ".")
        assert Path(stored).read_bytes() == Path("run", name).read_bytes()

    printed = capsys.readouterr().out
    for expected in ("8312 rows", "solver.eta=", "converged", "optimum", "UNH 0.03", result["run_id"]):
        assert expected in printed
    documented = set(re.findall(r"`(\w+)`", (Path(__file__).parents[2] / "docs/results.md").read_text()))
    assert result.keys() <= documented


def test_the_figures_are_those_of_the_solution_and_equal_the_librarys():
    returns = returns_file()
    result = train(
        "data.path=returns.csv", "problem.risk_aversion=0.5", "stop.passes=4", "seed=7", "solver.eta=0.1"
    )
    x = solution_of().to_numpy()
    gains = returns @ x
    assert result["objective"] == pytest.approx(-gains.mean() + 0.5 * gains.var() + 0.01 * abs(x).sum())
    direct = npag.minimize(npag.problems.portfolio(returns, 0.5), "nested_spider", eta=0.1, passes=4, seed=7)
    np.testing.assert_allclose(x, direct.x, rtol=1e-9)
    assert (result["status"], result["samples"]) == ("budget", direct.samples)


def test_repeats_give_means_whatever_the_number_of_threads():
    result = train(*SMALL, "repeats=3", "jobs=1")
    objectives = [repeat["objective"] for repeat in result["repeats"]]
    assert result["samples"] == pytest.approx(np.mean([repeat["samples"] for repeat in result["repeats"]]))
    assert objectives[result["solution_repeat"]] == min(objectives)
    history = history_of("run")
    assert history.groupby("repeat")["grad_mapping_norm"].last().nunique() == 3

    table = history.pivot(index="samples", columns="repeat", values="grad_mapping_norm").ffill().mean(axis=1)
    np.testing.assert_allclose(curve(client(), result["run_id"], "grad_mapping_norm"), table.reset_index())
    train(*SMALL, "repeats=3", "jobs=3", "tracking=none", folder="threads")
    pd.testing.assert_frame_equal(
        history.drop(columns="seconds"), history_of("threads").drop(columns="seconds")
    )


def test_a_terminal_gets_a_bar_and_a_pipe_does_not(monkeypatch, capsys):
    train(*SMALL, "tracking=none")
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    train(*SMALL, "tracking=none", "stop.tol=0", "stop.seconds=0.3")
    assert re.search(r"\r *[1-9]\d*% of budget \|.*gradient mapping", capsys.readouterr().err)


def test_recording_keys_reach_the_solver():
    result = train(*SMALL, "stop.samples=4e3", "stop.tol=0", "record_every=1000", "track_error=true")
    assert (history_of("run")["samples"] // 1000).tolist() == [0, 1, 2, 3, 4]
    assert len(curve(client(), result["run_id"], "estimator_error")) == 4


def test_a_regularizer_replaces_the_problems_own(capsys):
    result = train(*SMALL, "regularizer=simplex", "problem.l1=0.5", "tracking=none")
    assert solution_of().sum() == pytest.approx(1) and solution_of().min() >= 0
    assert "problem.l1 is unused" in capsys.readouterr().out
    assert result["run_id"] is None


def test_a_stream_has_no_rows():
    result = train("data=gaussian_stream", "data.assets=4", "stop.samples=1e5", "tracking=none")
    assert (result["data"]["rows"], result["data"]["columns"]) == (None, 4)
    assert 0 < result["objective_gap"] < history_of("run")["objective_gap"][0]


def test_the_key_tells_objectives_apart_and_ignores_all_else():
    def key(*overrides):
        return instance.load_instance(read_config(app.compose(overrides))).about["key"]

    returns_file(), returns_file("copy.csv")
    first = key("data.path=returns.csv")
    assert key("data.path=copy.csv", "seed=3", "method=civr", "problem.l1=1e-2") == first
    changes = ["problem.l1=0.02", "regularizer=l1", "data.last=50", "data.scale=2"]
    assert len({first, *(key("data.path=returns.csv", change) for change in changes)}) == 5
    returns_file(scale=3)
    assert key("data.path=returns.csv") != first


def test_a_second_trial_reloads_nothing_and_its_outcome_pickles(monkeypatch):
    returns_file()
    train("data.path=returns.csv")
    monkeypatch.delattr(npag.data, "load_returns")
    monkeypatch.delattr(reference, "_cache_key")
    parent = client().create_run("0").info.run_id
    config = app.compose(["data.path=returns.csv", "seed=1", f"tracking.parent_run_id='{parent}'"])
    outcome = pickle.loads(pickle.dumps(run(read_config(config), Path("trial"))))
    assert (outcome.status, len(outcome.history)) == ("converged", len(history_of("trial")))
    assert client().get_parent_run(outcome.run_id).info.run_id == parent
    assert pickle.loads(pickle.dumps(app.task)) is app.task


def test_the_reference_is_cached_bounded_optional_and_never_clamped(capsys):
    def solved(*overrides):
        instance._instances.clear()  # as in a new process
        result = train(*SMALL, "problem.l1=0.0123", "tracking=none", *overrides)
        return result, "Solving for the reference" in capsys.readouterr().out

    (first, was_solved), (second, solved_again) = solved(), solved("seed=1")
    assert (was_solved, solved_again, second["reference"]) == (True, False, first["reference"])
    short, was_solved = solved("reference_passes=2")
    assert was_solved and short["reference"]["kind"] == "best known" and short["objective_gap"] < 0
    supplied, was_solved = solved("reference=0")
    assert not was_solved and supplied["reference"] == {"value": 0, "kind": "supplied"}
    assert supplied["objective_gap"] == supplied["objective"] < 0
    off, was_solved = solved("reference=off")
    assert (was_solved, off["reference"], off["objective_gap"]) == (False, None, None)


def test_fractions_get_the_advice_and_the_advice_works(capsys):
    returns_file(scale=0.01)
    assert train("data.path=returns.csv", "tracking=none")["objective"] == 0
    assert "data.scale=100" in capsys.readouterr().out
    assert train("data.path=returns.csv", "data.scale=100", "tracking=none")["objective"] < 0
    assert "data.scale=100" not in capsys.readouterr().out


def test_awkward_names_stay_text_and_x0_reads_them_back():
    names = ["=1+1", "<script>", "$a_b$", "'quoted", "@x, y"]
    returns_file("prix d'été (1).csv", names)
    data = "data.path=prix d'été (1).csv"
    first = train(data, "stop.passes=3", folder="première (1)")
    with Path("première (1)/solution.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert [name for name, _ in rows[1:]] == ["'=1+1", "<script>", "$a_b$", "''quoted", "'@x, y"]
    with Path("reversed.csv").open("w", newline="") as file:
        csv.writer(file).writerows([rows[0], *rows[:0:-1]])
    for x0 in ("première (1)", "reversed.csv"):
        train(data, f"x0={x0}", "stop.passes=1", "tracking=none")
        assert history_of("run")["objective"][0] == pytest.approx(first["objective"], rel=1e-12)
    assert "Not in the problem: '$a_b$'" in refusal("train", *SMALL, "x0=reversed.csv")


def test_relative_paths_start_where_the_command_did_even_if_hydra_moves():
    returns_file()
    result = train("data.path=returns.csv", "hydra.job.chdir=true")
    assert client().get_run(result["run_id"]).info.status == "FINISHED"


def test_the_guides_python_logs_a_run():
    guide = (Path(__file__).parents[2] / "docs/tracking.md").read_text("utf-8")
    exec(re.search("```python\n(.*?)```", guide, re.DOTALL)[1], {})
    assert [found.data.tags["npag.status"] for found in client().search_runs(["1"])] == ["converged"]


def test_one_line_logs_a_library_result():
    result = npag.minimize(npag.problems.portfolio(returns_file()), "nested_spider", passes=5)
    run_id = npag.lab.log_result(result, name="mine")
    logged = client().get_run(run_id)
    assert (logged.info.status, logged.info.run_name) == ("FINISHED", "mine")
    assert float(logged.data.params["solver.eta"]) == result.parameters["solver.eta"]
    expected = result.history[["samples", "objective"]]
    np.testing.assert_allclose(curve(client(), run_id, "objective"), expected)
    folder = Path(client().download_artifacts(run_id, "", "."))
    assert [value for _, value in read_output(folder).solution] == result.x.tolist()
    assert result_of(folder)["run_id"] == run_id


def test_mlflows_own_choice_of_experiment_and_run_is_honoured(monkeypatch):
    import mlflow

    def experiment_of(run_id):
        return client().get_experiment(client().get_run(run_id).info.experiment_id).name

    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "from the shell")
    assert experiment_of(train(*SMALL)["run_id"]) == "from the shell"
    assert experiment_of(train(*SMALL, "tracking.experiment=npag")["run_id"]) == "npag"
    monkeypatch.delenv("MLFLOW_EXPERIMENT_NAME")
    for name in ("MLFLOW_EXPERIMENT_ID", "MLFLOW_TRACKING_URI"):  # which MLflow is about to set
        monkeypatch.setenv(name, "")
        monkeypatch.delenv(name)
    monkeypatch.setattr(mlflow.tracking.fluent, "_active_experiment_id", None)
    monkeypatch.setattr(mlflow.tracking._tracking_service.utils, "_tracking_uri", None)
    result = npag.minimize(npag.problems.portfolio(np.random.default_rng(0).normal(size=(50, 3))))
    mlflow.set_tracking_uri(f"sqlite:///{Path('mlflow.db').absolute()}")
    mlflow.set_experiment("active")
    assert experiment_of(npag.lab.log_result(result)) == "active"
    with mlflow.start_run() as outer:
        inner = npag.lab.log_result(result)
        assert client().get_run(inner).data.tags["mlflow.parentRunId"] == outer.info.run_id
        assert (experiment_of(inner), client().get_run(outer.info.run_id).info.status) == (
            "active",
            "RUNNING",
        )
