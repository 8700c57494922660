"""Long tables, which have a row for each date and asset."""

from dataclasses import replace

import numpy as np

from npag.data.dataset import empty_columns, first_to_last, listed
from npag.data.layout import fields, panel
from npag.data.layout.evidence import FEWEST_ROWS, Evidence
from npag.data.layout.index import AS_THEY_COME
from npag.data.layout.keys import Key
from npag.data.options import DataOptions, setting
from npag.data.table import Table, column_names
from npag.errors import InputError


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
    if options.asset_column is not None or len(quote) < 4 or any(map(fields.role_of, table.numeric_names)):
        return None
    one = table.without(empty_columns(table.values))
    if len(one.names) < 2:
        return None
    quotes = panel.spread(replace(one.take_columns([0]), notes=[]), key.codes, names, options)
    field = fields.choose_field(quotes, options)
    table.notes.append(f"a row for each date and field, of which {names[field]} is used (data.field)")
    return replace(panel.in_date_order(one.take_rows(key.codes == field)), layout="fields")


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
    is_listed = first_to_last(is_known)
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
