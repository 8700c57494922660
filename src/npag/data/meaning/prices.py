"""Telling prices from returns, and turning them into returns."""

import re
import warnings
from dataclasses import replace

import numpy as np

from npag.data.dataset import listed
from npag.data.table import Table
from npag.errors import InputError

_FIELD = re.compile(
    r"(?i)(?<![a-z])(?:(?P<adjusted>adj(?:usted)?[ ._]*close|adjusted$)|(?P<close>close|^(?:last|price)$)"
    r"|(?P<other>open|high|low|vol(?:ume|\.)))(?![a-z])"
)
_SAMPLE_CELLS = 1 << 16


def closing_prices(table: Table) -> Table | None:
    """The closing prices, if these are quotes, whose other columns are not assets."""
    fields = [_FIELD.search(name) for name in table.names]
    found = {
        group: [column for column, field in enumerate(fields) if field and field[group]]
        for group in ("adjusted", "close", "other")
    }
    # OPEN and LOW are tickers too, so one such name proves nothing.
    closes = found["adjusted"] or found["close"]
    if not closes or sum(map(bool, found.values())) < 2:
        return None
    table = table.take_columns(closes)
    table.notes.append(f"quotes, of which {listed(table.names, most=3)} is used")
    return table


def holds_prices(table: Table) -> bool:
    """Prices are positive and move little from row to row; returns change sign. Raises if in doubt."""
    in_percent = [name for name in table.names if name in table.percent]
    if len(in_percent) == len(table.names):
        return False
    if in_percent:
        plain = [name for name in table.names if name not in table.percent]
        raise _doubt(table, f"{listed(in_percent)} has percent signs but {listed(plain)} has none")

    rows, columns = table.values.shape
    at = np.unique(np.linspace(0, rows - 2, max(32, _SAMPLE_CELLS // columns)).astype(int))
    levels = table.values[np.append(at, rows - 1)]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # a column may have no number in the sample
        steps = table.values[at + 1] - table.values[at]
        size = np.nanmedian(np.abs(np.where(levels == 0, np.nan, levels)), axis=0)
        steady = ~(np.nanmedian(np.abs(steps), axis=0) > 0.25 * size)
        negative = (levels < 0).sum(axis=0) / (~np.isnan(levels)).sum(axis=0)
        jumpy = np.nanvar(steps, axis=0) > np.nanvar(levels, axis=0)
    seen = ~np.isnan(size)
    signed = seen & (negative > np.where(steady, 0.1, 0))  # oil has had a negative price
    if signed.any():
        typical = np.median(size[signed])
        large = size > np.where(steady & (rows >= 8), 3, 20) * typical
        whole = ~(levels % 1 > 0).any(axis=0)
        counted = whole & ~whole[signed].any() & (rows >= 8)
        odd = [table.names[column] for column in np.flatnonzero(seen & ~signed & (large | counted)).tolist()]
        if odd:
            raise _doubt(table, f"{listed(odd)} looks like prices or counts, and the rest like returns")
        return False
    if not seen.any():
        return False
    if not steady[seen].all() or size[seen].max() < 0.5:
        raise _doubt(table, "the numbers are positive, as prices are, but do not move like prices")
    for name in table.names:
        if re.search(r"(?i)(?<![a-z])volume(?![a-z])", name):
            raise _doubt(table, f"{name} looks like a count of shares, and the rest like prices")
    if (jumpy & (np.abs(size - 1) < 0.2))[seen].all():
        raise _doubt(table, "the numbers stay near 1, like gross returns, from which 1 should be subtracted")
    return True


def _doubt(table: Table, reason: str) -> InputError:
    return InputError(
        f"{table.where}: {reason}. Set data.kind=returns to use the numbers as written, data.kind=prices to "
        "turn them into returns, or choose columns with data.columns."
    )


def percent_returns(table: Table, *, fill: bool) -> Table:
    """The change from each row to the next. With `fill`, a price stands until the next one is known."""
    prices = table.values
    for row, column in np.argwhere(prices <= 0)[:1]:
        raise InputError(
            f"{table.place(row, column)}: the price {prices[row, column]:g} is not positive. Leave the cell "
            "empty if it is unknown, or set data.kind=returns if these are returns."
        )
    earlier = prices[:-1]
    if fill:
        latest = np.maximum.accumulate(np.where(np.isnan(earlier), 0, np.arange(len(earlier))[:, None]))
        earlier = np.take_along_axis(earlier, latest, axis=0)
    with np.errstate(over="ignore"):
        return replace(table.take_rows(slice(1, None)), values=100 * (prices[1:] / earlier - 1))
