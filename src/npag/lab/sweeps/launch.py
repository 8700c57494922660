"""Running jobs through any Hydra launcher, and getting an outcome for each even when workers die."""

import copy
import functools
import logging
import os
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import Any, cast

import joblib
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf, open_dict

from npag.errors import InputError
from npag.lab.config import plugins
from npag.lab.process.secrets import VAULT
from npag.lab.sweeps.ledger import KILLED, Job, Outcome
from npag.lab.sweeps.loader import TrialLoader
from npag.lab.sweeps.worker import INTERRUPTED, Task

# A cluster could run every trial at once, but a sampler learns only from those that have finished.
CLUSTER_TRIALS = 8
PROGRESS_SECONDS = 10
_MOST_INTERRUPTIONS = 10
# What Ray raises once it has lost a job's worker too often. Its nodes may share no disk, and so no ledger.
_RAY_GAVE_UP = ("WorkerCrashedError", "NodeDiedError", "OutOfMemoryError", "LocalRayletDiedError")


class Launcher:
    """The launcher that `hydra.launcher` names, with `task` as its task function."""

    def __init__(self, context: HydraContext, config: DictConfig, task: Task) -> None:
        self._context, self._config, self._task, self._launched = context, config, task, 0
        self._kind = config.hydra.launcher._target_.rpartition(".")[2]
        if self._kind == "RayLauncher":
            start = config.hydra.launcher.ray.init
            if (start.get("address") or os.environ.get("RAY_ADDRESS", "local")) != "local":
                with open_dict(start):
                    start["object_store_memory"] = None  # a running cluster refuses the launcher's default
        self._launcher = Plugins.instance().instantiate_launcher(context, task, config)
        self._suspects: set[str] = set()
        if self._kind == "RayLauncher":  # the others pass on their environment, and write the task to a file
            task.environment = {k: v for k, v in os.environ.items() if k.startswith(("MLFLOW_", VAULT))}
        if not config.hydra.verbose:  # they announce each batch, and a study has dozens
            logging.getLogger("hydra._internal.core_plugins.basic_launcher").setLevel(logging.WARNING)
            for name in ("joblib", "ray"):
                logging.getLogger(f"hydra_plugins.hydra_{name}_launcher").setLevel(logging.WARNING)

    def batch_size(self, remaining: int, adaptive: int) -> int:
        """How many jobs to launch together, when `adaptive` studies learn from each batch."""
        if self._kind == "BasicLauncher":
            return 1
        if (
            self._kind == "LocalLauncher"
        ):  # submitit's local mode has no queue, and starts all that it is given
            return joblib.cpu_count()
        if not adaptive:
            return remaining
        if self._kind == "JoblibLauncher":
            return joblib.effective_n_jobs(self._config.hydra.launcher.n_jobs)
        return CLUSTER_TRIALS * adaptive

    def run(self, jobs: list[Job], show: Callable[[int], None]) -> list[Outcome]:
        """One outcome for each job. Raises InputError only if the launcher cannot run jobs at all."""
        ended = threading.Event()
        watcher = threading.Thread(target=self._tell_progress, args=(jobs, ended, show), daemon=True)
        watcher.start()
        try:
            return self._run_all(jobs)
        finally:
            ended.set()
            watcher.join()

    def _tell_progress(self, jobs: list[Job], ended: threading.Event, show: Callable[[int], None]) -> None:
        """Launchers say nothing until a whole batch has ended, which may take hours."""
        told, due = 0, time.monotonic() + PROGRESS_SECONDS
        while not ended.wait(1 + len(jobs) / 200):
            show(count := sum(map(self._task.ledger.has_ended, jobs)))
            if told < count < len(jobs) and time.monotonic() >= due:
                print(f"{count} of this batch's {len(jobs)} jobs have ended.", flush=True)
                told, due = count, time.monotonic() + PROGRESS_SECONDS

    def _run_all(self, jobs: list[Job]) -> list[Outcome]:
        ledger, done, interruptions, stalled = self._task.ledger, dict[str, Outcome](), Counter[str](), False
        while waiting := [job for job in jobs if job.key not in done]:
            batch = self._next_batch(waiting)
            before, error = list(map(ledger.read, batch)), None
            try:
                outcomes = self._launch(batch)
            except Exception as raised:  # each launcher has errors of its own for a lost worker
                outcomes, error = list(map(ledger.outcome_if_idle, batch)), raised
            if type(error).__name__ in _RAY_GAVE_UP and before == list(map(ledger.read, batch)):
                self._suspects |= {job.key for job in batch}
                outcomes, error = outcomes if batch[1:] else [Outcome(error=KILLED)], None
            for job, outcome in zip(batch, outcomes, strict=True):
                if outcome and outcome.error == INTERRUPTED:
                    interruptions[job.key] += 1
                    if interruptions[job.key] >= _MOST_INTERRUPTIONS:
                        raise InputError(f"{job.name} has been interrupted {_MOST_INTERRUPTIONS} times.")
                elif outcome:
                    done[job.key] = outcome
                    if outcome.error == KILLED:
                        ledger.write(job, folder=None, error=KILLED)
            is_idle = error is not None and not any(outcomes) and before == list(map(ledger.read, batch))
            if is_idle and stalled:
                reason = str(error).strip() or "no reason given"
                raise InputError(f"The launcher cannot run jobs. {type(error).__name__}: {reason}") from error
            stalled = is_idle
        return [done[job.key] for job in jobs]

    def _next_batch(self, waiting: list[Job]) -> list[Job]:
        """joblib answers one death by killing all its workers. Run alone, the bystanders succeed."""
        if self._kind in ("LocalLauncher", "SlurmLauncher"):
            return waiting
        suspects = (job for job in waiting if job.key in self._suspects or self._task.ledger.tries(job))
        return [suspect] if (suspect := next(suspects, None)) else waiting

    def _launch(self, batch: list[Job]) -> list[Outcome | None]:
        first, self._launched = self._launched, self._launched + len(batch)
        self._task.jobs, overrides = dict(enumerate(batch, start=first)), [job.overrides for job in batch]
        self._task.code = plugins.shipment()
        cast(TrialLoader, self._context.config_loader).prepare(self._config, overrides)
        code = self._task.code.code
        is_portable = not code.unreadable and "__main__" not in code.roots
        if self._kind == "BasicLauncher" and is_portable and self._task.ledger.tries(batch[0]):
            print(f"{batch[0].name} was under way when the multirun died. It runs again, in another process.")
            try:
                returns = self._apart.launch(overrides, first)
            except Exception:
                self._launcher = self._apart  # there may be more jobs like it
                raise
        else:
            returns = self._launcher.launch(overrides, first)
        return list(map(_outcome, returns))

    @functools.cached_property
    def _apart(self) -> Any:
        """With one job, joblib would run it in this process."""
        from hydra_plugins.hydra_joblib_launcher.config import JobLibLauncherConf

        config = copy.deepcopy(self._config)
        with open_dict(config.hydra):
            del config.hydra["launcher"]
            config.hydra.launcher = OmegaConf.to_container(OmegaConf.structured(JobLibLauncherConf(n_jobs=2)))
        return Plugins.instance().instantiate_launcher(self._context, self._task, config)


def _outcome(returned: JobReturn) -> Outcome:
    try:
        return returned.return_value
    except Exception as error:  # the task catches all that a run raises, so the ledger cannot be written
        return Outcome(error=str(error), fatal=True)
