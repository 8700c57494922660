import math
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

from npag.lab.cli import main
from npag.lab.tracking import runs
from tests.lab.support import SMALL, client, curve, history_of, refusal, result_of, train
from tests.lab.sweeps.support import QUICK, TRIALS_ONLY, best_of, family, multirun, statuses, trials_of

pytestmark = pytest.mark.usefixtures("project")
GUIDE = (Path(__file__).parents[3] / "docs/sweeps.md").read_text("utf-8")


def repeat_last_command(capsys):
    program, command, *overrides = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert (program, command) == ("npag", "train")
    return train(*overrides, folder="again")


@pytest.mark.usefixtures("undrawn")
def test_a_sweep_is_one_parent_and_can_be_repeated_extended_and_reported(capsys):
    arguments = ["sweep=eta_c", *QUICK, "repeats=2"]
    multirun(*arguments, "hydra.sweeper.n_trials=4")
    first, best, store = trials_of(), best_of(), client()
    assert first["state"].tolist() == ["COMPLETE"] * 4
    winner = first.loc[first["value"].idxmin()]
    assert best["value"] == winner["value"]
    assert best["params"] == winner[["solver.eta", "schedule.C"]].to_dict()
    repeat_last_command(capsys)
    store.delete_run(result_of("again")["run_id"])
    assert history_of("again")["objective"].equals(history_of(f"sweep/{winner['number']}")["objective"])
    parent, children = family(store)
    assert {child.info.run_id for child in children} == {
        *first["run_id"],
        *(result_of(f"sweep/{best[which]['folder']}")["run_id"] for which in ("fresh", "untuned")),
    }
    assert float(parent.data.params["best.solver.eta"]) == best["params"]["solver.eta"]
    assert curve(store, parent.info.run_id, "best_value") == list(enumerate(first["value"].cummin()))
    assert len(curve(store, parent.info.run_id, "grad_mapping_norm")) > 5

    multirun(*arguments, "hydra.sweeper.n_trials=4")
    assert trials_of().equals(first)
    assert family(store)[0].to_dictionary()["data"] == parent.to_dictionary()["data"]

    multirun(*arguments, "hydra.sweeper.n_trials=6")
    assert trials_of()[:4].equals(first)
    assert trials_of()["solver.eta"].nunique() == 6
    parent, children = family(store)
    assert statuses([parent, *children]) == ["FINISHED"] * (7 + len(list(Path("sweep/fresh").iterdir())))
    assert len(curve(store, parent.info.run_id, "best_value")) == 6

    shutil.move("sweep", "moved")
    for source in ("moved", parent.info.run_id):
        main(["report", source, "-o", "rebuilt"])
        assert Path("rebuilt/report.html").read_bytes() == Path("moved/report.html").read_bytes()
        shutil.rmtree("rebuilt")


def test_each_method_has_its_own_study_over_the_parameters_it_has():
    multirun("sweep=paper_grid", *QUICK, "method=civr,nested_spider", "solver.eta=0.1,1000")
    trials, best = trials_of(), best_of()
    civr, spider = (trials[trials["method"] == name] for name in ("civr", "nested_spider"))
    assert civr["solver.eta"].tolist() == [0.1, 1000]
    assert civr["schedule.C"].isna().all()
    assert len(spider.drop_duplicates(["solver.eta", "schedule.C"])) == len(spider) == 8
    diverged = result_of(f"sweep/{civr['folder'].iloc[1]}")
    assert (diverged["status"], civr["value"].iloc[1]) == ("diverged", math.inf)
    assert diverged["samples"] < diverged["parameters"]["stop.samples"] / 4
    assert {name: study["value"] for name, study in best["studies"].items()} == {
        "civr": civr["value"].min(),
        "nested_spider": spider["value"].min(),
    }
    assert best["params"]["method"] == trials["method"][trials["value"].idxmin()]
    compared = pd.read_csv("sweep/tables/tolerances.csv")["run"].unique()
    assert [label.split(",")[0] for label in compared] == ["civr", "nested_spider"]
    assert "lies on the lower edge" in Path("sweep/report.html").read_text("utf-8")
    parent, children = family(client())
    assert len(children) == 10 + 2 + 2
    assert {"grad_mapping_norm/civr eta 0.1", "best_value/nested_spider"} <= parent.data.metrics.keys()


@pytest.mark.usefixtures("undrawn")
def test_a_fixed_parameter_stays_fixed_and_the_range_follows_the_units():
    np.savetxt("returns.csv", np.random.default_rng(0).normal(0.3, 1, (200, 4)), delimiter=",")
    fixed = ["sweep=eta_c", "hydra.sweeper.n_trials=3", "schedule.C=0.5", "stop.passes=5", "tracking=none"]
    for scale in (1, 1000):
        multirun(*fixed, "data.path=returns.csv", f"data.scale={scale}", folder=scale)
        assert "schedule.C" not in trials_of(str(scale))
        assert result_of(f"{scale}/2")["parameters"]["schedule.C"] == 0.5
    assert (trials_of("1")["solver.eta"] / trials_of("1000")["solver.eta"]).tolist() == pytest.approx(
        [1e6] * 3, rel=0.01
    )


@pytest.mark.usefixtures("undrawn")
def test_the_guides_sweep_file_runs_and_its_command_keeps_the_files_settings(capsys):
    ((name, text),) = re.findall(r'```yaml title="(.*?)"\n(.*?)```', GUIDE, re.DOTALL)
    Path(name).parent.mkdir(parents=True)
    Path(name).write_text(text)
    command = re.search("npag train (--config-dir .*)", GUIDE)[1].split()
    multirun(*command, *SMALL, "tracking=none", "hydra.sweeper.n_trials=3")
    best = best_of()
    assert isinstance(best["params"]["estimator.batch_size"], int)
    again, trial = repeat_last_command(capsys), result_of(f"sweep/{best['number']}")
    assert again["config"] == trial["config"]
    assert best["value"] == pytest.approx(again["samples"])


@pytest.mark.usefixtures("undrawn")
def test_another_problem_space_or_data_does_not_resume_a_study():
    returns = np.random.default_rng(0).normal(0.3, 1, (200, 4))
    np.savetxt("returns.csv", returns, delimiter=",")
    base = ["train", "sweep=eta_c", "data.path=returns.csv", "stop.passes=5", "tracking=none"]
    base += ["hydra.sweep.dir=sweep", "hydra.sweeper.n_trials=1"]
    main(base)
    journal = Path("sweep/study.log").read_bytes()
    for change, named in {
        "problem.l1=0.02": "problem.l1 is 0.02 against 0.01",
        "solver.eta=interval(0.1,1)": "the range of solver.eta is interval(0.1, 1.0) against tag(",
        "schedule.C=1": "the range of schedule.C is unset against tag(",
        "regularizer=l1": "regularizer is unset against None",
        "stop.tol=0": "stop.tol is 0 against None",
        "repeats=2": "repeats is 2 against 1",
        "hydra.sweeper.value=final_gap": "final_gap against mean_log_grad",
    }.items():
        assert named in refusal(*base, change)
    assert "tunes civr with other settings" in refusal(*base, "method=civr", "problem.l1=0.02")
    assert "holds a study" in refusal("train", "-m", *SMALL, "seed=1,2", "hydra.sweep.dir=sweep")
    with FileLock("sweep/.lock"):
        assert "Another multirun is at work" in refusal(*base)
    np.savetxt("returns.csv", returns[1:], delimiter=",")
    assert "data.fingerprint" in refusal(*base)
    assert Path("sweep/study.log").read_bytes() == journal


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ("solver.etta=interval(1,2)", "Did you mean 'solver.eta'"),
        ("solver.eta=interval(-1,2)", "solver.eta"),
        ("solver.eta=interval(2,1)", "to a larger one"),
        ("solver.eta=tag(log,interval(0,1))", "must start above 0"),
        ("solver.eta=tag(logg,interval(1,2))", "Did you mean 'log'"),
        ("stop.seconds=tag(relative,interval(1,2))", "is relative"),
        ("method=interval(1,2)", "method"),
        ("method=civr,c_sgaa", "Did you mean 'c_saga'"),
        ("seed=range(10000000000)", "between 1 and 100000 values"),
        ("hydra.sweeper.n_trials=0", "at least 1"),
        ("hydra.sweeper.sampler=grid", "A grid cannot cover"),
        ("hydra.sweeper.value=gap", "final_gap"),
        ("hydra.sweeper.value=final_gap reference=off", "needs a reference"),
        ("hydra.sweeper.value=samples_to_tol stop.tol=0", "stop.tol above 0"),
        ("stop.seconds=1", "needs a sample budget"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_trial(overrides, named):
    assert named in refusal("train", "sweep=eta_c", *SMALL, *overrides.split())
    assert not Path("multirun").exists()


@pytest.mark.usefixtures("undrawn")
def test_a_plain_grid_runs_every_combination_in_hydras_folders():
    main(["train", "-m", *QUICK, "method=civr,nested_spider", "solver.eta=choice(0.01,0.1)"])
    (folder,) = Path("multirun").glob("*/*")
    results = [result_of(folder / str(number)) for number in range(4)]
    ran = [(result["method"], result["parameters"]["solver.eta"]) for result in results]
    assert ran == [("civr", 0.01), ("civr", 0.1), ("nested_spider", 0.01), ("nested_spider", 0.1)]
    assert {"multirun.yaml", "report.html"} <= {path.name for path in folder.iterdir()}
    assert not (folder / "study.log").exists()
    parent, children = family(client())
    assert statuses(children) == ["FINISHED"] * 4
    assert parent.data.params["best.solver.eta"] == "0.1"
    assert sum(name.startswith("grad_mapping_norm/") for name in parent.data.metrics) == 4


@pytest.mark.usefixtures("undrawn")
def test_a_grid_over_problems_overlays_none_and_fails_with_any_job():
    overrides = [
        *QUICK,
        "problem.l1=0.01,0.02",
        "x0=null,missing.csv",
        "hydra.sweep.subdir=job${hydra.job.num}",
        "seed=${hydra:job.num}",
    ]
    message = refusal("train", "-m", *overrides, "hydra.sweep.dir=grid")
    assert "2 of 4 runs failed" in message
    assert result_of("grid/job2")["problem"]["parameters"]["l1"] == 0.02
    assert result_of("grid/job2")["seed"] == 2
    page = Path("grid/report.html").read_text("utf-8")
    assert page.count("<h2>Comparison") == 2
    assert "Job 1, 3 failed" in page
    parent, _ = family(client())
    assert (parent.info.status, parent.data.params) == ("FAILED", {})


@pytest.mark.usefixtures("undrawn")
def test_a_parent_finds_children_past_the_first_page(monkeypatch):
    arguments = ["sweep=eta_c", *QUICK, TRIALS_ONLY]
    multirun(*arguments, "hydra.sweeper.n_trials=3")
    parent_id, store = family(client())[0].info.run_id, runs.open_store()
    for _ in range(3):  # as a worker killed on another machine leaves them
        store.client.create_run(store.experiment_id("npag"), tags={"mlflow.parentRunId": parent_id})
    search = store.client.search_runs
    monkeypatch.setattr(
        store.client, "search_runs", lambda *args, **kwargs: search(*args, max_results=2, **kwargs)
    )
    multirun(*arguments, "hydra.sweeper.n_trials=4")
    assert statuses(family(client())[1]) == ["FINISHED"] * 4 + ["KILLED"] * 3


@pytest.mark.slow
def test_forty_trials_match_the_papers_grid_on_49_industries(real_data):
    data = [f"data.path='{real_data}/french/ind49_daily_vw_1991_2024_derived.csv'", "stop.passes=50"]
    for name, count in (("paper_grid", 20), ("eta_c", 40)):
        multirun(f"sweep={name}", *data, "tracking=none", folder=name)
        assert len(trials_of(name)) == count
    assert best_of("eta_c")["value"] <= best_of("paper_grid")["value"] + 0.5
    assert trials_of("paper_grid")["value"].median() > best_of("paper_grid")["value"] + 1  # tuning matters
