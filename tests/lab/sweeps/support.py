"""Running multiruns, and reading what they left."""

import subprocess
from pathlib import Path

import pandas as pd
import yaml

from npag.lab.cli import main
from tests.lab.support import NPAG, SMALL, started

QUICK = [*SMALL, "stop.passes=60"]
TRIALS_ONLY = "hydra.sweeper.fresh_repeats=0"


def multirun(*overrides, folder="sweep"):
    main(["train", "-m", *overrides, f"hydra.sweep.dir={folder}"])


def multirun_apart(*overrides, launch=(), **options):
    """In a process of its own, which takes its workers with it. Returns what it printed."""
    with started(*launch, *NPAG, "train", "-m", *overrides, "hydra.sweep.dir=sweep", **options) as process:
        try:
            printed = process.communicate(timeout=400)[0]
        except subprocess.TimeoutExpired as late:
            raise AssertionError(late.output) from None
    assert process.returncode == 0, printed
    return printed


def trials_of(folder="sweep"):
    return pd.read_csv(Path(folder, "trials.csv"))


def best_of(folder="sweep"):
    return yaml.safe_load(Path(folder, "best.yaml").read_text("utf-8"))


def family(store):
    """The store's one parent and its children. It holds no other run, and none is left running."""
    runs = store.search_runs([store.get_experiment_by_name("npag").experiment_id])
    (parent,) = (run for run in runs if "mlflow.parentRunId" not in run.data.tags)
    children = [run for run in runs if run is not parent]
    assert {child.data.tags["mlflow.parentRunId"] for child in children} == {parent.info.run_id}
    assert "RUNNING" not in {run.info.status for run in runs}
    return parent, children


def statuses(runs):
    return sorted(run.info.status for run in runs)
