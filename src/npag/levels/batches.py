"""Rows of a user's data, taken in the form that the data came in."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from npag.errors import InputError
from npag.kernels.vectors import Indices
from npag.levels.rows import Stream


def indexable(data: Any) -> Any:
    """The data in a form whose rows can be taken, copied only if it must be."""
    if isinstance(data, tuple):
        return _like(data, map(indexable, data))
    if isinstance(data, dict) or (isinstance(data, list) and any(getattr(part, "ndim", 0) for part in data)):
        raise InputError(
            f"A level's data is a {type(data).__name__} of arrays, which could be its rows or its parts. "
            "Give one array of rows, or a tuple such as (X, y)."
        )
    if isinstance(data, Stream):
        raise InputError("A stream has no rows to give as data=. Pass a sample= function, or use a RowLevel.")
    if hasattr(data, "tocsr"):
        return data.tocsr()
    return data if hasattr(data, "shape") else np.asarray(data)


def _like(original: Any, parts: Iterable[Any]) -> tuple[Any, ...]:
    return original._make(parts) if hasattr(original, "_make") else tuple(parts)


def count_rows(data: Any) -> int:
    if not isinstance(data, tuple):
        if not data.shape or data.shape[0] == 0:
            raise InputError(f"A level's data needs at least one row; its shape is {data.shape}.")
        return int(data.shape[0])
    counts = [count_rows(part) for part in data]
    if len(set(counts)) != 1:
        raise InputError(f"The parts of a level's data must have the same number of rows, not {counts}.")
    return counts[0]


def take_rows(data: Any, batch: Indices) -> Any:
    # An exact pass asks for consecutive rows, and a slice of them copies nothing.
    consecutive = batch[-1] - batch[0] == len(batch) - 1 and (np.diff(batch) == 1).all()
    return _take(data, slice(batch[0], batch[-1] + 1) if consecutive else batch)


def _take(data: Any, rows: Any) -> Any:
    if isinstance(data, tuple):
        return _like(data, (_take(part, rows) for part in data))
    taken = data.iloc[rows] if hasattr(data, "iloc") else data[rows]
    if isinstance(taken, np.ndarray):
        # A slice is the user's own memory, and a write to it would change the problem mid-run.
        taken.flags.writeable = False
    return taken
