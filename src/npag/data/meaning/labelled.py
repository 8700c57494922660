"""A table to features and labels of -1 and +1."""

import unicodedata
from dataclasses import replace
from typing import Any

import numpy as np

from npag.data import limits
from npag.data.dataset import Dataset, blocks, count, listed, make_dataset
from npag.data.layout.index import split_index
from npag.data.meaning import clean
from npag.data.options import DataOptions
from npag.data.table import Table
from npag.errors import InputError


def to_labelled(source: str, table: Table, options: DataOptions) -> Dataset:
    clean.require_rows(table)
    if table.labels is None:
        table, first_is_label = _split_labels(table, options.label)
        table, _ = split_index(
            table, replace(options, index=None) if first_is_label else options, timed=False
        )
        table = _read_booleans(table)
    table = clean.choose_columns(table, options, drop_categories=False)
    clean.refuse_text(table)
    table, classes = _two_classes(table, options)
    if options.last is not None and options.last < table.values.shape[0]:
        table.notes.append(f"the last {options.last} of {table.values.shape[0]} rows")
        table = table.take_rows(slice(-options.last, None))
    if table.values.dtype != np.float64:
        limits.check_size(table.where, 8 * table.values.size)
        table = replace(table, values=table.values.astype(np.float64))
    table, _ = clean.close_gaps(table, options.missing)
    clean.require_rows(table)

    labels = np.asarray(table.labels)
    sizes = [int((labels == sign).sum()) for sign in (-1, 1)]
    if 0 in sizes:
        raise InputError(f"{table.where}: only the class {classes[sizes[0] == 0]} is left. Two are needed.")
    mapping = f"label {classes[0]} -> -1 ({count(sizes[0], 'row')}), {classes[1]} -> +1 ({sizes[1]})"
    if options.normalize:
        table.notes.append("rows scaled to unit norm")
        table = replace(table, values=_unit_rows(table.values))
    table = clean.scaled(table, options.scale)
    values = np.ascontiguousarray(table.values) if type(table.values) is np.ndarray else table.values
    return make_dataset(source, values, labels, table.names, [mapping, *table.notes])


def _split_labels(table: Table, label: int | str | None) -> tuple[Table, bool]:
    """Move the label column out of the features. Also returns whether it was the first."""
    width = len(table.names)
    if label is None:
        raise InputError(
            f"{table.where}: say which column holds the classes with data.label: its name, its number "
            f"from 1, or -1 for the last. The columns run from {table.names[0]!r} to {table.names[-1]!r}."
        )
    if isinstance(label, str):
        column = table.find(label, "data.label")
    elif f"column {label}" in table.names:
        column = table.names.index(f"column {label}")
    elif str(label) in table.names and not 1 <= label <= width:
        column = table.names.index(str(label))
    elif 1 <= abs(label) <= width:
        column = label - 1 if label > 0 else width + label
    else:
        raise InputError(f"data.label={label}, but the columns of {table.where} count from 1 to {width}.")
    numbers = table.values[:, [column]]
    numbers = np.asarray(numbers if isinstance(numbers, np.ndarray) else numbers.toarray()).ravel()
    labels = table.text.get(table.names[column], numbers)
    table.notes.append(f"labels from {table.column(column)}")
    return replace(table.without([column]), labels=labels), column == 0


def _read_booleans(table: Table) -> Table:
    """Columns of True and False, as pandas writes indicators, become 1 and 0."""
    truth = {"true": 1.0, "false": 0.0, "": np.nan}
    flags = [name for name, cells in table.text.items() if all(cell.lower() in truth for cell in cells)]
    if not flags:
        return table
    values = np.array(table.values)
    for column, name in enumerate(table.names):
        if name in flags:
            values[:, column] = [truth[cell.lower()] for cell in table.text[name]]
    text = {name: cells for name, cells in table.text.items() if name not in flags}
    return replace(table, values=values, text=text)


def _spelling(label: object) -> str:
    """One spelling for 1, 1.0 and "+1", and none for a gap."""
    text = unicodedata.normalize("NFC", " ".join(str(label).split()))
    try:
        number = float(text)
    except ValueError:
        return "" if text.upper() in ("NA", "N/A", "#N/A", "NULL", "?") else text
    return "" if np.isnan(number) else f"{number + 0.0:.15g}"


def _order(label: str) -> tuple[float, str]:
    try:
        return float(label), ""
    except ValueError:
        return np.inf, label.casefold()


def _two_classes(table: Table, options: DataOptions) -> tuple[Table, list[str]]:
    """The rows of two classes, with labels of -1 and +1, and those classes' names."""
    labels = np.asarray(table.labels)
    distinct, codes = np.unique(
        labels.astype(str) if labels.dtype.kind == "S" else labels, return_inverse=True
    )
    spelt = np.array([_spelling(label) for label in distinct], dtype=object)
    present = sorted(set(spelt) - {""}, key=lambda label: (_order(label), label))
    classes = present
    if options.classes is not None:
        classes = [_find_class(table.where, present, _spelling(wanted)) for wanted in options.classes]
    if len(set(classes)) < 2:
        found = f"only the class {classes[0]}" if classes else "no labels"
        raise InputError(f"{table.where} gives {found}. Two classes are needed.")
    if len(classes) > 2:
        sizes = dict.fromkeys(spelt, 0)
        for label, size in zip(spelt, np.bincount(codes), strict=True):
            sizes[label] += size
        usual = sorted(sorted(present, key=lambda label: -sizes[label])[:2], key=present.index)
        found = listed([f"{label} ({sizes[label]})" for label in present])
        raise InputError(
            f"{table.where} has {len(present)} classes: {found}. "
            f"Choose two, as in data.classes=[{usual[0]},{usual[1]}]."
        )
    signs = ((spelt == classes[1]).astype(np.float64) - (spelt == classes[0]))[codes]
    unlabelled = int((spelt == "")[codes].sum())
    if unlabelled:
        if options.missing == "auto" and 2 * unlabelled > len(signs):
            raise InputError(
                f"{table.where}: {unlabelled} of {len(signs)} rows have no label. Check data.label, "
                "or drop them with data.missing=drop_rows."
            )
        table.notes.append(f"dropped {count(unlabelled, 'row')} without a label")
    if others := int((signs == 0).sum()) - unlabelled:
        table.notes.append(f"left out {count(others, 'row')} of other classes")
    table = replace(table, labels=signs)
    return table if signs.all() else table.take_rows(signs != 0), classes


def _find_class(where: str, present: list[str], wanted: str) -> str:
    alike = [label for label in present if label.casefold() == wanted.casefold()]
    if wanted not in present and len(alike) != 1:
        raise InputError(f"data.classes: {where} has no class {wanted!r}. It has {listed(present)}.")
    return wanted if wanted in present else alike[0]


def _unit_rows(values: Any) -> Any:
    """A copy with rows of norm 1. Rows of zeros stay so, and huge or tiny values are never squared."""
    if isinstance(values, np.ndarray):
        unit = np.empty(values.shape)
        for start, block in blocks(values):
            peaks = np.abs(block).max(axis=1, keepdims=True)
            rows = np.divide(block, np.where(peaks > 0, peaks, 1), out=unit[start : start + len(block)])
            rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1)
        return unit
    unit, lengths = values.copy(), np.diff(values.indptr)
    if unit.nnz:
        norms = np.hypot.reduceat(np.abs(unit.data), unit.indptr[:-1][lengths > 0])
        unit.data /= np.repeat(np.where(norms > 0, norms, 1), lengths[lengths > 0])
    return unit
