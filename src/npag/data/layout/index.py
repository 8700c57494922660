"""Telling the columns that label the rows (dates, counters, names) from those that hold data."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from npag.data.dataset import listed
from npag.data.formats import dates
from npag.data.layout.stamps import whole_stamps
from npag.data.options import DataOptions, setting
from npag.data.table import Table, coded
from npag.data.timeline import Timeline
from npag.errors import InputError

_DATE_NAME = re.compile(
    r"(?i)(?:\w+[ _])?(?:dates?|datum|fecha|datetime|timestamp|time|period|caldt|yyyymm(?:dd)?)(?: ?\(.*\))?"
)
_PARTS = ("year", "jahr", "année", "año", "quarter", "month", "monat", "week", "day")
_COUNTER_NAME = re.compile(r"(?i)index|idx|id|\w+[ _]id|row|rownames|n[or]?\.?|#|t|obs|step|x")
_PANDAS_NAME = re.compile(r"Unnamed: 0(?:\.\d+)?|__index_level_\d+__")
_HEAD = 64
AS_THEY_COME = ("ignore", "newest_first")


@dataclass(frozen=True)
class Indexed:
    """A table without its row labels. `doubts` hold unless it proves to be long."""

    table: Table
    doubts: list[InputError]


class _Doubt(InputError):
    pass


def split_index(table: Table, options: DataOptions, *, timed: bool, data: Collection[str] = ()) -> Indexed:
    """Take out the columns that label rows, unless they are known to be `data`.

    Only in `timed` data does a name such as `Year` mark one.
    """
    if not isinstance(table.values, np.ndarray):
        return Indexed(table, [])
    if timed:
        table = whole_stamps(table, options.date_column)
    # Nearly every column of data shows a fraction at once, which spares it a closer look.
    head = table.values[:_HEAD]
    fractional = ((head != np.round(head)) & ~np.isnan(head)).any(axis=0)
    whole, among_fractions = ~fractional & ~np.isnan(head).all(axis=0), bool(fractional.any())
    doubts: list[InputError] = []

    def labels_rows(column: int, name: str) -> bool:
        if name == options.date_column or name in data:
            return name not in data
        if column == 0 and options.index is not None:
            return options.index
        if name in table.text:
            return holds_dates(name, table.text[name], timed)
        try:
            return bool(_PANDAS_NAME.fullmatch(name)) or _numbers_rows(
                table, column, whole[column], among_fractions, timed
            )
        except _Doubt as doubt:
            doubts.append(doubt)
            return False

    columns = [column for column, name in enumerate(table.names) if labels_rows(column, name)]
    used, timeline = _timeline(table, columns, options, doubts) if timed else ([], None)
    if timed and not timeline and options.dates not in AS_THEY_COME:
        _refuse_dates_across(table)
    if unused := [table.names[column] for column in columns if column not in used]:
        table.notes.append(f"row labels in {listed(unused)}")
        if timeline and len(used) == 1 and any(name in table.text for name in unused):
            table.notes.append(f"dates from {table.column(used[0])} (data.date_column)")
    return Indexed(replace(table.without(columns), timeline=timeline), doubts)


def holds_dates(name: str, cells: np.ndarray, timed: bool = True) -> bool:
    filled = cells[cells != ""]
    sample = filled[:: max(1, len(filled) // _HEAD)].tolist()
    # A column that is called Date must be read as one, unless it only counts, as in T1, T2.
    called = (
        timed and _DATE_NAME.fullmatch(name) and not all(re.fullmatch(r"\D+\d+", cell) for cell in sample)
    )
    return bool(called) or 2 * sum(map(dates.is_date, sample)) > len(sample)


def _numbers_rows(table: Table, column: int, whole: bool, among_fractions: bool, timed: bool) -> bool:
    """Whether a column of numbers holds dates or row numbers."""
    name, numbers = table.names[column], table.values[:, column]
    if timed and _DATE_NAME.fullmatch(name):
        return whole or bool((numbers > 1000).all()) or dates.is_monotonic(numbers)
    if not whole:
        # Years with a fraction, and a spreadsheet's dates with a time, would pass for prices.
        ordered = timed and column == 0 and numbers[0] > 1700 and dates.is_monotonic(numbers)
        if ordered and name.lower() not in _PARTS and len(numbers) >= 8 and len(table.names) > 1:
            raise _doubt(table)
        return bool(ordered and name.lower() in _PARTS)
    known = numbers[:_HEAD][~np.isnan(numbers[:_HEAD])]
    if (timed and name.lower() in _PARTS) or dates.packed_dates(known) is not None:
        return True
    if timed and dates.is_unix_time(numbers):
        return True
    may_count = column == 0 or _COUNTER_NAME.fullmatch(name) or (np.abs(np.diff(known)) == 1).all()
    if len(table.names) == 1 or not may_count:
        return False
    steps, rows = np.diff(numbers), len(numbers)
    counts = dates.is_monotonic(numbers) and (np.abs(steps) == 1).all()
    if (
        counts
        and (numbers.min() in (0, 1) or dates.are_years(numbers))
        and rows > (2 if among_fractions else 4)
    ):
        return True
    # pandas writes its index under an empty name, in whatever order the rows were left.
    unnamed = name == "column 1" and not table.names[1].startswith("column ")
    if unnamed or (not timed and re.fullmatch(r"(?i)(?:\w+[ _])?id", name)):
        distinct = len(np.unique(numbers))
        # It repeats once tables have been joined, or rows drawn with replacement.
        is_index = 4 * distinct > rows or (steps == 1).mean() > 0.8
        return distinct == rows or (unnamed and not timed and rows > 20 and is_index)
    telling = _COUNTER_NAME.fullmatch(name) or (rows >= 20 and (timed or counts))
    if telling and among_fractions and dates.is_monotonic(numbers):
        return True
    in_order = steps.any() and ((steps >= 0).all() or (steps <= 0).all())
    doubtful = dates.is_monotonic(numbers) or (timed and among_fractions and in_order)
    enough = rows >= 8 or (among_fractions and numbers.min() >= 1700)
    if column == 0 and doubtful and enough:
        raise _doubt(table)
    return False


def _doubt(table: Table) -> InputError:
    numbers, name = table.values[:, 0], table.names[0]
    periods = ""
    if len(np.unique(numbers)) < len(numbers) and table.text:
        periods = f" If they are the periods of a long table, set {setting('date_column', name)}."
    return _Doubt(
        f"{table.where}: the numbers in {table.column(0)} are in order, and could be dates, row numbers or "
        f"data. Set data.index=true if they label the rows, or data.index=false if they are data.{periods}"
    )


def _timeline(
    table: Table, columns: list[int], options: DataOptions, doubts: list[InputError]
) -> tuple[list[int], Timeline | None]:
    """The rows' times, and the columns they come from."""
    if options.date_column is not None:
        columns = [table.names.index(str(options.date_column))]
    if options.dates in AS_THEY_COME:
        return [], _as_they_come(table, columns, options)
    # A column such as a dividend's date has few cells, and cannot date the rows.
    filled = {column: int(_is_filled(table, column).sum()) for column in columns}
    columns = [column for column in columns if filled[column] == max(filled.values())]
    found, faults = {}, []
    for column in columns:
        try:
            if own := column_times(table, column, options):
                found[column] = own
        except InputError as fault:
            faults.append(fault)
    calendars = [column for column, own in found.items() if own.is_calendar]
    # Numbers that only look like dates give way to any that are written or named as such, and to the first.
    named = [at for at in calendars if table.names[at] in table.text or _DATE_NAME.fullmatch(table.names[at])]
    unix = [at for at in calendars if at not in named and dates.is_unix_time(table.numbers(at))]
    calendars = [at for at in calendars if at not in unix[len(unix) == len(calendars) :]]
    sizes = {column: len(np.unique(found[column].keys)) for column in calendars}
    if faults and len(table.values) not in sizes.values():
        raise faults[0]
    if calendars:
        finest = max(calendars, key=sizes.__getitem__)
        for column in calendars:
            # A start beside an end is harmless. A date column for each asset is not.
            if sizes[column] > 1 and not set(range(*sorted((finest, column)))) <= filled.keys():
                doubts += _other_dates(table, column, found[column], finest, found[finest])
        return [finest], found[finest]
    parts = [column for part in _PARTS for column in found if table.names[column].lower() == part]
    if len(parts) > 1:
        return parts, Timeline(np.sum([found[own].keys * 100.0**at for at, own in enumerate(parts[::-1])], 0))
    for column, own in found.items():
        # Sorting numbers such as 31012024 or 991231 would scramble the rows.
        distinct = np.array(coded(own.keys)[0])
        is_count = bool((np.diff(np.sort(distinct)) == 1).all())
        if not (dates.is_monotonic(distinct) or dates.are_years(own.keys) or is_count):
            raise InputError(
                f"{table.where}: the numbers in {table.column(column)} are neither in order nor dates such "
                f"as 20240131. Write them so, or {dates.UNDATED}."
            )
        return [column], own
    return [], None


def _is_filled(table: Table, column: int) -> np.ndarray:
    cells = table.cells(column)
    return cells != "" if cells.dtype == object else ~np.isnan(cells)


def _as_they_come(table: Table, columns: list[int], options: DataOptions) -> Timeline | None:
    """Dates as mere names, numbered as they appear. They still show which rows share one."""
    columns = [column for column in columns if _is_filled(table, column).mean() > 0.5]
    named = [column for column in columns if table.names[column] in table.text] or columns
    if not named:
        return None
    cells = table.cells(named[0])
    if cells.dtype == object:
        with suppress(InputError):
            readable = cells[:: max(1, len(cells) // _HEAD)]
            keys = dates.read_dates(readable[list(map(dates.is_date, readable))], "auto", str).keys
            falls = (keys[1:] < keys[:-1]).sum() - (keys[1:] > keys[:-1]).sum()
            if falls > 0 and options.dates == "ignore":
                table.warnings.append("the dates run from newest to oldest (data.dates=newest_first)")
    order = slice(None, None, -1 if options.dates == "newest_first" else 1)
    return Timeline(coded(cells[order])[1][order].astype(np.float64))


def _other_dates(table: Table, column: int, own: Timeline, chosen: int, main: Timeline) -> list[InputError]:
    return [
        InputError(
            f"{table.place(row, column)}: {own.show(row)} is not the row's other date, {main.show(row)}. "
            "Align the columns by date if each has its own. If one date holds for the whole row, name it, "
            f"as in {setting('date_column', table.names[min(chosen, column)])}."
        )
        for row in np.flatnonzero(own.keys != main.keys.astype(own.keys.dtype))[:1].tolist()
    ]


def column_times(table: Table, column: int, options: DataOptions) -> Timeline | None:
    name = table.names[column]
    is_named = name == options.date_column
    if name in table.text:
        if not (is_named or holds_dates(name, table.text[name])):
            return None
        return dates.read_dates(table.text[name], options.dates, lambda row: table.place(row, column))
    numbers = np.array(table.values[:, column])
    bad = ~np.isfinite(numbers)
    packed = None if bad.any() else dates.packed_dates(numbers)
    if (bad := bad if packed is None else np.isnat(packed)).any():
        raise InputError(
            f"{table.place(int(bad.argmax()), column)}: the date is missing or impossible. "
            f"Mend it, or {dates.UNDATED}."
        )
    called = is_named or _DATE_NAME.fullmatch(name) or name.lower() in _PARTS
    if packed is None and (called or dates.is_monotonic(numbers) or dates.is_unix_time(numbers)):
        packed = dates.serial_dates(numbers)
    if packed is not None:
        return Timeline(packed)
    return Timeline(numbers) if called or dates.are_years(np.floor(numbers)) else None


def _refuse_dates_across(table: Table) -> None:
    names = table.names[1:_HEAD]
    if len(names) < 3:
        return
    across = all(map(dates.is_date, names))
    if all(name.isdecimal() for name in names):
        numbers = np.array([float(name) for name in names])
        years = dates.are_years(numbers) and (np.abs(np.diff(numbers)) == 1).all()
        across = years or dates.packed_dates(numbers) is not None
    if across:
        raise InputError(
            f"{table.where}: the dates run across the header ({names[0]}, {names[1]}, ...). Transpose the "
            "table, so that each date has a row, or set data.dates=ignore if these are the assets' names."
        )
