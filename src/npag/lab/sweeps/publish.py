"""A finished multirun in MLflow: its parent's summary, and `npag upload` of its folder."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from npag.errors import InputError
from npag.lab.config.settings import Tracking
from npag.lab.process.console import row
from npag.lab.report.manifest import MANIFEST, Manifest, read_manifest
from npag.lab.report.page import PAGE, report_files
from npag.lab.report.ranking import tuned_methods, winners
from npag.lab.report.runs import Run, curves_of
from npag.lab.report.sections import MOST_CURVES
from npag.lab.report.sources import load_run, multirun_runs
from npag.lab.storage.outputs import RESULT, read_result
from npag.lab.sweeps.folder import locked
from npag.lab.sweeps.members import members
from npag.lab.sweeps.parent import MULTIRUN_TAG, Parent, Summary
from npag.lab.sweeps.parent_curves import summary_curves
from npag.lab.sweeps.storage import JOURNAL
from npag.lab.sweeps.studies import sweep_ids
from npag.lab.sweeps.summary import BEST, TRIALS, write_listing
from npag.lab.tracking import runs
from npag.lab.tracking.curves import Curves, finite
from npag.lab.tracking.store import Store, open_store
from npag.lab.tracking.views import FRESH_VALUE, VALUE


def summary_of(folder: Path, manifest: Manifest, shown: Sequence[Run]) -> Summary:
    """`shown` are the report's runs. There is a best run only if all had one problem and one budget."""
    if manifest.suite:
        return Summary()
    compared = curves_of(shown)[:MOST_CURVES] if shown else []
    contests = {method.contest for method in tuned_methods(manifest.studies) if method.studies[0].winner}
    study, entry = next(iter(winners(manifest)), (None, next(iter(manifest.ranked_jobs), None)))
    if not entry or len(contests) > 1:
        return Summary(summary_curves(None, compared, manifest.studies))
    best = {
        "best": (study.fixed if study else {}) | entry.params | {"value": entry.value, "run_id": entry.run_id}
    }
    values: Curves = {VALUE: [(0, entry.value or 0)]}
    values |= {FRESH_VALUE: [(0, study.fresh.mean)]} if study and study.fresh else {}
    place = folder / manifest.root / str(entry.folder)
    if not (place / RESULT).exists():  # another launcher has it
        return Summary(summary_curves(None, compared, manifest.studies) | finite(values), best)
    run = load_run(place)
    steps, logarithms = runs.steps_in_force(run.result["parameters"])
    curves = summary_curves(curves_of([run])[0], compared, manifest.studies) | finite(values) | logarithms
    tags = {"npag.method": run.result["method"], "npag.problem": run.result["problem"]["name"]}
    return Summary(curves, best | steps, tags)


def summary_files(folder: Path) -> list[Path]:
    own = (folder / name for name in (MANIFEST, TRIALS, BEST, "summary.csv"))
    return [file for file in (*report_files(folder), *own) if file.is_file()]


def upload_multirun(folder: Path, uri: str | None) -> None:
    """Log whatever the store lacks of the multirun in this folder, under one parent."""
    with locked(folder):
        manifest, store = read_manifest(folder), open_store(uri)
        manifest = _with_origin(folder, manifest, store)
        tracking = Tracking(experiment=manifest.experiment)
        parent = Parent(
            store.address, tracking, str(manifest.name), str(manifest.key), manifest.command, changing=False
        )
        whole = parent.gather(folder, manifest)
        write_listing(folder, whole)
        if whole.status:
            shown = [] if whole.suite else multirun_runs(folder, whole)  # a suite has no summary
            parent.summarise(whole, summary_of(folder, whole, shown), folder, summary_files(folder))
        parent.end(whole.status or "KILLED")
    total = len(members(whole))
    print(f"{folder}: logged {parent.added} runs. MLflow has {total - parent.unseen} of its {total}.")
    for label, link in parent.links(whole).items():
        if whole.status or label != "curves":
            print(row(label, link))
    if parent.is_ahead:
        print("MLflow has more trials of this sweep than the folder does, and keeps their summary.")
    elif not whole.status:
        print("The multirun is unfinished, so its parent has no summary. Its own command resumes it.")


def _with_origin(folder: Path, manifest: Manifest, store: Store) -> Manifest:
    """Its parent's key, name and experiment are the store's if it has that. Older manifests record none."""
    if parent := runs.find_run(store.address, manifest.run_id):
        with store.guard():
            experiment = store.client.get_experiment(parent.info.experiment_id).name
        key = parent.data.tags.get(MULTIRUN_TAG)
        known = replace(manifest, key=key, name=parent.info.run_name, experiment=experiment)
    else:
        known = replace(
            manifest,
            key=manifest.key or _key_of_old(folder, manifest),
            name=manifest.name or folder.resolve().name,
        )
    is_old_and_finished = not manifest.key and (folder / PAGE).exists()
    return replace(known, status="FINISHED") if is_old_and_finished else known


def _key_of_old(folder: Path, manifest: Manifest) -> str:
    """A study's is in its journal, where resuming finds it too."""
    if (folder / JOURNAL).exists() and len(ids := sweep_ids(folder)) == 1:
        return ids.pop()
    starts = []
    for member in members(manifest):
        with suppress(InputError):
            starts.append(read_result(folder / manifest.root / member.folder)["started"])
    return hashlib.sha256(repr(starts).encode()).hexdigest()[:32]
