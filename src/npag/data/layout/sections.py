"""Finding the tables in a grid, among titles, notes and totals."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from npag.data.formats.cells import Kind, matches
from npag.data.formats.grid import Grid

_TOTAL = (
    r"(?i:(?:grand |sub)?totals?|sum|summe|gesamt|average|avg\.?|mean|median|min|max|count|"
    r"std\.?(?: ?dev\.?)?|stdev|variance):?"
)
_COMMENT = r"(?is:#|(?:# |```|sources?:|notes?:|copyright |©).*)"
_MOST_NOTES = 30
_FIGURES = (Kind.NUMBER, Kind.DATE)


@dataclass(frozen=True)
class Section:
    """One table of a grid, by row numbers."""

    grid: Grid
    above: list[int]  # the rows of text that lead up to it: titles and headers
    body: np.ndarray
    totals: int

    @property
    def title(self) -> str:
        """The text that stands over the header."""
        block: list[int] = []
        for row in reversed(self.above):
            block.insert(0, row)
            if self.grid.after_blank[row]:
                break
        joiner = " " if self.grid.separator == " " else ", "
        return " ".join(joiner.join(filter(None, self.grid.row(row))) for row in block[:-1][-2:])


def find_sections(grid: Grid) -> list[Section]:
    """Split a grid where a blank row is followed by text.

    Text that interrupts figures without a blank row stays in the table, to be reported as a bad cell:
    a row must never be lost for looking odd.
    """
    if not len(grid.lines):
        return []
    first_cells = grid.cells.take(grid.starts[:-1])
    filled, words = grid.tally(grid.kinds != Kind.EMPTY), grid.tally(grid.kinds == Kind.WORD)
    figures = grid.tally((grid.kinds == Kind.NUMBER) | (grid.kinds == Kind.DATE))
    comment = is_comment(first_cells)
    is_data = ((figures > 0) | (words == 0)) & ~comment
    if grid.separator == " ":
        is_data &= (words <= 1) | (2 * words <= figures)  # a sentence may hold a number too
    # Dashes under a header stand for units, where dashes among figures stand for gaps.
    is_data[1:] &= (figures[1:] > 0) | is_data[:-1] | (grid.kinds[grid.starts[1:-1]] != Kind.EMPTY)
    is_data &= ~_key_value_notes(grid, is_data, filled, figures)
    if grid.separator != " ":
        is_data |= _rows_of_categories(grid, is_data & (figures > 0), ~comment & (figures == 0), words)
    total = is_total(first_cells)

    sections = []
    data = np.flatnonzero(is_data)
    blanks = np.cumsum(grid.after_blank)
    # A break needs text between two rows of data, and a blank row or a title before the last of that text.
    breaks = [
        gap + 1
        for gap in np.flatnonzero(np.diff(np.cumsum(~is_data & ~comment)[data]))
        if blanks[data[gap + 1] - 1] > blanks[data[gap]] or data[gap + 1] - data[gap] > 2
    ]
    previous = 0
    for rows in np.split(data, breaks) if data.size else []:
        end = rows[-1] + 1
        while end < len(filled) and not is_data[end] and _is_broken_row(grid, end, filled[rows[-1]]):
            end += 1
        start = rows[0] + _rows_of_codes(grid, rows[0], end)
        body = np.arange(start, end)
        body = body[~comment[body]]
        kept = len(body) - _count_totals(grid, body, total)
        above = list(range(max(previous, start - _MOST_NOTES), start))
        sections.append(Section(grid, above, body[:kept], len(body) - kept))
        previous = end
    return sections


def is_comment(first_cells: pa.Array) -> np.ndarray:
    return matches(first_cells, _COMMENT)


def is_total(first_cells: pa.Array) -> np.ndarray:
    return matches(first_cells, _TOTAL)


def _runs(chosen: np.ndarray) -> np.ndarray:
    """The start and the end of each stretch of chosen rows."""
    return np.flatnonzero(np.diff(chosen, prepend=False, append=False)).reshape(-1, 2)


def _count_totals(grid: Grid, body: np.ndarray, total: np.ndarray) -> int:
    """The last rows that are labelled so, unless the label is a category above them, or a ticker."""
    if total[body[0]] or not total[body[-1]]:
        return 0
    count = int(total[body[::-1]].argmin())
    labels = grid.cells.take(grid.starts[body[total[body]]]).to_pylist()
    is_series = labels.count(labels[-1]) > (1 if Kind.DATE in grid.row_kinds(body[-1]) else _MOST_NOTES)
    return 0 if is_series or labels[-1] in labels[:-count] else count


def _rows_of_categories(
    grid: Grid, with_figures: np.ndarray, without: np.ndarray, words: np.ndarray
) -> np.ndarray:
    """The rows without a figure that are data all the same, since their words recur down their columns.

    A header's words do not, or else stand over figures.
    """
    at = np.flatnonzero(grid.kinds == Kind.WORD)
    rows, size = np.searchsorted(grid.starts, at, side="right") - 1, len(without)
    is_known, lengths = with_figures[rows], np.diff(grid.starts)
    if not without[rows].any() or (with_figures.any() and not is_known.any()):
        return np.zeros(size, dtype=bool)
    columns = at - grid.starts[rows]
    cells = grid.cells.take(at).dictionary_encode().indices.to_numpy() * (columns.max() + 1) + columns
    _, which, counts = np.unique(cells, return_inverse=True, return_counts=True)
    if not with_figures.any():
        found = without & (2 * np.bincount(rows, counts[which] > 1, size) > words) & (lengths > 1)
        return found & (2 * found.sum() > size > 4)
    recurring = np.bincount(rows, np.isin(cells, cells[is_known]), size)
    strange = ~np.isin(columns, columns[is_known])
    # A word such as `more` may stand for a number, in many rows.
    is_header = np.bincount(rows, strange & ((counts[which] < 3) | (2 * recurring <= words)[rows]), size) > 0
    fits = without & ~is_header & (lengths == np.median(lengths[with_figures]) if grid.separator else True)
    recurs = np.where(grid.after_blank, 2 * recurring > words, recurring > 0)
    found = np.zeros(size, dtype=bool)
    for start, end in _runs(fits).tolist():
        follows = start > 0 and with_figures[start - 1] and not grid.after_blank[start:end].any()
        leads = end < size and with_figures[end] and not grid.after_blank[start + 1 : end + 1].any()
        found[start:end] = (follows and leads) | ((follows or leads) & recurs[start:end])
    return found


def _rows_of_codes(grid: Grid, start: int, end: int) -> int:
    """How many rows, such as `Code,905001,905002`, have a word where the rows below have their dates."""
    for row in range(start, min(end, start + _MOST_NOTES)):
        first, *cells = grid.row(row)
        kind, *kinds = grid.row_kinds(row)
        if kind == Kind.DATE or re.fullmatch(r"(?:1[7-9]|2[01])\d{4}(?:\d\d)?", first):
            # A lone row of codes is the header itself, and is judged as such.
            return row - start if start or row > 1 else 0
        numbers = [cell for cell, own in zip(cells, kinds, strict=True) if own == Kind.NUMBER]
        is_titled = kind == Kind.WORD and not re.search(r"\d", first)
        under_text = row + 1 < end and not np.isin(grid.row_kinds(row + 1), _FIGURES).any()
        if under_text and first:  # a code over merged cells, which the row below tells apart
            under_text = sum(map(bool, grid.row(row + 1))) > 1 + sum(map(bool, cells))
        if not (is_titled or under_text or not (first or numbers)) or not all(map(str.isdigit, numbers)):
            break
    return 0


def _key_value_notes(grid: Grid, is_data: np.ndarray, filled: np.ndarray, figures: np.ndarray) -> np.ndarray:
    """Rows such as `Exported,2024-01-31` that come before the header of a longer table."""
    notes = np.zeros_like(is_data)
    runs = _runs(is_data)
    if not len(runs):
        return notes
    table, table_end = runs[(runs[:, 1] - runs[:, 0]).argmax()]
    width, keyed = filled[table:table_end].max(), grid.kinds[grid.starts[:-1]] == Kind.WORD
    for start, end in runs[runs[:, 0] < table][:_MOST_NOTES]:
        rows = slice(start, end)
        apart = filled[rows].max() < width or grid.after_blank[end:table].any() or not keyed[table]
        pairs = (keyed[rows] & (filled[rows] == 2)).all() and end - start < _MOST_NOTES
        lone = end - start == 1 and figures[start] < figures[table] and (keyed[start] or filled[start] == 1)
        if not (apart and (pairs or lone)):
            break
        notes[rows] = True
    return notes


def _is_broken_row(grid: Grid, row: int, width: int) -> bool:
    """Whether text straight after the figures is a damaged row, rather than a footnote."""
    cells = [cell for cell in grid.row(row) if cell]
    if grid.after_blank[row]:
        return False
    return len(cells) == width or (len(cells) == 1 and re.fullmatch(r"\S*\d\S*", cells[0]) is not None)
