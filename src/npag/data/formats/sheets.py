"""An xlsx workbook to a grid for each visible sheet."""

import io
import re
import warnings
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import openpyxl

from npag.data.formats.grid import Grid, make_grid
from npag.data.formats.source import reading


def sheet_grids(where: str, data: bytes, decimal: str) -> list[tuple[str, Grid]]:
    mark = "," if decimal == "comma" else "."
    with reading(where, "an xlsx workbook"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        return [
            (sheet.title, make_grid(f"{where}, sheet {sheet.title!r}", _rows(sheet, mark), None))
            for sheet in book.worksheets
            if sheet.sheet_state == "visible"
        ]


def _rows(sheet: Any, mark: str) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # some programs declare a wrong size
    for number, cells in enumerate(sheet.iter_rows(), 1):
        row = [_text(cell, mark) for cell in cells]
        while row and not row[-1]:
            row.pop()
        yield number, row


def _text(cell: Any, mark: str) -> str:
    value = cell.value
    if value is None:
        return ""
    if type(value) not in (int, float):
        return str(value).removesuffix(" 00:00:00") if cell.is_date else str(value)
    style = cell.number_format
    # A cell that shows 1.5% holds 0.015. Read what it shows, as the same sheet saved as CSV would.
    if "%" in style and "%" in re.sub(r'"[^"]*"|[\\_*].', "", style):
        return f"{Decimal(repr(value)).scaleb(2):f}%".replace(".", mark)
    return repr(value).replace(".", mark)
