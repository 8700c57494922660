"""The codes that publishers write in place of a missing return."""

from dataclasses import replace

import numpy as np

from npag.data.dataset import blocks, count
from npag.data.table import Table

_FRENCH = (-99.99, -999.0, -999.99, -9999.0)
_FRENCH_FRACTION = -0.9999  # the first of those, in a file that was divided by 100
# Only among fractions are these sure to be no returns.
_CRSP = (-44.0, -55.0, -66.0, -77.0, -88.0, -99.0)
_CRSP_LETTERS = ("A", "B", "C", "D", "E")


def mark_gaps(table: Table, *, keep: bool) -> Table:
    lowest = _lowest(table.values, ())
    codes = [code for code in _FRENCH if lowest < code + 1e-3]
    if abs(lowest - _FRENCH_FRACTION) < 1e-7:
        codes = [_FRENCH_FRACTION]
    if (lowest <= _CRSP[0] or table.text) and _are_fractions(table.values):
        codes += _CRSP
        table = _without_letters(table)
    found = sum(int(_is_code(block, codes).sum()) for _, block in blocks(table.values)) if codes else 0
    if not found:
        return table
    cells = (block[_is_code(block, codes)] for _, block in blocks(table.values))
    example = next(own[0] for own in cells if own.size)
    table.notes.append(f"{count(found, 'cell')} such as {example:g} {'kept' if keep else 'taken as missing'}")
    if keep:
        return table
    values = np.array(table.values)
    for _, block in blocks(values):
        block[_is_code(block, codes)] = np.nan
    return replace(table, values=values)


def _is_code(values: np.ndarray, codes: list[float] | tuple[float, ...]) -> np.ndarray:
    found = np.zeros(values.shape, bool)
    for code in codes:
        found |= np.abs(values - code) < -6e-8 * code  # they may have passed through float32
    return found


def _lowest(values: np.ndarray, but: tuple[float, ...]) -> float:
    others = (np.where(_is_code(block, but), np.nan, block) if but else block for _, block in blocks(values))
    return float(np.fmin.reduce([np.fmin.reduce(block, axis=None) for block in others]))


def _are_fractions(values: np.ndarray) -> bool:
    """Whether the numbers, codes apart, lose no more than everything, and are mostly small."""
    sample = values[:: max(1, values.size // (1 << 16))]
    sample = np.abs(sample[sample >= -1])
    return _lowest(values, _CRSP + _FRENCH) >= -1 and sample.size > 0 and bool(np.median(sample) < 0.25)


def _without_letters(table: Table) -> Table:
    marked = {name: np.isin(cells, _CRSP_LETTERS) for name, cells in table.text.items()}
    if found := sum(int(own.sum()) for own in marked.values()):
        example = next(table.text[name][own][0] for name, own in marked.items() if own.any())
        table.notes.append(f"{count(found, 'cell')} such as {example} taken as missing")
    return replace(table, text={name: np.where(own, "", table.text[name]) for name, own in marked.items()})
