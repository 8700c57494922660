"""Making and migrating a local SQLite store. Both work on a copy, so a kill at any moment harms nothing."""

import functools
import itertools
import logging
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from filelock import FileLock

from npag.errors import InputError

ARTIFACTS = "mlruns"


def database_uri(path: Path) -> str:
    from sqlalchemy import URL

    return URL.create("sqlite", database=str(path)).render_as_string()


def create(path: Path) -> None:
    """Make the database if there is none. MLflow's migrations survive neither a rival nor a signal."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    if _exists(path):
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{path}.lock"):
        if _exists(path):
            return
        draft = _draft(path)
        SqlAlchemyStore(database_uri(draft), (path.parent / ARTIFACTS).as_uri()).engine.dispose()
        draft.replace(path)


def is_outdated(path: Path) -> bool:
    """Whether an older MLflow made it. One from a newer MLflow is refused."""
    with closing(connect(path)) as database:
        tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master")}
        if "alembic_version" not in tables:
            return True
        found = (database.execute("SELECT version_num FROM alembic_version").fetchone() or [None])[0]
    known = _revisions()
    if found is not None and found not in known:
        import mlflow

        raise InputError(
            f"{path} was written by a newer MLflow than this one, {mlflow.__version__}, and has not been "
            "touched. Upgrade MLflow, or name another store."
        )
    return found != known[0]


def upgrade(path: Path) -> None:
    """Bring a database up to this MLflow's schema, and keep it as it was beside the new one.

    MLflow would refuse it, or else migrate it in place with no copy and no lock.
    """
    if not is_outdated(path):
        return
    with FileLock(f"{path}.lock"):
        if not is_outdated(path):
            return
        with closing(connect(path)) as database:
            # What another program wrote from here on would be lost. This fails if one is at work.
            database.execute("PRAGMA journal_mode = DELETE")
            database.execute("BEGIN IMMEDIATE")
            migrate_copy(path, draft := _draft(path))
            shutil.copymode(path, draft)
            backup = _back_up(path)
            if os.name == "nt":  # which renames no open file
                database.close()
            draft.replace(path)
    logging.getLogger("npag").warning("Migrated %s to this MLflow. The old one is %s.", path, backup)


def migrate_copy(path: Path, copy: Path) -> None:
    import click
    from mlflow import db

    with closing(connect(path)) as database, closing(connect(copy)) as target:
        database.backup(target)
        target.execute("PRAGMA journal_mode = DELETE")
    logging.disable(logging.INFO)  # it announces each of dozens of steps
    try:
        db.commands.main(["upgrade", database_uri(copy)], standalone_mode=False)
    except click.Abort:  # which is what its command makes of Ctrl-C
        raise KeyboardInterrupt from None
    finally:
        logging.disable(logging.NOTSET)


def connect(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(path, timeout=60)


def _back_up(path: Path) -> Path:
    """Under a name that no earlier backup has."""
    names = (Path(f"{path}.{number}.bak") for number in itertools.count(1))
    backup, draft = next(name for name in names if not name.exists()), Path(f"{path}.bak.part")
    # Through SQLite, since closing the file by any other way would release our lock on it.
    draft.unlink(missing_ok=True)
    with closing(connect(path)) as database, closing(connect(draft)) as target:
        database.backup(target)
    return draft.rename(backup)


@functools.cache
def _revisions() -> list[str]:
    """Those that this MLflow knows, its own first."""
    import mlflow.store
    from alembic.script import ScriptDirectory

    scripts = ScriptDirectory(str(Path(mlflow.store.__file__).with_name("db_migrations")))
    return [script.revision for script in scripts.walk_revisions()]


def _draft(path: Path) -> Path:
    draft = Path(f"{path}.part")
    for ending in ("", "-journal", "-wal", "-shm"):
        Path(f"{draft}{ending}").unlink(missing_ok=True)
    return draft


def _exists(path: Path) -> bool:
    return path.exists() and path.stat().st_size > 0
