"""Which rows of a section are its header, and which of them names its columns."""

import re
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from npag.data.formats.cells import Kind, is_missing
from npag.data.layout.sections import Section
from npag.errors import InputError


@dataclass(frozen=True)
class Header:
    names: list[str] | None
    row: int  # where the names are
    body: np.ndarray
    rows: list[list[str]]  # all of it, from the top, if it has several


def find_header(section: Section, used: np.ndarray, wanted: bool | None) -> Header:
    """`used` tells which columns have anything in them."""
    grid, body, width = section.grid, section.body, int(used.sum())
    if wanted is False:
        return Header(None, body[0], body, [])
    named = _text_header(section, used)
    if named and (len(named[0]) >= width - 1 or not _is_header(section, width, wanted)):
        return _whole(section, *named, body)
    if _is_header(section, width, wanted):
        return _whole(section, grid.row(body[0]), body[0], body[1:])
    return Header(None, body[0], body, [])


def _whole(section: Section, names: list[str], row: int, body: np.ndarray) -> Header:
    """The names with the rows that touch them. An empty cell continues the merged one on its left."""
    grid, top = section.grid, row
    if not len(body) or names != grid.row(row):
        return Header(names, row, body, [])
    while top - 1 in section.above and not _begins_block(section, top):
        top -= 1
    rows: dict[int, list[str]] = {}
    for own in range(top, body[0]):
        cells = (grid.row(own) + [""] * len(names))[: len(names)]
        is_aligned = grid.separator != " " or len(grid.row(own)) == len(names)
        if own == row or (is_aligned and any(cells[1:])):
            rows[own] = _unmerged(cells) if own < row else cells
    told = [cell for cell in names[1:] if cell]
    if len(set(told)) < len(told):
        # No row tells the columns apart alone, as with yfinance's fields over tickers.
        for own in sorted(rows.keys() - {row}, key=lambda own: abs(own - row)):
            pairs = list(zip(rows[min(own, row)], rows[max(own, row)], strict=True))
            if len({pair for pair, name in zip(pairs[1:], names[1:], strict=True) if name}) > len(set(told)):
                names = [
                    name and " ".join(filter(None, pair)) for pair, name in zip(pairs, names, strict=True)
                ]
                break
    return Header(names, row, body, list(rows.values()) if len(rows) > 1 else [])


def _begins_block(section: Section, row: int) -> bool:
    """Whether a blank row ends the header here. It does not if the row beyond it names every column too."""
    grid = section.grid
    if not grid.after_blank[row] or row - 1 not in section.above or grid.separator == " ":
        return bool(grid.after_blank[row])
    beyond, width = grid.row(row - 1), len(grid.row(section.body[0]))
    return not (len(beyond) == width > 2 and all(beyond[1:]))


def _unmerged(cells: list[str]) -> list[str]:
    return list(accumulate(cells, lambda left, cell: cell or left, initial=""))[1:]


def _text_header(section: Section, used: np.ndarray) -> tuple[list[str], int] | None:
    """The names among the text rows above the data, which may also hold units, codes or groups."""
    grid, width = section.grid, int(used.sum())
    candidates: list[tuple[list[str], int]] = []
    for row in reversed(section.above):
        cells = grid.row(row)
        comment = cells[0] == "#" or cells[0].startswith("# ")
        if comment:  # numpy.savetxt writes its header so
            cells = cells[1:] if grid.separator == " " else [cells[0][2:] or "#", *cells[1:]]
        if grid.separator == " " and len(cells) == 2 * (width - 1) > width:
            # The French library aligns names of two words, such as `Lo 30` and `SMALL LoBM`.
            cells = [" ".join(pair) for pair in zip(cells[::2], cells[1::2], strict=True)]
        filled = sum(map(bool, cells))
        touches = row == section.body[0] - 1 and not grid.after_blank[row + 1]
        if comment or not (touches or candidates):
            fits = width - 1 <= filled <= width and (filled > 1 or width == 1 or not cells[0])
        elif touches:  # a wrong length here is an error, reported with the ragged rows
            fits = filled > 1 or width == 1 or (width == 2 and (len(cells) == 1 or not cells[0]))
        else:
            fits = filled == width or (filled == width - 1 and len(cells) >= width and not cells[0])
        fits = fits or (not comment and _covers(section, cells, used))
        if fits and not cells[0].startswith("```"):
            candidates.append((cells, row))
        if _begins_block(section, row) or (candidates and not fits):
            break
    telling = []
    for cells, row in candidates:
        names = [cell for cell in cells if cell]
        units = all(re.fullmatch(r"[(\[].*[)\]]|[-%]|USD|EUR|GBP", name) for name in names[1:] or names)
        if len(set(names)) == len(names) >= width - 1 and not units:
            telling.append((all(map(str.isdigit, names[1:])), cells, row))
    if telling:
        return min(telling, key=lambda own: own[0])[1:]  # names before numeric codes
    return max(candidates, key=lambda own: sum(map(bool, own[0])), default=None)


def _covers(section: Section, cells: list[str], used: np.ndarray) -> bool:
    """Whether a row names every column of data. It may name empty ones too, as for a failed ticker."""
    if section.grid.separator and len(cells) != len(section.grid.row_kinds(section.body[0])):
        return False
    columns = np.flatnonzero(used)[1:].tolist()
    return len(cells) >= len(used) and bool(columns) and all(cells[column] for column in columns)


def _is_header(section: Section, width: int, wanted: bool | None) -> bool:
    """Whether the first row with figures in it is a row of names, such as `Date,7203,6758`."""
    if wanted or len(section.body) < 2:
        return bool(wanted)
    grid, first = section.grid, section.body[0]
    cells, kinds = grid.row(first), grid.row_kinds(first)
    numbers = [cell for cell, kind in zip(cells, kinds, strict=True) if kind == Kind.NUMBER]
    below = grid.row_kinds(section.body[1])
    pairs = list(zip(kinds, below, strict=False))
    over_figures = [under for kind, under in pairs if kind == Kind.WORD and under in (Kind.NUMBER, Kind.DATE)]
    if Kind.DATE in kinds or not all(cell.isdigit() for cell in numbers):
        return cells[0].lower() == "date" or len(over_figures) > 1 + len(numbers)
    if Kind.DATE in over_figures or len(over_figures) > 1:
        return True
    later = [
        cell
        for row in section.body[1:20]
        for cell, kind in list(zip(grid.row(row), grid.row_kinds(row), strict=True))[1:]
        if kind == Kind.NUMBER
    ]
    fractions = bool(later) and np.mean([not cell.lstrip("+-").isdigit() for cell in later]) > 0.7
    counts = len(numbers) > 1 and numbers in (
        [str(number + start) for number in range(len(numbers))] for start in (0, 1)
    )
    corner = not cells[0] and below[0] != Kind.EMPTY and not any(map(is_missing, cells[1:width]))
    if (corner and (counts or fractions)) or (fractions and (counts or bool(over_figures))):
        return True
    stamped = kinds[0] == Kind.NUMBER and len(cells[0]) in (6, 8)
    if (counts and len(numbers) > 2) or (fractions and len(set(numbers)) == len(numbers) > 1 and not stamped):
        raise InputError(
            f"{grid.place(first)}: these whole numbers could be the columns' names or the first row of data. "
            "Set data.header=true or data.header=false."
        )
    return False
