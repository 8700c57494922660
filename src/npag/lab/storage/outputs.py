"""A run's output folder, as docs/results.md describes it."""

from __future__ import annotations

import csv
import json
import math
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from npag.errors import InputError
from npag.lab.storage.checkpoint import read_checkpoint
from npag.lab.storage.files import cell_text, csv_text, json_text, write_files

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
RESULT, HISTORY, SOLUTION, FIGURE = "result.json", "history.csv", "solution.csv", "convergence.png"
CHECKPOINT, PROVENANCE, WEIGHTS = "checkpoint.npz", "provenance", "weights.png"
# The status of a run that is under way, or was killed outright.
UNFINISHED = "unfinished"


@dataclass(frozen=True)
class Output:
    """The contents of result.json, history.csv and solution.csv (as pairs of name and value).

    `attached` holds the folder's other files, by their paths within it.
    """

    result: dict[str, Any]
    history: pd.DataFrame
    solution: list[tuple[str, float]]
    attached: dict[str, bytes] = field(default_factory=dict)


def write_output(folder: Path, output: Output) -> None:
    """result.json comes last, so its presence means that the run is whole."""
    tables = {HISTORY: csv_text(output.history), SOLUTION: solution_text(output.solution)}
    write_files(folder, {**output.attached, **tables, RESULT: json_text(output.result)})
    (folder / CHECKPOINT).unlink(missing_ok=True)


def solution_text(solution: list[tuple[str, float]]) -> str:
    import pandas as pd

    return csv_text(pd.DataFrame(solution, columns=["name", "value"]))


def holds_run(folder: Path) -> bool:
    return (folder / RESULT).is_file() or (folder / CHECKPOINT).is_file()


def read_output(folder: Path) -> Output:
    """A finished run, or else the last checkpoint of one."""
    import pandas as pd

    if not (folder / RESULT).exists() and (folder / CHECKPOINT).exists():
        with suppress(FileNotFoundError):  # it has just finished
            saved = read_checkpoint(folder / CHECKPOINT)
            return Output(saved.result, saved.history(), saved.solution(), _attached(folder))
    result = read_result(folder)
    # Older pandas drops a float's last digit unless asked, and newer pandas objects to being asked.
    older = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
    exact = {"float_precision": "round_trip"} if older else {}
    try:
        history = pd.read_csv(folder / HISTORY, **exact)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {folder / HISTORY}: {error}") from error
    return Output(result, history, read_solution(folder / SOLUTION), _attached(folder))


def set_run_id(folder: Path, run_id: str) -> None:
    if (folder / RESULT).exists():
        write_files(folder, {RESULT: json_text(read_result(folder) | {"run_id": run_id})})
    else:
        saved = read_checkpoint(folder / CHECKPOINT)
        write_files(folder, {CHECKPOINT: replace(saved, result=saved.result | {"run_id": run_id}).packed()})


def _attached(folder: Path) -> dict[str, bytes]:
    files = [folder / FIGURE, folder / WEIGHTS, *sorted((folder / PROVENANCE).rglob("[!.]*"))]
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files if file.is_file()}


def read_result(folder: Path) -> dict[str, Any]:
    path = folder / RESULT
    try:
        result = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{folder} is not the folder of a finished run: it has no {RESULT}.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error
    found = result.get("format") if isinstance(result, dict) else None
    if found != FORMAT:
        raise InputError(f"{path} has format {found!r}, and this version of npag reads format {FORMAT}.")
    return result


def read_solution(path: Path) -> list[tuple[str, float]]:
    """The names and values of a solution.csv. Names such as NA or 007 stay as they are written."""
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            reader = csv.reader(file)
            rows = [(reader.line_num, row) for row in reader if any(row)]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except (UnicodeError, csv.Error) as error:
        raise InputError(f"{path} is not a {SOLUTION}: it is not comma-separated UTF-8 text.") from error
    if not rows or rows[0][1] != ["name", "value"]:
        raise InputError(f"{path} is not a {SOLUTION}: its first line must be 'name,value'.")
    return [_entry(row, f"{path}, line {line}") for line, row in rows[1:]]


def _entry(row: list[str], place: str) -> tuple[str, float]:
    try:
        name, value = row
        if math.isfinite(float(value)):
            return cell_text(name), float(value)
    except ValueError:
        pass
    raise InputError(f"{place}: expected a name and a finite number, found {','.join(row)!r}.")
