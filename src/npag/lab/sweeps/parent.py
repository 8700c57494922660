"""The MLflow run that stands for a whole multirun, and the runs under it."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from npag.lab.config.settings import Tracking
from npag.lab.report.manifest import Manifest
from npag.lab.storage import outputs
from npag.lab.sweeps.members import RERUN, ROLE_TAG, SUPERSEDED, TRIAL, Member, members, ranked, with_run_ids
from npag.lab.tracking import runs, upload
from npag.lab.tracking.address import Address
from npag.lab.tracking.curves import Curves
from npag.lab.tracking.runs import PARENT_TAG, RESULT_TAG
from npag.lab.tracking.store import TrackingError, check_reachable, open_store
from npag.lab.tracking.views import FRESH_VALUE, RANK, VALUE, table_link

MULTIRUN_TAG, SUMMARY_TAG, NAME_TAG = "npag.multirun", "npag.summary", "mlflow.runName"


@dataclass(frozen=True)
class Summary:
    """What a parent shows. Its row in the table of runs has the figures of its best run."""

    curves: Curves = field(default_factory=dict)
    params: dict[str, Any] = field(default_factory=dict)
    tags: dict[str, Any] = field(default_factory=dict)


class Parent:
    """Opens the run that `key` identifies, or makes it. `changing` says that there are jobs left to run.

    Call `gather`, `summarise` and `end`, in that order. None adds what the store already has.
    """

    run: runs.RunHandle

    def __init__(
        self,
        address: Address,
        tracking: Tracking,
        name: str,
        key: str,
        command: str | None,
        *,
        changing: bool,
    ) -> None:
        self._store, self._tracking, self._name = open_store(address), tracking, tracking.run_name or name
        self._experiment = runs.experiment_for(address, tracking.experiment, tracking.parent_run_id)
        self._key, self._command = key, command
        self._labelled: set[str] | None = None
        self.added, self.unseen = 0, 0  # the runs that `gather` logged, and those that it could not find
        self.is_ahead = False  # whether its summary covers trials that the manifest lacks, and so stays
        self._summary: str | None = None
        self._open(None, keep_any=not changing)

    def label(self, manifest: Manifest) -> None:
        """Give their values to the runs that have ended since the last call."""
        found = members(manifest)
        with suppress(TrackingError):  # `gather` will make up for it
            for member in found:
                if member.run_id and self._labelled is not None and member.folder not in self._labelled:
                    self._label(replace(self.run, run_id=member.run_id), member, {}, {})
        self._labelled = {member.folder for member in found}

    def gather(self, folder: Path, manifest: Manifest) -> Manifest:
        """Log what the store lacks of the manifest's runs. Returns the manifest with their ids."""
        check_reachable(self.run.address)
        self._open(None, keep_any=True)  # another launcher of the study may have replaced it
        children, run_ids = {child.info.run_id: child for child in self._children(self.run.run_id)}, {}
        for member in ranked(members(manifest)):
            if child := self._child_for(member, folder / manifest.root / member.folder, children):
                run_ids[member.folder] = child.info.run_id
                self._label(
                    runs.handle(self.run.address, child.info), member, child.data.tags, child.data.metrics
                )
        whole = with_run_ids(manifest, run_ids)
        self.is_ahead = bool(self._summary) and any(
            c.data.tags.get(ROLE_TAG) == TRIAL for c in children.values()
        )
        if self.is_ahead:
            return replace(whole, run_id=self.run.run_id)
        for child in children.values():
            if child.data.tags.get(ROLE_TAG) == RERUN and manifest.status:  # of a winner that has been beaten
                runs.log(runs.handle(self.run.address, child.info), tags={ROLE_TAG: SUPERSEDED})
        self._open(_digest(whole))
        return replace(whole, run_id=self.run.run_id)

    def summarise(self, manifest: Manifest, summary: Summary, folder: Path, files: Sequence[Path]) -> None:
        if self._summary is None:
            runs.log(self.run, tags={SUMMARY_TAG: _digest(manifest)})
            runs.log(self.run, params=summary.params, curves=summary.curves, tags=summary.tags)
            runs.log_files(self.run, folder, [file.relative_to(folder).as_posix() for file in files])

    def end(self, status: str, *, with_children: bool = True) -> None:
        """End the run, and any child whose worker died, here or on another machine."""
        for child in self._children(self.run.run_id) if with_children else ():
            if child.info.status == "RUNNING":
                runs.end_run(replace(self.run, run_id=child.info.run_id), "KILLED")
        if self._summary is None:
            runs.end_run(self.run, status)

    def links(self, manifest: Manifest) -> dict[str, str]:
        """Its tables of runs, best first, and its report. MLflow's own charts show one metric each."""
        found, family = ranked(members(manifest)), {PARENT_TAG: self.run.run_id}
        rank = [RANK] if any(RANK in each.metrics for each in found) else []
        links = {"curves": self._store.link(self._experiment, self.run.run_id, "artifacts/report.html")}
        if found:
            order = [*rank, VALUE] if manifest.jobs else [VALUE]
            links["runs"] = table_link(self._store, self._experiment, runs.having(family), order)
        if any(each.role == RERUN for each in found):
            reruns = runs.having(family | {ROLE_TAG: RERUN})
            links["winners"] = table_link(self._store, self._experiment, reruns, [*rank, FRESH_VALUE])
        return links | {"curves": self.run.with_hint(links["curves"])}

    def _open(self, summary: str | None, *, keep_any: bool = False) -> None:
        """Find the run, unless it holds another summary than this one.

        MLflow lets no parameter or curve be replaced. So a new summary needs a new run.
        """
        address, tracking = self._store.address, self._tracking
        earlier = runs.search(address, self._experiment, {MULTIRUN_TAG: self._key})
        self._summary = earlier[0].data.tags.get(SUMMARY_TAG) if earlier else None
        is_whole = self._summary and earlier[0].info.status in ("FINISHED", "FAILED")
        if earlier and (not self._summary or (is_whole and (keep_any or self._summary == summary))):
            self.run = runs.handle(address, earlier[0].info)
            if earlier.pop(0).info.status != "RUNNING" and not self._summary:
                runs.reopen_run(address, self.run.run_id)
        else:
            self._summary, tags = None, {MULTIRUN_TAG: self._key, "npag.command": self._command}
            self.run = runs.start_run(
                address, tracking.experiment, self._name, tags=tags, parent_run_id=tracking.parent_run_id
            )
        with self._store.guard():
            for old in earlier:
                for child in self._children(old.info.run_id):
                    self._store.client.set_tag(child.info.run_id, PARENT_TAG, self.run.run_id)
                self._store.client.delete_run(old.info.run_id)

    def _child_for(self, member: Member, place: Path, unclaimed: dict[str, Any]) -> Any:
        """The member's run, whole, taken from `unclaimed` or logged now. None if its files are elsewhere."""
        if not (place / outputs.RESULT).exists():
            self.unseen += member.run_id not in unclaimed
            return unclaimed.pop(str(member.run_id), None)
        result, address = outputs.read_result(place), self.run.address
        key = runs.result_key(result)
        twins = (run_id for run_id, each in unclaimed.items() if each.data.tags.get(RESULT_TAG) == key)
        child = unclaimed.pop(result["run_id"] if result["run_id"] in unclaimed else next(twins, ""), None)
        if child and child.info.status == "FINISHED" and RESULT_TAG in child.data.tags:
            return child
        if child := child or self._stray(result["run_id"]):
            runs.describe(run := runs.handle(address, child.info), result)
        else:  # also if another multirun has it, which stays whole too
            run = runs.start_described(address, None, upload.with_parent(result, self.run.run_id), None)
        upload.complete(run, place)
        self.added += 1
        return runs.find_run(address, run.run_id)

    def _stray(self, run_id: str | None) -> Any:
        """The run, if it is in our experiment and has no parent."""
        run = runs.find_run(self.run.address, run_id)
        is_ours = run and str(run.info.experiment_id) == self._experiment
        return run if is_ours and not runs.find_run(self.run.address, run.data.tags.get(PARENT_TAG)) else None

    def _label(
        self, run: runs.RunHandle, member: Member, tags: Mapping[str, str], metrics: Mapping[str, float]
    ) -> None:
        """`tags` and `metrics` are those that it has."""
        wanted = runs.entries(
            {
                PARENT_TAG: self.run.run_id,
                ROLE_TAG: member.role,
                NAME_TAG: member.title and member.title[:250],
            }
        )
        new_tags = {key: text for key, text in wanted.items() if tags.get(key) != text}
        curves = {name: [(0, value)] for name, value in member.metrics.items() if metrics.get(name) != value}
        if new_tags or curves:
            runs.log(run, tags=new_tags, curves=curves)

    def _children(self, run_id: str) -> list[Any]:
        return runs.search(self._store.address, self._experiment, {PARENT_TAG: run_id})


def _digest(manifest: Manifest) -> str:
    """Of all that a summary says. The command may differ by its launcher or its folder."""
    said = replace(manifest, run_id=None, command=None, name=None, experiment=None)
    return hashlib.sha256(said.text().encode()).hexdigest()[:16]
