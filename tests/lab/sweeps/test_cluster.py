"""A sweep on two Ray nodes, of which one has none of the user's files and dies half way."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.lab.support import client, started
from tests.lab.sweeps.support import TRIALS_ONLY, family, statuses, trials_of


@pytest.mark.slow
def test_a_sweep_outlives_a_node(own_parts, tmp_path):
    # Ray asks cloud metadata services about its host as it starts. Here it has no route to any, and a
    # cluster file in its home, which makes it skip the question.
    apart = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]
    apart += ["--map-root-user"] if os.geteuid() else []
    cable = [*apart, "ip", "link", "add", "cable0", "type", "veth", "peer", "name", "cable1"]
    if not shutil.which("unshare") or subprocess.run(cable, capture_output=True).returncode:
        pytest.skip("Ray is started only in network namespaces, which need unshare and ip")
    (home := tmp_path / "home").mkdir()
    (home / "ray_bootstrap_config.yaml").write_text("max_workers: 0\n")
    scratch = tempfile.mkdtemp(prefix="ray")  # short, because it holds Unix sockets
    environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()} | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "HOME": str(home),
        "RAY_TMPDIR": scratch,
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_health_check_period_ms": "1000",
    }
    faults = ",".join(f"node{number}" for number in range(6))
    search = [f"problem.fault=choice({faults},kill)", "hydra.sweeper.sampler=grid", TRIALS_ONLY]
    script = Path(__file__).with_name("cluster.sh")
    try:
        with started(
            *apart, "bash", script, *own_parts, *search, "hydra.sweep.dir=sweep", env=environment
        ) as process:
            printed = process.communicate(timeout=400)[0]
        logs = [file for file in Path(scratch).rglob("*") if file.is_file()]
        leaks = [file for file in logs if b"hunter2" in file.read_bytes()]
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    assert process.returncode == 0, printed
    assert logs and not leaks
    assert (home / "pull_the_plug").exists()
    trials = trials_of()
    assert trials["state"].tolist() == ["COMPLETE"] * 6 + ["FAIL"]
    assert all(Path(f"sweep/{number}/provenance/code/faulty.py").exists() for number in range(6))
    parent, children = family(client())  # which finds none still running
    assert parent.info.status == "FINISHED" and set(statuses(children)) == {"FINISHED", "KILLED"}
    assert (
        len({child.data.tags["npag.machine"] for child in children if child.info.status == "FINISHED"}) == 2
    )
