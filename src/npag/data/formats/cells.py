"""What one cell holds, and the numbers in many of them at once."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from enum import IntEnum

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from npag.data.formats.dates import DATE
from npag.data.table import Table
from npag.errors import InputError

MISSING = (
    "(?i:n/?a|n[.]a[.]?|[-+]?nan|nat|null|none|nd|<na>|missing|--|[-.?\u2013\u2014]"
    r"|#(?:n/a(?: .*)?|na|nv|div/0!|value!|ref!|num!|null!|name\?|wert!))"
)
_SPACES = " \u00a0\u202f\u2009"
_MINUS = "\\-\u2212\u2013"
_UNITS = "%$€£¥"


def _number(mark: str, groups: str) -> str:
    """A number with this decimal mark, in any of the ways people write its sign, thousands and unit."""
    group = f"[{groups}'\u2019{_SPACES}]"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}})"
    digits = rf"(?:{whole}(?:{mark}\d*)?|{mark}\d+)(?:[eE][-+]?\d+)?"
    before, after = f"(?:[$€£¥][{_SPACES}]*)?", f"(?:[{_SPACES}]?[{_UNITS}])?"
    return (
        f"{before}(?:[+{_MINUS}]?{before}{digits}{after}"
        rf"|\({before}{digits}{after}\){after}|{digits}{after}[{_MINUS}])"
    )


_POINT, _COMMA = _number(r"\.", ","), _number(",", ".")
_INFINITY = "[-+]?(?i:inf|infinity)"
_PLAIN = rf"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|{_INFINITY}"


class Kind(IntEnum):
    EMPTY = 0
    MISSING = 1
    NUMBER = 2
    DATE = 3
    WORD = 4


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(cells, f"^(?:{pattern})$").to_numpy(zero_copy_only=False)


def contains(cells: pa.Array, mark: str) -> np.ndarray:
    return pc.match_substring(cells, mark).to_numpy(zero_copy_only=False)


def is_missing(cell: str) -> bool:
    return not cell or re.fullmatch(MISSING, cell) is not None


def classify(cells: pa.Array) -> np.ndarray:
    """The `Kind` of each cell. Each pattern sees only what the earlier ones left."""
    kinds = np.where(
        matches(cells, f"{_PLAIN}|{_POINT}|{_COMMA}"), np.uint8(Kind.NUMBER), np.uint8(Kind.WORD)
    )
    for kind, pattern in ((Kind.EMPTY, ""), (Kind.MISSING, MISSING), (Kind.DATE, DATE)):
        left = np.flatnonzero(kinds == Kind.WORD)
        kinds[left[matches(cells.take(left), pattern)]] = kind
    return kinds


def decimal_mark(numbers: pa.Array, separator: str | None, locate: Callable[[int], str]) -> str:
    """`point` or `comma`, from the cells that can be read only one way."""
    commas = contains(numbers, ",").any()
    if not commas and separator not in (";", "\t"):
        return "point"
    for voters in (numbers[:1000], numbers):  # a cell that is outvoted is reported later, as no number
        point, comma = matches(voters, f"{_PLAIN}|{_POINT}"), matches(voters, f"{_COMMA}|{_INFINITY}")
        for_point, for_comma = (point & ~comma).sum(), (comma & ~point).sum()
        if for_point or for_comma:
            return "point" if for_point >= for_comma else "comma"
    marked = matches(numbers, ".*[.,].*")
    # Every marked cell is like 1.234. Between tabs, that is in doubt only beside whole numbers such as 987.
    if not marked.any() or (separator == "\t" and not commas and marked.all()):
        return "point"
    first = int(marked.argmax())
    raise InputError(
        f"{locate(first)}: the mark in {numbers[first].as_py()!r} could set off decimals or thousands. "
        "Name the decimal mark with data.decimal=point or data.decimal=comma."
    )


def parse(numbers: pa.Array, mark: str) -> np.ndarray:
    """The values of cells of `Kind.NUMBER`, or NaN for those written with the other decimal mark."""
    values = np.full(len(numbers), np.nan)
    plain = matches(numbers, _PLAIN if mark == "point" else _PLAIN.replace(r"\.", ","))
    cells = numbers if plain.all() else numbers.filter(plain)
    values[plain] = _cast(cells if mark == "point" else pc.replace_substring(cells, ",", "."))
    if not plain.all():
        spelt = ~plain & matches(numbers, _POINT if mark == "point" else _COMMA)
        cells = numbers.filter(spelt)
        negative = matches(cells, f"[^\\d]*[({_MINUS}].*|.*[{_MINUS}]")
        noise = f"^[^\\d.,]+|[^\\d]+$|['\u2019{_SPACES}{',' if mark == 'point' else '.'}]"
        digits = pc.replace_substring(pc.replace_substring_regex(cells, noise, ""), ",", ".")
        values[spelt] = np.where(negative, -1.0, 1.0) * _cast(digits)
    return values


def _cast(cells: pa.Array) -> np.ndarray:
    return cells.cast(pa.float64()).to_numpy()


def read_cells(
    blank: Table,
    texts: pa.Array,
    at: np.ndarray,
    kinds: np.ndarray,
    mark: str,
    separator: str | None,
    as_text: Collection[str] = (),
) -> Table:
    """Fill a table whose cell in each row and column is `texts[at[row, column]]`.

    The columns `as_text` keep their text even if it is all numbers.
    """
    is_number = kinds == Kind.NUMBER
    numbers = texts.take(at[is_number])
    if mark == "auto":
        mark = decimal_mark(numbers, separator, lambda nth: blank.place(*np.argwhere(is_number)[nth]))
    if mark == "comma":
        blank.notes.append("decimal commas")
    values = np.full(at.shape, np.nan)
    values[is_number] = parse(numbers, mark)

    signed = np.zeros_like(is_number)
    signed[is_number] = contains(numbers, "%")
    percent = signed.any(axis=0)
    bare = percent & ~signed & is_number & (values != 0) & (values > -99)  # nor a code for a gap
    if bare.any():
        row, column = np.argwhere(bare)[0]
        raise InputError(
            f"{blank.place(row, column)}: {texts[at[row, column]].as_py()!r} has no percent sign, but other "
            "cells of its column have. Write them all one way."
        )

    text = {}
    has_text = ((kinds >= Kind.NUMBER) & np.isnan(values)).any(axis=0)
    for column in np.flatnonzero(has_text | [name in as_text for name in blank.names]).tolist():
        written = texts.take(at[:, column]).to_numpy(zero_copy_only=False)
        text[blank.names[column]] = np.where(kinds[:, column] == Kind.EMPTY, "", written)
    in_percent = frozenset(blank.names[column] for column in np.flatnonzero(percent).tolist())
    return replace(blank, values=values, text=text, percent=in_percent)
