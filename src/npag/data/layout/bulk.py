"""A long text table, read a piece at a time straight into its array.

Its first and last lines decide the layout, as those of any table do. Anything irregular between them sends
the whole file back to the general reader, so both give the same table.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.csv

from npag.data import limits
from npag.data.formats import cells
from npag.data.formats.cells import Kind
from npag.data.formats.grid import tidy
from npag.data.formats.text import text_grid
from npag.data.layout.sections import find_sections, is_comment, is_total
from npag.data.layout.tabulate import extents_of, read_rows, tabulate
from npag.data.options import DataOptions
from npag.data.table import Table
from npag.errors import InputError

PIECE_BYTES = 1 << 20
END_LINES = 120
_GAPS = ["", "NA", "N/A", "#N/A", "NaN", "nan", "null", "NULL", ".", "?", "-"]


class _Irregular(Exception):
    pass


def bulk_table(where: str, text: bytes, separator: str, options: DataOptions) -> Table | None:
    """None if the text is short, or is not one regular table."""
    if len(text) < PIECE_BYTES or options.section not in (None, 1):
        return None
    start, stop = 0, len(text) - 1
    for _ in range(END_LINES):
        start, stop = text.find(b"\n", start) + 1 or len(text), max(0, text.rfind(b"\n", 0, stop))
    if start >= stop:
        return None
    try:
        return _Reader(where, text, separator, options, start, stop + 1).table()
    except (_Irregular, InputError):  # the general reader has the whole picture, for its message too
        return None


class _Reader:
    def __init__(
        self, where: str, text: bytes, separator: str, options: DataOptions, start: int, stop: int
    ) -> None:
        self.text, self.separator, self.start, self.stop = text, separator, start, stop
        self.lines = text.count(b"\n", start, stop)
        if text.count(b'"', 0, start) % 2 or text.count(b'"', stop) % 2:
            raise _Irregular
        tail = END_LINES + 1 + self.lines
        self.grid = text_grid(where, separator, (1, text[:start]), (tail, text[stop:]))
        sections = find_sections(self.grid)
        if len(sections) != 1:
            raise _Irregular
        self.ends, self.has_totals = tabulate(sections[0], options), bool(sections[0].totals)
        lines = np.asarray(self.ends.lines)
        self.body, self.head = np.searchsorted(self.grid.lines, lines), int((lines < tail).sum())
        if min(self.head, len(lines) - self.head) < END_LINES // 2:
            raise _Irregular
        self.mark = "comma" if "decimal commas" in self.ends.notes else "point"
        # Ends without a decimal mark say nothing about it, so the middle must have none either.
        marked = cells.matches(self.grid.cells.filter(self.grid.kinds == Kind.NUMBER), ".*[.,].*")
        self.may_be_marked = options.decimal != "auto" or bool(marked.any())
        self.width = len(self.ends.names)
        self.length = len(self.grid.row_kinds(self.body[0]))

    def table(self) -> Table:
        most = len(self.body) + self.lines
        limits.check_size(self.ends.where, 8 * most * self.width)
        values, lines, as_text = np.empty((most, self.width)), np.empty(most, np.int64), set(self.ends.text)
        while True:
            rows, known, text = 0, len(as_text), {name: np.empty(most, object) for name in as_text}
            for piece in self._pieces(frozenset(as_text)):
                if piece.percent != self.ends.percent:
                    raise _Irregular
                own = slice(rows, rows := rows + len(piece.values))
                values[own], lines[own] = piece.values, np.asarray(piece.lines)
                as_text |= piece.text.keys()
                for name in text:
                    text[name][own] = piece.text[name]
            # If a column's text began late, its earlier cells are needed, and the pieces are read again.
            if len(as_text) == known:
                text = {name: text[name][:rows] for name in self.ends.names if name in text}
                return replace(self.ends, values=values[:rows], lines=lines[:rows], text=text)

    def _pieces(self, as_text: frozenset[str]) -> Iterator[Table]:
        blank = Table(self.ends.where, None, self.ends.names)
        ends = read_rows(blank, self.grid, self.body, self.mark, as_text)
        yield ends.take_rows(slice(self.head))
        start, line = self.start, END_LINES + 1
        size = max(PIECE_BYTES, 1000 * self.width)  # pyarrow has a cost for each column of each piece
        while start < self.stop:
            stop = self.text.find(b"\n", min(start + size, self.stop - 1)) + 1
            piece = self.text[start:stop]
            if piece.count(b'"') % 2:
                raise _Irregular
            rows = piece.count(b"\n")
            table = self._plain(blank, piece, np.arange(line, line + rows), as_text)
            yield table or self._by_cell(blank, piece, line, as_text)
            start, line = stop, line + rows
        yield ends.take_rows(slice(self.head, None))

    def _plain(self, blank: Table, piece: bytes, lines: np.ndarray, as_text: frozenset[str]) -> Table | None:
        """None unless every line is a row, with plain numbers wherever no text is expected."""
        names = [*blank.names, *(f"\0{at}" for at in range(self.width, self.length))]
        types = {name: pa.large_string() if name in as_text else pa.float64() for name in names}
        if (self.separator == " " and as_text) or self.ends.percent:
            return None
        try:
            frame = pyarrow.csv.read_csv(
                pa.BufferReader(piece),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(piece) + 1),
                pyarrow.csv.ParseOptions(delimiter=self.separator),
                pyarrow.csv.ConvertOptions(
                    column_types=types,
                    null_values=_GAPS[self.separator == " " :],
                    decimal_point="," if self.mark == "comma" else ".",
                ),
                memory_pool=pa.system_memory_pool(),
            )
        except pa.ArrowInvalid:
            return None
        if len(frame) != len(lines) or any(own.null_count < len(own) for own in frame.columns[self.width :]):
            return None
        values, text = np.empty((len(frame), self.width), order="F"), {}
        for column, (name, own) in enumerate(zip(blank.names, frame.columns, strict=False)):
            if name not in as_text:
                values[:, column] = own.to_numpy()
                continue
            coded = own.combine_chunks().dictionary_encode()
            distinct, codes = tidy(coded.dictionary.to_pylist()), coded.indices.to_numpy()
            is_note = column == 0 and (is_comment(distinct) | is_total(distinct)).any()
            if is_note or cells.contains(distinct, '"').any():
                return None
            at, kinds = np.arange(len(distinct))[:, None], cells.classify(distinct)[:, None]
            read = cells.read_cells(Table("", None, [name]), distinct, at, kinds, self.mark, None, as_text)
            if read.percent:
                return None
            values[:, column], text[name] = read.values[codes, 0], read.text[name][codes]
        has_numbers = ~np.isnan(values).all(axis=1)
        is_marked = not self.may_be_marked and (values != np.round(values))[~np.isnan(values)].any()
        if not has_numbers.all() or (is_marked and self.separator != ","):
            return None
        return replace(blank, values=values, lines=lines, text=text)

    def _by_cell(self, blank: Table, piece: bytes, line: int, as_text: frozenset[str]) -> Table:
        grid = text_grid(blank.where, self.separator, (line, piece))
        if not len(grid.lines):
            raise _Irregular
        first_cells = grid.cells.take(grid.starts[:-1])
        if self.has_totals and is_total(first_cells).any():
            raise _Irregular
        body = np.flatnonzero(~is_comment(first_cells))
        figures = grid.tally((grid.kinds == Kind.NUMBER) | (grid.kinds == Kind.DATE))
        words = grid.tally(grid.kinds == Kind.WORD)
        is_row = (np.diff(grid.starts) >= self.width) & (extents_of(grid) <= self.width)
        is_row &= (figures > 0) & ((self.separator != " ") | (words <= 1))
        marked = cells.matches(grid.cells.filter(grid.kinds == Kind.NUMBER), ".*[.,].*")
        if not is_row[body].all() or (marked.any() and not self.may_be_marked):
            raise _Irregular
        return read_rows(blank, grid, body, self.mark, as_text)
