"""What the data layer hands over."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

BLOCK_CELLS = 1 << 17


@dataclass(frozen=True, eq=False)
class Dataset:
    """Numbers that are ready for a problem.

    Attributes:
        values: A finite float64 matrix with a row for each observation: an array, or CSR for sparse files.
            A memory-mapped array is read-only.
        labels: For each row, a class of +1 or -1, a numeric target, or 1 for an event and 0 for a censored
            time. `None` for returns.
        names: The columns' names, as the file spells them.
        summary: One line that says what was read, dropped and converted.
        fingerprint: A hash of the values, labels, times and weights, whatever file they came from.
        times: Each row's survival time, if `time` was given.
        weights: Each row's weight, if `weights` was given.
        dates: The date on which each return ends, as `datetime64`, if the file has dates.
        warnings: Values that look impossible, each with its line. They are in `values` as the file has them.
    """

    values: Any = field(repr=False)
    labels: np.ndarray | None = field(repr=False)
    names: tuple[str, ...] = field(repr=False)
    summary: str
    fingerprint: str
    times: np.ndarray | None = field(default=None, repr=False)
    weights: np.ndarray | None = field(default=None, repr=False)
    dates: np.ndarray | None = field(default=None, repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    _parts: tuple[str, ...] = field(default=(), repr=False)  # the layout, then the summary's clauses


def blocks(values: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Runs of rows with their offsets, so that a pass over a mapped file needs no full-size temporary."""
    step = max(1, BLOCK_CELLS // max(1, values.shape[1]))
    for start in range(0, len(values), step):
        yield start, values[start : start + step]


def first_to_last(is_known: np.ndarray) -> np.ndarray:
    """In each column, the rows from its first known cell to its last."""
    return np.maximum.accumulate(is_known) & np.maximum.accumulate(is_known[::-1])[::-1]


def empty_columns(values: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
    """The columns that have no number."""
    empty = np.arange(values.shape[1]) if among is None else among
    for _, block in blocks(values):
        if not (empty := empty[np.isnan(block[0, empty])]).size:
            break
        empty = empty[np.isnan(block[:, empty]).all(axis=0)]
    return empty


def count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def listed(items: Sequence[object], most: int = 10) -> str:
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(str(item)[:80] for item in items[:most]) + more
