"""Tables in which each asset has its own column of dates, as Bloomberg's add-in writes them."""

from dataclasses import replace

import numpy as np

from npag.data.formats.dates import is_monotonic
from npag.data.layout.index import AS_THEY_COME, column_times, holds_dates
from npag.data.options import DataOptions
from npag.data.table import Table, column_names

_FEWEST_ROWS = 3


def dated_blocks(table: Table, options: DataOptions) -> dict[str, Table]:
    """Each asset's table by its name. Empty if the table is not of this kind, or its dates all agree."""
    if options.date_column is not None or options.dates in AS_THEY_COME or len(table.text) < 2:
        return {}
    starts = [
        at
        for at, name in enumerate(table.names)
        if name in table.text and holds_dates(name, table.text[name])
    ]
    widths = set(np.diff([*starts, len(table.names)]).tolist())
    if len(starts) < 2 or starts[0] or len(widths) > 1 or widths == {1}:
        return {}
    if all(np.array_equal(table.cells(start), table.cells(0)) for start in starts):
        return {}
    width, blocks = widths.pop(), []
    for start in starts:
        block = replace(table.take_columns(range(start, start + width)), notes=[], warnings=[])
        filled = np.flatnonzero(block.cells(0) != "")
        if (
            len(filled) < _FEWEST_ROWS
            or filled[-1] >= len(filled)
            or not np.isnan(block.values[len(filled) :]).all()
        ):
            return {}
        block = block.take_rows(slice(len(filled)))
        times = column_times(block, 0, options)
        if not times or not is_monotonic(times.keys):
            return {}
        blocks.append(block)
    return dict(zip(_titles(table, starts), map(_with_own_names, blocks), strict=True))


def _titles(table: Table, starts: list[int]) -> list[str]:
    """The header's first row that tells the blocks apart, over their numbers or else over their dates."""
    for offset in (1, 0):
        for row in table.header:
            if len({row[start + offset] for start in starts} - {""}) == len(starts):
                return [row[start + offset] for start in starts]
    return column_names([table.names[start + 1] for start in starts])


def _with_own_names(block: Table) -> Table:
    if not block.header:
        return block
    return block.renamed(max(reversed(block.header), key=lambda row: len(set(row[1:]))))
