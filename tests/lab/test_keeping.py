"""A kill, a reused folder, a damaged cache or a poor console loses nothing."""

import io
import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

from npag.cache import cache_dir
from npag.lab.cli import main
from npag.lab.run import instance
from npag.lab.storage import outputs
from npag.lab.storage.checkpoint import read_checkpoint
from tests.lab.support import NPAG, SMALL, client, curve, eventually, history_of, result_of, started, train

pytestmark = pytest.mark.usefixtures("project")


@pytest.mark.slow
def test_a_run_that_is_killed_outright_leaves_a_checkpoint_and_live_curves():
    endless = [*SMALL, "stop.tol=0", "stop.seconds=200", "repeats=2", "jobs=2", "hydra.run.dir=cut"]
    with started(*NPAG, "train", *endless) as process:
        eventually(Path("cut/checkpoint.npz").exists, 150)
        run_id = eventually(lambda: read_checkpoint(Path("cut/checkpoint.npz")).result["run_id"])
        for name in ("grad_mapping_norm", "log10_grad_mapping_norm", "grad_mapping_norm/repeat 1"):
            eventually(lambda name=name: curve(client(), run_id, name))
        assert client().get_run(run_id).info.status == "RUNNING"
        os.killpg(process.pid, signal.SIGKILL)
    saved = outputs.read_output(Path("cut"))
    assert not Path("cut/result.json").exists() and saved.result["status"] == "unfinished"
    assert read_checkpoint(Path("cut/checkpoint.npz")).points.shape == (2, 5)
    assert saved.history.groupby("repeat")["samples"].max().min() > 0

    main(["report", "cut"])
    assert "inv_sqrt (unfinished)" in Path("report/report.html").read_text("utf-8")
    main(["upload", "cut"])
    logged = client().get_run(run_id)
    assert (logged.info.status, logged.data.tags["npag.status"]) == ("KILLED", "unfinished")
    main(["report", run_id])
    continued = train(*SMALL, "x0=cut", "tracking=none", folder="cut")
    assert history_of("cut")["objective"][0] == pytest.approx(saved.history["objective"].min(), rel=1e-9)
    assert continued["status"] == "converged" and not Path("cut/checkpoint.npz").exists()
    assert outputs.read_output(Path("cut/earlier/1")).result == saved.result


def test_a_reused_folder_keeps_every_earlier_result(capsys):
    results = [train(*SMALL, "tracking=none", f"seed={seed}") for seed in (1, 2)]
    with pytest.raises(SystemExit):
        train("data.path=missing.csv")
    results.append(train(*SMALL, "tracking=none", "seed=3"))
    assert [result_of(folder) for folder in ("run/earlier/1", "run/earlier/2", "run")] == results
    assert "seed=2" in Path("run/earlier/2/.hydra/overrides.yaml").read_text()
    assert "run/earlier/2" in capsys.readouterr().out and not Path("run/earlier/3").exists()


def test_every_cache_may_be_cut_short_or_unwritable(monkeypatch, tmp_path):
    monkeypatch.setenv("NPAG_CACHE_DIR", str(tmp_path / "cache"))
    np.savetxt("returns.csv", np.random.default_rng(0).normal(0.3, 1, (50, 3)), delimiter=",")

    def solve():
        instance._instances.clear(), instance._datasets.clear()
        result = train("data.path=returns.csv", "tracking=none")
        return result["objective"], result["reference"]

    whole = solve()
    files = [file for file in cache_dir().rglob("*") if file.is_file()]
    assert {file.parent.name for file in files} == {"parsed", "references"}
    for file in files:
        file.write_bytes(file.read_bytes()[:22])
    assert solve() == whole
    monkeypatch.setenv("NPAG_CACHE_DIR", str(Path("returns.csv/cache").absolute()))
    assert solve() == whole


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
@pytest.mark.usefixtures("undrawn")
def test_output_that_cannot_encode_a_name_still_shows_it(encoding, monkeypatch):
    table = np.random.default_rng(0).normal(0.3, 1, (50, 2))
    np.savetxt("returns.csv", table, delimiter=",", header="日経,β", comments="", encoding="utf-8")
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    train("data.path=returns.csv", "tracking=none")
    main(["train", "sweep=eta_c", "hydra.sweeper.n_trials=1", "data.path=returns.csv", "tracking=none"])
    printed = stream.buffer.getvalue().decode(encoding)
    assert "eta = " in printed and "\\u65e5\\u7d4c" in printed and "Best:" in printed
