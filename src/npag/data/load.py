"""From a name or a path to a data set."""

import difflib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from npag.data import named, store
from npag.data.dataset import Dataset
from npag.data.formats import idx
from npag.data.formats.arrays import npy_table
from npag.data.formats.source import NPY, read_bytes
from npag.data.meaning.labelled import to_labelled
from npag.data.meaning.returns import to_returns
from npag.data.options import DataOptions
from npag.data.table import Table, choose_section
from npag.errors import InputError, unknown

_DEFAULTS = DataOptions()


def load_returns(name: str | None = None, options: DataOptions = _DEFAULTS) -> Dataset:
    """Returns with a column for each asset, from `options.path` or else the named set (`sp500` if none)."""
    _refuse_unused(options, "returns", "label", "classes")
    return _load(name, options, named.RETURN_SETS, to_returns)


def load_labelled(name: str | None = None, options: DataOptions = _DEFAULTS) -> Dataset:
    """Features and labels of -1 and +1, from `options.path` or else the named set (`digits` if none)."""
    _refuse_unused(options, "classification", "kind")
    return _load(name, options, named.LABELLED_SETS, to_labelled)


def _refuse_unused(options: DataOptions, purpose: str, *keys: str) -> None:
    for key in keys:
        if getattr(options, key) != getattr(_DEFAULTS, key):
            raise InputError(
                f"data.{key} does not apply to {purpose}. Leave it unset, or change the problem."
            )


def _load(
    name: str | None,
    options: DataOptions,
    sets: tuple[str, ...],
    finish: Callable[[str, Table, DataOptions], Dataset],
) -> Dataset:
    labelled = finish is to_labelled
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
        if source not in named.DOWNLOADS:
            if labelled:
                options = _with_defaults(options, classes=(1, 9), label=-1)
            return _parsed(source, named.shipped(source), options, finish, shipped=True)
        path = named.downloaded(source)

    if idx.is_idx(path):
        return finish(source, idx.idx_table(path, options.section), options)
    if path.is_file() and read_bytes(path, len(NPY)) == NPY:
        choose_section(source, [""], options.section)
        return finish(source, npy_table(source, path), options)
    return _parsed(source, read_bytes(path), options, finish, shipped=False)


def _parsed(
    source: str,
    content: bytes,
    options: DataOptions,
    finish: Callable[[str, Table, DataOptions], Dataset],
    *,
    shipped: bool,
) -> Dataset:
    labelled = finish is to_labelled

    def parse() -> Dataset:
        from npag.data.reading import read_table  # a cached run needs none of the parsers

        table = read_table(source, content, options, labelled)
        if shipped and labelled:
            table = replace(table, names=[*idx.pixel_names((8, 8)), "digit"])
        return finish(source, table, options)

    return store.cached(content, repr((source, shipped, labelled, replace(options, path=None))), parse)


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
