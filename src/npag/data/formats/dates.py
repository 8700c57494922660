"""Dates in any spelling, read well enough to put rows in order."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, timedelta

import numpy as np

from npag.data.table import coded
from npag.data.timeline import Timeline
from npag.errors import InputError

# English, German, French, Spanish, Italian, Portuguese and Dutch, by their first letters.
_MONTHS = (
    "jan|jän|ene|gen",
    "feb|fév|fev",
    "mar|mär|mrz|maa|mrt",
    "apr|avr|abr",
    "may|mai|mag|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aoû|aou|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "dec|dez|déc|dic",
)
_NAME = rf"(?:{'|'.join(_MONTHS)})[a-zéûç]{{0,7}}\.?"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
_TIME = r"[t ,]+(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|[a-z]{3,4})? ?(?:([-+]\d\d):?(\d\d)?)?"
_DAY, _YEAR, _GAP = r"\d\d?(?:st|nd|rd|th|er)?", r"(?:\d{4}|'?\d\d)", r"(?:[-/., ]{0,2}| de )"
_SPELLINGS = (
    r"\d{4}[-/. ] ?\d\d?[-/. ] ?\d\d?\.?",
    r"\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d)",
    r"\d{4}[-/m]\d\d?|\d\d?[-/]\d{4}|\d{8}",
    rf"(?:{_DAY}{_GAP})?{_NAME}{_GAP}{_YEAR}",
    rf"{_NAME}{_GAP}{_DAY}[-/., ]+{_YEAR}",
    rf"\d{{4}}{_GAP}{_NAME}(?:{_GAP}{_DAY})?",
    r"\d{4}[- ]?q[1-4]|q[1-4][-/ ]?\d{4}|\d{4}-?w\d\d",
    r"\d{4}[年년] ?\d\d?[月월](?: ?\d\d?[日일])?",
)
DATE = f"(?i:(?:{_WEEKDAY})?(?:{'|'.join(_SPELLINGS)})(?:{_TIME})?)"

UNDATED = "take the rows as they come: data.dates=ignore if the oldest is first, or data.dates=newest_first"

_PARTS = re.compile(f"(?:{_WEEKDAY})?(.*?)(?:{_TIME})?")
_MONTH = re.compile("|".join(f"({names})" for names in _MONTHS))
_ORDERS = {"day_first": (2, 1, 0), "month_first": (2, 0, 1), "year_first": (0, 1, 2)}
_EPOCH = np.datetime64("1970-01-01", "us")


def is_date(cell: str) -> bool:
    return re.fullmatch(DATE, cell) is not None


def is_month(cell: str) -> bool:
    return re.fullmatch(_NAME, cell, re.IGNORECASE) is not None


def are_years(numbers: np.ndarray) -> bool:
    return bool(numbers.min() >= 1700 and numbers.max() < 2200 and (numbers % 1 == 0).all())


def read_dates(cells: np.ndarray, order: str, locate: Callable[[int], str]) -> Timeline:
    """The moments that the cells name. They keep their spelling if only their order is certain."""
    distinct, codes = coded(cells)
    try:
        (clock, zones), is_certain = _iso(distinct), True
    except (ValueError, OverflowError):
        clock, zones, is_certain = _spelt(distinct, order, lambda at: locate(int((codes == at).argmax())))
    # Daily quotes are stamped with their exchange's midnight, and mean that day.
    if not zones.any() or (clock == clock.astype("datetime64[D]")).all():
        return Timeline(clock[codes], None if is_certain else cells)
    return Timeline(_after(clock, -zones)[codes], None if is_certain else cells, clock[codes])


def _spelt(cells: list[str], order: str, locate: Callable[[int], str]) -> tuple[np.ndarray, np.ndarray, bool]:
    fields, zones = [], []
    for row, cell in enumerate(cells):
        if not is_date(cell):
            raise InputError(f"{locate(row)}: {cell[:60]!r} is not a date. Mend it, or {UNDATED}.")
        field, zone = _split(cell.lower())
        fields.append(field)
        zones.append(zone)
    open_order = any(not settled for _, settled, _ in fields)
    orders = list(_ORDERS) if open_order and order == "auto" else [order if open_order else "year_first"]
    readings = [_read(fields, _ORDERS[name]) for name in orders]
    valid = [moments for moments in readings if not np.isnat(moments).any()]
    if not valid:
        row = int(min((np.isnat(moments) for moments in readings), key=np.sum).argmax())
        raise InputError(
            f"{locate(row)}: {cells[row]!r} is not a date in the style of the other rows. "
            f"Mend it, or {UNDATED}."
        )
    likely = [moments for moments in valid if is_monotonic(moments)] or valid
    for other in likely[1:]:
        if not np.array_equal(np.argsort(other, kind="stable"), np.argsort(likely[0], kind="stable")):
            row = int((other != likely[0]).argmax())
            raise InputError(
                f"{locate(row)}: {cells[row]!r} could have its day or its month first, and the order of the "
                "rows depends on it. Set data.dates=day_first or data.dates=month_first."
            )
    return likely[0], np.array(zones), all(np.array_equal(other, likely[0]) for other in likely)


def is_monotonic(values: np.ndarray) -> bool:
    return bool((values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all())


def _iso(cells: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """What the clocks showed, and by how many seconds they were ahead of UTC."""
    clock, zones = np.empty(len(cells)), np.zeros(len(cells))
    for row, cell in enumerate(cells):
        moment = datetime.fromisoformat(cell)
        clock[row] = moment.replace(tzinfo=UTC).timestamp()
        if offset := moment.utcoffset():
            zones[row] = offset.total_seconds()
    return _after(_EPOCH, clock), zones


def _after(start: np.ndarray | np.datetime64, seconds: np.ndarray) -> np.ndarray:
    return start + np.round(seconds * 1e6).astype("timedelta64[us]")


def _split(cell: str) -> tuple[tuple[list[int], bool, float], float]:
    """The fields of `_day`, with the seconds since midnight, and the time zone's offset."""
    parts = _PARTS.fullmatch(cell)
    assert parts is not None
    day, hour, minute, second, half, zone, zone_minutes = parts.groups()
    hours = int(hour or 0) % (12 if half else 100) + (12 if half == "pm" else 0)
    seconds = 3600 * hours + 60 * int(minute or 0) + float(second or 0)
    offset = (-60 if zone[0] == "-" else 60) * (60 * int(zone[1:]) + int(zone_minutes or 0)) if zone else 0
    return (*_day(day), seconds), offset


def _day(day: str) -> tuple[list[int], bool]:
    """Three numbers, and whether they are known to be year, month and day."""
    digits = re.findall(r"\d+", day)
    if len(digits[0]) == 8:
        digits = [digits[0][:4], digits[0][4:6], digits[0][6:]]
    year_leads = len(digits[0]) == 4
    numbers = [int(run) for run in digits]
    month = _MONTH.search(day)
    if len(numbers) == 3:
        return numbers, year_leads
    year, *rest = numbers if year_leads else numbers[::-1]
    if month:
        return [year, month.lastindex or 0, rest[0] if rest else 1], True
    if "w" in day:
        monday = date.fromisocalendar(max(year, 2), 1, 1) + timedelta(weeks=rest[0] - 1 if year < 9000 else 0)
        return [monday.year, monday.month, monday.day], True
    return [year, 3 * rest[0] - 2 if "q" in day else rest[0], 1], True


def _read(fields: list[tuple[list[int], bool, float]], order: tuple[int, int, int]) -> np.ndarray:
    numbers, settled, seconds = (np.array(part) for part in zip(*fields, strict=True))
    years, months, days = np.where(settled[:, None], numbers, numbers[:, order]).T
    if (years < 100).all():
        # No fixed pivot fits a series from 1926 to 2025: follow it over the turn of the century instead.
        years = np.unwrap(years, period=100)
        years += (date.today().year + 10 - years.max()) // 100 * 100
    return _after(_calendar(years, months, days), seconds)


def _calendar(years: np.ndarray, months: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The days with these numbers, and NaT where there is none."""
    month = ((years - 1970) * 12 + months - 1).astype("datetime64[M]")
    day = month.astype("datetime64[D]") + (days - 1).astype("timedelta64[D]")
    exists = (years >= 1000) & (months >= 1) & (months <= 12) & (day.astype("datetime64[M]") == month)
    return np.where(exists, day, np.datetime64("NaT", "D")).astype("datetime64[us]")


def packed_dates(numbers: np.ndarray) -> np.ndarray | None:
    """Whole numbers such as 20240131 or 202401 as dates, with NaT for any that is not; `None` if few are."""
    if not ((numbers >= 170001) & (numbers < 22000000)).all():
        return None
    whole = numbers.astype(np.int64)
    monthly = whole < 220000
    whole = np.where(monthly, whole * 100 + 1, whole)
    moments = _calendar(np.where(whole < 17000000, 0, whole // 10000), whole // 100 % 100, whole % 100)
    if np.isnat(moments).mean() > 0.34:
        return None
    return moments.astype("datetime64[M]") if monthly.all() else moments


def serial_dates(numbers: np.ndarray) -> np.ndarray | None:
    """Numbers as a spreadsheet's days from 1927 to 2063, or as Unix time in any unit; `None` if neither."""
    low, high = numbers.min(), numbers.max()
    if low >= 10_000 and high < 60_000:
        return _after(np.datetime64("1899-12-30", "us"), numbers * 86400)
    unit = _unix_unit(numbers)
    return _after(_EPOCH, numbers / unit) if unit else None


def is_unix_time(numbers: np.ndarray) -> bool:
    """Whatever its name: it runs one way, by regular steps, if perhaps again for each asset."""
    if not (unit := _unix_unit(numbers[:1]) and _unix_unit(numbers[~np.isnan(numbers)])):
        return False
    steps = np.diff(numbers / unit)
    steps = steps[np.abs(steps) > 0]
    if len(steps) < 7 or max((steps > 0).sum(), (steps < 0).sum()) < 0.8 * len(steps):
        return False
    usual = np.median(steps)
    is_even = abs(usual) > 50 and (np.abs(steps / usual - 1) < 0.05).mean() > 0.6
    return bool(is_even or (np.abs((steps + 30) % 60 - 30) < 1e-3).mean() > 0.85)


def _unix_unit(numbers: np.ndarray) -> float | None:
    low, high = numbers.min(), numbers.max()
    return next((unit for unit in (1, 1e3, 1e6, 1e9) if low >= 3e8 * unit and high < 4e9 * unit), None)
