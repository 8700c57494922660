"""From a name or a path to a data set."""

import difflib
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from npag.data import named, store
from npag.data.dataset import Dataset
from npag.data.folder import folder_files, folder_table
from npag.data.formats import idx
from npag.data.formats.arrays import npy_table
from npag.data.formats.source import NPY, read_bytes
from npag.data.meaning.labelled import to_labelled
from npag.data.meaning.returns import assets_of, to_returns
from npag.data.options import DataOptions
from npag.data.table import Table, choose_section
from npag.errors import InputError, unknown

_DEFAULTS = DataOptions()
_ONLY_FOR_RETURNS = ("kind", "layout", "field", "asset_column", "date_column", "duplicates")
_ONLY_FOR_LABELLED = ("label", "classes", "categories", "target", "time", "event")


def load_returns(name: str | None = None, options: DataOptions = _DEFAULTS) -> Dataset:
    """Returns with a column for each asset, from `options.path` or else the named set (`sp500` if none)."""
    return _warned(load(name, options, labelled=False))


def load_labelled(name: str | None = None, options: DataOptions = _DEFAULTS) -> Dataset:
    """Features with their outcomes, from `options.path` or else the named set (`digits` if none).

    The outcomes are two classes, unless `options` names a `target`, or a `time` and an `event`.
    """
    return _warned(load(name, options, labelled=True))


def _warned(dataset: Dataset) -> Dataset:
    for warning in dataset.warnings:
        warnings.warn(warning, stacklevel=3)
    return dataset


def load(name: str | None, options: DataOptions, *, labelled: bool) -> Dataset:
    """It leaves the data set's warnings for the caller to show."""
    for key in _ONLY_FOR_RETURNS if labelled else _ONLY_FOR_LABELLED:
        if getattr(options, key) != getattr(_DEFAULTS, key):
            purpose = "labelled data" if labelled else "returns"
            raise InputError(
                f"data.{key} does not apply to {purpose}. Leave it unset, or change the problem."
            )
    if options.target is not None and options.classes is not None:
        raise InputError("data.classes does not apply to a numeric target.")
    try:
        return _load(name, options, labelled)
    except MemoryError:
        pass  # raised out here, the error holds on to nothing
    raise InputError(
        f"There is not enough memory to read {options.path or name}. A plain table of numbers needs least, "
        "and an uncompressed float64 .npy file needs none."
    )


def _load(name: str | None, options: DataOptions, labelled: bool) -> Dataset:
    sets, is_shipped = named.LABELLED_SETS + named.SURVIVAL_SETS if labelled else named.RETURN_SETS, False
    if name in named.DOWNLOADS and name in sets:
        # A copy of a download is that set still. A path beside an offline default is other data.
        options = _with_defaults(options, **named.DOWNLOADS[name].defaults)
    if options.path is not None:
        path = _existing(options.path)
        source = path.name
    else:
        source = sets[0] if name is None else name
        if source not in sets:
            raise unknown(f"{'classification' if labelled else 'returns'} data set", source, sets)
        if is_shipped := source not in named.DOWNLOADS:
            if source in named.SURVIVAL_SETS:
                options, is_shipped = _with_defaults(options, time="time", event="event"), False
            elif labelled and options.target is None:
                options = _with_defaults(options, classes=(1, 9), label=-1)
            return _parsed(source, {"": named.shipped(source)}, options, labelled, is_shipped)
        path = named.downloaded(source)

    if idx.is_idx(path) or (labelled and path.is_dir()):
        return _finish(source, idx.idx_table(path, options.section), options, labelled)
    if path.is_dir():
        return _parsed(source, folder_files(path, options), options, labelled, is_shipped)
    if path.is_file() and read_bytes(path, len(NPY)) == NPY:
        choose_section(source, [""], options.section)
        return _finish(source, npy_table(source, path), options, labelled)
    return _parsed(source, {"": read_bytes(path)}, options, labelled, is_shipped)


def _parsed(
    source: str, files: dict[str, bytes], options: DataOptions, labelled: bool, is_shipped: bool
) -> Dataset:
    """Each step is handed the only reference to its input, which is freed as soon as it has been used."""

    def table() -> Table:
        from npag.data.reading import read_table  # a cached run needs none of the parsers

        found = read_table(source, files.pop(""), options, labelled)
        return replace(found, names=[*idx.pixel_names((8, 8)), "digit"]) if is_shipped and labelled else found

    def parse() -> Dataset:
        if "" not in files:
            return to_returns(source, folder_table(source, files, options), options)
        if labelled:
            return to_labelled(source, table(), options)
        return to_returns(source, assets_of(table(), options), options)

    return store.cached(files, repr((source, is_shipped, labelled, replace(options, path=None))), parse)


def _finish(source: str, table: Table, options: DataOptions, labelled: bool) -> Dataset:
    return (
        to_labelled(source, table, options)
        if labelled
        else to_returns(source, assets_of(table, options), options)
    )


def _with_defaults(options: DataOptions, **defaults: object) -> DataOptions:
    unset = {
        key: value for key, value in defaults.items() if getattr(options, key) == getattr(_DEFAULTS, key)
    }
    return replace(options, **unset)  # type: ignore[arg-type]


def _existing(written: str) -> Path:
    path, hint = Path(written).absolute(), ""
    with suppress(OSError, RuntimeError):
        path = Path(written).expanduser().absolute()
        if path.is_file() or path.is_dir() or path.is_fifo():
            return path
        nearest = difflib.get_close_matches(path.name, [file.name for file in path.parent.iterdir()], n=1)
        hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    if "://" in written:
        raise InputError(f"data.path must be on this machine. Download {written} first.")
    raise InputError(f"data.path: no such file or folder: {path}.{hint}")
