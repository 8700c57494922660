import errno
import os
import re
import shlex
import shutil
import signal
import tempfile
import threading
import time
from pathlib import Path

import pytest

from npag.lab.cli import main
from npag.lab.process import signals
from npag.lab.run import single
from npag.lab.tracking import tracker
from npag.lab.tracking.store import Store
from tests.lab.support import (
    ENDLESS,
    NPAG,
    SMALL,
    client,
    curve,
    eventually,
    history_of,
    read_until,
    refusal,
    result_of,
    started,
    train,
)

pytestmark = pytest.mark.usefixtures("project")


def only_run():
    found = client().search_runs([experiment.experiment_id for experiment in client().search_experiments()])
    return found[0] if len(found) == 1 else None


@pytest.mark.parametrize(("number", "repeats"), [(signal.SIGINT, 1), (signal.SIGTERM, 3)])
@pytest.mark.slow
def test_a_signal_keeps_the_result_and_x0_continues(number, repeats):
    with started(*NPAG, "train", *ENDLESS, f"repeats={repeats}", "jobs=1", "hydra.run.dir=cut") as process:
        read_until(process, "% of budget")
        os.killpg(process.pid, number)  # the whole group, as a terminal or a scheduler does
        printed = process.communicate(timeout=60)[0]
    result = result_of("cut")
    assert process.returncode == 128 + number and "Traceback" not in printed
    (only,) = result["repeats"]  # the others never began, and are in no mean
    assert (result["status"], result["objective"]) == ("interrupted", only["objective"])
    assert repeats == 1 or "1 of 3 repeats had begun" in result["message"]
    assert history_of("cut")["samples"].max() >= result["samples"] > 0
    assert result["seconds"] < 50  # of a budget of 100
    logged = client().get_run(result["run_id"])
    assert (logged.info.status, logged.data.metrics["samples"]) == ("KILLED", result["samples"])

    train(*SMALL, *shlex.split(re.search("add (x0=.*)", printed)[1]), "tracking=none")
    reached = result["repeats"][result["solution_repeat"]]["objective"]
    assert history_of("run")["objective"][0] == pytest.approx(reached, rel=1e-12)


def test_a_signal_before_there_is_a_result_ends_the_run_at_once(monkeypatch):
    def compiling(*_, **__):
        signal.raise_signal(signal.SIGTERM)
        time.sleep(100)

    monkeypatch.setattr(single, "repeat", compiling)
    handler = signal.getsignal(signal.SIGTERM)
    with pytest.raises(SystemExit) as stop:
        train(*SMALL)
    assert (stop.value.code, only_run().info.status) == (143, "KILLED")
    assert signal.getsignal(signal.SIGTERM) is handler


def test_only_a_signal_repeated_after_a_pause_cuts_the_saving_short(monkeypatch):
    with pytest.raises(signals.Interrupted), signals.StopSignals(lambda: None) as stop:
        stop.deferred, survived = True, 0
        for pause in (2.0, 2.0, 0.0):
            monkeypatch.setattr(signals, "_INSIST_SECONDS", pause)
            signal.raise_signal(signal.SIGINT)
            survived += 1
    assert survived == 2


def test_a_store_that_hangs_does_not_hold_up_an_interrupted_run(monkeypatch, capsys):
    released = threading.Event()

    def hang(*_):
        os.kill(os.getpid(), signal.SIGTERM)
        released.wait(100)

    monkeypatch.setattr(tracker, "_PATIENCE_LOCAL", 0.2)
    monkeypatch.setattr(tracker.runs, "finish_from_folder", hang)
    with pytest.raises(SystemExit, match="143"):
        train(*SMALL)
    released.set()
    assert result_of("run")["status"] == "converged"
    assert re.search("slow to answer.*npag upload", capsys.readouterr().out, re.DOTALL)


@pytest.mark.slow
def test_a_run_killed_outright_is_marked_when_the_store_is_next_opened(project):
    with started(*NPAG, "train", *ENDLESS) as process:
        eventually(only_run)
        Store(project / "mlflow.db")
        assert only_run().info.status == "RUNNING"
        process.kill()
        process.communicate(timeout=60)  # the pipe closes only if no child outlives the run
    assert only_run().info.status == "RUNNING"
    Store(project / "mlflow.db")
    assert only_run().info.status == "KILLED"


def test_a_crash_marks_the_run_failed(monkeypatch):
    monkeypatch.setattr(single, "repeat", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        train(*SMALL)
    assert only_run().info.status == "FAILED"


def test_runs_in_the_same_second_get_different_folders(capsys):
    for _ in range(8):
        main(["train", "--cfg", "hydra", "--package", "hydra.run", "--resolve"])
    assert len(set(re.findall("outputs/.*", capsys.readouterr().out))) == 8


def test_a_full_disk_is_a_clear_error_and_the_result_goes_elsewhere(project, tmp_path, monkeypatch):
    earlier = train(*SMALL, "tracking=none")
    fsync = os.fsync

    def full_here(descriptor):
        if os.fstat(descriptor).st_ino in {path.stat().st_ino for path in Path("run").iterdir()}:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", full_here)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    message = refusal("train", *SMALL, "seed=1", "hydra.run.dir=run")
    assert "No space left on device" in message
    assert result_of("run/earlier/1") == earlier
    assert result_of(re.search("result is in (.*) instead", message)[1])["seed"] == 1


def test_a_broken_database_costs_no_result_and_upload_mends_it(empty_database, capsys):
    Path("mlflow.db").write_text("not a database" * 100)
    assert train(*SMALL, "tracking.experiment=mine")["run_id"] is None
    command = shlex.split(re.search("npag (upload .*)", capsys.readouterr().out)[1])
    shutil.copy(empty_database, ".")
    main(command)
    main(["upload", "run"])
    logged = only_run().info
    assert (logged.run_id, logged.status) == (result_of("run")["run_id"], "FINISHED")
    assert client().get_experiment(logged.experiment_id).name == "mine"
    assert len(curve(client(), logged.run_id, "objective")) == len(history_of("run"))


def test_a_moved_folder_keeps_old_artifacts_and_gets_the_new(project, monkeypatch):
    old = train(*SMALL)["run_id"]
    moved = project.rename(project.with_name("été 100% #2 (it's moved)"))
    monkeypatch.chdir(moved)
    new = train(*SMALL, folder="second")["run_id"]
    from mlflow.artifacts import list_artifacts  # unlike the client, it remembers no location

    for run_id in (old, new):
        assert len(list_artifacts(client().get_run(run_id).info.artifact_uri)) == 6
    assert len(list(moved.glob("mlruns/**/result.json"))) == 2
    assert not project.exists()


def test_a_deleted_experiment_stays_deleted():
    first = client().get_run(train(*SMALL)["run_id"]).info
    client().delete_experiment(first.experiment_id)
    second = client().get_run(train(*SMALL)["run_id"]).info
    assert client().get_experiment(second.experiment_id).name == "npag-2"
    assert client().get_experiment(first.experiment_id).lifecycle_stage == "deleted"


def test_long_values_and_added_keys_are_logged():
    extra = [
        f"+note={'x' * 7000}",
        "+team.name=équipe",
        "+derived.solver.eta=1",
        "+db=mysql://me:secret@host/x",
    ]
    result = train(*SMALL, *extra)
    logged = client().get_run(result["run_id"])
    assert logged.info.status == "FINISHED"
    assert (len(result["config"]["note"]), len(logged.data.params["note"])) == (7000, 6000)
    assert logged.data.params["team.name"] == "équipe"
    assert "secret" not in f"{result}{logged.data.params}"


def test_divergence_is_a_result():
    result = train(*SMALL, "method=civr", "solver.eta=1e200")
    logged = client().get_run(result["run_id"])
    assert (result["status"], logged.info.status, logged.data.tags["npag.status"]) == (
        "diverged",
        "FINISHED",
        "diverged",
    )
    assert all(abs(value) < 1e300 for _, value in curve(client(), result["run_id"], "objective"))
    assert Path("run/convergence.png").read_bytes().startswith(b"\x89PNG")


def test_a_run_that_gets_nowhere_says_so(capsys):
    result = train(*SMALL, "solver.eta=1000", "schedule=constant", "stop.passes=5", "tracking=none")
    assert result["status"] == "budget"
    assert re.search("no better than the start.*smaller eta", capsys.readouterr().out)


def test_converged_means_that_the_tolerance_was_met():
    results = [
        train(*SMALL, "stop.tol=1e-5", f"stop.passes={passes}", "tracking=none") for passes in (3, 900)
    ]
    assert [(result["status"], result["grad_mapping_norm"] <= 1e-5) for result in results] == [
        ("budget", False),
        ("converged", True),
    ]
