"""SQL databases that several processes share: reaching one quickly or not at all, and taking turns in it."""

from __future__ import annotations

import hashlib
import importlib.util
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import FileLock, Timeout

from npag.errors import InputError
from npag.lab.process.secrets import redact

if TYPE_CHECKING:
    from sqlalchemy import Connection

_CONNECT_SECONDS, _POLL_SECONDS = 4, 0.02


def is_database(uri: str) -> bool:
    return bool(re.match(r"(postgres|postgresql|mysql|mssql|sqlite)(\+\w+)?://", uri))


def with_driver(uri: str) -> str:
    """Names psycopg if it is installed. SQLAlchemy's own default for PostgreSQL depends on its version."""
    driver = "+psycopg" if importlib.util.find_spec("psycopg") else ""
    return re.sub(r"^postgres(ql)?://", f"postgresql{driver}://", uri)


@contextmanager
def connected(uri: str) -> Iterator[Connection]:
    """One attempt, in seconds. MLflow would try again for two minutes, even with a misspelt name."""
    import sqlalchemy

    is_remote = uri.startswith(("postgresql", "mysql")) and "connect_timeout" not in uri
    try:
        connection = sqlalchemy.create_engine(
            uri,
            poolclass=sqlalchemy.NullPool,
            isolation_level="AUTOCOMMIT",
            connect_args={"connect_timeout": _CONNECT_SECONDS} if is_remote else {},
        ).connect()
    except ImportError as error:
        extra = " Install npag with its postgres extra." if uri.startswith("postgresql") else ""
        raise InputError(f"The database {redact(uri)} needs the driver {error.name}.{extra}") from None
    except (sqlalchemy.exc.SQLAlchemyError, ValueError) as error:
        raise InputError(f"Cannot connect to the database {redact(uri)}: {cause(error)}.") from None
    with connection:
        yield connection


def cause(error: BaseException) -> str:
    """The driver's own words, without a secret."""
    first = redact(str(getattr(error, "orig", None) or error)).strip().partition("\n")[0]
    return first.rpartition("FATAL:")[2].strip(" .") or type(error).__name__


def tables(connection: Connection, schema: str | None = None) -> set[str]:
    import sqlalchemy

    return set(sqlalchemy.inspect(connection).get_table_names(schema))


class Locks:
    """Named locks in a PostgreSQL or SQLite database. Those of a process that dies are freed."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._held = connection, dict[int, Any]()
        self._is_postgres = connection.dialect.name == "postgresql"
        if self._is_postgres:  # or a machine that loses power would keep its locks for two hours
            for setting, value in (("idle", 60), ("interval", 10), ("count", 6)):
                connection.exec_driver_sql(f"SET tcp_keepalives_{setting} = {value}")

    def acquire(self, name: str) -> bool:
        """False if anyone holds it, this process included."""
        if (key := _key(name)) in self._held:
            return False
        lock = None
        if self._is_postgres:
            if not self._connection.exec_driver_sql(f"SELECT pg_try_advisory_lock({key})").scalar():
                return False
        else:
            lock = FileLock(Path(f"{self._connection.engine.url.database}.locks", str(key)), timeout=0)
            try:
                lock.acquire()
            except Timeout:
                return False
        self._held[key] = lock
        return True

    def release(self, name: str) -> None:
        if lock := self._held.pop(key := _key(name)):
            lock.release()
        elif not self._connection.invalidated:
            self._connection.exec_driver_sql(f"SELECT pg_advisory_unlock({key})")

    def close(self) -> None:
        """PostgreSQL's end with their connection."""
        for lock in filter(None, self._held.values()):
            lock.release()

    @contextmanager
    def hold(self, name: str) -> Iterator[None]:
        while not self.acquire(name):
            time.sleep(_POLL_SECONDS)
        try:
            yield
        finally:
            self.release(name)


def _key(name: str) -> int:
    return int(hashlib.sha256(f"npag {name}".encode()).hexdigest()[:15], 16)
