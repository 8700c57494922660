"""Row labels that are written in pieces: a date in two columns, or a name once for a block of rows."""

import re
from dataclasses import replace

import numpy as np

from npag.data.formats import dates
from npag.data.table import Table


def whole_stamps(table: Table, date_column: int | str | None) -> Table:
    """The table with each row's date in one cell, and its asset on every row."""
    return _join_times_of_day(_join_months(_fill_down(table), date_column), date_column)


def _fill_down(table: Table) -> Table:
    """pandas and pivot tables write the outer level of an index only where it changes."""
    if len(table.names) < 3 or not set(table.names[:2]) <= table.text.keys():
        return table
    outer, inner = table.cells(0), table.cells(1)
    is_written = outer != ""
    if not is_written[0] or not 1 < is_written.sum() <= len(outer) / 2 or (inner == "").any():
        return table
    blocks = is_written.cumsum() - 1
    is_index = len(set(zip(blocks.tolist(), inner, strict=True))) == len(inner) > len(set(inner))
    if not is_index or len(set(outer[is_written])) < is_written.sum():
        return table
    table.notes.append(f"{table.column(0)} filled down")
    return replace(table, text=table.text | {table.names[0]: outer[is_written][blocks]})


def _join_months(table: Table, date_column: int | str | None) -> Table:
    """A column of months' names beside one of years, where there is no whole date."""
    month = next((name for name, cells in table.text.items() if dates.is_month(cells[0])), None)
    if month is None or any(dates.is_date(cells[0]) for cells in table.text.values()):
        return table
    cells, at = table.text[month], table.names.index(month)
    if len(set(cells)) < 4 or not all(map(dates.is_month, set(cells))):
        return table
    for year in (own for own in (at - 1, at + 1, at - 2, at + 2) if 0 <= own < len(table.names)):
        years, named = table.numbers(year), table.names[year]
        if (
            dates.are_years(years)
            and (np.diff(years) == 0).mean() > 0.6
            and date_column in (None, month, named)
        ):
            days = [
                own
                for own, name in enumerate(table.names)
                if name.lower() == "day" and name not in table.text
            ]
            cells = cells + " " + _digits(years)
            cells = _digits(table.numbers(days[0])) + " " + cells if days else cells
            kept, absorbed = (named, at) if date_column == named else (month, year)
            return _joined(table, kept, cells, [absorbed, *days])
    return table


def _join_times_of_day(table: Table, date_column: int | str | None) -> Table:
    clocks = ((at, _clock(table, at)) for at, name in enumerate(table.names) if name != date_column)
    time, clock = next((own for own in clocks if own[1] is not None), (0, None))
    for at, name in enumerate(table.names if clock is not None else ()):
        if at != time and date_column in (None, name) and (days := _days(table, at, date_column)) is not None:
            return _joined(table, name, np.where(clock == "", days, days + " " + clock), [time])
    return table


def _days(table: Table, column: int, date_column: int | str | None) -> np.ndarray | None:
    """The column as text, if it holds dates that lack a time."""
    cells = table.cells(column)
    if cells.dtype != object:
        return _digits(cells) if cells.min() > 1e7 and dates.packed_dates(cells) is not None else None
    if not (date_column or dates.is_date(cells[0])):
        return None
    if ":" in cells[0]:
        cells = np.array([re.sub(r"[ T]00:00(?::00(?:\.0+)?)?$", "", cell) for cell in cells], object)
    return None if any(":" in cell for cell in cells) else cells


def _clock(table: Table, column: int) -> np.ndarray | None:
    """The column as times of day, if it holds 09:30, or is called a time and holds 930 or 93000."""
    name = table.names[column]
    if name in table.text:
        return table.text[name] if re.match(r"\d\d?:\d\d", table.text[name][0]) else None
    if not re.fullmatch(r"(?i)\W*time\W*", name):
        return None
    numbers = table.numbers(column)
    seconds = numbers * (100 if numbers.max() < 2400 else 1)
    is_time = (seconds % 1 == 0) & (seconds % 100 < 60) & (seconds % 10_000 < 6000) & (seconds < 240_000)
    if not is_time.all() or numbers.min() < 0 or numbers.max() < 100:
        return None
    return np.array([f"{s // 10_000}:{s // 100 % 100:02}:{s % 100:02}" for s in map(int, seconds)], object)


def _digits(numbers: np.ndarray) -> np.ndarray:
    return numbers.astype(np.int64).astype(str).astype(object)


def _joined(table: Table, name: str, cells: np.ndarray, absorbed: list[int]) -> Table:
    return replace(table, text=table.text | {name: cells}).without(absorbed)
