"""Every multirun is whole in MLflow, whatever happened to the store while it ran."""

import re
import shlex
import shutil
import sqlite3
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

from npag.engine import driver
from npag.lab.cli import main
from npag.lab.run import keeper
from npag.lab.sweeps import work
from npag.lab.tracking import runs, store
from tests.lab.support import SMALL, client, curve, eventually, history_of, result_of, train
from tests.lab.sweeps.support import best_of, family, multirun, statuses, trials_of

pytestmark = pytest.mark.usefixtures("project", "undrawn")
BRIEF = [*SMALL, "stop.passes=10"]
SEARCH = ["sweep=eta_c", *BRIEF, "hydra.sweeper.n_trials=3", "hydra.sweeper.fresh_repeats=2"]


def contents(path="mlflow.db"):
    with closing(sqlite3.connect(path)) as database:
        return sorted(
            line
            for line in database.iterdump()
            if re.match(r'INSERT INTO "(runs|metrics|params|tags)"', line)
        )


class Outage:
    """While it `is_on`, every call to the store fails."""

    def __init__(self, monkeypatch):
        self.is_on, guard = False, store.Store.guard

        @contextmanager
        def failing(opened):
            with guard(opened):
                if self.is_on:
                    raise ConnectionError("the store is down")
                yield

        monkeypatch.setattr(store.Store, "guard", failing)


@pytest.mark.parametrize("later", ["upload", "resume"])
@pytest.mark.slow
def test_an_offline_sweep_is_logged_later_under_one_parent_and_only_once(later):
    multirun(*SEARCH, "tracking=none")
    main(["upload", "sweep"]) if later == "upload" else multirun(*SEARCH)
    (parent, children), trials, best = family(client()), trials_of(), best_of()
    assert statuses([parent, *children]) == ["FINISHED"] * 6
    for trial in trials.to_dict("records"):
        logged = client().get_run(trial["run_id"]).data
        assert logged.metrics.get("value", np.inf) == pytest.approx(trial["value"])
        assert [float(logged.params[name]) for name in ("eta", "C")] == pytest.approx(
            [trial["solver.eta"], trial["schedule.C"]]
        )
        assert logged.tags["mlflow.runName"].startswith(f"#{trial['number']} ")
    untuned = result_of(f"sweep/{best['untuned']['folder']}")
    logged = client().get_run(untuned["run_id"]).data
    assert float(logged.params["eta"]) == untuned["derived"]["solver.eta"]
    assert logged.metrics["fresh_value"] == pytest.approx(best["untuned"]["value"])
    assert parent.data.metrics["value"] == best["value"]
    assert float(parent.data.params["eta"]) == best["params"]["solver.eta"]
    main(["report", parent.info.run_id])
    assert Path("report/report.html").read_bytes() == Path("sweep/report.html").read_bytes()

    whole = contents()
    main(["upload", "sweep"])
    multirun(*SEARCH)
    assert contents() == whole


@pytest.mark.slow
def test_more_tunings_extend_the_parent_and_an_older_copy_does_not_undo_that(capsys):
    search = ["sweep=eta_c", *BRIEF, "hydra.sweeper.n_trials=1", "hydra.sweeper.fresh_repeats=0"]
    multirun(*search)
    shutil.copytree("sweep", "copy")
    multirun(*search, "hydra.sweeper.tunings=2")
    assert len(family(client())[1]) == 2
    whole = contents()
    main(["upload", "copy"])
    assert contents() == whole and "has more trials" in capsys.readouterr().out


def test_runs_with_other_limits_have_no_best_and_no_verdict(capsys):
    multirun(*SEARCH[:-2], "hydra.sweeper.n_trials=1", "hydra.sweeper.fresh_repeats=0", "stop.tol=0.1,1e-8")
    assert family(client())[0].data.params == {} and "settle" not in capsys.readouterr().out


@pytest.mark.slow
def test_a_grid_goes_to_two_stores_and_back_without_doubles(empty_database):
    multirun(*BRIEF, "seed=1,2", "tracking.experiment=mine")
    first = contents()
    shutil.copy(empty_database, "other.db")
    main(["upload", "sweep", "--uri", "sqlite:///other.db"])
    second = contents("other.db")
    assert sum(line.startswith('INSERT INTO "runs"') for line in second) == 3
    main(["upload", "sweep"])
    main(["upload", "sweep", "--uri", "sqlite:///other.db"])
    assert (contents(), contents("other.db")) == (first, second)


@pytest.mark.parametrize("is_back", [True, False], ids=["back before the end", "still down"])
def test_runs_that_an_outage_kept_out_are_logged_or_reported_missing(is_back, monkeypatch, capsys):
    outage, tell = Outage(monkeypatch), work.Grid.tell

    def tell_and_switch(grid, job, outcome):
        tell(grid, job, outcome)
        outage.is_on = job.number < 2 or not is_back

    monkeypatch.setattr(work.Grid, "tell", tell_and_switch)
    multirun(*BRIEF, "seed=range(4)")
    printed, outage.is_on = capsys.readouterr().out, False
    assert ("MLflow is missing" in printed) != is_back
    if not is_back:
        assert "at least 3 of the 4 runs" in printed.splitlines()[-2]
        assert statuses(client().search_runs(["1"])) == ["FINISHED", "RUNNING"]
        main(shlex.split(printed.splitlines()[-1].partition("npag ")[2]))
    parent, children = family(client())
    assert statuses([parent, *children]) == ["FINISHED"] * 5
    for seed in range(4):
        run_id = result_of(f"sweep/{seed}")["run_id"]
        assert client().get_run(run_id).info.run_name == f"seed={seed}"
        expected = history_of(f"sweep/{seed}")[["samples", "objective"]]
        np.testing.assert_allclose(curve(client(), run_id, "objective"), expected)


@pytest.mark.slow
def test_an_unfinished_sweep_is_uploaded_as_far_as_it_came_and_resumes_under_that_parent(own_parts):
    arguments = [*own_parts, "sweep=eta_c", "hydra.sweeper.n_trials=3", "hydra.sweeper.fresh_repeats=0"]
    Path("stop_in_2").write_text("15")
    with pytest.raises(SystemExit):
        multirun(*arguments, "tracking=none")
    main(["upload", "sweep"])
    first, children = family(client())
    assert statuses([first, *children]) == ["FINISHED", "FINISHED", "KILLED"]
    multirun(*arguments)
    parent, children = family(client())
    assert parent.info.run_id == first.info.run_id and statuses([parent, *children]) == ["FINISHED"] * 4


@pytest.mark.slow
def test_two_comparisons_that_share_a_result_are_both_whole_and_have_their_own_names():
    multirun(*BRIEF, "method=civr,nested_spider")
    multirun(*BRIEF, "method=civr,scgd")
    found = client().search_runs(["1"])
    names = {
        parent.info.run_name.split()[0]: sorted(
            run.info.run_name
            for run in found
            if run.data.tags.get("mlflow.parentRunId") == parent.info.run_id
        )
        for parent in found
        if "npag.multirun" in parent.data.tags
    }
    assert names == {
        "method=civr,nested_spider": ["civr", "nested_spider"],
        "method=civr,scgd": ["civr", "scgd"],
    }


@pytest.mark.parametrize("from_the_start", [False, True])
def test_live_curves_resume_after_an_outage(from_the_start, monkeypatch):
    outage, keep, live = Outage(monkeypatch), keeper.Keeper.keep, []
    outage.is_on = from_the_start

    def keep_and_watch(self, repeat, so_far):
        keep(self, repeat, so_far)
        tracker, count = self._tracker, len(so_far._rows)
        if count == 4 and not from_the_start:
            eventually(lambda: tracker.run() and curve(client(), tracker.run().run_id, "objective"))
            outage.is_on = True
        if count == 7 and outage.is_on:
            eventually(lambda: from_the_start or (tracker._batch.done() and tracker._batch.exception()))
            outage.is_on = False
        if count == 9 and not live:

            def has_caught_up():
                keep(self, repeat, so_far)
                return tracker.run() and curve(client(), tracker.run().run_id, "objective")[6:]

            live.append(eventually(has_caught_up, 30))

    monkeypatch.setattr(driver, "_KEEP_SECONDS", 0)
    monkeypatch.setattr(keeper, "_SOONEST", 0)
    monkeypatch.setattr(keeper, "_LATEST", 0)
    monkeypatch.setattr(keeper.Keeper, "keep", keep_and_watch)
    result = train(*SMALL)
    assert live and statuses(client().search_runs(["1"])) == ["FINISHED"]
    np.testing.assert_allclose(
        curve(client(), result["run_id"], "objective"), history_of("run")[["samples", "objective"]]
    )


@pytest.mark.parametrize(
    ("parameters", "steps"),
    [
        ({"solver.L": 4.0}, {"eta": 0.25}),
        ({"solver.eta": 0.1, "schedule.C": 10}, {"eta": 0.1, "C": 10}),
        ({}, {}),
    ],
)
def test_eta_has_one_name_however_a_solver_takes_it(parameters, steps):
    found, logarithms = runs.steps_in_force(parameters)
    assert found == steps and logarithms == {f"log10_{k}": [(0, np.log10(v))] for k, v in steps.items()}
