"""A run, a study and their MLflow database as d5f0e6a wrote them. Never write them afresh."""

import gzip
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from npag.lab.cli import main
from tests.lab.support import SMALL, client, result_of
from tests.lab.sweeps.support import TRIALS_ONLY, family, multirun, trials_of

pytestmark = pytest.mark.usefixtures("project", "undrawn")
STORED = Path(__file__).parents[1] / "stored" / "d5f0e6a"
SEARCH = ["sweep=eta_c", "method=civr,nested_spider", *SMALL, "stop.passes=20"]


def test_the_run_is_repeated():
    main(["rerun", str(STORED / "run"), "hydra.run.dir=again", "tracking=none"])
    assert result_of("again")["objective"] == pytest.approx(result_of(STORED / "run")["objective"], rel=1e-9)


@pytest.mark.slow
def test_the_study_resumes_with_the_trials_that_the_release_went_on_to():
    shutil.copytree(STORED / "study", "sweep")
    main(["report", "sweep"])
    assert "do not show that one method beats another" in Path("report/report.html").read_text("utf-8")
    multirun(*SEARCH, "hydra.sweeper.n_trials=13", TRIALS_ONLY, "tracking=none")
    expected = pd.read_csv(STORED / "study_after_13_trials.csv")
    pd.testing.assert_frame_equal(trials_of()[list(expected)], expected, rtol=1e-6)


@pytest.mark.parametrize("is_logged", [True, False])
@pytest.mark.slow
def test_the_study_is_uploaded_and_resumed_under_one_parent(is_logged, project):
    shutil.copytree(STORED / "study", "sweep")
    if is_logged:
        Path("mlflow.db").unlink()
        with closing(sqlite3.connect("mlflow.db")) as database:
            dump = gzip.decompress((STORED / "mlflow.sql.gz").read_bytes()).decode()
            database.executescript(dump.replace("/project", str(project)))
    main(["upload", "sweep"])
    if is_logged:
        client().delete_run(result_of(STORED / "run")["run_id"])
    trials = trials_of()
    assert (
        len(family(client())[1]) == 6
        and trials["run_id"].equals(trials_of(STORED / "study")["run_id"]) == is_logged
    )
    assert client().get_run(trials["run_id"][0]).data.metrics["value"] == pytest.approx(trials["value"][0])
    multirun(*SEARCH, "hydra.sweeper.n_trials=2", TRIALS_ONLY)
    assert len(family(client())[1]) == 6
