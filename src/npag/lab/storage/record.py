"""From the solver's results to the contents of an output folder."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from npag.lab.process.secrets import conceal
from npag.lab.storage import provenance
from npag.lab.storage.files import plain, write_files
from npag.lab.storage.outputs import FIGURE, FORMAT, UNFINISHED, Output
from npag.usercode import Code

if TYPE_CHECKING:
    from npag import Result

_BEST_TO_WORST = ("converged", "budget", "interrupted", UNFINISHED, "diverged")
# The names in result.json, and in a Result.
_FIGURES = {
    "objective": "fun",
    "objective_gap": "gap",
    "grad_mapping_norm": "grad_mapping_norm",
    "samples": "samples",
    "iterations": "iterations",
    "seconds": "seconds",
}


def header(code: Code | None = None, **known: Any) -> dict[str, Any]:
    """The keys of result.json that are known before solving. A library's result lacks some."""
    blank: dict[str, Any] = {
        "method": None,
        "seed": None,
        "problem": {"name": None, "parameters": {}, "pass_samples": None, "key": None},
        "data": dict.fromkeys(("name", "rows", "columns", "fingerprint", "summary")),
        "reference": None,
        "config": {},
        "overrides": [],
        "command": None,
        "directory": None,
        "x0": None,
        "code": provenance.describe(code or Code()),
        "versions": provenance.versions(code or Code()),
        "started": datetime.now(UTC).isoformat(timespec="milliseconds"),
        "run_id": None,
    }
    return conceal(plain(blank | known))


def output(
    header: Mapping[str, Any], results: Sequence[Result], attached: Mapping[str, bytes] | None = None
) -> Output:
    import pandas as pd

    result = summary(header, results)
    best = results[result["solution_repeat"]]
    history = pd.concat([each.history for each in results], keys=range(len(results)), names=["repeat"])
    return Output(
        result,
        history.reset_index("repeat").reset_index(drop=True),
        list(zip(best.names, best.vector.tolist(), strict=True)),
        dict(attached or {}),
    )


def summary(header: Mapping[str, Any], results: Sequence[Result]) -> dict[str, Any]:
    """result.json. Repeats that never began are in no figure, and make the run an interrupted one."""
    repeats = [
        {"status": result.status, "reason": result.reason, "message": result.message}
        | {key: getattr(result, attribute) for key, attribute in _FIGURES.items()}
        for result in results
    ]
    worst = max(
        results, key=lambda result: (_BEST_TO_WORST.index(result.status), result.reason != result.status)
    )
    status, message = worst.status, worst.message
    if len(results) < (wanted := header["config"].get("repeats", 1)):
        status = max(status, "interrupted", key=_BEST_TO_WORST.index)
        message = f"Stopped on request, when {len(results)} of {wanted} repeats had begun."
    last = [result.fun if math.isfinite(result.fun) else result._rows[-1]["objective"] for result in results]
    # A point that misses its constraints can have a lower objective than any that meets them.
    missed = [0.0 if result.status == "converged" else result.violation for result in results]
    chosen = int(np.lexsort(np.nan_to_num([last, missed], nan=np.inf))[0])
    return plain(
        {
            "format": FORMAT,
            "status": status,
            "reason": worst.reason if status == worst.status else status,
            "message": message,
            **{key: _mean([repeat[key] for repeat in repeats]) for key in _FIGURES},
            "violation": results[chosen].violation,
            "multipliers": results[chosen].multipliers,
            "estimated": results[chosen].estimated,
            "parameters": results[chosen].parameters,
            "derived": results[chosen].derived,
            **header,
            "solution_repeat": chosen,
            "repeats": repeats,
        }
    )


def draw(folder: Path, output: Output) -> None:
    from npag.lab.report.figures import save_convergence

    image = io.BytesIO()
    diverged = [k for k, repeat in enumerate(output.result["repeats"]) if repeat["status"] == "diverged"]
    save_convergence(output.history, image, title(output.result), diverged=diverged)
    write_files(folder, {FIGURE: image.getvalue()})


def title(header: Mapping[str, Any]) -> str:
    return " on ".join(filter(None, [header["method"], header["problem"]["name"]]))


def _mean(values: list[Any]) -> Any:
    if None in values or len(values) == 1:
        return None if None in values else values[0]
    return sum(values) / len(values)
