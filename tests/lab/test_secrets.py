"""No password reaches a file, a log, an artifact or a child's arguments."""

import base64
import os
import shlex
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

import psutil
import pytest

from npag.errors import InputError
from npag.lab.process import secrets
from npag.lab.tracking import ui
from npag.lab.tracking.address import connectable, locate
from tests.lab.support import NPAG, SMALL, Relay, mlflow_server, refusal, result_of, started, train, write

pytestmark = pytest.mark.usefixtures("project")


@pytest.mark.parametrize(
    ("uri", "masked"),
    [
        ("http://me:hunter2@127.0.0.1:1", "http://me:***@127.0.0.1:1"),
        ("http://me@corp.example:hun/ter@2@127.0.0.1:1/a", "http://me@corp.example:***@127.0.0.1:1/a"),
        ("http://corp/me:hun ter,2#?@localhost", "http://corp/me:***@localhost"),
        ("http://me:123/hunter2@127.0.0.1:1", "http://me:***@127.0.0.1:1"),
        ("postgresql://me:123/hunter2@db/x", "postgresql://me:***@db/x"),
        ("https://hunter2@127.0.0.1", "https://***@127.0.0.1"),
        ("postgresql://me:s3:hunter@t@db/x", "postgresql://me:***@db/x"),
        ("postgresql://db/x?user=me&password=hun@ter2&ssl=1", "postgresql://db/x?user=me&password=***&ssl=1"),
        ("mssql+pyodbc://me@db:1433/x?PWD=hunter2", "mssql+pyodbc://me@db:1433/x?PWD=***"),
        ("http://127.0.0.1:5000/a@b", "http://127.0.0.1:5000/a@b"),
        ("sqlite:////home/me@corp/a:b@c.db", "sqlite:////home/me@corp/a:b@c.db"),
    ],
)
def test_a_uri_is_masked_and_restored(uri, masked):
    for frame in ("{}", "tracking.uri={}", "tracking.uri='{}'"):
        assert secrets.conceal(frame.format(uri)) == frame.format(masked)
    assert secrets.reveal(masked) == uri
    assert "hun" not in secrets.redact(f"Cannot reach {uri} today, nor {secrets.well_formed(uri)}")


def test_a_masked_address_finds_its_password_or_says_what_to_do(monkeypatch):
    with pytest.raises(InputError, match="stores no password"):
        connectable(locate("http://me:***@127.0.0.1:1"))
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "http://me:a/b@127.0.0.1:1/")
    assert connectable(locate("http://me:***@127.0.0.1:1")) == "http://me:a%2Fb@127.0.0.1:1"
    assert "hunter2" not in refusal("train", "tracking.uri=me:hunter2@127.0.0.1:1")
    assert not leaks("hunter2")


def test_a_password_is_masked_beside_an_interpolation_and_is_none_itself():
    assert secrets.conceal("http://me:hun\\${ter@a:1") == "http://me:***@a:1"
    assert secrets.reveal("http://me:***@a:1") == secrets.reveal(secrets.conceal("http://me:hun${ter@a:1"))
    assert secrets.conceal("http://you:hunter2@${oc.env:HOST}/x") == "http://you:***@${oc.env:HOST}/x"
    assert secrets.reveal("http://you:***@b/x") == "http://you:hunter2@b/x"
    for uri in ("http://me:${oc.env:PW}@a", "http://${oc.env:TOKEN}@a", "postgresql://a/x?password=${pw}"):
        assert secrets.conceal(uri) == uri


def leaks(*words, under="."):
    needles = [form.encode() for word in words for form in (word, quote(word, safe=""))]
    return [f for f in Path(under).rglob("*") if f.is_file() and any(n in f.read_bytes() for n in needles)]


def test_a_users_own_uri_reaches_their_code_and_no_file():
    source = """
import npag
@npag.register("problem", "remote")
def remote(url: str = "", spare: str = ""):
    assert url == spare.replace("spare", "db") == "postgresql://me:hun" + "ter2@db/x"
    return npag.Problem([npag.Level(lambda x: x @ x, lambda x: 2 * x)], [1.0])
"""
    choice = "source: ../remote.py\nspare: postgresql://me:hunter2@spare/x"
    write({"../mine/remote.py": source, "../mine/problem/remote.yaml": choice})
    train("-cd", "../mine", "problem=remote", "problem.url=postgresql://me:hunter2@db/x", "method=auto")
    assert not leaks("hunter2")


def test_the_ui_gets_its_store_through_the_environment(monkeypatch):
    class Store:
        uri, is_copy, experiment_id, link = (
            "postgresql://me:hunter2@127.0.0.1:1/x",
            False,
            lambda *_, **__: "1",
            lambda *_: "",
        )
        tag_experiment = link

    def popen(command, env):
        assert "hunter2" not in shlex.join(command) and env["MLFLOW_BACKEND_STORE_URI"] == Store.uri
        raise InputError("checked")

    monkeypatch.setattr(ui, "read_store", lambda _: Store())
    monkeypatch.setattr(ui.signal, "signal", lambda *_: None)
    monkeypatch.setattr(ui.subprocess, "Popen", popen)
    assert "checked" in refusal("ui", "--port", "0", "--uri", Store.uri)


class Listener(Relay):
    heard = b""

    def _copy(self, source, sink):
        with suppress(OSError):
            while block := source.recv(65536):
                self.heard += block
                sink.sendall(block)


@pytest.mark.slow
def test_nothing_that_a_sweep_wrote_or_started_holds_the_password(tmp_path, empty_database):
    password = "hun/ter@2"
    (home := tmp_path / "server").mkdir()
    shutil.copy(empty_database, home)
    with mlflow_server(home) as uri:
        relay = Listener(int(uri.rpartition(":")[2]))
        relay.open()
        address = relay.uri.replace("//", f"//me@corp:{password}@")
        sweep = ["sweep=eta_c", "hydra.sweeper.n_trials=1", "hydra/launcher=submitit_local"]
        for arguments, environment in (
            ([*sweep, f"tracking.uri={address}"], {}),
            (["-m", "seed=1", sweep[2]], {"MLFLOW_TRACKING_URI": address}),
            ([f"tracking.uri={address}", "hydra.run.dir=run"], {}),
        ):
            shown = set()
            with started(*NPAG, "train", *SMALL, *arguments, env=os.environ | environment) as process:
                while process.poll() is None:
                    with suppress(psutil.Error, subprocess.TimeoutExpired):
                        shown |= {
                            str(child.cmdline()) for child in psutil.Process(process.pid).children(True)
                        }
                        process.wait(0.2)
                printed = process.stdout.read()
            assert process.returncode == 0, printed
            assert "ter" + "@2" not in printed + str(shown) and "hun%2F" not in printed + str(shown)
        relay.close()
    assert result_of("run")["run_id"] and list(home.rglob("best.yaml"))
    assert base64.b64encode(f"me@corp:{password}".encode()) in relay.heard
    assert not leaks(password, "hun/ter", under=tmp_path)
