"""Which row of a section names its columns."""

import re

import numpy as np

from npag.data.formats.cells import Kind, is_missing
from npag.data.layout.sections import Section
from npag.errors import InputError


def find_header(
    section: Section, width: int, wanted: bool | None
) -> tuple[list[str] | None, int, np.ndarray]:
    """The names, the row they are in, and the rows of data. `width` is the usual count of filled columns."""
    grid, body = section.grid, section.body
    named = _text_header(section, width)
    if wanted is False:
        return None, body[0], body
    if named and (len(named[0]) >= width - 1 or not _is_header(section, width, wanted)):
        return *named, body
    if _is_header(section, width, wanted):
        return grid.row(body[0]), body[0], body[1:]
    return None, body[0], body


def _text_header(section: Section, width: int) -> tuple[list[str], int] | None:
    """The names among the text rows above the data, which may also hold units or groups."""
    grid = section.grid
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
        if fits and not cells[0].startswith("```"):
            candidates.append((cells, row))
        if grid.after_blank[row] or (candidates and not fits):
            break
    for cells, row in candidates:
        names = [cell for cell in cells if cell]
        units = all(re.fullmatch(r"[(\[].*[)\]]|[-%]|USD|EUR|GBP", name) for name in names[1:] or names)
        if len(set(names)) == len(names) >= width - 1 and not units:
            return cells, row
    if len(candidates) > 1 and len(candidates[0][0]) == len(candidates[1][0]):
        # Neither row tells the columns apart alone, as with yfinance's fields over tickers.
        (lower, row), (upper, _) = candidates[:2]
        return [" ".join(filter(None, pair)) for pair in zip(upper, lower, strict=True)], row
    return candidates[-1] if candidates else None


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
