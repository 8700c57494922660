"""What a multirun and an experiment share: one folder, one MLflow parent, and many runs under them."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, cast

from hydra.core.config_loader import ConfigLoader
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf

from npag.errors import InputError
from npag.lab.config.hooks import conceal_config
from npag.lab.config.read import Spec
from npag.lab.console import jobs_bar, row
from npag.lab.files import write_files
from npag.lab.secrets import redact
from npag.lab.signals import StopSignals
from npag.lab.sweeps.folder import claim_folder, is_default
from npag.lab.sweeps.launch import Launcher
from npag.lab.sweeps.ledger import Ledger
from npag.lab.sweeps.loader import TrialLoader
from npag.lab.sweeps.parent import Parent
from npag.lab.sweeps.study import JOURNAL
from npag.lab.sweeps.summary import command_line
from npag.lab.sweeps.work import Grid, Sweep
from npag.lab.sweeps.worker import Task
from npag.lab.tracking.curves import Curves
from npag.lab.tracking.store import TrackingError


class Campaign:
    """Within `claim`, call `begin`, run jobs through `work_off`, and `conclude`."""

    folder: Path
    ledger: Ledger
    relatives: list[Path]  # the folders of other commands of its family

    def __init__(
        self, context: HydraContext, task: TaskFunction, config: DictConfig, arguments: list[str]
    ) -> None:
        conceal_config(config)
        self.loader = cast(ConfigLoader, TrialLoader(context.config_loader))
        self.config, self.arguments = config, arguments
        self._context, self._task = HydraContext(self.loader, context.callbacks), task
        self.parent: Parent | None = None
        self.command = command_line(config, ["-m", *arguments])

    @property
    def run_id(self) -> str | None:
        return self.parent.run.run_id if self.parent else None

    def compose(self, overrides: list[str]) -> DictConfig:
        return self.loader.load_sweep_config(self.config, overrides)

    @contextmanager
    def claim(
        self, *, has_studies: bool, family: str | None = None, words: list[str] | None = None
    ) -> Iterator[None]:
        """Hold the folder. Whatever ends the work early also ends the parent, as killed or failed."""
        is_shared = family and is_default(self.config)
        with (
            StopSignals(lambda: None),
            claim_folder(self.config, self.arguments if words is None else words, family) as folder,
        ):
            if not has_studies and (folder / JOURNAL).exists():
                raise InputError(
                    f"{folder} holds a study, whose runs this would overwrite. Give another folder."
                )
            self.folder, self.ledger = folder, Ledger(folder / ".jobs")
            journals = sorted(folder.parent.glob(f"*/{JOURNAL}")) if is_shared else []
            self.relatives = [journal.parent for journal in journals if journal.parent != folder]
            try:
                yield
            except BaseException as error:
                if self.parent:
                    with suppress(TrackingError):
                        self.parent.end("KILLED" if isinstance(error, KeyboardInterrupt) else "FAILED")
                raise

    def begin(self, spec: Spec, name: str, key: str, *, changing: bool = True) -> None:
        """Store the config, and open the parent that `key` identifies. `changing` says that jobs are left."""
        write_files(self.folder, {"multirun.yaml": redact(OmegaConf.to_yaml(self.config))})
        print(f"Output folder: {self.folder}", flush=True)
        if spec.tracking and spec.store:
            self.parent = Parent(spec.store, spec.tracking, name, key, self.command, changing=changing)

    def work_off(self, work: Grid | Sweep, after_batch: Callable[[], None] = lambda: None) -> None:
        total, most = work.remaining, self.config.hydra.sweeper.max_batch_size
        with jobs_bar(total) as show:
            while work.remaining:
                jobs = work.ask(most or self._launcher.batch_size(work.remaining, work.adaptive))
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

    def conclude(
        self, best: Mapping[str, Any], curves: Curves, files: Sequence[Path], status: str = "FINISHED"
    ) -> bool:
        """Give the parent its summary and end it. Returns whether there is a parent to link to."""
        if not self.parent:
            return False
        try:
            self.parent.summarise(best, curves, self.folder, files)
            self.parent.end(status)
        except TrackingError as error:
            print(f"Warning: {error} The files are complete, but the parent run has no summary.")
            return False
        print(row("curves", self.parent.report_link))
        return True
