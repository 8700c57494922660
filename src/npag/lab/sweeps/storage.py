"""Where Optuna keeps a sweep's studies: a journal in its folder, or a database that launchers share."""

import re
import shlex
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

import optuna
from optuna.storages import BaseStorage
from optuna.storages.journal import JournalFileBackend, JournalStorage

from npag.errors import InputError
from npag.lab.process.secrets import redact
from npag.lab.storage import sql
from npag.lab.tracking.address import Address, connectable

JOURNAL = "study.log"
ELSEWHERE = "To start afresh, give another hydra.sweep.dir."
# Optuna and MLflow both have a table named alembic_version, so in one database they need two schemas.
_SCHEMA = "optuna"


class Journal:
    """For one launcher, which holds the folder's lock. So a trial that it is not running was abandoned."""

    is_shared = False

    def __init__(self, folder: Path) -> None:
        self.folder, self.place, self._held = folder, str(folder / JOURNAL), set[str]()
        # Optuna's lock outlives a killed process, and stalls the next for 30 s.
        backend = JournalFileBackend(self.place, lock_obj=_NoLock())  # type: ignore[arg-type]
        self.optuna: BaseStorage = JournalStorage(backend)

    def acquire(self, name: str) -> bool:
        is_free = name not in self._held
        self._held.add(name)
        return is_free

    def release(self, name: str) -> None:
        self._held.remove(name)

    def hold(self, name: str) -> AbstractContextManager[None]:
        return nullcontext()


class Database(sql.Locks):
    """For any number of launchers, each with a folder of its own. `place` is the URI without its password."""

    is_shared = True
    folder: Path
    place: str
    optuna: BaseStorage


Storage = Journal | Database


class _NoLock:
    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass


@contextmanager
def open_storage(folder: Path, uri: str | None, tracking: Address | None) -> Iterator[Storage]:
    """The database at `uri`, or else the folder's journal. `tracking` is MLflow's store."""
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    if uri is None:
        yield _mended_journal(folder)
        return
    from sqlalchemy.exc import SQLAlchemyError

    with sql.connected(url := connectable(uri)) as connection:
        storage = None
        try:
            storage = Database(connection)
            with storage.hold("tables"):
                url = _apart_from_mlflow(connection, url, uri, tracking)
                storage.optuna = optuna.storages.get_storage(_rdb(url))
            storage.folder, storage.place = folder, redact(url)
            yield storage
        except (SQLAlchemyError, optuna.exceptions.StorageInternalError) as error:
            reason = sql.cause(error.__cause__ or error)
            raise InputError(f"The study's database {uri} failed: {reason}.") from None
        finally:
            if storage:
                storage.close()


def check_uri(uri: str) -> None:
    """Fail within seconds, before any work, unless this is a database that answers."""
    if not re.match(r"postgres(ql)?(\+\w+)?://|sqlite:///(?!:memory:).", uri):
        # The value is not quoted, since a password in another form would not be masked.
        raise InputError("hydra.sweeper.storage takes postgresql://USER@HOST/DATABASE or sqlite:///FILE.")
    with sql.connected(connectable(uri)):
        pass


def dashboard_command(storage: Storage) -> str:
    return shlex.join(["optuna-dashboard", storage.place])


def _rdb(url: str) -> optuna.storages.RDBStorage:
    from sqlalchemy import NullPool

    try:
        # A pool's connections would outlive the sweep.
        options = {"poolclass": NullPool} if url.startswith("sqlite") else {"pool_pre_ping": True}
        return optuna.storages.RDBStorage(url, engine_kwargs=options)
    except RuntimeError as error:  # its tables are another version's
        raise InputError(f"Optuna cannot use {redact(url)}: {redact(str(error))}") from None


def _apart_from_mlflow(connection: "sql.Connection", url: str, uri: str, tracking: Address | None) -> str:
    """The URL, with a schema of Optuna's own if MLflow uses this database or is about to."""
    from sqlalchemy import make_url

    own, tables = make_url(url), sql.tables(connection)
    if connection.dialect.name == "sqlite":
        if "runs" in tables or Path(str(own.database)).resolve() == tracking:
            raise InputError(f"{uri} is MLflow's database. Give hydra.sweeper.storage another file.")
        return url
    theirs = (
        make_url(connectable(tracking)) if isinstance(tracking, str) and sql.is_database(tracking) else None
    )
    is_same = theirs and (theirs.host, theirs.port, theirs.database) == (own.host, own.port, own.database)
    is_taken = is_same or "alembic_version" in tables or sql.tables(connection, _SCHEMA)
    if "trial_params" in tables or not is_taken:
        return url
    if not sql.tables(connection, _SCHEMA):
        connection.exec_driver_sql(f"CREATE SCHEMA IF NOT EXISTS {_SCHEMA}")
    return own.update_query_dict({"options": f"-csearch_path={_SCHEMA}"}).render_as_string(False)


def _mended_journal(folder: Path) -> Journal:
    """Optuna would append to a line that a kill or a full disk cut short, and ruin the journal."""
    try:
        if (folder / JOURNAL).exists():
            with (folder / JOURNAL).open("rb+") as file:
                file.truncate(file.read().rfind(b"\n") + 1)
        return Journal(folder)
    except DAMAGE as error:
        raise InputError(f"Cannot read the study in {folder / JOURNAL}: {error}. {ELSEWHERE}") from error


DAMAGE = (OSError, ValueError, KeyError, TypeError)
