"""A multirun's runs as MLflow should list them: named by what sets each apart, and with its value."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from npag.lab.config.groups import GROUPS
from npag.lab.report.manifest import Manifest, tuning_suffix
from npag.lab.tracking.views import FRESH_VALUE, RANK, VALUE

ROLE_TAG, JOB, TRIAL, RERUN, SUPERSEDED = "npag.role", "job", "trial", "rerun", "superseded"


@dataclass(frozen=True)
class Member:
    """A finished run. With no `title`, it keeps the name that it has."""

    folder: str
    run_id: str | None
    title: str | None
    role: str
    metrics: dict[str, float]
    contest: str | None


def members(manifest: Manifest) -> list[Member]:
    found = [
        Member(job.folder, job.run_id, title(job.params) or None, JOB, _finite(VALUE, job.value), job.contest)
        for job in manifest.jobs
        if job.state == "COMPLETE" and job.folder
    ]
    for study in manifest.studies:
        for trial in study.trials:
            if trial.state == "COMPLETE" and trial.folder:
                name = trial_title(study.fixed, study.method, study.tuning, f"#{trial.number}")
                found.append(
                    Member(trial.folder, trial.run_id, name, TRIAL, _finite(VALUE, trial.value), None)
                )
        for which, run in (("tuned", study.fresh), ("untuned", study.untuned)):
            if run:
                name = trial_title(study.fixed, study.method, study.tuning, which) + " on fresh seeds"
                found.append(
                    Member(run.folder, run.run_id, name, RERUN, _finite(FRESH_VALUE, run.mean), run.contest)
                )
    return found


def ranked(found: list[Member]) -> list[Member]:
    """With several problems or budgets, each gets its place among those that had its own."""
    values: dict[str | None, list[float]] = {}
    for member in found:
        values.setdefault(member.contest, []).extend(member.metrics.values())
    if len(values.keys() - {None}) < 2:
        return found
    return [
        replace(each, metrics=each.metrics | {RANK: 1 + sum(other < own for other in values[each.contest])})
        if each.contest and (own := min(each.metrics.values(), default=None)) is not None
        else each
        for each in found
    ]


def with_run_ids(manifest: Manifest, run_ids: Mapping[str, str]) -> Manifest:
    """`run_ids` are by folder."""

    def updated(entry: Any) -> Any:
        return entry and replace(entry, run_id=run_ids.get(entry.folder, entry.run_id))

    studies = [
        replace(
            each,
            trials=list(map(updated, each.trials)),
            fresh=updated(each.fresh),
            untuned=updated(each.untuned),
        )
        for each in manifest.studies
    ]
    return replace(manifest, jobs=list(map(updated, manifest.jobs)), studies=studies)


def title(compared: Mapping[str, Any]) -> str:
    """Such as "civr eta=0.1". It is short, since MLflow's column of names is narrow."""
    fields = Counter(key.rpartition(".")[2] for key in compared)

    def word(key: str) -> str:
        field = key.rpartition(".")[2]
        return (
            str(compared[key]) if key in GROUPS else f"{field if fields[field] == 1 else key}={compared[key]}"
        )

    return " ".join(map(word, compared))


def trial_title(compared: Mapping[str, Any], method: str, tuning: int, which: str) -> str:
    if not compared:
        return f"{which}{tuning_suffix(tuning)} {method}"
    return f"{title(compared)} {which}{tuning_suffix(tuning)}"


def _finite(name: str, value: float | None) -> dict[str, float]:
    """MLflow would store infinity as 1.8e308, which flattens every chart."""
    return {name: value} if value is not None and math.isfinite(value) else {}
