"""A second process that imports MLflow while this one loads kernels and solves.

The import takes as long as all the rest of a short run, and a thread would only compete for the interpreter.
"""

import importlib
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any

from npag.lab.process.secrets import VAULT
from npag.lab.tracking.store import TrackingError, set_environment

_connection: Connection | None = None


@contextmanager
def running() -> Iterator[None]:
    """Serve `call` from a fork. Enter before any thread starts. Only on Linux is forking safe."""
    global _connection
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        yield
        return
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(target=_serve, args=(theirs, ours))
    process.start()
    theirs.close()
    _connection = ours
    try:
        yield
    finally:
        _connection = None
        process.kill()  # whatever it was asked has been answered, or given up
        process.join()


def is_running() -> bool:
    return _connection is not None


def call(function: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Run a module-level function in the sidecar. One thread at a time."""
    assert _connection is not None
    try:
        _connection.send((function, args, kwargs, os.environ.get(VAULT, "{}")))
        value, failure = _connection.recv()
    except (EOFError, OSError) as error:
        raise TrackingError("The process that logs to MLflow has died.") from error
    if failure is not None:
        raise TrackingError(failure)
    return value


def _serve(connection: Connection, parents_end: Connection) -> None:
    parents_end.close()  # or the parent's death would not end the wait below
    # A signal to the whole group is the parent's to handle, and it will need us to mark the run.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    set_environment()
    with suppress(Exception):  # a broken installation is reported by the first call
        importlib.import_module("mlflow.store.tracking.sqlalchemy_store")
    with suppress(EOFError, OSError):
        while True:
            function, args, kwargs, os.environ[VAULT] = connection.recv()
            reply: tuple[Any, str | None]
            try:
                reply = function(*args, **kwargs), None
            except Exception as error:
                reply = None, str(error)
            connection.send(reply)
