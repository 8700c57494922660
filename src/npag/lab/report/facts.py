"""Where the runs of a comparison ended, and all that is needed to make them again."""

import math
import shlex
from collections import Counter
from collections.abc import Sequence
from typing import Any

from npag.lab.report.curves import Curve, short_count
from npag.lab.report.manifest import Manifest
from npag.lab.report.page import Section, Table
from npag.lab.report.runs import Run
from npag.lab.report.spread import median_text
from npag.lab.report.tolerances import NOT_REACHED
from npag.lab.storage.provenance import code_hash

_FINALS = {
    "Objective": ("objective", "{:.8g}".format),
    "Gap": ("objective_gap", "{:.2g}".format),
    "Gradient mapping": ("grad_mapping_norm", "{:.2g}".format),
    "Samples": ("samples", short_count),
}


def final_table(curves: Sequence[Curve], suffix: str) -> Table:
    rows = [["Run", "Ended", *_FINALS]]
    for curve in curves:
        repeats = [repeat for result in curve.results for repeat in result["repeats"]]
        ended = ", ".join(
            f"{count} {status}" for status, count in Counter(r["status"] for r in repeats).items()
        )
        cells = []
        for key, show in _FINALS.values():
            values = [
                math.inf if r["status"] == "diverged" and key != "samples" else r.get(key) for r in repeats
            ]
            cells.append(NOT_REACHED if None in values else median_text(values, show))
        rows.append([curve.label, ended, *cells])
    caption = (
        "Final values: the median of all the repeats, and their range. A diverged repeat counts as infinite."
    )
    return Table(f"final{suffix}", rows, caption, is_prose=True)


def parameter_table(curves: Sequence[Curve], suffix: str) -> Table:
    rows = [["Run", "Seed", "Parameters used", "Your code"]]
    for curve in curves:
        seeds: dict[str, list[str]] = {}  # each tuning of a method has parameters of its own
        for result in curve.results:
            used = [
                f"{key}={_value(value)}"
                for key, value in result.get("parameters", {}).items()
                if key != "seed" and value is not None
            ]
            seeds.setdefault(", ".join(used), []).append(str(result.get("seed")))
        code = (code_hash(curve.results[0]) or NOT_REACHED)[:8]
        rows += [[curve.label, ", ".join(own), used, code] for used, own in seeds.items()]
    caption = "The settings of each run, with those that were derived from the data."
    return Table(f"parameters{suffix}", rows, caption, is_prose=True)


def origin_section(runs: Sequence[Run], manifests: Sequence[Manifest]) -> Section:
    commands = [manifest.command for manifest in manifests if manifest.command]
    for result in (run.result for run in runs):
        if result.get("command") or (not commands and result.get("overrides")):
            commands.append(result.get("command") or shlex.join(["npag", "train", *result["overrides"]]))
    versions = (
        ", ".join(f"{name} {number}" for name, number in run.result.get("versions", {}).items())
        for run in runs
    )
    notes = [f"Command: {command}" for command in dict.fromkeys(commands)]
    notes += [f"Versions: {text}." for text in dict.fromkeys(versions) if text]
    return Section(
        "How these runs were made", [*notes, "npag rerun FOLDER_OR_RUN_ID repeats any one of them."]
    )


def _value(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
