"""Running the command, and looking at what it left, without the lab's own readers."""

import json
import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import pytest
import requests

from npag.lab.cli import main

NPAG = [str(Path(sys.executable).with_name("npag"))]
SMALL = ["data=synthetic", "data.rows=200", "data.assets=5"]
ENDLESS = [*SMALL, "stop.tol=0", "stop.seconds=100", "record_every=2000000"]


def chromium():
    return shutil.which("chromium") or pytest.skip("needs chromium on PATH")


def train(*overrides, folder="run"):
    """Run in this process, and return result.json."""
    main(["train", *overrides, f"hydra.run.dir={folder}"])
    return result_of(folder)


def refusal(*arguments):
    """The message with which `npag ARGUMENTS` exits."""
    with pytest.raises(SystemExit) as stop:
        main(list(arguments))
    assert isinstance(stop.value.code, str)
    return stop.value.code


def result_of(folder):
    def strict(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(Path(folder, "result.json").read_bytes(), parse_constant=strict)


def history_of(folder):
    return pd.read_csv(Path(folder, "history.csv"))


def client(folder="."):
    from mlflow import MlflowClient
    from sqlalchemy import URL

    return MlflowClient(
        URL.create("sqlite", database=str(Path(folder, "mlflow.db").resolve())).render_as_string()
    )


def curve(store, run_id, name):
    return sorted((point.step, point.value) for point in store.get_metric_history(run_id, name))


@contextmanager
def started(*arguments, **options):
    """A process in a group of its own, which ends with the block."""
    with subprocess.Popen(
        arguments,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
        **options,
    ) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, 9)


def read_until(process, text):
    seen = ""
    for line in process.stdout:
        seen += line
        if text in line:
            return line
    raise AssertionError(f"The process ended without printing {text!r}:\n{seen}")


def eventually(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


class Relay:
    """A loopback port that passes connections to another, and can go away and come back."""

    def __init__(self, target):
        self.target, self.port, self.sockets = target, free_port(), []
        self.uri = f"http://127.0.0.1:{self.port}"

    def open(self):
        self.sockets = [socket.create_server(("127.0.0.1", self.port))]
        threading.Thread(target=self._accept, args=(self.sockets[0],), daemon=True).start()

    def close(self):
        for end in self.sockets:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()

    def _accept(self, listener):
        with suppress(OSError):
            while True:
                ends = listener.accept()[0], socket.create_connection(("127.0.0.1", self.target))
                self.sockets += ends
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._copy, args=pair, daemon=True).start()

    @staticmethod
    def _copy(source, sink):
        with suppress(OSError):
            while block := source.recv(65536):
                sink.sendall(block)
            sink.shutdown(socket.SHUT_WR)


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")


def edit(path, old, new):
    """Within the same second and at the same size, which is all that Python's own cache looks at."""
    before, text = Path(path).stat(), Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def answers(uri):
    try:
        return requests.get(f"{uri}/health", timeout=5).ok
    except requests.RequestException:
        return False


@contextmanager
def mlflow_server(home):
    """A bare MLflow server for the database in `home`."""
    port = free_port()
    command = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", "sqlite:///mlflow.db"]
    command += ["--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    command += ["--uvicorn-opts", "--log-level warning"]  # nothing reads its output
    light = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "MLFLOW_MODEL_CATALOG_URI": ""}
    with started(*command, cwd=home, env=os.environ | light):
        eventually(lambda: answers(f"http://127.0.0.1:{port}"), 180)
        yield f"http://127.0.0.1:{port}"
