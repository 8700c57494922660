"""The columns of a labelled table as features: categories become indicators, and identifiers go."""

import re
from dataclasses import replace

import numpy as np

from npag.data import limits
from npag.data.dataset import listed
from npag.data.formats.dates import is_monotonic
from npag.data.meaning import classes, clean
from npag.data.options import setting
from npag.data.table import Table, coded, column_names, wordy_columns
from npag.errors import InputError

MOST_CATEGORIES = 100
_SAMPLE_ROWS = 2000
_ID = re.compile(r"(?i:(?<![a-z])id(?![a-z]))|(?<=[a-z])I[dD](?![a-z])")
_NUMBERING = re.compile(
    r"(?i:^(?:index|level_\d|\.\.\.1)|(?<![a-z])(?:no|nr|num|number)\.?|#)$|(?:No|Nr|Num|Number)$"
)


def read_booleans(table: Table) -> Table:
    """Columns of True and False, as pandas writes indicators, become 1 and 0."""
    truth = {"true": 1.0, "false": 0.0, "": np.nan}
    flags = [name for name, cells in table.text.items() if all(cell.lower() in truth for cell in cells)]
    if not flags:
        return table
    values = np.array(table.values)
    for name in flags:
        values[:, table.names.index(name)] = [truth[cell.lower()] for cell in table.text[name]]
    text = {name: cells for name, cells in table.text.items() if name not in flags}
    return replace(table, values=values, text=text)


def without_identifiers(table: Table, data: set[str], *, first: str) -> Table:
    """`data` are the columns that the user has vouched for, and `first` is the file's first."""
    if not isinstance(table.values, np.ndarray) or table.values.dtype != np.float64:
        return table
    rows = len(table.values)
    wordy = {at: cells for at, cells in wordy_columns(table).items() if table.names[at] not in data}
    kinds: dict[str, list[int]] = {"empty column": [], "text column": []}
    for column, cells in wordy.items():
        filled = int((table.cells(column) != "").sum()) if cells else 0
        if len(cells) in (0, 1, filled) or len(cells) > max(10, rows / 2):
            kinds["text column" if cells else "empty column"].append(column)
    table = clean.leave_out(table, kinds)
    return clean.leave_out(
        table, {"identifier": _numbered(table, data, first)}, ", which data.keep would keep"
    )


def _numbered(table: Table, data: set[str], first: str) -> list[int]:
    """Columns of whole numbers that only name the rows. Raises where one could as well be an income."""
    sample = table.values[:: max(1, len(table.values) // _SAMPLE_ROWS)]
    known = np.nan_to_num(sample, posinf=0.5, neginf=0.5)
    sizes = np.quantile(np.abs(known), 0.5, axis=0)
    whole = (known % 1 == 0).all(axis=0) & (known >= 0).all(axis=0)
    distinct = (np.diff(np.sort(known, axis=0), axis=0) > 0).sum(axis=0) + 1
    varied = whole & (distinct >= 0.4 * len(sample)) & (len(sample) >= 8) & (sizes >= 1000)
    peaks = np.quantile(np.abs(known), 0.9, axis=0)
    found = []
    for column, name in enumerate(table.names):
        if name in data or name in table.text or not whole[column]:
            continue
        is_called_so = _ID.search(name) and distinct[column] >= min(11, max(3, len(sample) / 2))
        is_unique = distinct[column] == len(sample) and _never_repeats(table.values[:, column])
        if is_called_so or (is_unique and len(table.names) > 1 and _NUMBERING.search(name)):
            found.append(column)
        elif varied[column] and (~varied).any() and sizes[column] > 100 * peaks[~varied].max():
            low, high = np.nanmin(sample[:, column]), np.nanmax(sample[:, column])
            has_one_width = low >= 1e5 and len(f"{low:.0f}") == len(f"{high:.0f}")
            leave, keep = setting("exclude", [name]), setting("keep", [name])
            if high - low < 0.05 * low and distinct[column] >= 0.8 * len(sample):
                found.append(column)
            elif name == first or has_one_width or high - low < 0.05 * low:
                raise InputError(
                    f"{table.where}: {table.column(column)} holds whole numbers that are mostly distinct and "
                    f"far larger than the rest. If it is an identifier, set {leave}. If it is a feature, set "
                    f"{keep}."
                )
            else:
                table.warnings.append(
                    f"{table.column(column)} is far larger than the rest: set {leave} if it is an "
                    f"identifier, or {keep} if it is a feature"
                )
        elif is_unique and not is_monotonic(sample[:, column]):
            table.warnings.append(
                f"{table.column(column)} never repeats: set {setting('exclude', [name])} if it numbers the "
                f"rows, or {setting('keep', [name])} if it is a feature"
            )
    return found


def _never_repeats(numbers: np.ndarray) -> bool:
    """Whether whole numbers are all distinct, where a measurement of that range would often repeat."""
    expected = len(numbers) ** 2 / (2 * (np.ptp(numbers) + 1))
    return bool(expected >= 10 and len(np.unique(numbers)) == len(numbers))


def with_indicators(table: Table, asked: set[str], *, has_baseline: bool) -> Table:
    """A column for each category. With a baseline, the first category has none."""
    if not isinstance(table.values, np.ndarray):
        if asked:
            raise InputError(f"{table.where} is sparse, so data.categories does not apply.")
        return table
    wordy = {column for column, cells in wordy_columns(table).items() if cells}
    columns = [column for column, name in enumerate(table.names) if column in wordy or name in asked]
    levels = {column: _levels(table, column, asked) for column in columns}
    if not levels:
        return table
    names, places = list[str](), []
    for column, name in enumerate(table.names):
        places.append(len(names))
        names += (
            [f"{name}={level}" for level in levels[column][0][has_baseline:]] if column in levels else [name]
        )
    limits.check_columns(table.where, len(names))
    limits.check_size(f"{table.where}, with its indicators,", 8 * len(table.values) * len(names))
    values = np.empty((len(table.values), len(names)))
    for column, place in enumerate(places):
        if column in levels:
            own, codes = levels[column]
            marks = np.vstack([np.eye(len(own)), np.full(len(own), np.nan)])[:, has_baseline:]
            values[:, place : place + marks.shape[1]] = marks[codes]
        else:
            values[:, place] = table.values[:, column]
    described = [
        f"{table.names[column]} ({len(own)}{f', against {own[0]}' if has_baseline and own else ''})"
        for column, (own, _) in levels.items()
    ]
    table.notes.append(f"indicators for the categories of {listed(described)}")
    text = {name: cells for name, cells in table.text.items() if table.names.index(name) not in levels}
    return replace(table, values=values, names=column_names(names), text=text, header=())


def _levels(table: Table, column: int, asked: set[str]) -> tuple[list[str], np.ndarray]:
    """The categories in order, and each row's place among them, or -1 for a gap."""
    distinct, codes = coded(table.cells(column))
    spelt, name = list(map(classes.spelling, distinct)), table.names[column]
    levels = sorted(set(spelt) - {""}, key=lambda level: (classes.label_order(level), level))
    if len(levels) > MOST_CATEGORIES and name not in asked:
        raise InputError(
            f"{table.where}: {table.column(column)} has {len(levels)} categories, such as {levels[0]!r}. "
            f"Leave it out with {setting('exclude', [name])}, or give each its indicator with "
            f"{setting('categories', [name])}."
        )
    limits.check_size(f"{table.where}, with its indicators,", 8 * len(levels) ** 2)
    places = {level: at for at, level in enumerate(levels)}
    return levels, np.array([places.get(level, -1) for level in spelt])[codes]
