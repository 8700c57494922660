"""Logging one run as it happens, in the background, so that no fault of the store can cost the result."""

from __future__ import annotations

import logging
import os
import shlex
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from npag import Progress
from npag.engine.result import FIGURES
from npag.lab.tracking import runs, sidecar
from npag.lab.tracking.address import Address, as_uri, redact
from npag.lab.tracking.curves import finite, thin
from npag.lab.tracking.store import TrackingError, check_reachable

log = logging.getLogger("npag")

_BATCH_SECONDS, _BATCH_STEPS = 5.0, 20
# Seconds to wait after a signal. A local store may still be importing MLflow, or making its database.
_PATIENCE_REMOTE, _PATIENCE_LOCAL, _POLL_SECONDS = 1.5, 20.0, 0.1
_REMEDY = "Check tracking.uri and MLFLOW_TRACKING_URI, or use tracking=none."


def require_answer(address: Address) -> None:
    try:
        check_reachable(address)
    except TrackingError as error:
        raise TrackingError(f"{error} {_REMEDY}") from error


class Tracker:
    """Opens the run at once. If `required`, a server's refusal is an error. Later faults are warnings.

    Once `hurry()` is true, nothing waits long for the store.
    """

    def __init__(
        self,
        address: Address,
        experiment: str,
        header: Mapping[str, Any],
        *,
        required: bool,
        hurry: Callable[[], bool],
    ) -> None:
        self._address, remote = address, not isinstance(address, Path)
        self._hurry, self._patience = hurry, _PATIENCE_REMOTE if remote else _PATIENCE_LOCAL
        self._points: list[tuple[float, ...]] = []
        self._sent: float | None = None
        self._batch: Future[None] | None = None
        self._latest: Future[Any] | None = None
        self._started = self._submit(runs.start_described, address, experiment, header, os.getpid())
        if remote or not sidecar.is_running():  # two threads that import at once can deadlock
            failure = self._await(self._started)
            if failure and remote and required:
                raise TrackingError(f"{failure} {_REMEDY}")

    def run(self, *, block: bool = False) -> runs.RunHandle | None:
        """The MLflow run, or None if it could not be made, or has not been yet."""
        if block:
            self._await(self._started)
        return self._started.result() if self._started.done() and not self._started.exception() else None

    def record(self, progress: Progress) -> None:
        """Take a recorded point, and every few seconds send those gathered. Never waits for the store."""
        run = self.run()
        self._sent = self._sent or time.monotonic()
        due = time.monotonic() - self._sent > _BATCH_SECONDS
        idle = self._batch is None or (self._batch.done() and not self._batch.exception())
        # The newest point stays back: if it is the last, the final figures take its step.
        points = [point for point in self._points if point[0] < progress.samples] if due and idle else []
        if run and points:
            if self._batch is None:
                log.info("Live curves: %s", run.link)
            rows = thin(np.array(points, dtype=float), _BATCH_STEPS)
            curves = {name: [(row[0], row[i]) for row in rows] for i, name in enumerate(FIGURES)}
            self._batch = self._submit(runs.log, run, curves=finite(curves))
            self._points, self._sent = [], time.monotonic()
        self._points.append(tuple(getattr(progress, name) for name in FIGURES))

    def finish(self, folder: Path) -> bool:
        """Upload the finished folder. If that fails, say how to do it later and return False."""
        run = self.run(block=True)
        last = self._submit(runs.finish_from_folder, run, folder, bool(self._batch)) if run else self._started
        if failure := self._await(last):
            command = shlex.join(["npag", "upload", str(folder), "--uri", redact(as_uri(self._address))])
            log.warning("%s\nThe files are complete. To log them later: %s", failure, command)
        return not failure

    def abandon(self, status: str) -> None:
        """End a run that has no result, as FAILED or KILLED."""
        self._hurry = lambda: True
        if run := self.run(block=True):
            self._await(self._submit(runs.end_run, run, status))

    def _await(self, call: Future[Any]) -> str | None:
        """Why the call failed, if it did."""
        while not wait([call], timeout=_POLL_SECONDS).done:
            self._patience -= _POLL_SECONDS if self._hurry() else 0
            if self._patience <= 0:
                return "The MLflow store is slow to answer."
        return str(call.exception()) if call.exception() else None

    def _submit(self, function: Callable[..., Any], *args: Any, **kwargs: Any) -> Future[Any]:
        """Make the call after all earlier ones. An executor's thread would hold up the exit if it hung."""
        earlier, future = self._latest, Future[Any]()
        call = partial(sidecar.call, function) if sidecar.is_running() else function

        def work() -> None:
            wait([earlier] if earlier else [])
            try:
                future.set_result(call(*args, **kwargs))
            except Exception as error:
                future.set_exception(error)

        threading.Thread(target=work, name="npag-tracking", daemon=True).start()
        self._latest = future
        return future
