"""The steps that returns and labelled data share: choosing columns, refusing bad cells, closing gaps."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from npag.data.dataset import blocks, count, listed
from npag.data.formats.dates import is_date
from npag.data.options import DataOptions
from npag.data.table import Table
from npag.errors import InputError


def choose_columns(table: Table, options: DataOptions, *, drop_categories: bool) -> Table:
    """The columns that `data.columns` asks for, or all that hold numbers."""
    wanted = [options.columns] if isinstance(options.columns, str) else options.columns
    if isinstance(wanted, Sequence):
        columns = [table.find(str(name), "data.columns entry") for name in wanted]
        if len(set(columns)) < len(columns):
            raise InputError(f"data.columns names a column twice: {listed(wanted)}.")
        return table.take_columns(columns)
    table = _drop_unusable(table, drop_categories, wanted)
    if wanted is None:
        return table
    if wanted > len(table.names):
        raise InputError(f"data.columns={wanted}, but {table.where} has {len(table.names)} columns of data.")
    return table.take_columns(range(wanted))


def _drop_unusable(table: Table, drop_categories: bool, most: int | None) -> Table:
    if not isinstance(table.values, np.ndarray):
        return table
    numberless = np.flatnonzero(np.isnan(table.values[0]))
    for _, block in blocks(table.values) if numberless.size else []:
        numberless = numberless[np.isnan(block[:, numberless]).all(axis=0)]
    dropped: dict[str, list[int]] = {"empty": [], "text": []}
    for column in numberless.tolist():
        if most is not None and column - sum(map(len, dropped.values())) >= most:
            break
        name = table.names[column]
        cells = [cell for cell in table.text.get(name, []) if cell]
        # Figures in a spelling that we cannot read must be reported, not passed over.
        if any(re.search(r"^\W*\d[\d.,]* ?\D{0,4}$|\d[.,]\d", cell) for cell in cells):
            continue
        if not drop_categories and 1 < len(set(cells)) < len(cells):
            raise InputError(
                f"{table.where}: {table.column(column)} holds categories such as {cells[0]!r}. "
                "Turn them into numbers, or name the other columns in data.columns."
            )
        dropped["text" if cells else "empty"].append(column)
    for what, columns in dropped.items():
        if columns:
            names = listed([table.names[column] for column in columns])
            table.notes.append(f"left out {count(len(columns), f'{what} column')} ({names})")
    return table.without(dropped["empty"] + dropped["text"])


def refuse_text(table: Table) -> None:
    """Raise for the first cell that is neither a number nor a gap."""
    if not table.text:
        return
    from npag.data.formats.cells import is_missing

    faults, positions = [], {name: column for column, name in enumerate(table.names)}
    for name, cells in table.text.items():
        column = positions[name]
        unread = np.flatnonzero(np.isnan(table.values[:, column])).tolist()
        faults += [(row, column) for row in unread if not is_missing(cells[row])][:1]
    if faults:
        row, column = min(faults)
        cell = table.text[table.names[column]][row]
        remedy = "Mend the cell, or choose other columns with data.columns."
        if is_date(cell):
            remedy = "Dates belong in a column of their own, with one row for each date."
        elif re.fullmatch(r"[-+(]?[\d.,]+%?\)?", cell):
            remedy = "Its decimal mark is not that of the other cells: mend it, or set data.decimal."
        elif cell == table.names[column]:
            remedy = "The header is repeated here: remove this line."
        raise InputError(f"{table.place(row, column)}: {cell[:60]!r} is not a number. {remedy}")


def has_gaps(table: Table) -> bool:
    """Whether any cell is missing. Raises for an infinite one."""
    if not isinstance(table.values, np.ndarray):
        bad = np.flatnonzero(~np.isfinite(table.values.data))
        if bad.size:
            row = int(np.searchsorted(table.values.indptr, bad[0], side="right")) - 1
            raise InputError(f"{table.place(row, table.values.indices[bad[0]])}: the value is not finite.")
        return False
    found = False
    for start, block in blocks(table.values):
        if not np.isfinite(block).all():
            found = True
            for row, column in np.argwhere(np.isinf(block))[:1]:
                raise InputError(f"{table.place(start + row, column)}: the value is infinite.")
    return found


def close_gaps(table: Table, missing: str) -> tuple[Table, np.ndarray | slice]:
    """Apply `data.missing`. Also returns which rows are left."""
    if not has_gaps(table):
        return table, slice(None)
    gaps = np.isnan(table.values)
    rows, per_column = gaps.any(axis=1), gaps.sum(axis=0)
    worst = np.argsort(-per_column, kind="stable")[: np.count_nonzero(per_column)]
    at_fault = listed([f"{table.names[column]} ({per_column[column]})" for column in worst])
    if missing == "keep":
        raise InputError(
            f"{table.place(*np.argwhere(gaps)[0])}: there is no number to keep. data.missing=keep only keeps "
            "codes such as -99.99; choose data.missing=drop_rows, drop_columns or zero."
        )
    if missing == "zero":
        table.notes.append(f"set {count(gaps.sum(), 'missing cell')} to zero")
        return replace(table, values=np.where(gaps, 0.0, table.values)), slice(None)
    if missing == "drop_columns":
        if per_column.all():
            raise InputError(
                f"Every column of {table.where} has gaps, so data.missing=drop_columns leaves none. "
                "Choose data.missing=drop_rows or data.missing=zero."
            )
        names = listed([table.names[column] for column in sorted(worst)])
        table.notes.append(f"dropped {count(len(worst), 'incomplete column')} ({names})")
        return table.without(worst), slice(None)
    if missing == "auto" and 2 * rows.sum() > len(rows):
        whole_tail = int(rows[::-1].argmax())
        tail = f", data.last={whole_tail} for the complete rows at the end" if whole_tail > 1 else ""
        raise InputError(
            f"{table.where}: {rows.sum()} of {len(rows)} rows are incomplete. Gaps by column: {at_fault}. "
            "Choose data.missing=drop_columns, data.missing=zero, data.missing=drop_rows to drop them "
            f"all the same{tail}, or other columns with data.columns."
        )
    table.notes.append(f"dropped {count(rows.sum(), 'incomplete row')} of {len(rows)}")
    return table.take_rows(~rows), ~rows


def require_rows(table: Table) -> None:
    if table.values.shape[0] < 2:
        how = f" ({'; '.join(table.notes)})" if table.notes else ""
        rows = "only one row" if table.values.shape[0] else "no rows"
        raise InputError(f"{table.where} gives {rows} of data{how}. At least two are needed.")


def scaled(table: Table, scale: float) -> Table:
    if scale == 1:
        return table
    table.notes.append(f"times {scale:g}")
    with np.errstate(over="ignore"):
        table = replace(table, values=table.values * float(scale))
    has_gaps(table)  # for an overflow
    return table
