"""A history as MLflow's metrics: one curve for each column, with the sample count as its step."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from npag.lab.storage.outputs import Output

# For each metric, pairs of step and value.
Curves = dict[str, list[tuple[int, float]]]

LOGARITHMIC = ("grad_mapping_norm", "objective_gap")
_MOST_STEPS = 500  # as many as a chart shows; history.csv has them all


def output_curves(output: Output) -> Curves:
    """The mean over repeats, ending on the figures of result.json."""
    columns, tables = tables_of(output)
    steps = thin(np.unique(output.history["samples"]), _MOST_STEPS)
    curves = mean_curves(columns, tables, steps)
    for name, points in curves.items():
        if output.result.get(name) is not None:
            points[-1] = steps[-1], output.result[name]
    return with_logarithms(curves)


def tables_of(output: Output) -> tuple[list[str], list[np.ndarray]]:
    """The history's columns, and each repeat's rows."""
    columns = [column for column in output.history if column != "repeat"]
    return columns, [rows[columns].to_numpy(dtype=float) for _, rows in output.history.groupby("repeat")]


def mean_curves(columns: list[str], tables: list[np.ndarray], steps: np.ndarray) -> Curves:
    """Each repeat holds its last value."""
    at = columns.index("samples")
    held = [table[(np.searchsorted(table[:, at], steps, side="right") - 1).clip(0)] for table in tables]
    with np.errstate(invalid="ignore", over="ignore"):
        means = np.mean(held, axis=0)
    return {name: list(zip(steps, means[:, i], strict=True)) for i, name in enumerate(columns)}


def repeat_curves(columns: list[str], table: np.ndarray, number: int) -> Curves:
    rows = thin(table, _MOST_STEPS)[:, [columns.index("samples"), columns.index("grad_mapping_norm")]]
    return with_logarithms({f"grad_mapping_norm/repeat {number}": [(step, y) for step, y in rows]})


def with_logarithms(curves: Curves) -> Curves:
    """MLflow's charts are linear, and on them 1e-9 and 1e-5 look alike."""
    curves = finite(curves)
    return curves | {
        f"log10_{name}": [(step, math.log10(y)) for step, y in points if y > 0]
        for name, points in curves.items()
        if name.partition("/")[0] in LOGARITHMIC
    }


def thin(values: np.ndarray, most: int) -> np.ndarray:
    """At most `most` evenly spaced entries, with the first and the last."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int)]


def finite(curves: Curves) -> Curves:
    """Only Python's own finite numbers: MLflow stores infinity as 1.8e308, and a NumPy step as a blob."""
    return {
        name: [(int(step), float(y)) for step, y in points if y is not None and math.isfinite(y)]
        for name, points in curves.items()
    }
