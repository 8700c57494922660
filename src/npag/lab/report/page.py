"""A report as one HTML file that needs no other, with its figures and tables as files beside it."""

import base64
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from npag.lab.report.panels import render
from npag.lab.report.tolerances import latex_table, printed_rows
from npag.lab.storage.files import csv_text, write_files

PAGE, FIGURES, TABLES = "report.html", "figures", "tables"
_LISTING = ".report-files"


@dataclass(frozen=True)
class Plate:
    """A figure, saved as `figures/<name>.png` and `.pdf`."""

    name: str
    figure: Figure
    caption: str


@dataclass(frozen=True)
class Table:
    """Rows of text, the header first, saved as `tables/<name>.csv`."""

    name: str
    rows: list[list[str]]
    caption: str
    is_prose: bool = False


@dataclass
class Section:
    """A part of the page, shown in this order. All its text is plain text."""

    title: str
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    plates: list[Plate] = field(default_factory=list)
    # Results of `tolerance_table`, saved as `tables/<name>.csv` and `.tex`.
    tolerances: dict[str, pd.DataFrame] = field(default_factory=dict)
    tables: list[Table] = field(default_factory=list)
    # Any other table, its header first.
    rows: list[list[str]] = field(default_factory=list)


def write_page(folder: Path, title: str, sections: Sequence[Section]) -> list[Path]:
    """Write `report.html`, `figures/` and `tables/` in `folder`, and return the files, the page first."""
    figures = {
        f"{plate.name}.{kind}": render(plate.figure, kind)
        for section in sections
        for plate in section.plates
        for kind in ("png", "pdf")
    }
    tables = {
        f"{name}.{kind}": text(table)
        for section in sections
        for name, table in section.tolerances.items()
        for kind, text in (("csv", csv_text), ("tex", latex_table))
    }
    tables |= {
        f"{table.name}.csv": csv_text(_frame(table)) for section in sections for table in section.tables
    }
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    page = template.render(
        title=title,
        sections=sections,
        printed_rows=printed_rows,
        embedded=lambda name: base64.b64encode(figures[f"{name}.png"]).decode(),
    )
    written = []
    for place, files in ((folder, {PAGE: page}), (folder / FIGURES, figures), (folder / TABLES, tables)):
        if files:
            write_files(place, files)
        written += [place / name for name in files]
    _remove_leftovers(folder, written)
    return written


def report_files(folder: Path) -> list[Path]:
    """Those that the folder's report wrote."""
    with suppress(OSError, UnicodeError):
        names = (folder / _LISTING).read_text("utf-8").splitlines()
        own = [folder / PAGE, *(folder / FIGURES).glob("*"), *(folder / TABLES).glob("*")]
        return [path for path in own if path.relative_to(folder).as_posix() in names]
    return []


def _remove_leftovers(folder: Path, written: list[Path]) -> None:
    """A file of the last report in this folder would pass for one of this. The user's own files stay."""
    with suppress(OSError):
        for path in set(report_files(folder)) - set(written):
            path.unlink()
    write_files(folder, {_LISTING: "\n".join(path.relative_to(folder).as_posix() for path in written)})


def _frame(table: Table) -> pd.DataFrame:
    """A negative number is no formula, and should reach a spreadsheet as a number."""

    def typed(cell: str) -> object:
        return float(cell) if re.fullmatch(r"-[\d.]+(e[-+]?\d+)?", cell) else cell

    return pd.DataFrame(
        [[name, *map(typed, cells)] for name, *cells in table.rows[1:]], columns=table.rows[0], dtype=object
    )
