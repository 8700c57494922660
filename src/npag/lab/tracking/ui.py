"""`npag ui`: MLflow's UI for the local store, light and on loopback."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from npag.errors import InputError
from npag.lab.process.secrets import without_login
from npag.lab.tracking.address import is_server, locate
from npag.lab.tracking.database import ARTIFACTS
from npag.lab.tracking.locations import SERVED
from npag.lab.tracking.store import UI_PORT, open_store, read_store
from npag.lab.tracking.views import table_link

_HOST = "127.0.0.1"
# By default the server starts job workers that take gigabytes, and looks up a catalogue of models.
_LIGHT = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_MODEL_CATALOG_URI": ""}


def serve(port: int, uri: str | None = None, *, migrate: bool = False) -> None:
    """Serve until Ctrl-C or SIGTERM."""
    address = locate(uri)
    if is_server(address):
        print(f"Runs are logged to a server, which has its own UI: {without_login(str(address))}")
        return
    _check_free(port)
    store = open_store(address) if migrate else read_store(address)
    if store.is_copy:
        print(
            f"{address} is from an older MLflow. This is a copy, and keeps no change. --migrate updates it."
        )
    link = table_link(store, store.experiment_id(None, served=True)).replace(f":{UI_PORT}/", f":{port}/")
    print(f"Starting MLflow, which takes a few seconds. Ctrl-C stops it.\n{link}", flush=True)
    command = [sys.executable, "-m", "mlflow", "server"]
    command += [
        "--host",
        _HOST,
        "--port",
        str(port),
        "--workers",
        "1",
        "--uvicorn-opts",
        "--log-level warning",
    ]
    if isinstance(address, Path):
        command += ["--artifacts-destination", _destination(address.parent).as_uri()]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # In the environment, since the URI may hold a password.
    server = subprocess.Popen(
        command, env=_LIGHT | dict(os.environ) | {"MLFLOW_BACKEND_STORE_URI": store.uri}
    )
    try:
        if server.wait():
            raise InputError(f"MLflow's server stopped with exit code {server.returncode}.")
    except KeyboardInterrupt:
        _stop(server.pid)


def _destination(home: Path) -> Path:
    """Where a bare `mlflow server` keeps what it is sent, unless such files are in `mlruns` already."""
    numbered = any(folder.name.isdigit() and len(folder.name) < 32 for folder in (home / ARTIFACTS).glob("*"))
    return home / (ARTIFACTS if numbered and not (home / SERVED).exists() else SERVED)


def _check_free(port: int) -> None:
    try:
        socket.create_server((_HOST, port)).close()
    except (OSError, OverflowError) as error:
        raise InputError(f"Cannot listen on port {port} ({error}). Choose another with --port.") from error


def _stop(pid: int) -> None:
    """MLflow's command starts the real server as a child, which would outlive it."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        family = [*parent.children(recursive=True), parent]
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.terminate()
        for process in psutil.wait_procs(family, timeout=5)[1]:
            process.kill()
