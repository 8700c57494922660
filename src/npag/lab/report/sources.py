"""Finding earlier runs, in output folders or in MLflow."""

import tempfile
from dataclasses import dataclass, field, replace
from pathlib import Path

from npag.errors import InputError
from npag.lab.report.manifest import MANIFEST, Entry, Manifest, read_manifest
from npag.lab.report.runs import Run
from npag.lab.storage.earlier import subfolders
from npag.lab.storage.outputs import RESULT, holds_run, read_output
from npag.lab.tracking.download import download, listing, run_id_in, store_of
from npag.lab.tracking.store import Store, pages


@dataclass(frozen=True)
class Found:
    runs: list[Run]
    manifests: list[Manifest] = field(default_factory=list)


def find(source: str, uri: str | None = None) -> Found:
    """The runs in a folder, or the MLflow run that `source` names. A multirun stands for its runs."""
    path = Path(source).expanduser()
    if run_id := run_id_in(source):
        return _from_store(run_id, uri)
    if not path.is_dir():
        raise InputError(f"{source} is neither a folder nor the id of an MLflow run.")
    found = _from_folder(path)
    if not found.runs and not found.manifests:
        raise InputError(f"{source} holds no finished run: there is no {RESULT} in it or under it.")
    return found


def load_run(folder: Path, source: str | None = None) -> Run:
    output = read_output(folder)
    return Run(source or str(folder), output.result, output.history)


def multirun_runs(folder: Path, manifest: Manifest) -> list[Run]:
    """A job that has not ended is shown if it has a checkpoint, or has ended since.

    A trial of a shared study is left out if its files are on another machine.
    """
    placed = ((folder / manifest.root / str(entry.folder), entry, label) for entry, label in manifest.shown())
    return [
        _named(load_run(place), manifest, entry, label)
        for place, entry, label in placed
        if (manifest.jobs and entry.state != "WAITING") or holds_run(place)
    ]


def _named(run: Run, manifest: Manifest, entry: Entry, label: str | None) -> Run:
    run = replace(run, tunings=manifest.tunings)
    if manifest.suite:
        return replace(run, label=entry.params["method"], problem=entry.params["problem"])
    return replace(run, label=label)


def _from_folder(folder: Path) -> Found:
    if (folder / MANIFEST).exists():
        manifest = read_manifest(folder)
        return Found(multirun_runs(folder, manifest), [manifest])
    if holds_run(folder):
        return Found([load_run(folder)])
    inside = list(map(_from_folder, subfolders(folder)))
    return Found(
        [run for each in inside for run in each.runs], [m for each in inside for m in each.manifests]
    )


def _from_store(run_id: str, uri: str | None) -> Found:
    store = store_of(run_id, uri)
    with store.guard(), tempfile.TemporaryDirectory() as scratch:
        experiment = store.client.get_run(run_id).info.experiment_id
        files = listing(store, run_id)
        if MANIFEST in files:
            store.artifacts(run_id).download_artifacts(MANIFEST, scratch)
            manifest = read_manifest(Path(scratch))
            shown = [_named(_download(store, e.run_id), manifest, e, label) for e, label in manifest.shown()]
            return Found(shown, [manifest])
        # A multirun that is under way, or was killed, has children and no summary yet.
        finished = f"tags.`mlflow.parentRunId` = '{run_id}' AND status = 'FINISHED'"
        children = [] if RESULT in files else list(pages(store.client.search_runs, [experiment], finished))
        ids = [child.info.run_id for child in reversed(children)] or [run_id]
        return Found([_download(store, each) for each in ids])


def _download(store: Store, run_id: str | None) -> Run:
    if run_id is None:
        raise InputError("A run of this multirun was never logged to MLflow. Use the multirun's folder.")
    output = download(store, run_id)
    return Run(f"MLflow run {run_id}", output.result, output.history)
