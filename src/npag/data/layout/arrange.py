"""Any layout of returns or prices to a row for each date, in order, and a column for each asset."""

from dataclasses import replace
from typing import Any

import numpy as np

from npag.data.dataset import listed
from npag.data.layout import across, keys, long, panel
from npag.data.layout.blocks import dated_blocks
from npag.data.layout.evidence import Evidence
from npag.data.layout.index import AS_THEY_COME, split_index
from npag.data.options import DataOptions, setting
from npag.data.table import Table, coded, wordy_columns
from npag.errors import InputError


def arrange(table: Table, options: DataOptions) -> Table:
    """The result's `layout` says what the table was. Its dates may still repeat."""
    if blocks := dated_blocks(table, options):
        parts = {title: arrange(block, replace(options, columns=None)) for title, block in blocks.items()}
        gathered = panel.gather(table.where, parts, options)
        gathered.notes[:0] = [*table.notes, "a column of dates for each asset (data.date_column)"]
        return replace(gathered, layout="blocks")
    options = _by_name(table, options)
    table = _without_excluded(table, options)
    named = [options.asset_column, options.field, *options.keep]
    data = table.called(at for name in named if name is not None and (at := table.look_up(name)) is not None)
    indexed = split_index(table, options, timed=True, data=data)
    table = indexed.table
    if key := keys.find_key(table, options):
        table = long.widen(table, key, options)
        if table.layout == "melted":
            table = (
                across.by_asset(table, replace(options, layout="auto", field=None))
                if not options.field
                else table
            )
            table = replace(table, layout="long")
        return replace(table, timeline=None) if options.dates in AS_THEY_COME else table
    for doubt in indexed.doubts:
        raise doubt
    if options.dates in AS_THEY_COME:
        table = replace(table, timeline=None)
        table = table.take_rows(slice(None, None, -1)) if options.dates == "newest_first" else table
    table = panel.in_date_order(table)
    if names_columns(table, options):
        return table
    arranged = across.by_asset(table, options)
    if options.layout == "auto":
        if not (table.timeline or options.dates in AS_THEY_COME):
            _refuse_undated_assets(table, options, only_blocks=arranged.layout != "wide")
        _refuse_chained_assets(arranged, table.text)
    return arranged


def names_columns(table: Table, options: DataOptions) -> bool:
    """Whether `data.columns` has named columns of the table as it stands, which settles what they are."""
    wanted = [options.columns] if isinstance(options.columns, str) else options.columns
    is_list = isinstance(wanted, list | tuple) and options.field is None
    return is_list and all(table.look_up(name) is not None for name in wanted)  # type: ignore[union-attr]


def _by_name(table: Table, options: DataOptions) -> DataOptions:
    """Numbers count the file's columns, so they become names before any column goes."""
    names: dict[str, Any] = {}
    for key in ("date_column", "asset_column", "field"):
        wanted = getattr(options, key)
        if wanted is not None and (key != "field" or isinstance(wanted, int)):
            names[key] = table.names[table.pick(wanted, f"data.{key}")]
    return replace(options, **names)


def _without_excluded(table: Table, options: DataOptions) -> Table:
    columns = [column for name in options.exclude if (column := table.look_up(name)) is not None]
    # In a table of fields, LOW is a ticker and not the column Low.
    columns = [
        column for column in columns if not table.header or table.names[column] in map(str, options.exclude)
    ]
    table.excluded.update(name for name in options.exclude if table.look_up(name) in columns)
    if columns:
        table.notes.append(f"left out {listed(table.called(columns))} as asked")
    return table.without(columns)


def _refuse_undated_assets(table: Table, options: DataOptions, *, only_blocks: bool) -> None:
    """Without dates, repeated names are the only sign that several assets share one column."""
    for position, (column, cells) in enumerate(wordy_columns(table).items()):
        is_used = not isinstance(options.columns, int) or column - position < options.columns
        if only_blocks and np.count_nonzero(np.diff(coded(table.cells(column))[1])) >= len(cells):
            continue
        if is_used and 1 < len(cells) < (table.cells(column) != "").sum():
            raise InputError(
                f"{table.where}: {table.column(column)} holds categories such as {cells[0]!r}. If they "
                "are assets, name the column of dates or periods with data.date_column. If not, leave "
                f"it out with {setting('exclude', [table.names[column]])}."
            )


def _refuse_chained_assets(table: Table, texts: dict[str, np.ndarray]) -> None:
    """Assets that never share a moment repeat no date. Their price jumps where the name changes."""
    values = table.values
    if sum(not np.isnan(values[:, column]).all() for column in range(min(values.shape[1], 20))) != 1:
        return
    prices = values[:, np.isnan(values[:, :20]).all(axis=0).argmin()]
    for name, cells in texts.items():
        distinct, codes = coded(cells)
        changes = np.flatnonzero(np.diff(codes))
        if not 1 < len(distinct) <= len(cells) // 3 + 1:
            continue
        usual = Evidence(prices[np.argsort(codes, kind="stable"), None]).move[0]
        with np.errstate(all="ignore"):
            jumps = np.abs(np.log(prices[changes + 1] / prices[changes]))
        are_blocks = len(changes) == len(distinct) - 1
        rows = changes[jumps > max(0.2 if are_blocks else 0.1, 10 * usual)]
        if len(rows) > (0 if are_blocks else len(changes) / 2):
            row = int(rows[0])
            raise InputError(
                f"{table.place(row + 1)}: the price jumps where {name!r} changes from {cells[row]!r} to "
                f"{cells[row + 1]!r}. If these are different assets, set "
                f"{setting('asset_column', name)}. If they are one, set data.layout=quotes."
            )
