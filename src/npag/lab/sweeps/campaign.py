"""What a multirun and an experiment share: one folder, one MLflow parent, and many runs under them."""

import functools
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from hydra.core.config_loader import ConfigLoader
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf

from npag.errors import InputError
from npag.lab.config.arguments import as_typed
from npag.lab.config.hooks import conceal_config
from npag.lab.config.read import Spec
from npag.lab.process.console import jobs_bar, row
from npag.lab.process.secrets import redact
from npag.lab.process.signals import StopSignals
from npag.lab.report.manifest import Manifest
from npag.lab.storage.files import write_files
from npag.lab.sweeps.folder import claim_folder, hydra_overrides, is_default
from npag.lab.sweeps.launch import Launcher
from npag.lab.sweeps.ledger import Ledger
from npag.lab.sweeps.loader import TrialLoader
from npag.lab.sweeps.members import members
from npag.lab.sweeps.parent import Parent, Summary
from npag.lab.sweeps.storage import JOURNAL
from npag.lab.sweeps.summary import command_line
from npag.lab.sweeps.work import Grid, Sweep
from npag.lab.sweeps.worker import Task
from npag.lab.tracking.store import TrackingError
from npag.lab.tracking.tracker import upload_command

_WAIT_SECONDS = 0.5


class Campaign:
    """Within `claim`, call `begin`, run jobs through `work_off`, and then `gather` and `conclude`."""

    folder: Path
    ledger: Ledger
    _origin: dict[str, Any]
    relatives: list[Path]  # the folders of other commands of its family

    def __init__(
        self, context: HydraContext, task: TaskFunction, config: DictConfig, arguments: list[str]
    ) -> None:
        conceal_config(config)
        self.loader = cast(ConfigLoader, TrialLoader(context.config_loader))
        self.config, self.arguments = config, as_typed(arguments)
        self._context, self._task = HydraContext(self.loader, context.callbacks), task
        self.parent: Parent | None = None
        self._fault: TrackingError | None = None
        search = [
            line
            for line in hydra_overrides(config)
            if line.lstrip("+").startswith(("hydra.sweeper.", "hydra.sweep.dir"))
        ]
        self.command = command_line(config, ["-m", *self.arguments, *search])

    def compose(self, overrides: list[str]) -> DictConfig:
        return self.loader.load_sweep_config(self.config, overrides)

    @contextmanager
    def claim(
        self, *, has_studies: bool, family: str | None = None, words: list[str] | None = None
    ) -> Iterator[None]:
        """Hold the folder. Whatever ends the work early also ends the parent, as killed or failed."""
        has_relatives, is_shared = family and is_default(self.config), bool(self.config.hydra.sweeper.storage)
        with (
            StopSignals(lambda: None),
            claim_folder(
                self.config, self.arguments if words is None else words, family, is_shared
            ) as folder,
        ):
            if not has_studies and (folder / JOURNAL).exists():
                raise InputError(
                    f"{folder} holds a study, whose runs this would overwrite. Give another folder."
                )
            self.folder, self.ledger = folder, Ledger(folder / ".jobs")
            journals = sorted(folder.parent.glob(f"*/{JOURNAL}")) if has_relatives else []
            self.relatives = [journal.parent for journal in journals if journal.parent != folder]
            self.relatives += [folder] if is_shared and (folder / JOURNAL).exists() else []
            try:
                yield
            except BaseException as error:
                if self.parent:
                    with suppress(TrackingError):
                        status = "KILLED" if isinstance(error, KeyboardInterrupt) else "FAILED"
                        self.parent.end(status, with_children=not is_shared)  # others' may be going
                raise

    def begin(self, spec: Spec, name: str, key: str, changing: bool = True) -> None:
        """Store the config, and open the parent that `key` identifies. `changing` says that jobs are left."""
        write_files(self.folder, {"multirun.yaml": redact(OmegaConf.to_yaml(self.config))})
        print(f"Output folder: {self.folder}", flush=True)
        self._origin = {"command": self.command, "key": key, "name": name}
        if spec.tracking and spec.store:
            self._origin |= {"name": spec.tracking.run_name or name, "experiment": spec.tracking.experiment}
            self.parent = Parent(spec.store, spec.tracking, name, key, self.command, changing=changing)

    def manifest(self, work: Grid | Sweep | None = None, **more: Any) -> Manifest:
        listed = work.manifest() if work else Manifest(None)
        return replace(listed, run_id=self.parent.run.run_id if self.parent else None, **self._origin | more)

    def work_off(self, work: Grid | Sweep, after_batch: Callable[[], None] = lambda: None) -> None:
        total, most = work.remaining, self.config.hydra.sweeper.max_batch_size
        is_waiting = False
        with jobs_bar(total) as show:
            while work.remaining:
                jobs = work.ask(most or self._launcher.batch_size(work.remaining, work.adaptive))
                if not jobs:  # other launchers have the last trials, and may yet abandon them
                    if not is_waiting and work.remaining:
                        print("Waiting for the trials that other launchers are running.", flush=True)
                    is_waiting = True
                    time.sleep(_WAIT_SECONDS)
                    continue
                before = total - work.remaining
                outcomes = self._launcher.run(jobs, lambda ended, before=before: show(before + ended))  # type: ignore[misc]
                for job, outcome in zip(jobs, outcomes, strict=True):
                    if outcome.fatal:
                        raise InputError(str(outcome.error))
                    work.tell(job, outcome)
                show(total - work.remaining)
                after_batch()

    @functools.cached_property
    def _launcher(self) -> Launcher:
        parent = self.parent.run if self.parent else None
        return Launcher(self._context, self.config, Task(self._task, self.ledger, parent))

    def gather(self, manifest: Manifest) -> Manifest:
        """Log the runs that MLflow lacks. Returns the manifest with their ids."""
        if self.parent:
            try:
                return self.parent.gather(self.folder, manifest)
            except TrackingError as error:
                self._fault = error
        return manifest

    def conclude(self, manifest: Manifest, summary: Summary, files: Sequence[Path]) -> list[str]:
        """Give the parent its summary, end it and print its links. Returns lines on what MLflow lacks."""
        if not self.parent:
            return []
        try:
            if self._fault:
                raise self._fault
            self.parent.summarise(manifest, summary, self.folder, files)
            self.parent.end(str(manifest.status))
        except TrackingError as error:
            return self._missing(manifest, error, upload_command(self.folder, self.parent.run.address))
        for label, link in self.parent.links(manifest).items():
            print(row(label, link))
        unseen = self.parent.unseen
        return [f"Warning: MLflow is missing {unseen} runs, which another launcher holds."] if unseen else []

    def _missing(self, manifest: Manifest, error: TrackingError, remedy: str) -> list[str]:
        if not (found := members(manifest)):
            return [f"Warning: MLflow is missing the summary. {error} The files are complete."]
        unlogged = sum(not member.run_id for member in found)
        count = f"at least {unlogged} of the {len(found)}" if unlogged else "perhaps some"
        return [
            f"Warning: MLflow is missing the summary and {count} runs. {error}",
            f"The files are complete. To log the rest: {remedy}",
        ]
