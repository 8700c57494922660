"""The steps that returns and labelled data share: choosing columns, refusing bad cells, closing gaps."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from npag.data.dataset import blocks, count, listed
from npag.data.formats.dates import is_date
from npag.data.options import DataOptions, setting
from npag.data.table import Table
from npag.errors import InputError


def exclude(table: Table, options: DataOptions) -> Table:
    wanted = [name for name in options.exclude if name not in table.excluded]
    columns = [table.find(name, "data.exclude entry") for name in wanted]
    if columns:
        table.notes.append(f"left out {listed(table.called(columns))} as asked")
    return table.without(columns)


def named_columns(table: Table, options: DataOptions) -> Table | None:
    """The columns that `data.columns` names, if it does."""
    wanted = [options.columns] if isinstance(options.columns, str) else options.columns
    if not isinstance(wanted, Sequence):
        return None
    columns = [table.find(name, "data.columns entry") for name in wanted]
    if len(set(columns)) < len(columns):
        raise InputError(f"data.columns names a column twice: {listed(wanted)}.")
    return table.take_columns(columns)


def first_columns(table: Table, options: DataOptions) -> Table:
    if not isinstance(wanted := options.columns, int | np.integer):
        return table
    if wanted > len(table.names):
        raise InputError(f"data.columns={wanted}, but {table.where} has {len(table.names)} columns of data.")
    return table.take_columns(range(wanted))


def leave_out(table: Table, kinds: dict[str, list[int]], hint: str = "") -> Table:
    """Drop columns, and say which of each kind."""
    for kind, columns in kinds.items():
        if columns:
            table.notes.append(
                f"left out {count(len(columns), kind)} ({listed(table.called(columns))}){hint}"
            )
    return table.without([column for columns in kinds.values() for column in columns])


def refuse_text(table: Table, *, may_be_categories: bool = False) -> None:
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
        named = [table.names[column]]
        remedy = f"Mend the cell, or leave the column out with {setting('exclude', named)}."
        remedy += f" If it holds categories, set {setting('categories', named)}." * may_be_categories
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


def close_gaps(table: Table, missing: str) -> Table:
    """Apply `data.missing`."""
    if not has_gaps(table):
        return table
    gaps = np.isnan(table.values)
    rows, per_column = gaps.any(axis=1), gaps.sum(axis=0)
    worst = np.flatnonzero(per_column)
    if missing == "keep":
        raise InputError(
            f"{table.place(*np.argwhere(gaps)[0])}: there is no number to keep. data.missing=keep only keeps "
            "codes such as -99.99; choose data.missing=drop_rows, drop_columns or zero."
        )
    if missing == "zero":
        table.notes.append(f"set {count(gaps.sum(), 'missing cell')} to zero")
        return replace(table, values=np.where(gaps, 0.0, table.values))
    if missing == "drop_columns":
        if per_column.all():
            raise InputError(
                f"Every column of {table.where} has gaps, so data.missing=drop_columns leaves none. "
                "Choose data.missing=drop_rows or data.missing=zero."
            )
        names = listed(table.called(worst))
        table.notes.append(f"dropped {count(len(worst), 'incomplete column')} ({names})")
        return table.without(worst)
    if missing == "auto" and 2 * rows.sum() > len(rows):
        raise too_many_gaps(table)
    table.notes.append(f"dropped {count(rows.sum(), 'incomplete row')} of {len(rows)}")
    return table.take_rows(~rows)


def require_shared_dates(table: Table) -> None:
    """Assets whose dates alternate were stamped in different ways, which filled gaps would hide."""
    if len(table.names) > 1 and np.isnan(table.values[:8]).any(axis=1).all():
        is_known = ~np.isnan(table.values)
        if is_known.sum(axis=1).max() == 1 and np.diff(is_known, axis=0).sum(axis=0).min() > 4:
            raise InputError(
                f"{table.where}: no two of {listed(table.names)} have a number on the same date. Write their "
                "dates alike: without a time of day for daily data, and as 2024-01 for monthly."
            )


def too_many_gaps(table: Table, lead: int = 0) -> InputError:
    """It advises only what leaves something. `lead` rows are used up by the first return."""
    gaps = np.isnan(table.values)
    rows, per_column = gaps.any(axis=1), gaps.sum(axis=0)
    worst = np.argsort(-per_column, kind="stable")[: np.count_nonzero(per_column)]
    at_fault = listed([f"{table.names[column]} ({per_column[column]})" for column in worst])
    tail = int(rows[::-1].argmax()) - lead
    choices = {
        "data.missing=drop_columns": not per_column.all(),
        "data.missing=zero": True,
        "data.missing=drop_rows to use the complete rows all the same": (~rows).sum() > 1,
        f"data.last={tail} for the complete rows at the end": tail > 1,
    }
    return InputError(
        f"{table.where}: {rows.sum()} of {len(rows)} rows are incomplete. Gaps by column: {at_fault}. Choose "
        f"{', '.join(choice for choice, helps in choices.items() if helps)}, or leave some out with "
        "data.exclude."
    )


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


def latest(table: Table, last: int | None) -> Table:
    if last is None or last >= table.values.shape[0]:
        return table
    table.notes.append(f"the last {last} of {table.values.shape[0]} rows")
    return table.take_rows(slice(-last, None))
