"""Writes a checkpoint every few seconds while a run solves, and passes its curves on to the store."""

from __future__ import annotations

import dataclasses
import json
import logging
import math
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np

from npag import Result
from npag.errors import InputError
from npag.lab.storage import record
from npag.lab.storage.checkpoint import Checkpoint
from npag.lab.storage.files import write_files
from npag.lab.storage.outputs import CHECKPOINT, UNFINISHED
from npag.lab.tracking.tracker import Tracker

log = logging.getLogger("npag")

# A write waits a hundred times as long as the last took, within these limits. The solver's point is up
# to four seconds older still.
_SOONEST, _LATEST, _POLL_SECONDS = 4.0, 14.0, 0.25
_MESSAGE = "This is a checkpoint. The run is still going, or was killed."


class Keeper:
    def __init__(
        self,
        folder: Path,
        header: Mapping[str, Any],
        attached: Mapping[str, bytes],
        repeats: int,
        tracker: Tracker | None,
    ) -> None:
        self._folder, self._header, self._unwritten = folder, header, attached
        self._repeats, self._tracker = repeats, tracker
        self._results: dict[int, Result] = {}
        self._settled: dict[int, np.ndarray] = {}  # the rows that can no longer change
        self._names, self._is_new, self._has_failed = b"", False, False
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._work, name="npag-checkpoints", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ended.set()
        self._thread.join()

    def keep(self, repeat: int, result: Result) -> None:
        self._results[repeat], self._is_new = result, True

    def _work(self) -> None:
        due = time.monotonic() + _SOONEST
        while not self._ended.wait(_POLL_SECONDS):
            if self._is_new and (began := time.monotonic()) >= due:
                self._is_new = False
                self._write(dict(sorted(self._results.copy().items())))
                due = began + min(max(100 * (time.monotonic() - began), _SOONEST), _LATEST)

    def _write(self, results: dict[int, Result]) -> None:
        first = next(iter(results.values()))
        columns, self._names = list(first._rows[0]), self._names or json.dumps(list(first.names)).encode()
        tables = {number: self._table(number, result, columns) for number, result in results.items()}
        going = {number for number, result in results.items() if result.status == "interrupted"}
        unfinished: dict[str, Any] = {"status": UNFINISHED, "reason": UNFINISHED, "message": _MESSAGE}
        marked = [dataclasses.replace(r, **unfinished) if k in going else r for k, r in results.items()]
        run = self._tracker and self._tracker.run()
        checkpoint = Checkpoint(
            record.summary(self._header, marked) | unfinished | {"run_id": run and run.run_id},
            ["repeat", *columns],
            np.vstack([np.insert(table, 0, k, axis=1) for k, table in enumerate(tables.values())]),
            np.array([result.vector for result in marked]),
            self._names,
        )
        try:
            write_files(self._folder, {**self._unwritten, CHECKPOINT: checkpoint.packed()})
            self._unwritten = {}
        except InputError as error:
            if not self._has_failed:
                log.warning("%s The run goes on without checkpoints.", error)
            self._has_failed = True
        if self._tracker:
            self._tracker.update(columns, tables, going, self._repeats)

    def _table(self, number: int, result: Result, columns: list[str]) -> np.ndarray:
        """Only new rows are converted, since a history can be long."""
        settled = self._settled.get(number, np.empty((0, len(columns))))
        fresh = [[row.get(name, math.nan) for name in columns] for row in result._rows[len(settled) :]]
        table = np.vstack([settled, np.array(fresh, dtype=float)])
        self._settled[number] = table[:-2]
        return table
