"""A table to features, with classes, a target, or times and events."""

from dataclasses import replace
from typing import Any

import numpy as np

from npag.data import limits
from npag.data.dataset import Dataset, blocks, count
from npag.data.layout.index import split_index
from npag.data.meaning import classes, clean, features, outcomes
from npag.data.meaning.finish import make_dataset
from npag.data.options import DataOptions
from npag.data.table import Table, wordy_columns
from npag.errors import InputError


def to_labelled(source: str, table: Table, options: DataOptions) -> Dataset:
    clean.require_rows(table)
    is_plain, first = table.labels is None, table.names[0]
    table, first_is_taken = outcomes.take_outcomes(table, options)
    table = clean.exclude(table, options)
    keep, asked = (
        set(table.called(table.find(name, f"data.{key} entry") for name in getattr(options, key)))
        for key in ("keep", "categories")
    )
    named = clean.named_columns(table, options)
    table = features.read_booleans(named or table)
    if is_plain and not named:
        is_first = table.names[0] == first and not first_is_taken
        indexed = split_index(
            table, options if is_first else replace(options, index=None), timed=False, data=keep | asked
        )
        for doubt in indexed.doubts:
            raise doubt
        keep |= {first} if options.index is False else set()
        table = features.without_identifiers(indexed.table, keep | asked, first=first)
    table = clean.first_columns(table, options)
    wordy = asked | set(table.called(wordy_columns(table)))
    numeric = replace(table, text={name: cells for name, cells in table.text.items() if name not in wordy})
    clean.refuse_text(numeric, may_be_categories=True)

    names: list[str] = []
    if options.event is not None:
        table = outcomes.read_events(table, options)
    elif options.target is None:
        table, names = classes.two_classes(table, options)
    table = clean.latest(outcomes.known_rows(table, options), options.last)
    is_copy = table.values.dtype != np.float64
    if is_copy:
        limits.check_size(table.where, 8 * table.values.size)
        table = replace(table, values=table.values.astype(np.float64))
    # A Cox model has no intercept to share with a full set of indicators, and could not tell them apart.
    table = features.with_indicators(table, asked, has_baseline=options.event is not None)
    table = clean.close_gaps(table, options.missing)
    clean.require_rows(table)
    outcomes.require_weight(table)
    lead = _outcome_line(table, names, options)
    if options.normalize and names:
        table.notes.append("rows scaled to unit norm")
        table = replace(table, values=_unit_rows(table.values, in_place=is_copy))
    return make_dataset(source, replace(clean.scaled(table, options.scale), layout="labelled"), [lead])


def _outcome_line(table: Table, names: list[str], options: DataOptions) -> str:
    labels = np.asarray(table.labels)
    if options.target is not None:
        return f"a target from {labels.min():g} to {labels.max():g}"
    if options.event is not None:
        if not labels.any():
            raise InputError(f"{table.where} has no event: every time is censored.")
        return f"{count(int(labels.sum()), 'event')}, {int((labels == 0).sum())} censored"
    sizes = [int((labels == sign).sum()) for sign in (-1, 1)]
    if 0 in sizes:
        raise InputError(f"{table.where}: only the class {names[sizes[0] == 0]} is left. Two are needed.")
    return f"label {names[0]} -> -1 ({count(sizes[0], 'row')}), {names[1]} -> +1 ({sizes[1]})"


def _unit_rows(values: Any, in_place: bool) -> Any:
    """With rows of norm 1. Rows of zeros stay so, and huge or tiny values are never squared."""
    if isinstance(values, np.ndarray):
        unit = values if in_place else np.empty(values.shape)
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
