"""A job as its worker runs it: to its end at most once, however often a launcher sends it."""

import errno
import logging
import os
import socket
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, read_write

from npag.errors import InputError
from npag.lab.config import plugins
from npag.lab.process.secrets import conceal, redact
from npag.lab.process.signals import is_requeue
from npag.lab.process.streams import tolerate_any_text
from npag.lab.storage.outputs import read_output
from npag.lab.sweeps.ledger import Job, Ledger, Outcome
from npag.lab.tracking.runs import RunHandle
from npag.lab.tracking.store import TrackingError

log = logging.getLogger(__name__)
INTERRUPTED = "its worker was interrupted"


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


@dataclass
class Task:
    """Stands in for the app's task function. Launchers pickle it, so it carries all that a worker needs."""

    function: Callable[[DictConfig], Any]
    ledger: Ledger
    parent: RunHandle | None
    jobs: dict[int, Job] = field(default_factory=dict)
    code: plugins.Shipment = field(default_factory=plugins.shipment)
    sweeper: tuple[str, int] = field(default_factory=_process)
    # A worker in a running Ray cluster inherits none of these.
    directory: Path = field(default_factory=Path.cwd)
    tracking_uri: str | None = field(default_factory=lambda: conceal(os.environ.get("MLFLOW_TRACKING_URI")))
    environment: dict[str, str] = field(default_factory=dict)

    def __call__(self, config: DictConfig) -> Outcome:
        hydra: Any = HydraConfig.get()
        job, folder = self.jobs[hydra.job.num], Path(hydra.runtime.output_dir)
        with self.ledger.lock(job):
            if outcome := self.ledger.outcome(job):
                return outcome
            tries = self.ledger.tries(job)
            self.ledger.write(job, tries=[*tries, self.ledger.session])
            try:
                outcome = self._run(config, job, folder)
            except BaseException:  # a signal, or a requeue
                self.ledger.write(job, tries=tries)
                raise
            if outcome.error == INTERRUPTED or outcome.fatal:
                self.ledger.write(job, tries=tries)
            else:
                self.ledger.write(job, folder=str(folder), error=outcome.error)
            return outcome

    def _run(self, config: DictConfig, job: Job, folder: Path) -> Outcome:
        try:
            self._settle_in(config, job)
            self.function(config)
            return Outcome(folder, read_output(folder))
        except KeyboardInterrupt:
            if self.sweeper == _process():
                raise  # the signal was meant for the whole multirun
            return Outcome(folder, error=INTERRUPTED)
        except InputError as error:
            return Outcome(folder, error=redact(str(error)), fatal=_is_fatal(error))
        except (Exception, SystemExit) as error:
            if is_requeue(error):
                raise
            log.exception("%s raised an error", job.name)
            return Outcome(folder, error=redact(f"{type(error).__name__}: {error}"), fatal=_is_fatal(error))

    def _settle_in(self, config: DictConfig, job: Job) -> None:
        hydra: Any = HydraConfig.get()
        if job.number is not None:  # the launcher counts only the jobs that it was sent
            with read_write(hydra):
                hydra.job.num = job.number
        if self.sweeper != _process():
            tolerate_any_text()
            os.environ.update(self.environment)
            if self.tracking_uri and conceal(os.environ.get("MLFLOW_TRACKING_URI")) != self.tracking_uri:
                os.environ["MLFLOW_TRACKING_URI"] = self.tracking_uri
            if self.directory.is_dir() and not hydra.job.chdir:
                os.chdir(self.directory)
            plugins.receive(self.code)
        if self.parent and "parent_run_id" in config.tracking:
            if isinstance(self.parent.address, Path) and not self.parent.address.exists():
                raise TrackingError(
                    f"A worker on {socket.gethostname()} cannot see {self.parent.address}. "
                    "On several machines, log to an MLflow server."
                )
            config.tracking.parent_run_id = self.parent.run_id
            config.tracking.run_name = job.title.replace("${", "\\${")


def _is_fatal(error: BaseException | None) -> bool:
    full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)
    return error is not None and (full or isinstance(error, TrackingError) or _is_fatal(error.__cause__))
