"""Writing files that are whole or absent, and that other programs read as they were meant."""

from __future__ import annotations

import json
import math
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from npag.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet evaluates a cell that starts with one of these. The quote is here so that undoing is exact.
_ACTIVE = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def write_files(folder: Path, contents: Mapping[str, str | bytes]) -> None:
    """Write files by name. None replaces its predecessor until all are on the disk."""
    drafts = {
        name: (folder / name).with_name(f".{Path(name).name}.{uuid.uuid4().hex[:8]}.part")
        for name in contents
    }
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            for name, content in contents.items():
                drafts[name].parent.mkdir(parents=True, exist_ok=True)
                with drafts[name].open("wb") as file:
                    file.write(
                        content.encode(errors="backslashreplace") if isinstance(content, str) else content
                    )
                    file.flush()
                    os.fsync(file.fileno())  # some file systems report a full disk only here
            for name, draft in drafts.items():
                draft.replace(folder / name)
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {', '.join(contents)} in {folder}: {error.strerror}. Earlier files are untouched."
        ) from error


def json_text(value: Any) -> str:
    """Strict JSON: NaN and infinities become null."""
    return json.dumps(plain(value), indent=2, allow_nan=False, ensure_ascii=False) + "\n"


def plain(value: Any) -> Any:
    """`value` as JSON's own types, with None for numbers that are not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def flatten(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested dictionaries as one, with dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        flat |= flatten(value, f"{prefix}{key}.") if isinstance(value, Mapping) else {f"{prefix}{key}": value}
    return flat


def csv_text(table: pd.DataFrame) -> str:
    """The table without its index. Text that a spreadsheet would evaluate gets a leading quote."""
    table = table.rename(columns=_inert)
    for column in table.select_dtypes(exclude="number"):
        table[column] = table[column].astype(object).map(_inert)
    # With this terminator the writer quotes a cell that holds either line-break character.
    return table.to_csv(index=False, lineterminator="\r\n")


def cell_text(cell: str) -> str:
    """The text that `csv_text` was given for this cell."""
    return cell[1:] if cell.startswith("'") and cell[1:].lstrip(" ").startswith(_ACTIVE) else cell


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ").startswith(_ACTIVE) else cell
