"""Telling the columns that label the rows (dates, counters, names) from those that hold data."""

import re
from dataclasses import dataclass, replace

import numpy as np

from npag.data.formats import dates
from npag.data.options import DataOptions
from npag.data.table import Table
from npag.errors import InputError

_DATE_NAME = re.compile(
    r"(?i)(?:\w+[ _])?(?:dates?|datum|fecha|datetime|timestamp|time|period|caldt|yyyymm(?:dd)?)(?: ?\(.*\))?"
)
_PARTS = ("year", "jahr", "année", "año", "quarter", "month", "monat", "week", "day")
_COUNTER_NAME = re.compile(r"(?i)index|idx|id|\w+[ _]id|row|rownames|n[or]?\.?|#|t|obs|step|x")
_PANDAS_NAME = re.compile(r"Unnamed: 0(?:\.\d+)?|__index_level_\d+__")
_HEAD = 64


@dataclass(frozen=True)
class Timeline:
    """When each row was observed."""

    keys: np.ndarray  # they sort as the rows' times do
    written: np.ndarray | None = None  # to show in place of keys whose meaning is uncertain

    def __getitem__(self, rows: np.ndarray | slice) -> "Timeline":
        return Timeline(self.keys[rows], None if self.written is None else self.written[rows])

    def show(self, row: int) -> str:
        if self.written is not None:
            return str(self.written[row])
        if self.keys.dtype.kind != "M":
            return f"{self.keys[row]:.15g}"
        if self.keys.dtype == "datetime64[M]":
            return str(self.keys[row])
        return str(np.datetime_as_string(self.keys[row], unit="auto")).replace("T", " ")


def split_index(table: Table, options: DataOptions, *, timed: bool) -> tuple[Table, Timeline | None]:
    """Take out the columns that label rows. Only in `timed` data does a name such as `Year` mark one."""
    if not isinstance(table.values, np.ndarray):
        return table, None
    if timed:
        table = _join_times_of_day(table)
    # Nearly every column of data shows a fraction at once, which spares it a closer look.
    head = table.values[:_HEAD]
    fractional = ((head != np.round(head)) & ~np.isnan(head)).any(axis=0)
    whole, among_fractions = ~fractional & ~np.isnan(head).all(axis=0), bool(fractional.any())

    def labels_rows(column: int, name: str) -> bool:
        if column == 0 and options.index is not None:
            return options.index
        if name in table.text:
            return _holds_dates(name, table.text[name], timed)
        return bool(_PANDAS_NAME.fullmatch(name)) or _numbers_rows(
            table, column, whole[column], among_fractions, timed
        )

    columns = [column for column, name in enumerate(table.names) if labels_rows(column, name)]
    used, timeline = _timeline(table, columns, options) if timed and options.dates != "ignore" else ([], None)
    if timed and not timeline and options.dates != "ignore":
        _refuse_dates_across(table)
    if unused := [table.names[column] for column in columns if column not in used]:
        table.notes.append(f"row labels in {', '.join(unused)}")
    return table.without(columns), timeline


def _join_times_of_day(table: Table) -> Table:
    day = next((name for name, cells in table.text.items() if dates.is_date(cells[0])), None)
    time = next((name for name, cells in table.text.items() if re.match(r"\d\d?:\d\d", cells[0])), None)
    if day is None or time is None:
        return table
    joined = replace(table, text=table.text | {day: table.text[day] + " " + table.text[time]})
    return joined.without([table.names.index(time)])


def _holds_dates(name: str, cells: np.ndarray, timed: bool) -> bool:
    sample = [cell for cell in cells[:: max(1, len(cells) // _HEAD)] if cell]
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
    may_count = column == 0 or _COUNTER_NAME.fullmatch(name) or (np.abs(np.diff(known)) == 1).all()
    if len(table.names) == 1 or not may_count:
        return False
    steps, rows = np.diff(numbers), len(numbers)
    counts = dates.is_monotonic(numbers) and (np.abs(steps) == 1).all()
    if counts and (numbers.min() in (0, 1) or _are_years(numbers)) and rows > (2 if among_fractions else 4):
        return True
    # pandas writes its index under an empty name, in whatever order the rows were left.
    unnamed = name == "column 1" and not table.names[1].startswith("column ")
    if unnamed or (not timed and re.fullmatch(r"(?i)(?:\w+[ _])?id", name)):
        return len(np.unique(numbers)) == rows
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
    return InputError(
        f"{table.where}: the numbers in {table.column(0)} are in order, and could be dates, row numbers or "
        "data. Set data.index=true if they label the rows, or data.index=false if they are data."
    )


def _are_years(numbers: np.ndarray) -> bool:
    return bool(numbers.min() >= 1700 and numbers.max() < 2200 and (numbers % 1 == 0).all())


def _timeline(table: Table, columns: list[int], options: DataOptions) -> tuple[list[int], Timeline | None]:
    """The rows' times, and the columns they come from."""
    found = {column: own for column in columns if (own := _column_times(table, column, options))}
    calendars = [column for column, own in found.items() if own.keys.dtype.kind == "M"]
    if calendars:
        finest = max(calendars, key=lambda column: len(np.unique(found[column].keys)))
        for column in calendars:
            # A start beside an end is harmless. A date column for each asset is not.
            if not set(range(*sorted((finest, column)))) <= set(columns):
                _refuse_other_dates(table, column, found[column], found[finest])
        return [finest], found[finest]
    parts = [column for part in _PARTS for column in found if table.names[column].lower() == part]
    if len(parts) > 1:
        return parts, Timeline(np.sum([found[own].keys * 100.0**at for at, own in enumerate(parts[::-1])], 0))
    for column, own in found.items():
        # Sorting numbers such as 31012024 or 991231 would scramble the rows.
        if not (dates.is_monotonic(own.keys) or _are_years(own.keys)):
            raise InputError(
                f"{table.where}: the numbers in {table.column(column)} are neither in order nor dates such "
                "as 20240131. Write them so, or keep the rows as they are with data.dates=ignore."
            )
        return [column], own
    return [], None


def _refuse_other_dates(table: Table, column: int, own: Timeline, main: Timeline) -> None:
    for row in np.flatnonzero(own.keys != main.keys.astype(own.keys.dtype))[:1].tolist():
        raise InputError(
            f"{table.place(row, column)}: {own.show(row)} is not the row's other date, {main.show(row)}. "
            "Align the columns by date, or take the rows as they are with data.dates=ignore."
        )


def _column_times(table: Table, column: int, options: DataOptions) -> Timeline | None:
    name = table.names[column]
    if name in table.text:
        cells = table.text[name]
        if not _holds_dates(name, cells, timed=True):
            return None
        moments, certain = dates.read_dates(
            cells.tolist(), options.dates, lambda row: table.place(row, column)
        )
        return Timeline(moments, None if certain else cells)
    numbers = np.array(table.values[:, column])
    bad = ~np.isfinite(numbers)
    packed = None if bad.any() else dates.packed_dates(numbers)
    if (bad := bad if packed is None else np.isnat(packed)).any():
        raise InputError(
            f"{table.place(int(bad.argmax()), column)}: the date is missing or impossible. "
            "Mend it, or set data.dates=ignore."
        )
    called = _DATE_NAME.fullmatch(name) or name.lower() in _PARTS
    if packed is None and (called or dates.is_monotonic(numbers)):
        packed = dates.serial_dates(numbers)
    if packed is not None:
        return Timeline(packed)
    return Timeline(numbers) if called or _are_years(np.floor(numbers)) else None


def _refuse_dates_across(table: Table) -> None:
    names = table.names[1:_HEAD]
    if len(names) < 3:
        return
    across = all(map(dates.is_date, names))
    if all(name.isdecimal() for name in names):
        numbers = np.array([float(name) for name in names])
        years = _are_years(numbers) and (np.abs(np.diff(numbers)) == 1).all()
        across = years or dates.packed_dates(numbers) is not None
    if across:
        raise InputError(
            f"{table.where}: the dates run across the header ({names[0]}, {names[1]}, ...). Transpose the "
            "table, so that each date has a row, or set data.dates=ignore if these are the assets' names."
        )
