import gzip
import os
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest

from npag.lab.tracking import database
from tests.lab.support import SMALL, refusal, started, train

pytestmark = pytest.mark.usefixtures("project")
STORED = Path(__file__).parents[1] / "stored" / "format1" / "mlflow.sql.gz"

# Imports once. Each fork then signals itself at a chosen statement, or operation on a file.
KILLS = """
import itertools, os, signal, sys
from pathlib import Path
import mlflow.db, mlflow.store.tracking.sqlalchemy_store, sqlalchemy
from npag.lab.tracking import database
from tests.lab.test_migration import dump

path, before = Path("mlflow.db"), dump("mlflow.db")
database._revisions()

def migrate(at, number, event):
    count = itertools.count(1)
    def tick(*_):
        if next(count) == at:
            os.kill(os.getpid(), number)
    if event == "statement":
        sqlalchemy.event.listen(sqlalchemy.Engine, "before_cursor_execute", tick)
    else:
        sys.addaudithook(lambda name, _: name in ("os.rename", "os.chmod") and tick())
    try:
        database.upgrade(path)
        os._exit(0)
    finally:
        os._exit(1)

points = [(n * n, "statement") for n in (1, 2, 4, 6, 8)] + [(n, "file") for n in (1, 2, 3)]
for (at, event), number in zip(points, itertools.cycle([signal.SIGINT, signal.SIGKILL])):
    if not (child := os.fork()):
        migrate(at, number, event)
    assert os.waitpid(child, 0)[1], f"nothing was cut short at {event} {at}"
    assert dump(path) == before, f"harmed at {event} {at}"
"""


def dump(path):
    with closing(sqlite3.connect(path)) as opened:
        return list(opened.iterdump())


def make_old():
    Path("mlflow.db").unlink()
    with closing(sqlite3.connect("mlflow.db")) as opened:
        opened.executescript(gzip.decompress(STORED.read_bytes()).decode())
    return dump("mlflow.db")


@pytest.mark.slow
def test_a_kill_at_any_point_of_a_migration_harms_nothing(project):
    before = make_old()
    Path("mlflow.db.1.bak").write_text("an earlier backup")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[2]), *sys.path])}
    with started(sys.executable, "-c", KILLS, env=environment) as process:
        printed = process.communicate(timeout=300)[0]
    assert process.returncode == 0, printed
    database.upgrade(project / "mlflow.db")
    assert not database.is_outdated(project / "mlflow.db")
    first, *backups = sorted(project.glob("*.bak"))
    assert (
        first.read_text() == "an earlier backup" and backups and all(dump(each) == before for each in backups)
    )


def test_a_newer_database_is_refused_and_not_touched(capsys):
    with closing(sqlite3.connect("mlflow.db")) as opened, opened:
        opened.execute("UPDATE alembic_version SET version_num = 'of_next_year'")
    before = Path("mlflow.db").read_bytes()
    assert "newer MLflow" in refusal("report", "0" * 32)
    assert train(*SMALL)["status"] == "converged"
    assert "newer MLflow" in capsys.readouterr().out
    assert Path("mlflow.db").read_bytes() == before and not list(Path().glob("*.bak"))
