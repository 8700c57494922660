"""Which jobs have begun and ended. A launcher that loses one worker tells nothing of the other jobs."""

import json
import uuid
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from npag.errors import InputError
from npag.lab.storage.outputs import Output, read_output, read_result

KILLED = "its worker was killed"
# A try that took the whole multirun with it may have been ended by the user, so more of those are allowed.
_TRIES, _UNSEEN_TRIES = 2, 5


@dataclass(frozen=True)
class Job:
    """`key` is the job's identity, and stays the same on resuming. `number` is its place in a plain grid.

    `name` is for the console, and `title` for MLflow.
    """

    key: str
    name: str
    overrides: list[str]
    number: int | None = None
    title: str = ""


@dataclass(frozen=True)
class Outcome:
    """A job's output, or else its error. The output travels back, as a worker may have another disk."""

    folder: Path | None = None
    output: Output | None = None
    error: str | None = None
    # The fault is the store's or the disk's, and would fail every job that follows.
    fatal: bool = False


@dataclass(frozen=True)
class Ledger:
    """A job's record lists the sessions whose tries never ended, or holds its folder and its error."""

    folder: Path
    session: str = field(default_factory=lambda: uuid.uuid4().hex)

    def lock(self, job: Job) -> FileLock:
        """Held while the job runs. The system frees it when its worker dies."""
        self.folder.mkdir(parents=True, exist_ok=True)
        return FileLock(self.folder / f"{job.key}.lock")

    def write(self, job: Job, **record: Any) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / f"{job.key}.json").write_text(json.dumps(record))

    def read(self, job: Job) -> dict[str, Any]:
        try:
            return json.loads((self.folder / f"{job.key}.json").read_text())
        except (OSError, ValueError):
            return {}

    def has_ended(self, job: Job) -> bool:
        return "folder" in self.read(job)

    def outcome(self, job: Job) -> Outcome | None:
        """For the holder of the job's lock. It is a failure once the job has killed its worker twice."""
        record, tries = self.read(job), self.tries(job)
        if record.get("error"):
            return Outcome(record["folder"] and Path(record["folder"]), error=record["error"])
        if len(tries) >= (_TRIES if self.session in tries else _UNSEEN_TRIES):
            return Outcome(error=KILLED)
        try:
            read_result(Path(record["folder"]))
            return Outcome(Path(record["folder"]), read_output(Path(record["folder"])))
        except (KeyError, InputError):
            return None

    def outcome_if_idle(self, job: Job) -> Outcome | None:
        try:
            with self.lock(job).acquire(timeout=0):
                return self.outcome(job)
        except Timeout:
            return None

    def tries(self, job: Job) -> list[str]:
        return self.read(job).get("tries", [])
