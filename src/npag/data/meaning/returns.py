"""A table to returns."""

from dataclasses import replace

import numpy as np

from npag.data.dataset import Dataset, blocks, count, make_dataset
from npag.data.layout.index import Timeline, split_index
from npag.data.meaning import clean, prices
from npag.data.options import DataOptions
from npag.data.table import Table
from npag.errors import InputError

_GAP_CODES = (-99.99, -999.0, -999.99, -9999.0)
_FRACTION_CODE = -0.9999  # the first of those, in a file that was divided by 100


def to_returns(source: str, table: Table, options: DataOptions) -> Dataset:
    if table.labels is not None or not isinstance(table.values, np.ndarray):
        raise InputError(
            f"{table.where} holds sparse or labelled data, not returns. Use problem=classification."
        )
    clean.require_rows(table)
    table, timeline = split_index(table, options, timed=True)
    # Without dates, repeated names are the only sign that several assets share one column.
    dated = timeline is not None or options.dates == "ignore"
    quotes = None if isinstance(options.columns, str | tuple) else prices.closing_prices(table)
    table = clean.choose_columns(quotes or table, options, drop_categories=dated)
    clean.refuse_text(table)
    table = _mark_gap_codes(table, keep=options.missing == "keep")
    gaps = clean.has_gaps(table)
    if timeline:
        table, timeline = _in_date_order(table, timeline)

    if options.kind == "prices" or (options.kind == "auto" and prices.holds_prices(table)):
        closed = np.isnan(table.values).all(axis=1) if gaps else np.zeros(1, dtype=bool)
        if closed.any():
            table.notes.append(f"dropped {count(closed.sum(), 'row')} without any price")
            table, timeline = table.take_rows(~closed), timeline and timeline[~closed]
        table = prices.percent_returns(table, fill=options.missing == "zero")
        timeline = timeline and timeline[1:]
        order = "" if timeline else ", taking the first row as the oldest"
        table.notes.append(f"prices turned into percent returns{order}")
    else:
        table.notes.append("returns in percent" if table.percent & set(table.names) else "returns as written")

    if options.last is not None and options.last < len(table.values):
        table.notes.append(f"the last {options.last} of {len(table.values)} rows")
        latest = slice(-options.last, None)
        table, timeline = table.take_rows(latest), timeline and timeline[latest]
    table, kept = clean.close_gaps(table, options.missing)
    clean.require_rows(table)
    table = clean.scaled(table, options.scale)
    if not timeline and table.values.shape[1] > len(table.values):
        table.notes.append("more columns than rows (check that each row is a period)")
    span = [f"{timeline[kept].show(0)} to {timeline[kept].show(-1)}"] if timeline else []
    values = table.values if isinstance(table.values, np.memmap) else np.ascontiguousarray(table.values)
    return make_dataset(source, values, None, table.names, span + table.notes)


def _mark_gap_codes(table: Table, *, keep: bool) -> Table:
    lowest = np.fmin.reduce([np.fmin.reduce(block, axis=None) for _, block in blocks(table.values)])
    codes = [code for code in _GAP_CODES if lowest < code + 1e-3]
    if abs(lowest - _FRACTION_CODE) < 1e-7:
        codes = [_FRACTION_CODE]

    def is_code(values: np.ndarray) -> np.ndarray:
        # The tolerance is for codes that passed through float32.
        return np.any([np.abs(values - code) < -6e-8 * code for code in codes], axis=0)

    found = sum(int(is_code(block).sum()) for _, block in blocks(table.values)) if codes else 0
    if not found:
        return table
    example = next(block[is_code(block)][0] for _, block in blocks(table.values) if is_code(block).any())
    table.notes.append(f"{count(found, 'cell')} such as {example:g} {'kept' if keep else 'taken as missing'}")
    if keep:
        return table
    values = np.array(table.values)
    for _, block in blocks(values):
        block[is_code(block)] = np.nan
    return replace(table, values=values)


def _in_date_order(table: Table, timeline: Timeline) -> tuple[Table, Timeline]:
    order = np.argsort(timeline.keys, kind="stable")
    keys = timeline.keys[order]
    for at in np.flatnonzero(keys[1:] == keys[:-1])[:1]:
        raise InputError(
            f"{table.place(order[at + 1])}: the date {timeline.show(order[at])} is there twice. Give each "
            "date one row and each asset one column, or keep the rows as they are with data.dates=ignore."
        )
    if (np.diff(order) > 0).all():
        return table, timeline
    table.notes.append("put in date order")
    return table.take_rows(order), timeline[order]
