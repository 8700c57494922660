"""Formats that hold typed arrays: .npy, .npz and .mat. None is ever unpickled."""

import io
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from npag import checks
from npag.data import limits
from npag.data.formats.source import reading
from npag.data.options import DataOptions
from npag.data.table import Table, choose_section, column_names
from npag.errors import InputError

_LABELS = ("y", "labels", "label", "target", "targets", "classes")
_NAMES = ("names", "columns", "tickers", "assets", "feature_names")
_DATES = ("dates", "date")


def npy_table(where: str, source: Path | bytes) -> Table:
    """A file is memory-mapped, and stays so if it holds float64."""
    with reading(where, "a .npy file of numbers (npag never unpickles Python objects)"):
        if isinstance(source, Path):
            array = np.load(source, mmap_mode="r", allow_pickle=False)
        else:
            array = np.load(io.BytesIO(source), allow_pickle=False)
    return _matrix_table(where, array)


def npz_table(where: str, data: bytes, options: DataOptions, labelled: bool) -> Table:
    arrays, pickled = {}, []
    with reading(where, "a .npz file"), np.load(io.BytesIO(data), allow_pickle=False) as archive:
        for name in archive.files:
            try:
                arrays[name] = archive[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                pickled.append(name)
        if {"data", "indices", "indptr", "shape", "format"} <= arrays.keys():
            import scipy.sparse

            limits.check_columns(where, int(arrays["shape"][1]), sparse=True)
            parts = ("data", "indices", "indptr", "shape", "format", "_is_array")
            arrays = {name: array for name, array in arrays.items() if name not in parts}
            arrays["X"] = scipy.sparse.load_npz(io.BytesIO(data))
    if pickled:
        raise InputError(
            f"{where}: the array {pickled[0]!r} holds Python objects, and npag never unpickles a file. "
            "Save it as numbers, or as text with .astype(str)."
        )
    return _bundle_table(where, arrays, options, labelled)


def mat_table(where: str, data: bytes, options: DataOptions, labelled: bool) -> Table:
    import scipy.io

    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{where} is a version 7.3 MAT-file. Save it again with save(..., '-v7').")
    with reading(where, "a MAT-file"), warnings.catch_warnings():
        warnings.simplefilter("error", scipy.io.matlab.MatReadWarning)
        skipped = ("cell", "struct", "object", "function", "opaque", "char")
        listing = [entry for entry in scipy.io.whosmat(io.BytesIO(data)) if entry[2] not in skipped]
        size = sum(8 * (sum(shape) if kind == "sparse" else math.prod(shape)) for _, shape, kind in listing)
        limits.check_size(where, size, len(data))
        loaded = scipy.io.loadmat(io.BytesIO(data), variable_names=[name for name, _, _ in listing])
        arrays = {name: loaded[name] for name, _, _ in listing}
    # MATLAB has no vectors, only matrices with one row or column.
    for name, array in arrays.items():
        if isinstance(array, np.ndarray) and array.ndim == 2 and 1 in array.shape:
            arrays[name] = array.ravel()
    return _bundle_table(where, arrays, options, labelled)


def _bundle_table(where: str, arrays: dict[str, Any], options: DataOptions, labelled: bool) -> Table:
    """One matrix out of several arrays, with the labels, names and dates that go with it."""
    numeric = {name: array for name, array in arrays.items() if array.dtype.kind in "biufc" and array.ndim}
    titles = [name for name, array in numeric.items() if array.ndim > 1 and array.shape[1] > 1]
    titles = titles or [name for name, array in numeric.items() if math.prod(array.shape) > 1]
    at, notes = choose_section(where, titles, options.section)
    table = replace(_matrix_table(where, arrays[titles[at]]), notes=notes)
    rows, columns = table.values.shape
    vectors = {
        name: array.ravel()
        for name, array in arrays.items()
        if name != titles[at] and isinstance(array, np.ndarray) and array.size in array.shape
    }

    def companion(names: tuple[str, ...], length: int) -> str | None:
        return next((key for key in vectors if key.lower() in names and len(vectors[key]) == length), None)

    if key := companion(_NAMES, columns):
        table = replace(table, names=column_names(vectors.pop(key).astype(str).tolist()))
    fitting = [name for name, vector in vectors.items() if len(vector) == rows]
    named = {str(own) for own in (options.target, options.time, options.event, options.weights)} & {*fitting}
    table = replace(table, vectors={name: vectors[name] for name in named})
    if labelled and (options.target, options.time, options.event) == (None, None, None):
        fitting = [name for name in fitting if name not in named]
        key = str(options.label) if options.label is not None else companion(_LABELS, rows)
        key = fitting[0] if key is None and len(fitting) == 1 else key
        if key in fitting:
            notes.append(f"labels from {key!r}")
            return replace(table, labels=vectors[key])
        if key in vectors or (options.label is None and fitting):
            raise InputError(
                f"{where}: set data.label to an array with a label for each of the {rows} rows. "
                f"Those that fit: {', '.join(fitting) or 'none'}."
            )
    elif not labelled and (key := companion(_DATES, rows)) and isinstance(table.values, np.ndarray):
        is_number = vectors[key].dtype.kind in "iuf"
        values = np.column_stack([vectors[key] if is_number else np.full(rows, np.nan), table.values])
        text = {} if is_number else {key: vectors[key].astype(str).astype(object)}
        table = replace(table, values=values, names=column_names([key, *table.names]), text=text)
    return table


def _matrix_table(where: str, array: Any) -> Table:
    if array.dtype.kind not in "biuf" or array.ndim not in (1, 2) or 0 in array.shape:
        raise InputError(
            f"{where} holds an array of {array.dtype} with shape {array.shape}, not a matrix of real numbers."
        )
    dense = isinstance(array, np.ndarray)
    array = array[:, None] if array.ndim == 1 else array
    limits.check_columns(where, array.shape[1], sparse=not dense)
    if not dense:
        checks.sparse_indices(where, array)
        with reading(where, "a sparse matrix"):
            array = array.tocsr()
            array.sum_duplicates()
    elif array.dtype != np.float64:
        limits.check_size(where, 8 * array.size)
    return Table(where, array.astype(np.float64, copy=False), column_names([""] * array.shape[1]))
