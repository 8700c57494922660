"""What a multirun and an experiment share: one folder, one MLflow parent, and many runs under them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, cast

from hydra.core.config_loader import ConfigLoader
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig, OmegaConf

from npag.errors import InputError
from npag.lab.config.read import Spec
from npag.lab.console import row
from npag.lab.files import write_files
from npag.lab.signals import StopSignals
from npag.lab.sweeps.folder import claim_folder
from npag.lab.sweeps.launch import Launcher
from npag.lab.sweeps.loader import TrialLoader
from npag.lab.sweeps.parent import Parent
from npag.lab.sweeps.study import JOURNAL
from npag.lab.sweeps.summary import command_line
from npag.lab.sweeps.worker import Ledger, Task
from npag.lab.tracking.curves import Curves
from npag.lab.tracking.store import TrackingError


class Campaign:
    """Within `claim`, call `begin`, run jobs through `launcher`, and `conclude`."""

    folder: Path

    def __init__(
        self, context: HydraContext, task: TaskFunction, config: DictConfig, arguments: list[str]
    ) -> None:
        self.loader = cast(ConfigLoader, TrialLoader(context.config_loader))
        self.config, self.arguments = config, arguments
        self._context, self._task = HydraContext(self.loader, context.callbacks), task
        self.parent: Parent | None = None

    @property
    def run_id(self) -> str | None:
        return self.parent.run.run_id if self.parent else None

    def compose(self, overrides: list[str]) -> DictConfig:
        return self.loader.load_sweep_config(self.config, overrides)

    @contextmanager
    def claim(self, *, resumable: bool) -> Iterator[None]:
        """Hold the folder. Whatever ends the work early also ends the parent, as killed or failed."""
        with (
            StopSignals(lambda: None),
            claim_folder(self.config, self.arguments, resumable=resumable) as folder,
        ):
            if not resumable and (folder / JOURNAL).exists():
                raise InputError(
                    f"{folder} holds a study, whose runs this would overwrite. Give another folder."
                )
            self.folder = folder
            try:
                yield
            except BaseException as error:
                if self.parent:
                    with suppress(TrackingError):
                        self.parent.end("KILLED" if isinstance(error, KeyboardInterrupt) else "FAILED")
                raise

    def begin(
        self, spec: Spec, name: str, key: str, *, flags: Sequence[str] = (), changing: bool = True
    ) -> None:
        """Store the config, and open the parent that `key` identifies. `changing` says that jobs are left."""
        write_files(self.folder, {"multirun.yaml": OmegaConf.to_yaml(self.config)})
        print(f"Output folder: {self.folder}", flush=True)
        if spec.tracking and spec.store:
            command = command_line(self.config, [*flags, *self.arguments])
            self.parent = Parent(spec.store, spec.tracking, name, key, command, changing=changing)

    def launcher(self) -> Launcher:
        return Launcher(
            self._context, self.config, Task(self._task, Ledger(self.folder / ".jobs"), self.run_id)
        )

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
        print(row("curves", self.parent.run.link_with_hint))
        return True
