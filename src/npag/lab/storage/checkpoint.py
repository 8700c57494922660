"""An unfinished run as one file, so that it is replaced whole or not at all."""

from __future__ import annotations

import io
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from npag.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_WHOLE_NUMBERS = ("repeat", "samples", "iterations")


@dataclass(frozen=True)
class Checkpoint:
    """`result` is as in result.json. `points` has a row for each repeat, and `rows` is the history."""

    result: dict[str, Any]
    columns: list[str]
    rows: np.ndarray
    points: np.ndarray
    names: bytes  # as JSON, which takes long for a million and so is made once

    def history(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(self.rows, columns=self.columns).astype(dict.fromkeys(_WHOLE_NUMBERS, "int64"))

    def solution(self) -> list[tuple[str, float]]:
        point = self.points[self.result["solution_repeat"]]
        return list(zip(json.loads(self.names), point.tolist(), strict=True))

    def packed(self) -> bytes:
        about = json.dumps({"result": self.result, "columns": self.columns}).encode()
        texts: dict[str, Any] = {
            "about": np.frombuffer(about, "u1"),
            "names": np.frombuffer(self.names, "u1"),
        }
        np.savez(file := io.BytesIO(), history=self.rows, points=self.points, **texts)
        return file.getvalue()


def read_checkpoint(path: Path) -> Checkpoint:
    try:
        with np.load(io.BytesIO(path.read_bytes()), allow_pickle=False) as stored:
            about, names = json.loads(stored["about"].tobytes()), stored["names"].tobytes()
            return Checkpoint(about["result"], about["columns"], stored["history"], stored["points"], names)
    except (zipfile.BadZipFile, EOFError, KeyError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error
