"""The two kinds of multirun. Each hands out jobs in batches, takes their outcomes and describes itself."""

import hashlib
import itertools
import math
import os
import uuid
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from npag.lab.report.manifest import Entry, Manifest, tuning_suffix
from npag.lab.report.runs import setting_text
from npag.lab.storage.files import write_files
from npag.lab.storage.outputs import RESULT, Output, write_output
from npag.lab.sweeps.folder import quoted_override
from npag.lab.sweeps.ledger import Job, Ledger, Outcome
from npag.lab.sweeps.members import title, trial_title
from npag.lab.sweeps.plan import Planned
from npag.lab.sweeps.reuse import reuse, settings_digest
from npag.lab.sweeps.study import Study
from npag.lab.sweeps.values import trial_value


class Grid:
    """Each job runs once, in Hydra's order, unless the folder holds its result, at or under `within`."""

    adaptive = 0  # how many studies learn from each batch before they choose the next

    def __init__(
        self, folder: Path, ledger: Ledger, planned: list[Planned], value: str, within: str = ""
    ) -> None:
        self._folder, self._ledger, self._value = folder, ledger, value
        planned = _in_distinct_places(planned)
        self._jobs = [
            Job(
                hashlib.sha256(f"{settings_digest(each.spec)} {each.place}".encode()).hexdigest()[:24],
                each.name,
                [*each.variant.overrides, quoted_override("hydra.sweep.subdir", each.place)],
                number,
                title(each.variant.fixed) or each.name,
            )
            for number, each in enumerate(planned)
        ]
        self._entries = [
            Entry(k, "WAITING", each.place, params=each.variant.fixed) for k, each in enumerate(planned)
        ]
        self._is_redone = False
        kept = reuse(folder, planned, within)
        for number, job in enumerate(self._jobs):
            if number in kept:
                self._enter(number, Outcome(folder / planned[number].place, kept[number]))
            elif ledger.has_ended(job):  # it failed, or its data have changed
                self._is_redone |= not ledger.read(job)["error"]
                ledger.write(job)
        if kept and not within:
            print(f"{len(kept)} of the {len(planned)} jobs have been run as they now stand, and are kept.")

    @property
    def remaining(self) -> int:
        return sum(entry.state == "WAITING" for entry in self._entries)

    def identity(self) -> str:
        """The same on resuming, and new for other jobs or other data."""
        name = hashlib.sha256(repr([job.key for job in self._jobs]).encode()).hexdigest()[:24] + ".id"
        with suppress(OSError):
            if not self._is_redone:
                return (self._ledger.folder / name).read_text()
        write_files(self._ledger.folder, {name: (identity := uuid.uuid4().hex)})
        return identity

    def ask(self, size: int) -> list[Job]:
        waiting = (
            job for job, entry in zip(self._jobs, self._entries, strict=True) if entry.state == "WAITING"
        )
        return list(itertools.islice(waiting, size))

    def tell(self, job: Job, outcome: Outcome) -> None:
        self._enter(job.number or 0, outcome)
        print(
            f"[{len(self._jobs) - self.remaining}/{len(self._jobs)}] {job.name}: {_ending(outcome)}",
            flush=True,
        )

    def manifest(self) -> Manifest:
        return Manifest(None, jobs=list(self._entries))

    def _enter(self, number: int, outcome: Outcome) -> None:
        value = contest = None
        if output := outcome.output:
            budget, contest = output.result["parameters"].get("stop.samples"), contest_of(output)
            value = trial_value(self._value, output.result, output.history) if budget else None
        state, facts = "COMPLETE" if output else "FAIL", _facts(self._folder, outcome)
        self._entries[number] = replace(
            self._entries[number], state=state, value=value, contest=contest, **facts
        )


def contest_of(output: Output) -> str:
    """Equal for two runs whose values can be compared: one problem, one start, and the same limits."""
    result, stop = output.result, output.result["config"]["stop"]
    limits = result["parameters"].get("stop.samples"), *map(stop.get, ("tol", "seconds", "wall_seconds"))
    return repr((result["problem"]["key"], result.get("x0"), *limits))


def _in_distinct_places(planned: list[Planned]) -> list[Planned]:
    """A pattern in `hydra.sweep.subdir` may give two jobs one folder."""
    taken, placed = set(), []
    for number, each in enumerate(planned):
        placed.append(replace(each, place=f"{each.place}-{number}") if each.place in taken else each)
        taken.add(placed[-1].place)
    return placed


class Sweep:
    """Studies that take turns, so that parallel trials come from as many different ones as possible."""

    def __init__(self, folder: Path, studies: list[Study]) -> None:
        self._folder, self._studies = folder, studies
        self._turns = itertools.cycle(studies)
        self._asked: dict[str, tuple[Study, int, dict[str, Any]]] = {}

    @property
    def remaining(self) -> int:
        return sum(study.remaining for study in self._studies)

    @property
    def adaptive(self) -> int:
        return sum(not study.plan.grid for study in self._studies)

    def ask(self, size: int) -> list[Job]:
        jobs: list[Job] = []
        idle = 0
        while len(jobs) < size and idle < len(self._studies):
            study = next(self._turns)
            trial = study.ask()
            idle = 0 if trial else idle + 1
            if trial:
                jobs.append(self._job(study, trial.number, trial.params))
        return jobs

    def tell(self, job: Job, outcome: Outcome) -> None:
        study, number, params = self._asked.pop(job.key)
        output = outcome.output
        if output:
            study.check_files(output.result)
        value = trial_value(study.plan.value, output.result, output.history) if output else None
        study.tell(
            number, value, contest=contest_of(output) if output else None, **_facts(self._folder, outcome)
        )
        total = sum(each.finished for each in self._studies) + self.remaining
        settings = "".join(f", {setting_text(key, each)}" for key, each in params.items())
        ending = _ending(outcome) if value in (None, math.inf) else f"value {value:.5g}"
        print(f"[{total - self.remaining}/{total}] {job.name}{settings}: {ending}", flush=True)

    def manifest(self) -> Manifest:
        return Manifest(None, studies=[study.record() for study in self._studies])

    def _job(self, study: Study, number: int, params: dict[str, Any]) -> Job:
        key, place = f"{study.sweep_id}-{study.number}-{number}", study.place(number)
        self._asked[key] = study, number, params
        overrides = [*study.overrides(params), quoted_override("hydra.sweep.subdir", place)]
        plan = study.plan
        shown = trial_title(
            plan.fixed, plan.name.removesuffix(tuning_suffix(plan.tuning)), plan.tuning, f"#{number}"
        )
        return Job(key, f"{plan.name} #{number}", overrides, title=shown)


def _facts(folder: Path, outcome: Outcome) -> dict[str, Any]:
    """The fields of an `Entry` that come from its outcome. A result from another machine is saved here."""
    if outcome.folder and outcome.output and not (outcome.folder / RESULT).exists():
        write_output(outcome.folder, outcome.output)
    return {
        "folder": outcome.folder and Path(os.path.relpath(outcome.folder, folder)).as_posix(),
        "run_id": outcome.output and outcome.output.result["run_id"],
        "error": outcome.error,
    }


def _ending(outcome: Outcome) -> str:
    if outcome.output is None:
        return f"failed: {outcome.error}"
    result = outcome.output.result
    if result["status"] == "diverged":
        statuses = [repeat["status"] for repeat in result["repeats"]]
        return f"{statuses.count('diverged')} of {len(statuses)} diverged" if statuses[1:] else "diverged"
    return f"{result.get('reason', result['status'])}, gradient mapping {result['grad_mapping_norm']:.3g}"
