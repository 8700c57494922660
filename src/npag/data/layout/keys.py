"""Whether a table is long, and which of its columns name the assets."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from npag.data.layout import fields
from npag.data.options import DataOptions, setting
from npag.data.table import Table, coded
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
    names = table.numeric_names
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
