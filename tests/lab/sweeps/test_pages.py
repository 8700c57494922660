"""A sweep against a real MLflow server on loopback, and the pages that it leads to, in Chromium."""

import os
import re
import shlex
import shutil
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import requests
from mlflow import MlflowClient
from playwright.sync_api import expect, sync_playwright

from npag.lab.cli import main
from tests.lab.support import chromium, eventually, free_port, mlflow_server, started
from tests.lab.sweeps.support import QUICK, best_of, family, multirun, multirun_apart, statuses, trials_of

pytestmark = [pytest.mark.usefixtures("project"), pytest.mark.slow]
QUIET_CHROMIUM = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
PATIENCE = 120_000  # milliseconds


def get(url):
    try:
        return requests.get(url, timeout=10)
    except requests.RequestException:
        return None


@pytest.fixture
def server(tmp_path, empty_database):
    (home := tmp_path / "server").mkdir()
    shutil.copy(empty_database, home)
    with mlflow_server(home) as uri:
        yield uri


@contextmanager
def browser_page():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium(), args=QUIET_CHROMIUM)
        page = browser.new_page(viewport={"width": 1600, "height": 1400})
        # MLflow's assistant panel would make the server look for model providers on this machine.
        page.route(re.compile("/mlflow/assistant/"), lambda route: route.abort())
        page.set_default_timeout(PATIENCE)
        expect.set_options(timeout=PATIENCE)
        yield page
        browser.close()


def cell(page, column):
    """In the first row of the table of runs."""
    return page.locator(f"[row-index='0'] [role=gridcell][col-id*='{column}']")


def test_the_printed_links_and_the_report_show_the_runs_and_curves(server):
    printed = multirun_apart(
        "sweep=eta_c",
        *QUICK,
        "hydra.sweeper.n_trials=2",
        "hydra/launcher=submitit_local",
        env=os.environ | {"MLFLOW_TRACKING_URI": server},
    )
    parent, children = family(MlflowClient(server))
    assert statuses([parent, *children]) == ["FINISHED"] * 5
    links = dict(re.findall(r"^ +(curves|runs|winners|report) +(\S+)", printed, re.MULTILINE))
    main(["report", links["curves"], "--uri", server])
    assert Path("report/report.html").read_bytes() == Path(links["report"]).read_bytes()

    with browser_page() as page:
        page.goto(links["curves"])
        expect(page.get_by_text("eta_c on portfolio").first).to_be_visible()
        expect(page.frame_locator("iframe").get_by_alt_text("against samples")).to_be_visible()

        page.goto(links["curves"].replace("artifacts/report.html", "model-metrics"))
        cards = page.get_by_test_id("experiment-view-compare-runs-card")
        chart = cards.filter(has_text="log10_grad_mapping_norm")
        chart.scroll_into_view_if_needed()
        assert len(re.findall("[LCQ]", chart.locator("path.js-line").first.get_attribute("d"))) > 1

        page.goto(links["runs"])
        trials = trials_of().sort_values("value")
        expect(cell(page, "Run Name").get_by_role("link")).to_have_text(
            re.compile(f"^#{trials['number'].iloc[0]} ")
        )
        for column, key in (("`value`", "value"), ("`eta`", "solver.eta"), ("`C`", "schedule.C")):
            expect(cell(page, column)).to_be_in_viewport(ratio=1)
            assert float(cell(page, column).inner_text()) == pytest.approx(trials[key].iloc[0])

        page.goto("about:blank")
        page.goto(links["winners"])
        expect(page.get_by_role("link", name="on fresh seeds")).to_have_count(2)
        lowest = min(best_of()[which]["value"] for which in ("fresh", "untuned"))
        assert float(cell(page, "`fresh_value`").inner_text()) == pytest.approx(lowest)

        fetched = []
        page.goto("about:blank")
        page.on("request", lambda request: fetched.append(urlsplit(request.url).scheme))
        page.goto(Path(shutil.copy(links["report"], "alone.html")).absolute().as_uri())
        assert [scheme for scheme in fetched if scheme != "data"] == ["file"]
        for shown in ("against samples", "against seconds", "Each point is a trial"):
            assert page.get_by_alt_text(shown).evaluate("image => image.naturalWidth") > 1000
        expect(page.get_by_role("cell", name="spider + npag + inv_sqrt, η = ").first).to_be_visible()


def test_the_printed_command_opens_the_study_in_optuna_dashboard(capsys):
    multirun("sweep=paper_grid", *QUICK, "method=civr", "solver.eta=0.1,1000", "tracking=none", folder="a b")
    program, journal = shlex.split(re.search("optuna-dashboard .*", capsys.readouterr().out)[0])
    port = free_port()
    with started(
        Path(sys.executable).with_name(program), journal, "--host", "127.0.0.1", "--port", str(port)
    ):
        (summary,) = eventually(lambda: get(f"http://127.0.0.1:{port}/api/studies")).json()["study_summaries"]
        study = get(f"http://127.0.0.1:{port}/api/studies/{summary['study_id']}").json()
    assert study["name"] == "civr"
    assert [float(trial["values"][0]) for trial in study["trials"]] == trials_of("a b")["value"].tolist()
