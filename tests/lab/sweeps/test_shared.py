"""One database for several users and launchers: MLflow's store and Optuna's, in a real PostgreSQL."""

import re
import shlex
import signal
import subprocess
import uuid
from pathlib import Path

import optuna
import psycopg
import pytest
from mlflow import MlflowClient

from npag.lab.cli import main
from npag.lab.storage.sql import with_driver
from npag.lab.sweeps.storage import open_storage
from npag.lab.sweeps.studies import open_studies
from tests.lab import postgres
from tests.lab.postgres import PASSWORD
from tests.lab.support import NPAG, SMALL, eventually, free_port, refusal, started, train, write
from tests.lab.sweeps.support import TRIALS_ONLY, best_of, family, multirun, statuses, trials_of
from tests.lab.sweeps.test_study import plan

pytestmark = [pytest.mark.usefixtures("project", "undrawn"), pytest.mark.slow]
SEARCH = ["sweep=eta_c", *SMALL, "stop.passes=10"]


@pytest.fixture(scope="module")
def server():
    with postgres.server() as uri:
        yield uri


@pytest.fixture
def database(server):
    query(f"{server}/postgres", f"CREATE DATABASE {(name := 'db' + uuid.uuid4().hex)}")
    return f"{server}/{name}"


def query(uri, statement):
    with psycopg.connect(uri, autocommit=True) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


def leaks():
    return [path for path in Path().rglob("*") if path.is_file() and PASSWORD.encode() in path.read_bytes()]


def test_each_user_keeps_their_own_files_also_in_an_experiment_that_a_server_made(
    database, project, monkeypatch, capsys
):
    for user, experiment in (("first", "npag"), ("second", "npag"), ("third", "served")):
        (project / user).mkdir()
        monkeypatch.chdir(project / user)
        if experiment == "served":
            MlflowClient(with_driver(database)).create_experiment("served", "mlflow-artifacts:/9")
        run_id = train(*SMALL, f"tracking.uri={database}", f"tracking.experiment={experiment}")["run_id"]
        assert query(database, f"SELECT status FROM runs WHERE run_uuid = '{run_id}'") == [("FINISHED",)]
        assert len(list(Path("mlruns").rglob("result.json"))) == 1
        assert ("Yours go to" in capsys.readouterr().out) == (user != "first")
        main(["report", run_id, "--uri", database])
    monkeypatch.chdir(project)
    assert len(list(Path("first/mlruns").rglob("result.json"))) == 1 and not leaks()


@pytest.mark.parametrize("key", ["tracking.uri", "hydra.sweeper.storage"])
def test_a_database_that_cannot_be_reached_is_named_at_the_first_attempt(server, key, monkeypatch):
    monkeypatch.setattr("time.sleep", lambda _: pytest.fail("It waits to try again."))
    faults = {
        f"{server}/typo": 'database "typo" does not exist',
        f"{server.replace(PASSWORD, PASSWORD + '!')}/postgres": "password authentication failed",
        f"{server.rpartition(':')[0]}:{free_port()}/postgres": "Connection refused",
    }
    for uri, cause in faults.items():
        message = refusal("train", *(SMALL if key == "tracking.uri" else SEARCH), f"{key}='{uri}'")
        assert cause in message and PASSWORD not in message
    assert not leaks()


@pytest.mark.parametrize("kind", ["postgresql", "sqlite"])
def test_a_trial_is_handed_to_one_launcher_until_that_is_gone(kind, database, project):
    uri = database if kind == "postgresql" else "sqlite:///study.db"
    searched = plan("x=interval(0,1)", n_trials=3)
    with open_storage(project, uri, None) as storage:
        (ours,), _ = open_studies(storage, [searched])
        with open_storage(project, uri, None) as other:
            (theirs,), _ = open_studies(other, [searched])
            trials = [study.ask() for study in (theirs, ours, theirs)]
            assert [trial.number for trial in trials] == [0, 1, 2] and ours.ask() is None
            theirs.tell(0, 0.5)
        assert eventually(ours.ask).params == trials[2].params
        assert (ours.ask(), ours.remaining) == (None, 2)


def test_two_launchers_share_one_study_and_one_parent_in_one_new_database(database, own_parts):
    stored = f"defaults: [eta_c, _self_]\nhydra: {{sweeper: {{storage: '{database}'}}}}"
    write({"mine/sweep/ours.yaml": f"# @package _global_\n{stored}"})
    command = [
        *NPAG,
        "train",
        "-m",
        *own_parts,
        "sweep=ours",
        f"tracking.uri={database}",
        "hydra.sweep.dir=sweep",
    ]
    command += ["hydra.sweeper.n_trials=14", "hydra.sweeper.fresh_repeats=2", "problem.fault=meet"]
    with started(*command) as first, started(*command) as second:
        printed = [process.communicate(timeout=400)[0] for process in (first, second)]
    assert [first.returncode, second.returncode] == [0, 0], printed
    own = [re.findall(r"#(\d+), η", text) for text in printed]
    assert all(own) and sorted(map(int, own[0] + own[1])) == list(range(14))
    assert trials_of().equals(trials_of("sweep-2")) and best_of()["fresh"] == best_of("sweep-2")["fresh"]
    assert trials_of()["solver.eta"].nunique() == 14
    parent, children = family(MlflowClient(with_driver(database)))
    assert statuses([parent, *children]) == ["FINISHED"] * 17
    assert leaks() == [Path("mine/sweep/ours.yaml")] and PASSWORD not in "".join(printed)
    shown = shlex.split(re.search("optuna-dashboard .*", printed[0])[0])[1]
    assert [each.n_trials for each in optuna.get_all_study_summaries(shown.replace("***", PASSWORD))] == [14]


def test_the_trial_of_a_killed_launcher_is_taken_over_from_another_folder(database, own_parts):
    arguments = [*own_parts, "sweep=eta_c", "hydra.sweeper.n_trials=4", TRIALS_ONLY, "tracking=none"]
    shared = f"hydra.sweeper.storage={database}"
    Path("stop_in_2").write_text(str(int(signal.SIGKILL)))
    killed = subprocess.run(
        [*NPAG, "train", "-m", *arguments, shared, "hydra.sweep.dir=gone"], capture_output=True
    )
    assert killed.returncode == -signal.SIGKILL
    Path("gone").rename("on another machine")
    multirun(*arguments, shared)
    multirun(*arguments, folder="alone")
    columns = ["number", "state", "value", "solver.eta", "schedule.C"]
    assert trials_of()[columns].equals(trials_of("alone")[columns])
    assert not Path("sweep/study.log").exists() and not leaks()
    assert [each.n_trials for each in optuna.get_all_study_summaries(with_driver(database))] == [4]
    assert "holds Optuna's tables" in refusal("train", *SMALL, f"tracking.uri={database}")
