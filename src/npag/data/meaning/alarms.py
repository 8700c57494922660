"""Warnings of values that can hardly be true."""

from collections.abc import Callable

import numpy as np

from npag.data.dataset import blocks
from npag.data.table import Table

_JUMP = 8  # a factor. Above it lie a change from pence to pounds, a lost decimal mark and a large split.
_MOST_SHOWN = 3


def warn_of_jumps(table: Table) -> None:
    """For percent returns that came from prices."""

    def describe(change: float) -> str:
        factor = 1 + change / 100
        how = f"is {factor:.3g} times" if factor > 1 else f"is 1/{1 / max(factor, 1e-300):.3g} of"
        return f"the price {how} the one before. Check for a change of unit, a split or a typing error"

    _warn(table, lambda block: (block >= 100 * (_JUMP - 1)) | (block <= 100 / _JUMP - 100), describe)


def warn_of_losses(table: Table) -> None:
    """For returns as they were written, in percent or as fractions."""
    sample = np.abs(table.values[:: max(1, table.values.size // (1 << 16))])
    sample = sample[sample > 0]
    are_fractions = not table.percent and sample.size and np.quantile(sample, 0.8) < 0.15
    reading = ", if these are fractions" if are_fractions else ""
    _warn(
        table,
        lambda block: block < (-1 if are_fractions else -100),
        lambda value: f"the return {value:g} is below -100%{reading}",
    )


def _warn(table: Table, is_odd: Callable[[np.ndarray], np.ndarray], describe: Callable[[float], str]) -> None:
    found = 0
    for start, block in blocks(table.values):
        odd = is_odd(block)
        if odd.any():
            for row, column in np.argwhere(odd)[: max(0, _MOST_SHOWN - found)].tolist():
                table.warnings.append(
                    f"{table.place(start + row, column)}: {describe(float(block[row, column]))}"
                )
            found += int(odd.sum())
    if found > _MOST_SHOWN:
        table.warnings.append(f"{found - _MOST_SHOWN} more cells are like these")
