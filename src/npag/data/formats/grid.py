"""Rows of text cells, as a text file or a sheet holds them."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from npag.data import limits
from npag.data.formats.cells import classify, matches

_BATCH_CELLS = 1 << 16


@dataclass(frozen=True)
class Grid:
    """Cells end to end, because rows differ in length and Python strings take far more room."""

    where: str
    cells: pa.Array
    kinds: np.ndarray
    starts: np.ndarray  # row r is cells[starts[r] : starts[r + 1]]
    lines: np.ndarray  # where each row begins, from 1
    after_blank: np.ndarray  # rows without content are left out, and marked on the next one
    separator: str | None  # None for a sheet
    open_ended: bool  # the last line has no line end

    def row(self, row: int) -> list[str]:
        return self.cells[self.starts[row] : self.starts[row + 1]].to_pylist()

    def row_kinds(self, row: int) -> np.ndarray:
        return self.kinds[self.starts[row] : self.starts[row + 1]]

    def tally(self, chosen: np.ndarray) -> np.ndarray:
        """For each row, how many of its cells are `chosen`."""
        return np.add.reduceat(chosen, self.starts[:-1], dtype=np.int32)

    def place(self, row: int) -> str:
        return f"{self.where}, {'line' if self.separator else 'row'} {self.lines[row]}"


def make_grid(
    where: str, rows: Iterable[tuple[int, list[str]]], separator: str | None, *, open_ended: bool = False
) -> Grid:
    """A grid from rows and their line numbers."""
    chunks: list[pa.Array] = []
    batch: list[list[str]] = []
    starts, lines, after_blank = [0], [], []
    blank, stored = True, 0
    for line, row in rows:
        if not any(map(str.strip, row)):
            blank = True
            continue
        batch.append(row)
        starts.append(starts[-1] + len(row))
        lines.append(line)
        after_blank.append(blank)
        blank = False
        if starts[-1] - stored > _BATCH_CELLS:
            limits.check_size(where, 8 * starts[-1])
            chunks.append(tidy(chain.from_iterable(batch)))
            batch, stored = [], starts[-1]
    chunks.append(tidy(chain.from_iterable(batch)))
    kinds = np.concatenate([classify(chunk) for chunk in chunks])
    cells = pa.concat_arrays(chunks)
    return Grid(
        where, cells, kinds, np.array(starts), np.array(lines), np.array(after_blank), separator, open_ended
    )


def tidy(texts: Iterable[str]) -> pa.Array:
    """Cells without their padding, and with full-width figures as plain ones."""
    cells = pc.utf8_trim_whitespace(pa.array(list(texts), pa.large_string()))
    if pc.all(pc.string_is_ascii(cells)).as_py() is False:
        wide = matches(cells, "[-.,%]*[\uff05\uff0b-\uff19][-.,%\uff05\uff0b-\uff19]*")
        plain = [unicodedata.normalize("NFKC", cell) for cell in cells.filter(wide).to_pylist()]
        cells = pc.replace_with_mask(cells, pa.array(wide), pa.array(plain, pa.large_string()))
    return cells
