"""`multirun.json`: what a multirun ran, in the terms that its report needs."""

import json
import math
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from npag.errors import InputError
from npag.lab.report.runs import setting_text
from npag.lab.storage.files import json_text

MANIFEST = "multirun.json"
FORMAT = 1
# How close to an end of an interval, as a share of its length, counts as its edge.
EDGE = 0.05


@dataclass(frozen=True)
class Axis:
    """The values searched for one key: `choices`, or else the interval from `low` to `high`.

    `limits` names the ends, "lower" or "upper", beyond which the key takes no value.
    """

    choices: list[Any] | None = None
    low: float = 0
    high: float = 0
    log: bool = False
    limits: list[str] = field(default_factory=list)

    @property
    def ends(self) -> tuple[float, float] | None:
        """The lowest and highest value, if the values are numbers."""
        if self.choices is None:
            return self.low, self.high
        numbers = all(type(choice) in (int, float) for choice in self.choices)
        return (min(self.choices), max(self.choices)) if numbers else None

    def __str__(self) -> str:
        if self.choices is not None:
            return f"among {', '.join(map(str, self.choices))}"
        return f"from {self.low:g} to {self.high:g}{' on a log scale' if self.log else ''}"

    def edge(self, value: Any) -> str | None:
        """Whether `value` lies on the "lower" or the "upper" edge."""
        if self.ends is None or self.ends[0] == self.ends[1]:
            return None
        low, high, at = (math.log(number) if self.log else number for number in (*self.ends, value))
        margin = EDGE * (high - low) if self.choices is None else 0
        return "lower" if at <= low + margin else "upper" if at >= high - margin else None


@dataclass(frozen=True)
class Entry:
    """One job. `state` is Optuna's; `value` is infinite if the run diverged, and None without a result.

    Only values of one `contest`, which stands for a problem and a budget, can be compared.
    """

    number: int
    state: str
    folder: str | None = None
    run_id: str | None = None
    params: dict[str, Any] = field(default_factory=dict)
    value: float | None = None
    error: str | None = None
    contest: str | None = None


@dataclass(frozen=True)
class Fresh:
    """A run on seeds that no trial had, with each repeat's value. It `is_cut_short` by the wall time."""

    folder: str
    run_id: str | None
    seed: int
    values: list[float]
    contest: str
    is_cut_short: bool = False

    @property
    def mean(self) -> float:
        return sum(self.values) / len(self.values)


@dataclass(frozen=True)
class Suite:
    """`unfit` says, by problem and method, why a pair was not run."""

    methods: list[str]
    problems: list[str]
    unfit: dict[str, dict[str, str]]


@dataclass(frozen=True)
class StudyRecord:
    """One study. `fixed` holds the compared keys that set it apart from the others of its sweep.

    `fresh` and `untuned` are the winner and the default settings on the same fresh seeds. `tuning` counts a
    method's independent studies. `passes_needed` is set if the winner converged so soon that good trials
    look alike.
    """

    name: str
    fixed: dict[str, Any]
    value: str
    axes: dict[str, Axis]
    trials: list[Entry]
    code: str | None = None
    fresh: Fresh | None = None
    untuned: Fresh | None = None
    tuning: int = 1
    passes_needed: float | None = None

    @property
    def method(self) -> str:
        """The name that a method's tunings share."""
        return self.name.removesuffix(tuning_suffix(self.tuning))

    @property
    def is_exhausted(self) -> bool:
        """Whether it has tried every point of a finite space."""
        sizes = (math.inf if axis.choices is None else len(axis.choices) for axis in self.axes.values())
        return len(self.trials) >= math.prod(sizes)

    @property
    def best(self) -> Entry | None:
        scored = [(trial.value, trial.number, trial) for trial in self.trials if trial.value is not None]
        return min(scored)[2] if scored else None

    @property
    def winner(self) -> Entry | None:
        """The best trial, unless even that one diverged."""
        return self.best if self.best and self.best.value != math.inf else None


@dataclass(frozen=True)
class Manifest:
    """A plain grid has `jobs`, and a sweep has `studies`. `run_id` is the MLflow parent.

    The folders of its entries start at `root`, which starts at the manifest's own. `key` identifies the
    multirun in any store, and `name`, `experiment` and `status` are those that its parent should have.
    """

    run_id: str | None
    jobs: list[Entry] = field(default_factory=list)
    studies: list[StudyRecord] = field(default_factory=list)
    command: str | None = None
    suite: Suite | None = None
    root: str = "."
    key: str | None = None
    name: str | None = None
    experiment: str | None = None
    status: str | None = None

    @property
    def tunings(self) -> int:
        """How often each method was tuned, which is never in a grid."""
        return max((study.tuning for study in self.studies), default=0)

    @property
    def ranked_jobs(self) -> list[Entry]:
        """A grid's jobs that did not diverge, best first, if all had one problem and one budget."""
        scored = [job for job in self.jobs if job.value not in (None, math.inf)]
        is_fair = len({job.contest for job in self.jobs if job.state == "COMPLETE"}) == 1
        return sorted(scored, key=lambda job: job.value or 0) if is_fair else []

    def shown(self) -> list[tuple[Entry, str | None]]:
        """The jobs whose curves are compared: all of a grid's, or each study's best, with a label."""
        shown: list[tuple[Entry, str | None]] = [(job, None) for job in self.jobs if job.state != "FAIL"]
        tunings = self.tunings
        for study in self.studies:
            if best := study.best:
                label = ", ".join([study.name, *map(setting_text, best.params, best.params.values())])
                if tunings > 1:
                    label = f"{study.method}, {tunings} tunings"
                if study.fresh:
                    best = replace(best, folder=study.fresh.folder, run_id=study.fresh.run_id)
                shown.append((replace(best, params=study.fixed | best.params), label))
        return shown

    def text(self) -> str:
        return json_text({"format": FORMAT} | asdict(self))


def tuning_suffix(tuning: int) -> str:
    return f" (tuning {tuning})" if tuning > 1 else ""


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    try:
        stored = json.loads(path.read_bytes())
        if stored["format"] != FORMAT:
            raise ValueError(f"it has format {stored['format']!r}, and this version reads format {FORMAT}")
        return Manifest(
            stored["run_id"],
            [Entry(**job) for job in stored["jobs"]],
            list(map(_study, stored["studies"])),
            stored.get("command"),
            stored.get("suite") and Suite(**stored["suite"]),
            stored.get("root", "."),
            *map(stored.get, ("key", "name", "experiment", "status")),
        )
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error


def _study(stored: dict[str, Any]) -> StudyRecord:
    for trial in stored["trials"]:
        if trial["state"] == "COMPLETE" and trial["value"] is None:
            trial["value"] = math.inf  # strict JSON has no infinity
    axes = {key: Axis(**axis) for key, axis in stored["axes"].items()}
    trials = [Entry(**trial) for trial in stored["trials"]]
    reruns: dict[str, Any] = {key: _fresh(stored[key]) for key in ("fresh", "untuned") if stored.get(key)}
    return replace(StudyRecord(**stored), axes=axes, trials=trials, **reruns)


def _fresh(stored: dict[str, Any]) -> Fresh:
    return replace(Fresh(**stored), values=[math.inf if each is None else each for each in stored["values"]])
