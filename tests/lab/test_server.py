"""Against a real MLflow server on loopback: the one that `npag ui` starts."""

import re
import shlex
import shutil
import socket

import numpy as np
import psutil
import pytest
import requests

from npag.engine import driver
from npag.lab.cli import main
from npag.lab.run import keeper, single
from npag.lab.tracking import store
from npag.lab.tracking.upload import upload
from tests.lab.support import (
    NPAG,
    SMALL,
    Relay,
    answers,
    chromium,
    client,
    curve,
    eventually,
    free_port,
    history_of,
    mlflow_server,
    read_until,
    refusal,
    started,
    train,
)

pytestmark = pytest.mark.usefixtures("project")


# One test, because the server takes ten seconds to start.
@pytest.mark.slow
def test_npag_ui_serves_a_run_that_outlives_its_server(
    project, tmp_path, empty_database, monkeypatch, capsys
):
    home, port = tmp_path / "server", free_port()
    home.mkdir()
    shutil.copy(empty_database, home)
    with started(*NPAG, "ui", "--port", str(port), cwd=home) as ui:
        assert f"http://127.0.0.1:{port}/#/experiments/1/runs?" in read_until(ui, "http://")
        eventually(lambda: answers(f"http://127.0.0.1:{port}"))
        family = psutil.Process(ui.pid).children(recursive=True)
        listening = [c.laddr.ip for child in family for c in child.net_connections() if c.status == "LISTEN"]
        assert set(listening) == {"127.0.0.1"}
        assert "--port" in refusal("ui", "--port", str(port))

        lose_the_server_and_upload(Relay(port), client(home), monkeypatch, capsys)
        train(*SMALL, "tracking=none", folder="local")
        link = upload(project / "local", f"sqlite:///{home}/mlflow.db").link
        find_the_curves(link.replace(":5000/", f":{port}/"))

        ui.terminate()
        assert ui.wait(timeout=60) == 0
        assert not answers(f"http://127.0.0.1:{port}")


def lose_the_server_and_upload(relay, behind, monkeypatch, capsys):
    relay.open()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", relay.uri)
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    keep = keeper.Keeper.keep

    def keep_then_go_away(self, repeat, so_far):
        keep(self, repeat, so_far)
        if len(so_far._rows) == 4:
            eventually(lambda: curve(behind, self._tracker.run().run_id, "objective"))
            relay.close()

    with monkeypatch.context() as patch:
        patch.setattr(driver, "_KEEP_SECONDS", 0)
        patch.setattr(keeper, "_SOONEST", 0)
        patch.setattr(keeper.Keeper, "keep", keep_then_go_away)
        result = train(*SMALL, "tracking.experiment=remote")
    assert (result["status"], behind.get_run(result["run_id"]).info.status) == ("converged", "RUNNING")

    command = shlex.split(re.search("npag (upload .*)", capsys.readouterr().out)[1])
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    assert "does not answer" in refusal(*command)
    relay.open()
    main(command)
    relay.close()
    logged = behind.get_run(result["run_id"]).info
    assert logged.status == "FINISHED" and logged.artifact_uri.startswith("mlflow-artifacts:")
    expected = history_of("run")[["samples", "objective"]]
    np.testing.assert_allclose(curve(behind, result["run_id"], "objective"), expected)
    stored = requests.get(
        f"http://127.0.0.1:{relay.target}/get-artifact",
        {"run_uuid": logged.run_id, "path": "result.json"},
        timeout=30,
    )
    assert stored.json() == result


def find_the_curves(link):
    from playwright.sync_api import expect, sync_playwright

    with sync_playwright() as playwright:
        offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(executable_path=chromium(), args=[offline])
        page = browser.new_page(viewport={"width": 1500, "height": 1100})
        page.route("**/assistant/**", lambda route: route.abort())  # that panel looks for language models
        page.goto(link)
        expect(page.get_by_text("grad_mapping_norm").first).to_be_visible(timeout=90_000)
        expect(page.locator(".scatterlayer path.js-line").first).to_be_attached(timeout=90_000)


@pytest.mark.parametrize("silent", [False, True], ids=["refuses", "never replies"])
def test_an_unreachable_server_is_reported_before_any_work(silent, monkeypatch):
    monkeypatch.setattr(store, "_PROBE_SECONDS", 0.2)
    monkeypatch.delattr(single, "load_instance")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1] if silent else free_port()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:secret@127.0.0.1:{port}")
        message = refusal("train")
    assert f"127.0.0.1:{port} does not answer" in message and "tracking=none" in message
    assert "secret" not in message


@pytest.mark.slow
def test_one_database_serves_both_ways(project, capsys):
    local = train(*SMALL, "tracking.experiment=first_local", folder="a")
    with mlflow_server(project) as uri:
        served = train(*SMALL, f"tracking.uri={uri}", "tracking.experiment=first_served", folder="b")
        then_local = train(*SMALL, "tracking.experiment=first_served", folder="c")
        then_served = train(*SMALL, f"tracking.uri={uri}", "tracking.experiment=first_local", folder="d")
        assert "first_local-server" in capsys.readouterr().out
        for result in (local, served, then_local, then_served):
            info = client().get_run(result["run_id"]).info
            assert info.status == "FINISHED"
            assert info.artifact_uri.startswith("mlflow-artifacts:") == (result in (served, then_served))
            wanted = {"run_uuid": result["run_id"], "path": "result.json"}
            assert requests.get(f"{uri}/get-artifact", wanted, timeout=30).json() == result
    main(["report", *(result["run_id"] for result in (local, served, then_local, then_served))])
