"""Stored runs as labelled curves."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from npag.errors import InputError
from npag.lab.report.curves import Curve
from npag.lab.storage.files import flatten
from npag.lab.storage.outputs import UNFINISHED
from npag.lab.storage.provenance import code_hash

SYMBOLS = {"solver.eta": "η", "schedule.C": "C"}
# These say where and how a run was carried out, and cannot change its curves.
INCIDENTAL = ("hydra", "tracking", "sweep", "jobs", "suite")
COLUMNS = ("repeat", "samples", "seconds", "objective", "grad_mapping_norm", "objective_gap")


@dataclass(frozen=True)
class Run:
    """A run's `result.json` and `history.csv`, and where they were found."""

    source: str
    result: dict[str, Any]
    history: pd.DataFrame
    label: str | None = None
    problem: str | None = None  # its name in a suite
    tunings: int = 0  # if it won a sweep, how often that tuned its method

    def __post_init__(self) -> None:
        missing = [key for key in ("method", "problem", "data", "repeats") if key not in self.result]
        missing += [column for column in COLUMNS if column not in self.history]
        missing += ["rows"] if self.history.empty else []
        if missing:
            raise InputError(f"The run in {self.source} is incomplete: it has no {', '.join(missing)}.")
        for column in COLUMNS:
            try:
                self.history[column].to_numpy(float)
            except ValueError as error:
                raise InputError(f"The history in {self.source} has text in its column {column}.") from error

    @property
    def title(self) -> str:
        data = self.result["data"] or {}
        on = f" on {data['name']}" if data.get("name") else ""
        return f"{self.result['problem']['name'] or 'a problem from Python'}{on}"

    @property
    def overrides(self) -> dict[str, str]:
        pairs = (override.lstrip("+").partition("=") for override in self.result.get("overrides", []))
        return {key: value for key, _, value in pairs if not is_incidental(key)}


def is_incidental(key: str) -> bool:
    return key.replace("/", ".").partition(".")[0] in INCIDENTAL


def differences(first: dict[str, Any], second: dict[str, Any]) -> str:
    """Such as "problem.l1 is 0.01 against 0.02"; empty if two flat dictionaries are equal."""
    return "; ".join(
        f"{key} is {first.get(key, 'unset')} against {second.get(key, 'unset')}"
        for key in first | second
        if first.get(key) != second.get(key)
    )


def by_problem(runs: Sequence[Run]) -> list[list[Run]]:
    """Groups of runs that minimise one objective on the same data, and so may share a figure."""
    groups: dict[str, list[Run]] = {}
    for run in runs:
        groups.setdefault(run.result["problem"]["key"] or _start(run), []).append(run)
    return list(groups.values())


def require_one_problem(runs: Sequence[Run]) -> None:
    """Versions of one problem of the user's are allowed, and each gets a section."""
    for first, second in itertools.pairwise(group[0] for group in by_problem(runs)):
        if found := differences(_facts(first), _facts(second)):
            raise InputError(
                f"{first.source} and {second.source} solve different problems, "
                f"so they cannot share a figure: "
                f"{found}. Make a report for each."
            )


def curves_of(runs: Sequence[Run]) -> list[Curve]:
    """Label each run by its method and what sets it apart. Runs that differ only in seed become one curve."""
    # On one problem, the problem and the data set no run apart, however they were spelt.
    unsaid = ("seed", "problem", "data") if len(by_problem(runs)) == 1 else ("seed",)
    shared = set.intersection(*(set(run.overrides.items()) for run in runs))
    pools: dict[tuple[str, int], list[Run]] = {}
    seen: Counter[tuple[str, Any]] = Counter()
    versions: dict[str, set[tuple[str, ...]]] = {}
    for run in runs:
        versions.setdefault(run.result["method"], set()).add(_version(run))
    settings = list(map(_settings, runs))
    for run, chosen in zip(runs, settings, strict=True):
        if run.tunings > 1:  # the winners of all a method's tunings make one curve
            chosen = own = {}
        elif run.label:
            namesakes = [each for other, each in zip(runs, settings, strict=True) if other.label == run.label]
            own = {key: value for key, value in chosen.items() if any(n.get(key) != value for n in namesakes)}
        else:
            own = {key: value for key, value in run.overrides.items() if (key, value) not in shared}
        own = {key: value for key, value in own.items() if key.partition(".")[0] not in unsaid}
        version = _version(run)
        identity = repr((run.label, run.result["method"], sorted(chosen.items()), version))
        seen[identity, run.result.get("seed")] += 1
        rivals = versions[run.result["method"]]
        apart = [
            mark for k, mark in enumerate(version[:2]) if mark and any(each[k] != mark for each in rivals)
        ]
        label = ", ".join([_label(run.label or run.result["method"], own), *apart])
        pools.setdefault((identity, seen[identity, run.result.get("seed")]), []).append(
            replace(run, label=label)
        )
    curves, used = [], Counter[str]()
    for pool in pools.values():
        label = str(pool[0].label)
        used[label] += 1
        curves.append(_pooled(f"{label} #{used[label]}" if used[label] > 1 else label, pool))
    return curves


def setting_text(key: str, value: Any) -> str:
    """Such as "η = 0.0123"."""
    try:
        value = value if str(value).isdigit() else f"{float(str(value)):.3g}"
    except ValueError:
        value = str(value)
    return f"{SYMBOLS.get(key, key)} = {value}"


def _version(run: Run) -> tuple[str, str, str]:
    """Of the user's code, and of ours. A run that did not record the user's code is like no other."""
    code, ours = code_hash(run.result), run.result.get("versions", {}).get("source")
    is_unknown = "code" not in run.result and any(
        key.endswith(".source") for key in flatten(run.result.get("config", {}))
    )
    return f"code {code[:8]}" if code else "", f"npag {ours[:8]}" if ours else "", run.source * is_unknown


def _settings(run: Run) -> dict[str, str]:
    settings = flatten(run.result.get("config", {})) | run.overrides
    kept = (
        key for key in settings if key != "seed" and not is_incidental(key) and not key.endswith(".source")
    )
    return {key: str(settings[key]) for key in kept} | {"the start": str(run.result.get("x0"))}


def _label(method: str, own: dict[str, str]) -> str:
    settings = [setting_text(key, value) for key, value in own.items() if value not in method.split(" + ")]
    return ", ".join([method, *settings])


def _pooled(label: str, runs: list[Run]) -> Curve:
    histories, statuses = [], list[str]()
    for run in runs:
        histories.append(run.history.assign(repeat=run.history["repeat"] + len(statuses)))
        statuses += [repeat["status"] for repeat in run.result["repeats"]]
    diverged = frozenset(number for number, status in enumerate(statuses) if status == "diverged")
    label += " (interrupted)" if "interrupted" in statuses else ""
    label += " (unfinished)" if any(run.result.get("status") == UNFINISHED for run in runs) else ""
    return Curve(label, pd.concat(histories, ignore_index=True), diverged, tuple(run.result for run in runs))


def _start(run: Run) -> str:
    """A result logged from Python does not name its problem. Its first point is the best evidence left."""
    first = run.history.iloc[0]
    return f"objective {first['objective']:.10g} with gradient mapping {first['grad_mapping_norm']:.10g}"


def _facts(run: Run) -> dict[str, Any]:
    problem, data = run.result["problem"], run.result["data"] or {}
    if not problem["key"]:
        return {"the start": _start(run)}
    facts = {"problem": problem["name"]} | flatten(problem.get("parameters") or {}, "problem.")
    return facts | {f"data.{key}": data.get(key) for key in ("name", "rows", "columns", "fingerprint")}
