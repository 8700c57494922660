"""Logging a run after the fact: an output folder, or a result of the library."""

from __future__ import annotations

import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from npag.errors import InputError
from npag.lab.storage import outputs, record
from npag.lab.tracking import runs
from npag.lab.tracking.address import Address, locate
from npag.lab.tracking.store import EXPERIMENT, open_store

if TYPE_CHECKING:
    from npag import Result


def upload(folder: Path, uri: Address | None = None, experiment: str | None = None) -> runs.RunHandle:
    """Complete the folder's run if the store has it, and make a new one if not. Safe to repeat."""
    result, address = outputs.read_output(folder).result, open_store(uri).address
    if found := runs.find_run(address, result["run_id"]):
        runs.describe(run := runs.handle(address, found.info), result)
    else:
        tracking = result["config"].get("tracking", {})
        parent = (
            tracking.get("parent_run_id") if runs.find_run(address, tracking.get("parent_run_id")) else None
        )
        header = with_parent(result, parent)
        run = runs.start_described(
            address, experiment or tracking.get("experiment"), header, None, again=True
        )
    complete(run, folder)
    return run


def with_parent(result: dict[str, Any], parent_run_id: str | None) -> dict[str, Any]:
    tracking = result["config"].get("tracking", {}) | {"parent_run_id": parent_run_id}
    return result | {"config": result["config"] | {"tracking": tracking}}


def complete(run: runs.RunHandle, folder: Path) -> None:
    """Log what the run lacks of the folder's curves and files, and end it."""
    output = outputs.read_output(folder)
    if output.result["run_id"] != run.run_id:
        outputs.set_run_id(folder, run.run_id)
    if output.result["status"] == outputs.UNFINISHED:
        with _written(replace(output, result=output.result | {"run_id": run.run_id})) as whole:
            runs.finish_from_folder(run, whole, resume=True)
    else:
        runs.finish_from_folder(run, folder, resume=True)


def log_result(
    result: Result, *, name: str | None = None, experiment: str | None = None, uri: str | None = None
) -> str:
    """Log a result of `npag.minimize` to MLflow, with its curves and files, and return the run's id.

    Within `mlflow.start_run()`, it becomes a child of that run.

    Args:
        result: What `npag.minimize` returned.
        name: The run's name. By default, the method's.
        experiment: The experiment's name. By default MLflow's active one, or else "npag".
        uri: The store. By default MLflow's tracking URI if one is set, and otherwise ./mlflow.db.
    """
    mlflow, parent = sys.modules.get("mlflow"), None
    usual = mlflow.get_tracking_uri() if mlflow and mlflow.is_tracking_uri_set() else None
    store = open_store(uri or usual)
    if uri and (store.address != _located(usual)):  # the active run and experiment belong to another store
        experiment = experiment or os.environ.get("MLFLOW_EXPERIMENT_NAME") or EXPERIMENT
    elif mlflow:
        parent = mlflow.active_run() and mlflow.active_run().info.run_id
        if not (experiment or parent) and (active := mlflow.tracking.fluent._active_experiment_id):
            with store.guard():
                experiment = store.client.get_experiment(active).name
    config = {"tracking": {"run_name": name, "parent_run_id": parent}} | dict(result.parameters)
    with _written(record.output(record.header(method=result.method, config=config), [result])) as folder:
        return upload(folder, uri or usual, experiment).run_id


def _located(uri: str | None) -> Address | None:
    try:
        return locate(uri)
    except InputError:
        return None


@contextmanager
def _written(output: outputs.Output) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        outputs.write_output(Path(folder), output)
        record.draw(Path(folder), output)
        yield Path(folder)
