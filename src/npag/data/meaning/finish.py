"""A finished table to a data set."""

import hashlib
from collections.abc import Sequence

import numpy as np

from npag.data.dataset import Dataset, blocks, count
from npag.data.table import Table


def make_dataset(source: str, table: Table, lead: Sequence[str]) -> Dataset:
    """`lead` comes before the table's own notes in the summary."""
    values = np.ascontiguousarray(table.values) if type(table.values) is np.ndarray else table.values
    rows, columns = values.shape
    digest = hashlib.sha256(f"{rows}x{columns}".encode())
    if isinstance(values, np.ndarray):
        for _, block in blocks(values):
            digest.update(np.add(block, 0.0, order="C").data)  # adding zero turns -0.0 into 0.0
    else:
        for part in (values.indptr.astype(np.int64), values.indices.astype(np.int64), values.data):
            digest.update(part.data)
    labels = None if table.labels is None else np.ascontiguousarray(table.labels)
    if labels is not None:
        digest.update(labels.data)
    for name, numbers in sorted(table.extras.items()):
        digest.update(name.encode() + numbers.tobytes())

    parts = [f"{source}: {count(rows, 'row')} x {count(columns, 'column')}", *lead, *table.notes]
    parts, warnings = list(map(_printable, parts)), tuple(map(_printable, table.warnings))
    line = table.timeline
    return Dataset(
        values,
        labels,
        tuple(table.names),
        "; ".join([*parts, *(f"warning: {warning}" for warning in warnings)]),
        digest.hexdigest()[:16],
        table.extras.get("times"),
        table.extras.get("weights"),
        line.clock if line and line.is_calendar and line.written is None else None,
        warnings,
        (table.layout, *parts),
    )


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)
