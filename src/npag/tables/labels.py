"""What is known of each row besides its features: its label, matched to the right row."""

import logging
from typing import Any

import numpy as np

from npag.errors import InputError
from npag.kernels.vectors import Vector


def aligned(column: Any, table: Any, what: str) -> Any:
    """A pandas Series that has the table's rows in another order is refused, since either could be meant."""
    if hasattr(column, "iloc") and hasattr(table, "iloc") and not column.index.equals(table.index):
        is_shuffled = len(column) == len(table) and column.index.isin(table.index).all()
        if is_shuffled and getattr(column.index, "step", None) != 1 != getattr(table.index, "step", None):
            raise InputError(
                f"{what} has the table's rows in another order. Use {what}.loc[table.index] to match them by "
                f"label, or {what}.to_numpy() to match them by position."
            )
    return column


def as_signs(y: Any, count: int) -> Vector:
    labels = np.asarray(y)
    if labels.shape not in ((count,), (count, 1)):
        raise InputError(
            f"y must hold one label for each of the {count} rows of X; its shape is {labels.shape}."
        )
    if labels.dtype.kind in "fi" and (np.abs(labels) == 1).all() and labels.min() < labels.max():
        return labels.ravel().astype(np.float64)  # which spares a sort
    try:
        classes, index = np.unique(labels.ravel(), return_inverse=True)
    except TypeError as error:
        raise InputError(f"y has missing labels, or labels of several types: {error}") from error
    if (classes != classes).any():
        raise InputError("y has missing labels. Drop those rows.")
    if len(classes) != 2:
        shown = ", ".join(map(str, classes[:10])) + (", ..." if len(classes) > 10 else "")
        raise InputError(f"y must hold exactly two classes, and holds {len(classes)}: {shown}.")
    if classes.tolist() != [-1, 1]:
        logging.getLogger("npag").info("Labels: %s is -1, and %s is +1.", *classes)
    return 2.0 * index - 1.0
