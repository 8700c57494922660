"""What users stored in format 1 must open whole in every later version. The database is from MLflow 3.10."""

import gzip
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from npag.lab.cli import main
from npag.lab.storage.outputs import read_output
from npag.lab.tracking.store import open_store
from tests.lab.support import SMALL, client, curve, history_of, result_of, train

STORED = Path(__file__).parents[1] / "stored" / "format1"
RESULT = json.loads((STORED / "run" / "result.json").read_text())


def test_a_stored_run_is_read_reported_uploaded_and_continued(project):
    shutil.copytree(STORED / "run", "old")
    output = read_output(Path("old"))
    assert RESULT.items() <= output.result.items()
    pd.testing.assert_frame_equal(output.history, history_of("old"), check_exact=False, rtol=1e-12)
    main(["report", "old"])
    assert pd.read_csv("report/tables/tolerances.csv")["repeats"].eq(2).all()
    main(["upload", "old"])
    assert len(client().search_runs(["1"])) == 1
    continued = train(*SMALL, "x0=old", "tracking=none")
    assert continued["problem"]["key"] == RESULT["problem"]["key"]
    best = RESULT["repeats"][RESULT["solution_repeat"]]["objective"]
    assert history_of("run")["objective"][0] == pytest.approx(best, rel=1e-12)


def test_a_stored_database_is_migrated_with_a_copy_and_opens_whole(project):
    run_id = RESULT["run_id"]
    Path("mlflow.db").unlink()
    with closing(sqlite3.connect("mlflow.db")) as database:
        database.executescript(gzip.decompress((STORED / "mlflow.sql.gz").read_bytes()).decode())
        query = "SELECT step, value FROM metrics WHERE key = 'objective' ORDER BY step"
        points, as_stored = database.execute(query).fetchall(), list(database.iterdump())
    shutil.copytree(STORED / "run", f"mlruns/{run_id}/artifacts")

    main(["report", run_id])
    assert "civr" in Path("report/report.html").read_text("utf-8")
    with closing(sqlite3.connect("mlflow.db")) as database:
        assert list(database.iterdump()) == as_stored  # reading migrates nothing
    open_store()
    assert len(points) > 3 and curve(client(), run_id, "objective") == points
    assert client().get_run(run_id).data.params["method.name"] == "civr"
    with closing(sqlite3.connect("mlflow.db")) as database:
        migrated = list(database.iterdump())
    backups = list(project.glob("mlflow.db.*.bak"))
    revision = [line for line in as_stored if line.startswith('INSERT INTO "alembic_version"')]
    assert len(backups) == (revision[0] not in migrated)
    for backup in backups:
        with closing(sqlite3.connect(backup)) as database:
            assert list(database.iterdump()) == as_stored
    assert client().get_run(train(*SMALL)["run_id"]).info.experiment_id == "1"


def test_a_stored_run_can_be_run_again(project, capsys):
    main(["rerun", str(STORED / "run"), "hydra.run.dir=again", "tracking=none"])
    assert "an earlier version of npag" in capsys.readouterr().out
    assert result_of("again")["objective"] == pytest.approx(RESULT["objective"], rel=1e-9)
