"""The MLflow run that stands for a whole multirun."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from npag.lab.config.settings import Tracking
from npag.lab.report.curves import Curve, band, split_repeats
from npag.lab.report.manifest import StudyRecord
from npag.lab.tracking import runs
from npag.lab.tracking.address import Address
from npag.lab.tracking.curves import LOGARITHMIC, Curves, with_logarithms
from npag.lab.tracking.store import open_store, pages

MULTIRUN_TAG, PARENT_TAG, SUMMARY_TAG = "npag.multirun", "mlflow.parentRunId", "npag.summary"


class Parent:
    """Opens the run tagged `multirun_id`, or makes it. `changing` says that there are jobs left to run."""

    def __init__(
        self,
        address: Address,
        tracking: Tracking,
        name: str,
        multirun_id: str,
        command: str,
        *,
        changing: bool,
    ) -> None:
        self._store = store = open_store(address)
        self._experiment = runs.experiment_for(address, tracking.experiment, tracking.parent_run_id)
        with store.guard():
            earlier = self._search(f"tags.`{MULTIRUN_TAG}` = '{multirun_id}'")
            last = earlier[0] if earlier else None
            self._summarised = bool(last and last.info.status == "FINISHED" and not changing)
            # MLflow lets no parameter or curve be replaced, so a new summary needs a new run.
            if last and (self._summarised or SUMMARY_TAG not in last.data.tags):
                run_id = earlier.pop(0).info.run_id
                self.run = runs.RunHandle(address, run_id, store.link(self._experiment, run_id))
                if not self._summarised:
                    runs.reopen_run(address, run_id)
            else:
                tags = {MULTIRUN_TAG: multirun_id, "npag.command": command}
                self.run = runs.start_run(
                    address,
                    tracking.experiment,
                    tracking.run_name or name,
                    tags=tags,
                    parent_run_id=tracking.parent_run_id,
                )
            for old in earlier:
                for child in self._search(f"tags.`{PARENT_TAG}` = '{old.info.run_id}'"):
                    store.client.set_tag(child.info.run_id, PARENT_TAG, self.run.run_id)
                store.client.delete_run(old.info.run_id)

    @property
    def runs_link(self) -> str:
        return self._store.link(self._experiment)

    @property
    def report_link(self) -> str:
        """MLflow gives each metric a chart of its own, so the comparison is the uploaded report."""
        link = self._store.link(self._experiment, self.run.run_id, "artifacts/report.html")
        return replace(self.run, link=link).link_with_hint

    def summarise(self, best: Mapping[str, Any], curves: Curves, folder: Path, files: Sequence[Path]) -> None:
        if self._summarised:
            return
        runs.log(self.run, tags={SUMMARY_TAG: "true"})
        runs.log(self.run, params={"best": best}, curves=curves)
        runs.log_files(self.run, folder, [file.relative_to(folder).as_posix() for file in files])

    def end(self, status: str) -> None:
        """End the run, and any child whose worker died, here or on another machine."""
        with self._store.guard():
            for child in self._search(f"tags.`{PARENT_TAG}` = '{self.run.run_id}' AND status = 'RUNNING'"):
                self._store.client.set_terminated(child.info.run_id, "KILLED")
        if not self._summarised:
            runs.end_run(self.run, status)

    def _search(self, condition: str) -> list[Any]:
        """Newest first. All pages are read before any run is changed, since a change would shift them."""
        return list(pages(self._store.client.search_runs, [self._experiment], condition))


def summary_curves(best: Curve | None, compared: Sequence[Curve], studies: Sequence[StudyRecord]) -> Curves:
    """The best run's curves under the usual names, each compared run's under its own, and the searches."""
    named = [("", best)] if best else []
    if len(compared) > 1:
        named += list(zip(_suffixes([curve.label for curve in compared]), compared, strict=True))
    curves: Curves = {}
    for (suffix, curve), metric in itertools.product(named, LOGARITHMIC):
        repeats = split_repeats(curve.history)
        sound = [rows for number, rows in repeats.items() if number not in curve.diverged]
        if mean := band(sound or list(repeats.values()), "samples", metric):
            curves[metric + suffix] = list(zip(mean.x, mean.mean, strict=True))
    suffixes = _suffixes([study.name for study in studies]) if len(studies) > 1 else [""]
    for suffix, study in zip(suffixes, studies, strict=False):
        numbers = [trial.number for trial in study.trials]
        values = [math.inf if trial.value is None else trial.value for trial in study.trials]
        curves[f"trial_value{suffix}"] = list(zip(numbers, values, strict=True))
        curves[f"best_value{suffix}"] = list(zip(numbers, itertools.accumulate(values, min), strict=True))
    return with_logarithms(curves)


def _suffixes(labels: Sequence[str]) -> list[str]:
    """Distinct endings for metric names. MLflow allows few characters, and groups charts at a slash."""
    names = [
        re.sub(r"[^\w.\-]+", " ", label.replace("η", "eta"))[:200].strip(" .") or "run" for label in labels
    ]
    return [f"/{name} {k}" if names.count(name) > 1 else f"/{name}" for k, name in enumerate(names, start=1)]
