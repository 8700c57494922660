"""Named columns of numbers, whatever format they came in."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from npag.data.dataset import empty_columns, listed
from npag.data.timeline import Timeline
from npag.errors import InputError, unknown


class NoRows(InputError):
    """A file without data, as the download of a failed ticker is."""


@dataclass(frozen=True)
class Table:
    """A file's columns before any is chosen. The steps that refine it add to `notes` what they did."""

    where: str
    values: Any  # float64, with NaN for gaps and text; CSR for sparse formats
    names: Sequence[str]
    lines: np.ndarray | None = (
        None  # each row's place in the file, or each cell's; None while it is the position
    )
    unit: str = "row"
    text: dict[str, np.ndarray] = field(default_factory=dict)  # all the cells of each column with text in it
    percent: frozenset[str] = frozenset()  # the columns that are written with percent signs
    labels: np.ndarray | None = None  # for formats that keep them apart from the columns
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    header: Sequence[Sequence[str]] = ()  # every row of it, with merged cells filled in
    timeline: Timeline | None = None
    extras: dict[str, np.ndarray] = field(default_factory=dict)  # a number for each row: weights, times
    vectors: dict[str, np.ndarray] = field(default_factory=dict)  # arrays stored beside it that options name
    files: dict[str, str] = field(default_factory=dict)  # where each column is from, if they were gathered
    excluded: set[str | int] = field(default_factory=set)  # the entries of data.exclude that were found
    layout: str = "wide"

    @property
    def numeric_names(self) -> list[str]:
        return [name for name in self.names if name not in self.text]

    def place(self, row: int, column: int | None = None) -> str:
        line = row + 1 if self.lines is None else self.lines[row]
        if column is None:
            return f"{self.where}, {self.unit} {np.max(line)}"
        if np.ndim(line) and not np.asarray(line)[column]:  # the file has no such cell
            return f"{self.where}, {self.column(column)} at {self.timeline and self.timeline.show(row)}"
        line = np.asarray(line)[column] if np.ndim(line) else line
        return f"{self.files.get(self.names[column], self.where)}, {self.unit} {line}, {self.column(column)}"

    def column(self, column: int) -> str:
        name = self.names[column]
        return name if name.startswith("column ") else f"column {name!r}"

    def look_up(self, name: str | int) -> int | None:
        """The column with this name, in any letter case if that leaves no doubt."""
        for own in (str(name), f"column {name}"):
            if own in self.names:
                return self.names.index(own)
        wanted = str(name).strip().casefold()
        alike = [column for column, own in enumerate(self.names) if own.casefold() == wanted]
        return alike[0] if len(alike) == 1 else None

    def find(self, name: str | int, what: str) -> int:
        if (column := self.look_up(name)) is not None:
            return column
        if len(self.names) > 100:
            raise InputError(f"Unknown {what} {name!r}. {self.where} has {listed(self.names)}.")
        raise unknown(what, str(name), self.names)

    def pick(self, wanted: str | int, what: str) -> int:
        """A column by its name, or by its number: from 1 on the left, or from -1 on the right."""
        width = len(self.names)
        if isinstance(wanted, str) or f"column {wanted}" in self.names:
            return self.find(wanted, what)
        if str(wanted) in self.names and not 1 <= wanted <= width:
            return self.names.index(str(wanted))
        if 1 <= abs(wanted) <= width:
            return wanted - 1 if wanted > 0 else width + wanted
        raise InputError(f"{what}={wanted}, but the columns of {self.where} count from 1 to {width}.")

    def called(self, columns: Iterable[int]) -> list[str]:
        return [self.names[column] for column in columns]

    def numbers(self, column: int) -> np.ndarray:
        values = self.values[:, [column]]
        return np.asarray(values if isinstance(values, np.ndarray) else values.toarray()).ravel()

    def cells(self, column: int) -> np.ndarray:
        """As text if the column has any, and otherwise as numbers."""
        name = self.names[column]
        return self.text[name] if name in self.text else self.numbers(column)

    def take_rows(self, rows: np.ndarray | slice) -> "Table":
        lines = np.arange(1, self.values.shape[0] + 1) if self.lines is None else self.lines
        return replace(
            self,
            values=self.values[rows],
            lines=lines[rows],
            text={name: cells[rows] for name, cells in self.text.items()},
            labels=None if self.labels is None else self.labels[rows],
            timeline=self.timeline and self.timeline[rows],
            extras={name: numbers[rows] for name, numbers in self.extras.items()},
        )

    def take_columns(self, columns: Sequence[int] | np.ndarray) -> "Table":
        if not len(columns):
            raise InputError(f"{self.where} has no column of numbers to use.")
        names = self.called(columns)
        adjacent = (np.diff(columns) == 1).all()  # a slice keeps a mapped file mapped
        values = self.values[:, slice(columns[0], columns[-1] + 1) if adjacent else columns]
        text = {name: self.text[name] for name in names if name in self.text}
        header = [[row[column] for column in columns] for row in self.header]
        lines = self.lines[:, columns] if self.lines is not None and self.lines.ndim == 2 else self.lines
        return replace(self, values=values, names=names, text=text, header=header, lines=lines)

    def renamed(self, names: Sequence[str]) -> "Table":
        new = dict(zip(self.names, column_names(names), strict=True))
        text = {new[name]: cells for name, cells in self.text.items()}
        percent = frozenset(new[name] for name in self.names if name in self.percent)
        return replace(self, names=list(new.values()), text=text, percent=percent, header=())

    def without(self, columns: Sequence[int] | np.ndarray) -> "Table":
        return self.take_columns(np.setdiff1d(np.arange(len(self.names)), columns)) if len(columns) else self


def coded(cells: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """The distinct cells in the order of their first appearance, and each cell's place among them."""
    if cells.dtype.kind not in "OU":
        distinct, first, codes = np.unique(cells, return_index=True, return_inverse=True)
        order = np.argsort(first)
        return list(distinct[order]), np.argsort(order)[codes]
    seen: dict[str, int] = {}
    codes = np.fromiter((seen.setdefault(cell, len(seen)) for cell in cells.tolist()), np.int64, len(cells))
    return list(seen), codes


def wordy_columns(table: Table) -> dict[int, list[str]]:
    """The columns without a number, each with its distinct cells."""
    found = {}
    for column in empty_columns(table.values).tolist() if isinstance(table.values, np.ndarray) else []:
        cells = [cell for cell in dict.fromkeys(table.text.get(table.names[column], [])) if cell]
        # Figures in a spelling that we cannot read must be reported, not passed over.
        if not any(re.search(r"^\W*\d[\d.,]* ?\D{0,4}$|\d[.,]\d", cell[:100]) for cell in cells):
            found[column] = cells
    return found


def column_names(header: Sequence[str]) -> list[str]:
    """Distinct names: a blank becomes `column 3`, and a repeat `name (2)`."""
    names: dict[str, None] = {}
    repeats: dict[str, int] = {}
    for position, cell in enumerate(header, 1):
        name = stem = cell or f"column {position}"
        while name in names:
            repeats[stem] = repeats.get(stem, 1) + 1
            name = f"{stem} ({repeats[stem]})"
        names[name] = None
    return list(names)


def choose_section(where: str, titles: Sequence[str], wanted: int | str | None) -> tuple[int, list[str]]:
    """The position of the section that `data.section` asks for, and a note if there was a choice."""
    if not titles:
        raise NoRows(f"{where} has no rows of numbers.")
    found = [0]
    if isinstance(wanted, str):
        part, folded = wanted.casefold().split(), [title.casefold().split() for title in titles]
        found = [at for at, words in enumerate(folded) if words == part]
        found = found or [at for at, words in enumerate(folded) if " ".join(part) in " ".join(words)]
        if not found and wanted.isdecimal():
            wanted = int(wanted)
    if wanted is not None and not isinstance(wanted, str):
        # A sheet may be called 2024.
        found = [wanted - 1] if 1 <= wanted <= len(titles) else []
        found = found or [at for at, title in enumerate(titles) if str(wanted) in title.split()]
    if not found:
        choices = listed([f"{at} {title or '(untitled)'}" for at, title in enumerate(titles, 1)], most=30)
        raise InputError(f"data.section={wanted} matches no section of {where}. It has: {choices}.")
    title = f" ({titles[found[0]][:80]})" if titles[found[0]] else ""
    among = f", the first of {len(found)} that match" if len(found) > 1 else ""
    return found[0], [f"section {found[0] + 1} of {len(titles)}{title}{among}"] if len(titles) > 1 else []
