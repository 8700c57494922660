"""A section of a grid to a table of numbers."""

import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from npag.data import limits
from npag.data.dataset import count, empty_columns
from npag.data.formats import cells
from npag.data.formats.cells import Kind
from npag.data.formats.grid import Grid
from npag.data.layout.header import find_header
from npag.data.layout.sections import Section
from npag.data.options import DataOptions
from npag.data.table import NoRows, Table, column_names
from npag.errors import InputError


def tabulate(section: Section, options: DataOptions) -> Table:
    grid = section.grid
    extents = extents_of(grid)
    used = np.zeros(extents[section.body].max(), dtype=bool)
    for row in section.body[:: max(1, len(section.body) // 50)]:
        used[: extents[row]] |= grid.row_kinds(row)[: extents[row]] != Kind.EMPTY
    found = find_header(section, used, options.header)
    if not len(body := found.body):
        raise NoRows(f"{grid.where} has no rows of numbers.")
    header, width = _fit(grid, found.names, found.row, body, extents[body], options)
    limits.check_size(grid.where, 8 * len(body) * width)
    if grid.open_ended and body[-1] == len(grid.lines) - 1:
        _refuse_cut_number(grid, body[-100:])

    blank = Table(grid.where, None, column_names(header), unit="line" if grid.separator else "row")
    is_shifted = bool(found.names and found.names[0] and not header[0])
    rows = [([""] * is_shifted + row + [""] * width)[:width] for row in found.rows]
    mark = "point" if grid.separator is None and options.decimal == "auto" else options.decimal
    table = read_rows(replace(blank, header=rows), grid, body, mark)
    if section.totals:
        table.notes.append(f"left out {count(section.totals, 'row')} of totals")
    return table


def read_rows(blank: Table, grid: Grid, body: np.ndarray, mark: str, as_text: Collection[str] = ()) -> Table:
    # A sheet leaves out the empty cells that end a row.
    offsets = np.arange(len(blank.names))
    present = offsets < np.diff(grid.starts)[body, None]
    at = np.where(present, grid.starts[body, None] + offsets, 0)
    kinds = np.where(present, grid.kinds[at], np.uint8(Kind.EMPTY))
    blank = replace(blank, lines=grid.lines[body])
    return cells.read_cells(blank, grid.cells, at, kinds, mark, grid.separator, as_text)


def without_spacers(table: Table) -> Table:
    """Leave out the columns that have neither a name nor a cell."""
    unnamed = [
        at for at, name in enumerate(table.names) if name == f"column {at + 1}" and name not in table.text
    ]
    return table.without(empty_columns(table.values, np.array(unnamed, dtype=int)))


def extents_of(grid: Grid) -> np.ndarray:
    """Each row's length without its trailing empty cells."""
    last = grid.starts[1:] - 1
    if (grid.kinds[last] == Kind.EMPTY).any():
        filled = np.flatnonzero(grid.kinds != Kind.EMPTY)
        last = filled[np.searchsorted(filled, last, side="right") - 1]
    return last + 1 - grid.starts[:-1]


def _fit(
    grid: Grid,
    header: list[str] | None,
    header_row: int,
    body: np.ndarray,
    extents: np.ndarray,
    options: DataOptions,
) -> tuple[list[str], int]:
    """The header at the table's width, once every row is known to have that width."""
    names = list(header or [])
    while names and not names[-1]:
        names.pop()
    if grid.separator is None:
        width = max(len(names), int(extents.max()))
        return names + [""] * (width - len(names)), width

    lengths = np.diff(grid.starts)[body]
    tally = np.bincount(lengths)
    commonest = np.flatnonzero(tally == tally.max())
    usual = len(header) if header and len(header) in commonest else int(commonest[-1])
    if header and lengths[0] == len(header) and lengths.max() == len(header):
        usual = len(header)
    width = int(extents[lengths == usual].max())
    if header and len(header) < width:
        # R and the French library leave out the name of the column of row labels.
        labelled = options.index or (options.index is None and _labels_rows(grid, body))
        names = ["", *names] if len(header) == width - 1 and labelled else names
        fits = len(names) == width
    else:
        fits = len(names) <= usual
    if not fits:
        raise InputError(
            f"{grid.place(header_row)}: the header has {count(len(names), 'name')}, but line "
            f"{grid.lines[body[lengths == usual][0]]} has {count(usual, 'cell')}. "
            "Mend the file, or pass over the header with data.header=false."
        )
    width = max(width, len(names))
    ragged = np.flatnonzero((lengths < width) | (extents > width))
    if ragged.size:
        row = body[ragged[0]]
        cut = " The file looks truncated." if row == len(grid.lines) - 1 and lengths[-1] < width else ""
        raise InputError(
            f"{grid.place(row)} has {count(lengths[ragged[0]], 'cell')} where the table has {width}.{cut}"
        )
    return names + [""] * (width - len(names)), width


def _refuse_cut_number(grid: Grid, rows: np.ndarray) -> None:
    """Raise if the file stops within a number, which shows where all the others have as many decimals."""
    *others, last = grid.cells.take(grid.starts[rows + 1] - 1).to_pylist()
    shapes = [re.fullmatch(r"-?\d+[.,](\d+)", cell) for cell in others]
    decimals = {len(shape[1]) if shape else 0 for shape in shapes}
    cut = re.fullmatch(r"-|-?\d+[.,]?(\d*)", last)
    if len(others) >= 20 and len(decimals) == 1 and cut and len(cut[1] or "") < min(decimals):
        raise InputError(
            f"{grid.place(rows[-1])}: the file stops at {last!r}, which is shorter than the numbers above "
            "it, and looks truncated. If it is whole, add a line end."
        )


def _labels_rows(grid: Grid, body: np.ndarray) -> bool:
    firsts = grid.cells.take(grid.starts[body])
    if not (grid.kinds[grid.starts[body]] == Kind.NUMBER).all():
        return True
    return bool(cells.matches(firsts, r"\d+").all()) and len(firsts.unique()) == len(firsts)
