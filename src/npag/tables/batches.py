"""Rows of a user's data, taken in the form that the data came in."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from npag import checks
from npag.errors import InputError
from npag.kernels.vectors import Indices
from npag.tables.rows import Stream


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
    if hasattr(data, "detach"):  # a PyTorch tensor
        return data.detach().cpu().numpy()
    if hasattr(data, "tocsr"):
        checks.sparse_indices("A level's data", data)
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


def take_rows(data: Any, batch: Indices, in_order: bool = False) -> Any:
    """`in_order` says that the rows are consecutive, as in an exact pass. A slice of those copies nothing."""
    return _take(data, slice(batch[0], batch[-1] + 1) if in_order or len(batch) == 1 else batch)


def _take(data: Any, rows: Any) -> Any:
    if isinstance(data, tuple):
        return _like(data, (_take(part, rows) for part in data))
    if type(data) is np.ndarray and data.flags.c_contiguous and not isinstance(rows, slice):
        taken = data.take(rows, axis=0)  # twice as quick as indexing
    else:
        taken = data.iloc[rows] if hasattr(data, "iloc") else data[rows]
    if isinstance(taken, np.ndarray):
        # A slice is the user's own memory, and a write to it would change the problem mid-run.
        taken.flags.writeable = False
    return taken
