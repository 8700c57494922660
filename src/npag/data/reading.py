"""Recognising a file's format by its content, and reading it into a table."""

from dataclasses import replace

from npag.data.formats import arrays, libsvm
from npag.data.formats.frames import frame_table
from npag.data.formats.source import NPY, decode, unpack
from npag.data.formats.text import text_grid, text_separator
from npag.data.layout.bulk import bulk_table
from npag.data.layout.sections import find_sections
from npag.data.layout.tabulate import tabulate, without_spacers
from npag.data.options import DataOptions
from npag.data.table import NoRows, Table, choose_section
from npag.errors import InputError

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as .xlsx or CSV",
    b"\x89HDF": "an HDF5 file. Save the data as .npy or Parquet",
    b"%PDF": "a PDF document. Save the data as CSV",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Fetch it with `git lfs pull`",
    b"\0\0\x08": "an IDX file. Give a folder with files named like train-images-idx3-ubyte as data.path",
} | {
    bytes([0x80, protocol]): "a pickle, which could run code when opened. Save the data as .npy or Parquet"
    for protocol in range(2, 6)
}


def read_table(where: str, data: bytes, options: DataOptions, labelled: bool) -> Table:
    form, data = unpack(where, data)
    if not data:
        raise NoRows(f"{where} is empty.")
    for magic, reason in _REFUSED.items():
        if data.startswith(magic):
            raise InputError(f"{where} is {reason}.")
    if form == "npz":
        return arrays.npz_table(where, data, options, labelled)
    if data.startswith(b"MATLAB") and b"MAT-file" in data[:30]:
        return arrays.mat_table(where, data, options, labelled)
    if data.startswith(NPY):
        return only_section(arrays.npy_table(where, data), options)
    if table := frame_table(where, data, options):
        return only_section(table, options)

    notes: list[str] = []
    if form == "xlsx":
        from npag.data.formats.sheets import sheet_grids

        grids = sheet_grids(where, data, options.decimal)
    else:
        data, notes = decode(where, data, options.encoding)
        if libsvm.is_libsvm(data):
            return only_section(libsvm.libsvm_table(where, data), options)
        separator = text_separator(where, data, options)
        if table := bulk_table(where, data, separator, options):
            return without_spacers(replace(table, notes=notes + table.notes))
        grids = [("", text_grid(where, separator, (1, data)))]
    found = [(sheet, section) for sheet, grid in grids for section in find_sections(grid)]
    titles = [": ".join(filter(None, [sheet, section.title])) for sheet, section in found]
    at, chosen = choose_section(where, titles, options.section)
    table = tabulate(found[at][1], options)
    return without_spacers(replace(table, notes=chosen + notes + table.notes))


def only_section(table: Table, options: DataOptions) -> Table:
    choose_section(table.where, [""], options.section)
    return table
