"""Checks on single settings, worded for the person who typed them."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from npag.errors import InputError, unknown


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def finite(name: str, value: Any) -> None:
    if not _is_number(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")


def positive(name: str, value: Any) -> None:
    """A finite number above zero, or None."""
    if value is not None and not (_is_number(value) and value > 0):
        raise InputError(f"{name} must be a positive number, not {value!r}.")


def non_negative(name: str, value: Any, at_most: float = math.inf) -> None:
    """A finite number from zero to `at_most`, or None."""
    if value is not None and not (_is_number(value) and 0 <= value <= at_most):
        allowed = "zero or a positive number" if at_most == math.inf else f"between 0 and {at_most:g}"
        raise InputError(f"{name} must be {allowed}, not {value!r}.")


def level(name: str, value: Any) -> None:
    """A probability below 1."""
    if not (_is_number(value) and 0 <= value < 1):
        raise InputError(f"{name} must be at least 0 and below 1, as in 0.95, not {value!r}.")


def whole(name: str, value: Any, at_least: int = 1) -> None:
    """An integer from `at_least`, or None."""
    if value is not None and not (
        _is_number(value) and isinstance(value, numbers.Integral) and int(value) >= at_least
    ):
        raise InputError(f"{name} must be a whole number, {at_least} or more, not {value!r}.")


def one_of(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise unknown(name, value, choices)


def sparse_indices(name: str, matrix: Any) -> None:
    """A sparse matrix points only within itself. SciPy's conversions trust that, and so do our kernels."""
    layout = getattr(matrix, "format", None) if hasattr(matrix, "tocsr") else None
    if layout in ("csr", "csc", "bsr"):
        rows, columns = matrix.shape if matrix.ndim == 2 else (1, *matrix.shape)
        high, wide = getattr(matrix, "blocksize", (1, 1))
        major, minor = (columns, rows) if layout == "csc" else (rows // high, columns // wide)
        starts = matrix.indptr
        is_sound = (
            len(starts) == major + 1
            and starts[0] == 0
            and (starts[1:] >= starts[:-1]).all()
            and starts[-1] <= len(matrix.indices) == len(matrix.data)
            and _is_below(matrix.indices[: starts[-1]], minor)
        )
    elif layout == "coo":
        axes = zip(matrix.coords, matrix.shape, strict=True)
        is_sound = all(len(at) == len(matrix.data) and _is_below(at, size) for at, size in axes)
    elif layout == "lil":
        is_sound = len(matrix.rows) == len(matrix.data) == matrix.shape[0] and all(
            len(at) == len(entries) and _is_below(np.array(at), matrix.shape[1])
            for at, entries in zip(matrix.rows, matrix.data, strict=True)
        )
    else:
        is_sound = layout != "dia" or len(matrix.offsets) == len(matrix.data)
    if not is_sound:
        raise InputError(f"{name} is a damaged sparse matrix: its indices fall outside its shape.")


def _is_below(indices: Any, size: int) -> bool:
    return not len(indices) or bool(0 <= indices.min() <= indices.max() < size)
