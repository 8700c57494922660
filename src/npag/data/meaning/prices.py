"""Telling prices from returns, and turning them into returns."""

import re
from dataclasses import replace

import numpy as np

from npag.data.dataset import blocks, count, first_to_last, listed
from npag.data.layout.evidence import Evidence
from npag.data.meaning import alarms, clean
from npag.data.options import DataOptions, setting
from npag.data.table import Table
from npag.errors import InputError


def holds_prices(table: Table, *, are_assets: bool) -> bool:
    """Prices are positive and move little from row to row; returns change sign. Raises if in doubt."""
    in_percent = [name for name in table.names if name in table.percent]
    if len(in_percent) == len(table.names):
        return False
    if in_percent:
        plain = [name for name in table.names if name not in table.percent]
        raise _doubt(table, f"{listed(in_percent)} has percent signs but {listed(plain)} has none")

    own, is_long = Evidence(table.values), len(table.values) >= 8
    seen = ~np.isnan(own.size)
    signed = seen & (own.negative > np.where(own.is_steady, 0.1, 0))  # oil has had a negative price
    if signed.any():
        large = own.size > np.where(own.is_steady & is_long, 3, 20) * np.median(own.size[signed])
        counted = own.is_whole & ~own.is_whole[signed].any() & is_long
        odd = seen & ~signed & (large | counted)
        if odd.any() and not table.timeline and (keys := _repeated_codes(table, np.flatnonzero(odd))):
            raise InputError(
                f"{table.where}: {listed(keys)} could name the rows of a long table. If so, name its assets "
                "with data.asset_column and its periods with data.date_column, or call the periods' columns "
                "Year and Month. If not, choose columns with data.columns."
            )
        if odd.any() and (signed.sum() < odd.sum() or (own.roughness[signed] < 0.3).all()):
            names = table.called(np.flatnonzero(signed))
            raise _doubt(table, f"{listed(names)} has negative numbers, and the rest look like prices", names)
        if odd.any():
            names = table.called(np.flatnonzero(odd))
            raise _doubt(
                table, f"{listed(names)} looks like prices or counts, and the rest like returns", names
            )
        return False
    if not seen.any():
        return False
    is_tiny = own.size[seen].max() < 0.5
    if not own.is_steady[seen].all() or is_tiny:
        raise _doubt(table, "the numbers are positive, as prices are, but do not move like prices")
    for name in () if are_assets else table.names:
        if re.search(r"(?i)(?<![a-z])volume(?![a-z])", name):
            raise _doubt(table, f"{name} looks like a count of shares, and the rest like prices", [name])
    if ((own.roughness > 1) & (np.abs(own.size - 1) < 0.2))[seen].all():
        raise _doubt(table, "the numbers stay near 1, like gross returns, from which 1 should be subtracted")
    return True


def _repeated_codes(table: Table, columns: np.ndarray) -> list[str]:
    """These columns, if there are several and each has only a few values."""
    is_code = (2 * len(np.unique(table.values[:, column])) <= len(table.values) for column in columns)
    return table.called(columns) if len(columns) > 1 and all(is_code) else []


def _doubt(table: Table, reason: str, odd: list[str] | None = None) -> InputError:
    if odd:
        return InputError(
            f"{table.where}: {reason}. Leave it out with {setting('exclude', odd[:50])}. If all the columns "
            "are of one kind, set data.kind=returns or data.kind=prices."
        )
    return InputError(
        f"{table.where}: {reason}. Set data.kind=returns to use the numbers as written, data.kind=prices to "
        "turn them into returns, or choose columns with data.columns."
    )


def percent_returns(table: Table, options: DataOptions) -> Table:
    """The change from each row to the next, for the last `options.last` of them."""
    table = _unlisted_as_missing(table)
    if clean.has_gaps(table):
        table = _on_shared_dates(table, options)
    rows = len(table.values) - 1
    first = rows - min(options.last or rows, rows)
    prices = table.values
    if options.missing == "zero":  # a price stands until the next one is known
        known = np.maximum.accumulate(np.where(np.isnan(prices), 0, np.arange(len(prices))[:, None]))
        prices = np.take_along_axis(prices, known, axis=0)
    for start, block in blocks(prices[first:]):
        for row, column in np.argwhere(block <= 0)[:1]:
            raise InputError(
                f"{table.place(first + start + row, column)}: the price {block[row, column]:g} is not "
                "positive. Leave the cell empty if it is unknown, or the column out with "
                f"{setting('exclude', [table.names[column]])}."
            )
    with np.errstate(all="ignore"):
        changes = table.values[first + 1 :] / prices[first:-1]
        changes -= 1
        changes *= 100
    order = "" if table.timeline else ", taking the first row as the oldest"
    if options.dates == "newest_first":
        order = ", taking the last row as the oldest"
    table.notes.append(f"prices turned into percent returns{order}")
    if first:
        table.notes.append(f"the last {options.last} of {rows} rows")
    table = replace(table.take_rows(slice(first + 1, None)), values=changes)
    alarms.warn_of_jumps(table)
    return table


def _unlisted_as_missing(table: Table) -> Table:
    """Some sources write 0 before an asset's first price, and after its last."""
    columns = np.flatnonzero(np.any([(block == 0).any(axis=0) for _, block in blocks(table.values)], axis=0))
    if not columns.size:
        return table
    own = table.values[:, columns]
    priced = (own != 0) & ~np.isnan(own)
    inside = first_to_last(priced)
    if not (unlisted := (own == 0) & ~inside).any():
        return table
    names = listed(table.called(columns[unlisted.any(axis=0)]))
    table.notes.append(
        f"{count(unlisted.sum(), 'zero')} before the first price or after the last taken as missing ({names})"
    )
    values = np.array(table.values)
    values[:, columns] = np.where(unlisted, np.nan, own)
    return replace(table, values=values)


def _on_shared_dates(table: Table, options: DataOptions) -> Table:
    """Drop rows before returns are taken, so that the move across one comes with the next."""
    gaps = np.isnan(table.values)
    if (closed := gaps.all(axis=1)).any():
        table.notes.append(f"dropped {count(closed.sum(), 'row')} without any price")
        table, gaps = table.take_rows(~closed), gaps[~closed]
    shared = np.flatnonzero(~gaps.any(axis=1))
    if options.missing not in ("auto", "drop_rows") or len(shared) < 2:
        return table
    between = gaps.any(axis=1)
    between[: shared[0]] = between[shared[-1] :] = False
    kept = np.flatnonzero(~between)
    start = kept[max(0, len(kept) - 1 - (options.last or len(kept)))]
    if not between[start:].any():
        return table.take_rows(~between) if between.any() else table
    if options.missing == "auto" and 2 * gaps[start:].any(axis=1).sum() > len(gaps) - start:
        raise clean.too_many_gaps(table.take_rows(slice(start, None)), lead=1)
    lacking = listed(table.called(np.flatnonzero(gaps[start:][between[start:]].any(axis=0))))
    table.notes.append(
        "returns between the dates that all assets share, passing over "
        f"{count(between[start:].sum(), 'row')} without a price for {lacking} (data.missing)"
    )
    spans = np.diff(shared[shared >= start])
    if spans.max() > max(10, 5 * np.median(spans)):
        row = shared[shared >= start][spans.argmax() + 1]
        table.warnings.append(
            f"{table.place(row)}: one return spans {spans.max()} rows, since a price is missing before it"
        )
    return table.take_rows(~between)
