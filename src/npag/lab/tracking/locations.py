"""Where a database's artifacts lie. MLflow keeps absolute paths, and has no way to edit them."""

import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from npag.lab.storage import sql
from npag.lab.tracking.database import ARTIFACTS, connect

# On every experiment that npag logs to: the database's folder when last opened, or "server".
HOME_TAG = "npag.home"
# The scheme of artifacts that go through a server, and where one keeps them by default.
PROXIED, SERVED = "mlflow-artifacts:", "mlartifacts"
_POINT = "UPDATE runs SET artifact_uri = :uri WHERE run_uuid = :id"


def follow_move(path: Path, home: Path) -> None:
    """Point new runs at `mlruns` in `home`, and each old run whose files are there too."""
    here = home / ARTIFACTS
    with closing(connect(path)) as database, database:
        query = "SELECT DISTINCT value FROM experiment_tags WHERE key = ? AND value != ?"
        for (former,) in database.execute(query, (HOME_TAG, str(home))).fetchall():
            if Path(former).is_absolute():
                _rebase_experiments(database, Path(former, ARTIFACTS), here)
                update = "UPDATE experiment_tags SET value = ? WHERE key = ? AND value = ?"
                database.execute(update, (str(home), HOME_TAG, former))
        query = "SELECT run_uuid, artifact_uri AS uri FROM runs WHERE instr(uri, ?) AND instr(uri, ?) != 1"
        for run_id, uri in database.execute(query, (f"/{ARTIFACTS}/", f"{here.as_uri()}/")).fetchall():
            old = local_path(uri)
            if old and not old.is_relative_to(here):
                new = here / old.as_posix().rpartition(f"/{ARTIFACTS}/")[2]
                if new.is_dir() and any(new.iterdir()):
                    database.execute(_POINT, {"uri": new.as_uri(), "id": run_id})


def keep_on_disk(database_uri: str, run_id: str, home: Path) -> None:
    """Point a new run at `mlruns` in `home`."""
    from sqlalchemy import text

    with sql.connected(database_uri) as connection:
        connection.execute(
            text(_POINT), {"uri": (home / ARTIFACTS / run_id / "artifacts").as_uri(), "id": run_id}
        )


def served_path(home: Path, uri: str) -> Path:
    """Where a server that was started in `home` has put these artifacts."""
    inside = urlsplit(uri).path.lstrip("/")
    return home / ARTIFACTS / inside if (home / ARTIFACTS / inside).is_dir() else home / SERVED / inside


def local_path(uri: str) -> Path | None:
    path = Path(url2pathname(urlsplit(uri).path) if uri.startswith("file:") else uri)
    return path if path.is_absolute() else None


def _rebase_experiments(database: sqlite3.Connection, old: Path, new: Path) -> None:
    for prefix in (old.as_uri(), str(old)):
        database.execute(
            "UPDATE experiments SET artifact_location = :new || substr(artifact_location, length(:old) + 1) "
            "WHERE substr(artifact_location || '/', 1, length(:old) + 1) = :old || '/'",
            {"old": prefix, "new": new.as_uri()},
        )
