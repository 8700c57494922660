"""A table to returns."""

from dataclasses import replace

import numpy as np

from npag.data.dataset import Dataset, empty_columns
from npag.data.layout import panel, wide
from npag.data.layout.arrange import arrange
from npag.data.meaning import alarms, clean, codes, outcomes, prices
from npag.data.meaning.finish import make_dataset
from npag.data.options import DataOptions
from npag.data.table import Table, wordy_columns
from npag.errors import InputError


class NotReturns(InputError):
    pass


def assets_of(table: Table, options: DataOptions) -> Table:
    """A column of numbers for each asset, and a row for each date."""
    if table.labels is not None or not isinstance(table.values, np.ndarray):
        raise NotReturns(
            f"{table.where} holds sparse or labelled data, not returns. Use problem=classification."
        )
    clean.require_rows(table)
    table = outcomes.take_weights(table, options)
    table = arrange(table, options)
    if table.extras and table.layout in ("long", "blocks"):
        raise InputError(f"{table.where}: data.weights needs a table with one row for each date.")
    table = clean.exclude(table, options)
    named = clean.named_columns(table, options)
    table = named or clean.first_columns(_without_text(table), options)
    table = codes.mark_gaps(table, keep=options.missing == "keep")
    clean.refuse_text(table)
    clean.has_gaps(table)
    if not named and options.missing in ("auto", "drop_rows"):
        table = clean.leave_out(table, {"empty column": empty_columns(table.values).tolist()})
    if table.timeline:
        table = table.take_rows(panel.one_row_each(table, table.timeline.keys, options))
    if table.layout == "wide" and options.layout == "auto" and not named:
        wide.require_assets(table, options)
    return replace(table, text={})


def to_returns(source: str, table: Table, options: DataOptions) -> Dataset:
    if table.timeline and options.missing == "auto":
        clean.require_shared_dates(table)
    are_assets = (
        table.layout != "wide" or options.layout == "wide" or isinstance(options.columns, str | tuple)
    )
    if options.kind == "prices" or (
        options.kind == "auto" and prices.holds_prices(table, are_assets=are_assets)
    ):
        table = prices.percent_returns(table, options)
    else:
        table.warnings[:] = [
            text for text in table.warnings if "newest_first" not in text
        ]  # order is harmless
        table.notes.append("returns in percent" if table.percent & set(table.names) else "returns as written")
        table = clean.latest(table, options.last)
        if options.missing != "keep":
            alarms.warn_of_losses(table)
    table = clean.close_gaps(table, options.missing)
    clean.require_rows(table)
    outcomes.require_weight(table)
    table = clean.scaled(table, options.scale)
    line = table.timeline
    if not line and table.values.shape[1] > len(table.values):
        table.notes.append("more columns than rows (check that each row is a period)")
    return make_dataset(source, table, [f"{line.show(0)} to {line.show(-1)}"] if line else [])


def _without_text(table: Table) -> Table:
    wordy = wordy_columns(table)
    is_asset = table.layout != "wide"  # and then its words are codes, or faults
    kinds = {
        "empty column": [column for column, cells in wordy.items() if not cells],
        "text column": [column for column, cells in wordy.items() if cells and not is_asset],
    }
    return clean.leave_out(table, kinds)
