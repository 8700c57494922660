"""Logging one run as it happens, in the background, so that no fault of the store can cost the result."""

from __future__ import annotations

import logging
import os
import shlex
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Future, wait
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from npag.lab.tracking import runs, sidecar, views
from npag.lab.tracking.address import Address, as_uri
from npag.lab.tracking.curves import Curves, mean_curves, repeat_curves, thin, with_logarithms
from npag.lab.tracking.store import TrackingError, check_reachable

log = logging.getLogger("npag")

_BATCH_STEPS, _LIVE_REPEATS = 20, 20
# Seconds to wait after a signal. A local store may still be importing MLflow, or making its database.
_PATIENCE_REMOTE, _PATIENCE_LOCAL, _POLL_SECONDS = 1.5, 20.0, 0.1
_REMEDY = "Check tracking.uri and MLFLOW_TRACKING_URI, or use tracking=none."


def require_answer(address: Address) -> None:
    try:
        check_reachable(address)
    except TrackingError as error:
        raise TrackingError(f"{error} {_REMEDY}") from error


def upload_command(folder: Path, address: Address) -> str:
    return shlex.join(["npag", "upload", str(folder), "--uri", as_uri(address)])


class Tracker:
    """Opens the run at once. If `required`, a server's refusal is an error. Later faults are warnings,
    and each update tries the store again.

    Once `hurry()` is true, nothing waits long for the store.
    """

    def __init__(
        self,
        address: Address,
        experiment: str | None,
        header: Mapping[str, Any],
        *,
        required: bool,
        hurry: Callable[[], bool],
    ) -> None:
        self._address, remote = address, not isinstance(address, Path)
        self._hurry, self._patience = hurry, _PATIENCE_REMOTE if remote else _PATIENCE_LOCAL
        self._reached: dict[str, int] = {}  # each curve's last step in the store
        self._sent: dict[str, int] = {}  # the same, once the last batch has arrived
        self._batch: Future[None] | None = None
        self._latest: Future[Any] | None = None
        self._start = partial(self._submit, runs.start_described, address, experiment, header, os.getpid())
        self._started, self._is_in_multirun = self._start(), not required
        if remote or not sidecar.is_running():  # two threads that import at once can deadlock
            failure = self._await(self._started)
            if failure and remote and required:
                raise TrackingError(f"{failure} {_REMEDY}")

    def run(self, *, block: bool = False) -> runs.RunHandle | None:
        """The MLflow run, or None if it could not be made, or has not been yet."""
        if block:
            self._await(self._started)
        return self._started.result() if self._started.done() and not self._started.exception() else None

    def update(
        self, columns: list[str], tables: dict[int, np.ndarray], going: set[int], repeats: int
    ) -> None:
        """Send what is new in these repeats' histories, of which some are `going`. Never waits for the store.

        A point of the mean is known only once every repeat has passed it, so each has a curve of its own too.
        """
        self._start_if_failed()
        run, at = self.run(), columns.index("samples")
        if not run or (self._batch and not self._batch.done()):
            return
        if self._batch and not self._batch.exception():
            self._reached = self._sent
        # The newest point stays back: if it is the last, the final figures take its step.
        tables = {k: table[:-1] if k in going else table for k, table in tables.items()}
        curves: Curves = {}
        if going and len(tables) == repeats and all(map(len, tables.values())):
            steps = np.unique(np.concatenate([table[:, at] for table in tables.values()]))
            known = (self._reached.get("samples", -1) < steps) & (
                steps <= min(tables[k][-1, at] for k in going)
            )
            curves = with_logarithms(
                mean_curves(columns, list(tables.values()), thin(steps[known], _BATCH_STEPS))
            )
        for number, table in tables.items() if repeats > 1 else ():
            if number < _LIVE_REPEATS:
                fresh = table[table[:, at] > self._reached.get(f"grad_mapping_norm/repeat {number}", -1)]
                curves |= repeat_curves(columns, thin(fresh, _BATCH_STEPS), number)
        if curves := {name: points for name, points in curves.items() if points}:
            if self._batch is None:
                log.info("Live curves: %s", run.link)
            self._sent = self._reached | {name: points[-1][0] for name, points in curves.items()}
            self._batch = self._submit(runs.log, run, curves=curves)

    def finish(self, folder: Path) -> bool:
        """Upload the finished folder. If that fails, say how to do it later and return False."""
        run = self.run(block=True)
        last = self._submit(runs.finish_from_folder, run, folder, bool(self._batch)) if run else self._started
        if (failure := self._await(last)) and self._is_in_multirun:
            log.warning("%s The multirun will try again at its end.", failure)
        elif failure:
            command = upload_command(folder, self._address)
            log.warning("%s\nThe files are complete. To log them later: %s", failure, command)
        return not failure

    def table_link(self, run: runs.RunHandle) -> str | None:
        return None if self._await(call := self._submit(views.neighbours_link, run)) else call.result()

    def abandon(self, status: str) -> None:
        """End a run that has no result, as FAILED or KILLED."""
        self._hurry = lambda: True
        if run := self.run(block=True):
            self._await(self._submit(runs.end_run, run, status))

    def _start_if_failed(self) -> None:
        if self._started.done() and self._started.exception():
            self._started = self._start(again=True)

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
