"""Long tables, which have a row for each date and asset."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from npag.data.dataset import empty_columns, listed
from npag.data.layout import fields, panel
from npag.data.layout.evidence import FEWEST_ROWS, Evidence
from npag.data.layout.index import AS_THEY_COME
from npag.data.options import DataOptions, setting
from npag.data.table import Table, coded, column_names
from npag.errors import InputError


@dataclass(frozen=True)
class Key:
    """Columns that could tell the assets apart. Row i is of the asset `cells[codes[i]]`."""

    columns: tuple[int, ...]
    cells: list[tuple[str, ...]]
    codes: np.ndarray

    def pairs(self, other: np.ndarray) -> int:
        """How many distinct pairs it makes with other codes."""
        return len(np.unique(other * len(self.cells) + self.codes))


def find_key(table: Table, options: DataOptions) -> Key | None:
    """The assets of a long table, or None for any other."""
    is_asked = options.layout == "long" or options.asset_column is not None
    if not is_asked and options.layout != "auto":
        return None
    if not table.timeline:
        if is_asked:
            raise InputError(
                f"{table.where}: a long table needs dates. Name their column with data.date_column."
            )
        return None
    if options.asset_column is not None:
        return _key(table, table.find(options.asset_column, "data.asset_column"))
    keys = table.timeline.keys
    fitting = _keys(table, keys, is_asked, range(len(table.names)))
    if not fitting and table.timeline.is_calendar and _has_one_series(table):
        # Each exchange closes at its own hour, so that no moment need repeat.
        texts = [column for column, name in enumerate(table.names) if name in table.text]
        fitting = _keys(table, table.timeline.clock.astype("datetime64[D]"), is_asked, texts)
    if not fitting and is_asked:
        raise InputError(f"{table.where}: no column names the assets. Give it as data.asset_column.")
    return _chosen(table, fitting) if fitting else None


def _has_one_series(table: Table) -> bool:
    """Whether the columns of numbers are fields, and not an asset each."""
    names = _numeric(table)
    roles = [fields.role_of(name) for name in names[:30]]
    return (
        len(names) == 1 or sum(role in ("close", "last") for role in roles) == 1 or roles.count("return") == 1
    )


def _keys(table: Table, moments: np.ndarray, is_asked: bool, columns: Iterable[int]) -> list[Key]:
    """Those that tell apart the rows of one moment."""
    if not is_asked and ((moments[1:] > moments[:-1]).all() or len(np.unique(moments)) == len(moments)):
        return []
    dates = np.unique(moments, return_inverse=True)[1]
    singles = [_key(table, column) for column in columns if _may_name(table, column)]
    singles = [key for key in singles if len(key.cells) <= 0.6 * len(dates)]
    texts = [key for key in singles if table.names[key.columns[0]] in table.text and len(key.cells) > 1]
    return _fitting(table, singles, dates, is_asked) or _fitting(
        table, [_both(*pair) for pair in combinations(texts[:6], 2)], dates, is_asked
    )


def _chosen(table: Table, keys: list[Key]) -> Key:
    """The fewest names are right where a ticker was renamed, and wrong where they are places in a ranking."""

    def name(key: Key) -> str:
        return table.names[key.columns[0]]

    def is_crossed(place: Key, other: Key) -> bool:
        is_unnamed = name(place) == "column 1" and not _are_alike(place, other)
        return is_unnamed or other.pairs(place.codes) > len(other.cells)

    best = min(keys, key=lambda key: (len(key.cells), name(key) not in table.text))
    rivals = [
        (key, place)
        for place in (best, keys[0])
        if _are_places(place)
        for key in keys
        if is_crossed(place, key)
    ]
    rivals.sort(key=lambda pair: name(pair[0]) not in table.text)
    if len(keys[0].cells) <= 1.5 * len(best.cells) and not _are_alike(keys[0], best):
        rivals.append((keys[0], best))
    for one, other in rivals[:1]:
        raise InputError(
            f"{table.where}: both {name(one)!r} and {name(other)!r} could name the assets, and they "
            "disagree. Choose the one that never passes from one asset to another, as in "
            f"{setting('asset_column', name(one))}."
        )
    return best


def _are_places(key: Key) -> bool:
    names = {name for name, *_ in key.cells}
    return any(names == set(map(str, range(first, first + len(names)))) for first in (0, 1))


def _are_alike(one: Key, other: Key) -> bool:
    return len(one.cells) == len(other.cells) == other.pairs(one.codes)


def _may_name(table: Table, column: int) -> bool:
    numbers = table.values[:, column]
    if table.names[column] in table.text:
        return bool(np.isnan(numbers).any())
    return (
        bool((numbers[:64] % 1 == 0).all() and (numbers % 1 == 0).all())
        if np.isfinite(numbers).all()
        else False
    )


def _key(table: Table, column: int) -> Key:
    cells, codes = coded(table.cells(column))
    names = [cell if isinstance(cell, str) else "" if np.isnan(cell) else f"{cell:.15g}" for cell in cells]
    # An accent may be stored within its letter or after it, and the asset is the same.
    names, merged = coded(np.array([unicodedata.normalize("NFC", name) for name in names], dtype=object))
    return Key((column,), [(name,) for name in names], merged[codes])


def _both(one: Key, other: Key) -> Key:
    size = len(other.cells)
    pairs, codes = coded(one.codes * size + other.codes)
    cells = [one.cells[pair // size] + other.cells[pair % size] for pair in pairs]
    return Key(one.columns + other.columns, cells, codes)


def _fitting(table: Table, keys: list[Key], dates: np.ndarray, is_asked: bool) -> list[Key]:
    """The keys that leave the fewest rows with one date and asset, if that is hardly any."""
    if not keys:
        return []
    periods = int(dates.max()) + 1
    digest = np.zeros(len(dates))
    for column in range(len(table.names)):  # equal rows are one row
        digest = np.sin(7 * digest + np.nan_to_num(table.values[:, column], posinf=0, neginf=0) + 0.1)
    rows = len(np.unique(dates + 1j * digest))
    found = []
    for key in keys:
        pairs = key.pairs(dates)
        is_text = table.names[key.columns[0]] in table.text
        is_dense = is_text or pairs >= 0.02 * periods * len(key.cells)
        has_series = (np.bincount(key.codes) > 1).sum() > 1 and pairs >= 1.1 * periods
        if pairs >= 0.9 * rows and is_dense and (is_asked or has_series):
            has_blanks = any("" in cell for cell in key.cells)
            found.append(((has_blanks, -pairs), key))
    return [key for score, key in found if score == min(score for score, _ in found)]


def widen(table: Table, key: Key, options: DataOptions) -> Table:
    assert table.timeline is not None
    named = listed([repr(name) for name in table.called(key.columns)])
    for code in [code for code, cell in enumerate(key.cells) if "" in cell][:1]:
        row = int((key.codes == code).argmax())
        raise InputError(
            f"{table.place(row, key.columns[0])}: the asset has no name. Mend it, or remove the line."
        )
    if options.dates in AS_THEY_COME:
        _require_one_order(table, key, options)
    if (of_one_field := _rows_of_one_field(table, key, options)) is not None:
        return of_one_field
    unusable = np.union1d(empty_columns(table.values), key.columns).astype(int)
    if options.field is not None:
        unusable = np.setdiff1d(unusable, table.find(options.field, "data.field"))
    else:
        unusable = np.union1d(unusable, _incomplete_prices(table, key)).astype(int)
    quotes = table.without(unusable)
    longest = np.flatnonzero(key.codes == np.bincount(key.codes).argmax())
    longest = longest[np.argsort(table.timeline.keys[longest], kind="stable")]
    column = fields.choose_field(quotes.take_rows(longest), options, is_long=True)
    field, series = quotes.names[column], quotes.take_columns([column]).take_rows(slice(None))
    table.notes.append(
        f"a long table, with the assets in {named} (data.asset_column) and their numbers in {field!r} "
        "(data.field)"
    )
    if "prc" in field.lower() and (marked := int((series.values < 0).sum())):
        table.notes.append(f"{marked} negative prices taken as CRSP's mark for a mid-quote")
        series = replace(series, values=np.abs(series.values))
    wide = panel.spread(series, key.codes, column_names([" ".join(cell) for cell in key.cells]), options)
    if options.field is None and fields.role_of(field) == "return":
        _require_own_returns(wide, quotes, field)
    is_by_day = len(np.unique(table.timeline.keys)) == len(table.timeline.keys)
    is_guess = options.asset_column is None and (is_by_day or table.names[key.columns[0]] not in table.text)
    if is_guess and len(key.cells) > 1 and _are_one_asset(wide):
        remedy = (
            "set data.layout=quotes" if is_by_day else "write them beside the dates, as in 2024-01-31 16:00"
        )
        raise InputError(
            f"{table.where}: the dates repeat, once for each {named}, but the prices look like one asset's. "
            f"If they are several, set {setting('asset_column', table.names[key.columns[0]])}. If these are "
            f"times of day, {remedy}."
        )
    header = list(zip(*key.cells, strict=True)) if len(key.columns) > 1 else []
    # A column called `value` may hold every field, each under its own name.
    return replace(wide, header=header, layout="long" if fields.role_of(field) else "melted")


def _rows_of_one_field(table: Table, key: Key, options: DataOptions) -> Table | None:
    """A table can be long in its fields, with a row for each date and field, and a column for each asset."""
    names = [" ".join(cell) for cell in key.cells]
    quote = fields.split_names(names).get("", {})
    if options.asset_column is not None or len(quote) < 4 or any(map(fields.role_of, _numeric(table))):
        return None
    one = table.without(empty_columns(table.values))
    if len(one.names) < 2:
        return None
    quotes = panel.spread(replace(one.take_columns([0]), notes=[]), key.codes, names, options)
    field = fields.choose_field(quotes, options)
    table.notes.append(f"a row for each date and field, of which {names[field]} is used (data.field)")
    return replace(panel.in_date_order(one.take_rows(key.codes == field)), layout="fields")


def _numeric(table: Table) -> list[str]:
    return [name for name in table.names if name not in table.text]


def _incomplete_prices(table: Table, key: Key) -> list[int]:
    """The fields that would lose an asset which another price has."""
    covered = {
        column: np.count_nonzero(np.bincount(key.codes, ~np.isnan(table.values[:, column])))
        for column, name in enumerate(table.names)
        if fields.role_of(name) in fields.PRICES
    }
    return [column for column, assets in covered.items() if assets < max(covered.values())]


def _require_own_returns(wide: Table, quotes: Table, field: str) -> None:
    """Returns that were chosen for their name must be each asset's own, and lose nothing that prices keep."""
    others = quotes.without([quotes.names.index(field)]) if len(quotes.names) > 1 else None
    if others is None or len(wide.names) < 2 or len(wide.values) < FEWEST_ROWS:
        return
    prices = [column for column, name in enumerate(others.names) if fields.role_of(name) in fields.PRICES]
    kept = f" To use it all the same, set {setting('field', field)}."
    is_known = ~np.isnan(wide.values)
    digests = np.nansum(wide.values * np.sin(np.arange(len(is_known)))[:, None], axis=0)
    digests = digests[(digests != 0) & (is_known.sum(axis=0) >= FEWEST_ROWS)]
    if 0 < len(np.unique(digests)) <= (0.9 if prices else 0.5) * len(digests):
        choices = prices or fields.likely(Evidence(others.values))
        raise fields.which_field(others, f"{field!r} is the same for several assets", choices, kept)
    is_listed = np.maximum.accumulate(is_known) & np.maximum.accumulate(is_known[::-1])[::-1]
    is_closed = (is_listed & (np.asarray(wide.lines) == 0))[is_listed.all(axis=1)].any(axis=1)
    if prices and is_closed.sum() > 0.1 * len(is_closed):
        reason = f"the assets trade on different days, and {field!r} on their shared days would lose moves"
        raise fields.which_field(others, reason, prices, kept)


def _are_one_asset(wide: Table) -> bool:
    others = np.arange(1, len(wide.names))
    return len(wide.values) >= 10 and bool(Evidence(wide.values).are_tied(others - 1, others, 0.7).all())


def _require_one_order(table: Table, key: Key, options: DataOptions) -> None:
    assert table.timeline is not None
    order = np.argsort(key.codes, kind="stable")
    steps = np.diff(table.timeline.keys[order])[np.diff(key.codes[order]) == 0]
    if (steps > 0 if options.dates == "newest_first" else steps < 0).any():
        raise InputError(
            f"{table.where} is a long table whose assets have different dates, so the file's order cannot "
            "stand in for them. Leave data.dates unset, and write them as 2024-01-31 if they are not read."
        )
