"""Formats that hold typed columns: Parquet, Feather and Stata."""

import io
import re
import warnings
from dataclasses import replace

import numpy as np
import pyarrow as pa

from npag.data import limits
from npag.data.formats.cells import classify, read_cells
from npag.data.formats.grid import tidy
from npag.data.formats.source import reading
from npag.data.options import DataOptions
from npag.data.table import NoRows, Table, column_names

# Before release 117, a Stata file begins with its release, its byte order and a 1.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00")


def frame_table(where: str, data: bytes, options: DataOptions) -> Table | None:
    """None if the data are in none of these formats."""
    if data.startswith(b"PAR1\x15"):
        form, read = "a Parquet file of plain columns", _parquet
    elif data.startswith((b"ARROW1\0", b"FEA1\0")):
        form, read = "a Feather file of plain columns", _feather
    elif _STATA.match(data):
        form, read = "a Stata file", _stata
    else:
        return None
    with reading(where, form), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about labels and encodings, which hold no data
        return _table(where, read(where, data), options)


def _parquet(where: str, data: bytes) -> pa.Table:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    about = file.metadata
    limits.check_columns(where, about.num_columns)
    stored = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    limits.check_size(where, max(stored, 8 * about.num_rows * about.num_columns), len(data))
    return file.read()


def _feather(where: str, data: bytes) -> pa.Table:
    import pyarrow.feather

    if data.startswith(b"FEA1"):  # never compressed
        return pyarrow.feather.read_table(pa.BufferReader(data))
    file, batches, size = pa.ipc.open_file(data), [], 0
    for number in range(file.num_record_batches):  # it declares no size
        batches.append(batch := file.get_batch(number))
        batch.validate(full=True)
        size += max(batch.nbytes, 8 * batch.num_rows * batch.num_columns)
        limits.check_size(where, size, len(data))
    return pa.Table.from_batches(batches, file.schema)


def _stata(where: str, data: bytes) -> pa.Table:
    import pandas as pd

    try:
        frame = pd.read_stata(io.BytesIO(data))
    except ValueError as error:
        if "not unique" not in str(error):
            raise
        frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
    for name in frame.select_dtypes("category"):  # only some of a column's values may have labels
        frame[name] = frame[name].astype(object).map(str, na_action="ignore")
    return pa.Table.from_pandas(frame, preserve_index=False, nthreads=1)


def _table(where: str, frame: pa.Table, options: DataOptions) -> Table:
    limits.check_columns(where, frame.num_columns)
    limits.check_size(where, 8 * frame.num_rows * frame.num_columns)
    if not frame.num_rows or not frame.num_columns:
        raise NoRows(f"{where} has no rows of numbers.")
    values = np.empty((frame.num_rows, frame.num_columns))
    names = column_names([name.strip() for name in frame.column_names])
    table = Table(where, values, names)
    for position, (name, column) in enumerate(zip(names, frame.columns, strict=True)):
        kind = column.type
        if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind):
            values[:, position] = column.cast(pa.float64(), safe=False).to_numpy()
            continue
        texts = tidy(column.cast(pa.large_string()).fill_null("").to_pylist())
        at, kinds = np.arange(len(texts))[:, None], classify(texts)[:, None]
        read = read_cells(Table(where, None, [name]), texts, at, kinds, options.decimal, None)
        values[:, position] = read.values[:, 0]
        table = replace(table, text=table.text | read.text, percent=table.percent | read.percent)
    return table
