"""The columns that are not features: classes, a target, times and events, and weights."""

import re
from dataclasses import replace

import numpy as np

from npag.data.dataset import count, listed
from npag.data.meaning import classes, clean
from npag.data.options import DataOptions, setting
from npag.data.table import Table
from npag.errors import InputError

_ROLES = ("label", "target", "time", "event", "weights")
# Pairs that leave no doubt of which is the event.
_NO_AND_YES = ({"0": 0, "1": 1}, {"false": 0, "true": 1}, {"no": 0, "yes": 1})
_NOT_THE_EVENT = re.compile(r"(?i)censor|cnsr|alive|survived")


def take_outcomes(table: Table, options: DataOptions) -> tuple[Table, bool]:
    """Move them out of the columns. Also returns whether the first column was one."""
    if (options.time is None) != (options.event is None):
        raise InputError("data.time and data.event go together: the time, and whether it ended in the event.")
    given = [key for key in _ROLES[:3] if getattr(options, key) is not None]
    if len(given) > 1:
        raise InputError(f"Set data.{given[0]} or data.{given[1]}, not both.")
    if not given and table.labels is None:
        raise InputError(
            f"{table.where}: say which column holds the classes with data.label: its name, its number "
            f"from 1, or -1 for the last. The columns run from {table.names[0]!r} to {table.names[-1]!r}."
        )
    own = ("label", "target") if table.labels is not None else ()  # the format keeps them apart
    found = {
        key: _source(table, key, wanted)
        for key in _ROLES
        if key not in own and (wanted := getattr(options, key)) is not None
    }
    columns = [column for column, _ in found.values() if column is not None]
    if len(set(columns)) < len(columns):
        raise InputError(f"Two of {listed([f'data.{key}' for key in found])} name one column.")
    labels, extras = table.labels, {}
    for key, (_, source) in found.items():
        table.notes.append(f"{key.removesuffix('s')}s from {source.column(0)}")
        if key in ("label", "event"):
            labels = source.cells(0)
        elif key == "target":
            labels = _numbers(source, key)
        else:
            extras[key.removesuffix("s") + "s"] = _numbers(source, key)
    if options.target is not None and np.asarray(labels).dtype.kind not in "biuf":
        raise InputError(f"{table.where} has words for labels, not a numeric target.")
    return replace(table.without(columns), labels=labels, extras=extras), 0 in columns


def take_weights(table: Table, options: DataOptions) -> Table:
    if options.weights is None:
        return table
    column, source = _source(table, "weights", options.weights)
    table.notes.append(f"weights from {source.column(0)}")
    return replace(
        table.without([] if column is None else [column]), extras={"weights": _numbers(source, "weights")}
    )


def _source(table: Table, key: str, wanted: str | int) -> tuple[int | None, Table]:
    if (vector := table.vectors.get(str(wanted))) is None:
        column = table.pick(wanted, f"data.{key}")
        return column, replace(table.take_columns([column]), values=table.numbers(column)[:, None])
    if vector.dtype.kind in "biuf":
        return None, Table(table.where, vector.astype(np.float64)[:, None], [str(wanted)])
    text = {str(wanted): vector.astype(str).astype(object)}
    return None, Table(table.where, np.full((len(vector), 1), np.nan), [str(wanted)], text=text)


def _numbers(source: Table, key: str) -> np.ndarray:
    try:
        clean.refuse_text(source)
    except InputError as error:
        raise InputError(
            f"{str(error).partition(' is not a number.')[0]} is not a number, as data.{key} needs."
        ) from None
    clean.has_gaps(source)
    numbers = np.array(source.values[:, 0])
    for row in np.flatnonzero(numbers < 0)[:1] if key != "target" else ():
        raise InputError(
            f"{source.place(row, 0)}: data.{key} cannot be negative, but it is {numbers[row]:g}."
        )
    return numbers


def known_rows(table: Table, options: DataOptions) -> Table:
    """The rows that have their target, event, time and weight. No rule for gaps may invent those."""
    known = {name.removesuffix("s"): ~np.isnan(numbers) for name, numbers in table.extras.items()}
    labels = np.asarray(table.labels, dtype=np.float64)
    known["event" if options.event is not None else "target"] = ~np.isnan(labels)
    kept = np.all(list(known.values()), axis=0)
    if kept.all():
        return replace(table, labels=labels)
    what = " or ".join(name for name, own in known.items() if not own.all())
    if options.missing == "auto" and 2 * kept.sum() < len(kept):
        raise InputError(
            f"{table.where}: {(~kept).sum()} of {len(kept)} rows have no {what}. Drop them with "
            "data.missing=drop_rows."
        )
    table.notes.append(f"dropped {count((~kept).sum(), 'row')} with no {what}")
    return replace(table, labels=labels).take_rows(kept)


def require_weight(table: Table) -> None:
    weights = table.extras.get("weights", np.ones(1))
    for row in np.flatnonzero(np.isnan(weights))[:1]:
        raise InputError(f"{table.place(row)}: the row has no weight.")
    if not weights.any():
        raise InputError(f"{table.where}: every weight is zero.")


def read_events(table: Table, options: DataOptions) -> Table:
    """1 for an event and 0 for a censored time."""
    distinct, codes = np.unique(np.asarray(table.labels), return_inverse=True)
    spelt = [classes.spelling(label) for label in distinct]
    present = sorted(set(spelt) - {""}, key=classes.label_order)
    folded = {label.casefold() for label in present}
    if options.classes is not None:
        meanings = [{classes.spelling(label).casefold(): at for at, label in enumerate(options.classes)}]
    else:  # a column called `censored` has its ones where there was no event
        meanings = [] if _NOT_THE_EVENT.search(str(options.event)) else list(_NO_AND_YES)
    meaning = next((own for own in meanings if folded <= own.keys()), None)
    if meaning is None:
        example = f", as in {setting('classes', present)} or {setting('classes', present[::-1])}" * (
            len(present) == 2
        )
        raise InputError(
            f"{table.where}: data.event holds {listed(present)}. It must have two values, and data.classes "
            f"must give the censored one and then the event{example}."
        )
    return replace(
        table, labels=np.array([meaning.get(label.casefold(), np.nan) for label in spelt], float)[codes]
    )
