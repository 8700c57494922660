"""Fetching a run's files from MLflow."""

import os
import re
import tempfile
from pathlib import Path

from npag.errors import InputError
from npag.lab.storage.outputs import HISTORY, PROVENANCE, RESULT, SOLUTION, Output, read_output
from npag.lab.tracking.address import locate
from npag.lab.tracking.store import Store, read_store

# A run's id, alone or in the address of its page.
_RUN_ID = re.compile(r"(?:https?://.*/runs/)?([0-9a-f]{32})(?:[/?].*)?")


def run_id_in(source: str) -> str | None:
    """The run that a command's argument names, unless it names a folder."""
    match = _RUN_ID.fullmatch(source)
    return match[1] if match and not Path(source).exists() else None


def store_of(run_id: str, uri: str | None) -> Store:
    os.environ.setdefault("MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR", "false")
    address = locate(uri)
    if isinstance(address, Path) and not address.exists():
        raise InputError(f"There is no MLflow store at {address} to hold run {run_id}. Name one with --uri.")
    return read_store(address)


def listing(store: Store, run_id: str) -> set[str]:
    with store.guard():
        return {artifact.path for artifact in store.artifacts(run_id).list_artifacts()}


def download(store: Store, run_id: str, *, with_provenance: bool = False) -> Output:
    wanted, there = {RESULT, HISTORY, SOLUTION}, listing(store, run_id)
    if missing := wanted - there:
        raise InputError(f"MLflow run {run_id} is not a finished npag run: it has no {min(missing)}.")
    with store.guard(), tempfile.TemporaryDirectory() as scratch:
        artifacts = store.artifacts(run_id)
        for name in wanted | (there & {PROVENANCE} if with_provenance else set()):
            artifacts.download_artifacts(name, scratch)
        return read_output(Path(scratch))
