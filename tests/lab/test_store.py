import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from npag.errors import InputError
from npag.lab.tracking import owner, runs
from npag.lab.tracking.address import locate
from npag.lab.tracking.store import Store, open_store, pages
from tests.lab.support import client, eventually, started

SLEEPER = [sys.executable, "-S", "-c", "import time; time.sleep(100)"]

# Imports once and then forks, so that all eight reach the missing database in the same instant.
EIGHT_AT_ONCE = """
import multiprocessing, sys
import mlflow.store.tracking.sqlalchemy_store
from npag.lab.tracking import address, runs

def work(gate, name):
    gate.wait()
    run = runs.start_run(address.locate(), "shared", name)
    runs.log(run, curves={"y": [(step, 1.0) for step in range(50)]})
    runs.end_run(run, "FINISHED")

context = multiprocessing.get_context("fork")
gate = context.Barrier(8)
workers = [context.Process(target=work, args=(gate, str(n))) for n in range(8)]
[worker.start() for worker in workers]
[worker.join() for worker in workers]
sys.exit(any(worker.exitcode for worker in workers))
"""


@pytest.mark.slow
def test_eight_processes_share_a_store_that_does_not_exist_yet(tmp_path):
    (tmp_path / "mlflow.db.part").write_text("left by a process that was killed while making the store")
    subprocess.run([sys.executable, "-c", EIGHT_AT_ONCE], cwd=tmp_path, check=True, timeout=200)
    store = client(tmp_path)
    found = store.search_runs([store.get_experiment_by_name("shared").experiment_id])
    assert sorted((run.info.run_name, run.info.status) for run in found) == [
        (str(n), "FINISHED") for n in range(8)
    ]


def test_only_a_dead_owners_run_is_marked(project):
    address, store = locate(), client()

    def start(pid, **tags):
        run = runs.start_run(address, "npag", "run", pid=pid)
        runs.log(run, tags=tags)
        return run.run_id

    with started(*SLEEPER) as alive, started(*SLEEPER) as dead, started(*SLEEPER) as unreaped:
        pid, born, since_boot = json.loads(owner.owner_tags(alive.pid)[owner.PROCESS_TAG])
        expected = {
            start(alive.pid): "RUNNING",
            start(dead.pid): "KILLED",
            start(unreaped.pid): "KILLED",
            start(dead.pid, **{owner.MACHINE_TAG: "another"}): "RUNNING",
            start(dead.pid, **{owner.PROCESS_TAG: "edited by hand"}): "RUNNING",
            # The clock was set; then, the pid belongs to a later process.
            start(pid, **{owner.PROCESS_TAG: [pid, born - 3600, since_boot]}): "RUNNING",
            start(pid, **{owner.PROCESS_TAG: [pid, born - 3600, since_boot - 3600]}): "KILLED",
            store.create_run("0").info.run_id: "RUNNING",
        }
        dead.kill(), dead.wait(), unreaped.kill()
        eventually(lambda: psutil.Process(unreaped.pid).status() == psutil.STATUS_ZOMBIE)
        Store(address)
        assert {run_id: store.get_run(run_id).info.status for run_id in expected} == expected


def test_a_reopened_run_is_alive_again(project):
    with started(*SLEEPER) as first:
        run = runs.start_run(locate(), "npag", "sweep", pid=first.pid)
    open_store().mark_orphans()
    assert client().get_run(run.run_id).info.status == "KILLED"
    assert runs.reopen_run(locate(), run.run_id) == run
    open_store().mark_orphans()
    assert client().get_run(run.run_id).info.status == "RUNNING"
    assert runs.reopen_run(locate(), "0" * 32) is None


def test_paged_searches_are_read_to_the_end(project):
    made = {client().create_run("0").info.run_id for _ in range(5)}
    assert {run.info.run_id for run in pages(client().search_runs, ["0"], max_results=2)} == made


def test_a_copy_of_the_folder_leaves_the_original_and_foreign_locations_alone(project):
    foreign = client().create_experiment("foreign", f"{project}/mlruns-other")
    run = runs.start_run(locate(), "npag", "run")
    client().log_text(run.run_id, "kept", "note.txt")
    copy = Path(shutil.copytree(project, project.with_name("copy")))
    moved = open_store(copy / "mlflow.db").client
    assert moved.get_run(run.run_id).info.artifact_uri.startswith((copy / "mlruns").as_uri())
    assert moved.get_experiment(foreign).artifact_location == f"{project}/mlruns-other"
    assert client().get_run(run.run_id).info.artifact_uri.startswith((project / "mlruns").as_uri())


def test_a_database_that_moves_alone_still_finds_its_artifacts(project):
    run = runs.start_run(locate(), "npag", "run")
    client().log_text(run.run_id, "kept", "note.txt")
    (project / "elsewhere" / "mlruns").mkdir(parents=True)  # as in a fresh clone
    moved = open_store(Path(shutil.copy("mlflow.db", "elsewhere"))).client
    assert moved.get_run(run.run_id).info.artifact_uri.startswith((project / "mlruns").as_uri())
    shutil.copytree("mlruns", "elsewhere/mlruns", dirs_exist_ok=True)
    moved = Store(locate(Path("elsewhere/mlflow.db"))).client
    assert moved.get_run(run.run_id).info.artifact_uri.startswith((project / "elsewhere/mlruns").as_uri())


def test_mlflow_takes_any_keys_and_values(project):
    awkward = ["a@b", "a=b", "f(x)", "50%", "a//b", "../up", ".", "", "k" * 400, "k" * 401, "é"]
    params = {key: index for index, key in enumerate(awkward)} | {f"p{n}": "v" * 9000 for n in range(150)}
    runs.log(run := runs.start_run(locate(), "npag", "n" * 999), params=params)
    runs.log(run, curves={"y": [(step, 0.5) for step in range(2500)]})
    logged = client().get_run(run.run_id).data.params
    assert len(logged) == len(params)
    assert logged["p0"] == "v" * 5997 + "..."
    assert len(client().get_metric_history(run.run_id, "y")) == 2500


def test_the_uri_comes_from_the_key_then_the_environment_then_the_folder(tmp_path, monkeypatch):
    assert locate(None, tmp_path) == tmp_path / "mlflow.db"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "sqlite:///sub/other.db")
    assert locate(None, tmp_path) == tmp_path / "sub" / "other.db"
    assert locate("http://127.0.0.1:1/", tmp_path) == "http://127.0.0.1:1"
    for bad in ("mlruns", "file:///tmp/mlruns", "localhost:5000"):
        with pytest.raises(InputError, match="not a tracking URI"):
            locate(bad)


def test_telemetry_is_off_unless_asked_for(project, monkeypatch):
    client()  # MLflow is imported while the suite's own setting still holds
    monkeypatch.delenv("MLFLOW_DISABLE_TELEMETRY")
    open_store()
    assert os.environ["MLFLOW_DISABLE_TELEMETRY"] == "true"
