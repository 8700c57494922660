"""A folder with a file for each asset."""

from dataclasses import replace
from pathlib import Path

from npag.data.dataset import count, listed
from npag.data.formats.source import is_clutter, read_bytes
from npag.data.layout import panel
from npag.data.meaning import clean
from npag.data.meaning.returns import assets_of
from npag.data.options import DataOptions, setting
from npag.data.table import NoRows, Table
from npag.errors import InputError

_PACKING = (".gz", ".bz2", ".xz", ".zip")


def folder_files(folder: Path, options: DataOptions) -> dict[str, bytes]:
    """The files by name, without those that `data.columns` or `data.exclude` rule out."""
    try:
        paths = sorted(path for path in folder.iterdir() if not is_clutter(path.name))
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from error
    if inner := [path.name for path in paths if path.is_dir() and path.name not in map(str, options.exclude)]:
        raise InputError(
            f"{folder} holds other folders ({listed(inner)}). Give the one with the assets' files as "
            f"data.path, or leave them out with {setting('exclude', inner[:50])}."
        )
    excluded = {str(name).casefold() for name in options.exclude}
    kept = [path for path in paths if not {_asset(path.name).casefold(), path.name.casefold()} & excluded]
    if isinstance(options.columns, str | tuple):
        wanted = {
            str(name) for name in ([options.columns] if isinstance(options.columns, str) else options.columns)
        }
        if wanted <= {_asset(path.name) for path in kept}:
            kept = [path for path in kept if _asset(path.name) in wanted]
    if not kept:
        raise InputError(f"{folder} is a folder with no files to read.")
    left_out = {
        path.name: b"" for path in paths if {_asset(path.name).casefold(), path.name.casefold()} & excluded
    }
    return left_out | {path.name: read_bytes(path) for path in kept}


def folder_table(where: str, files: dict[str, bytes], options: DataOptions) -> Table:
    from npag.data.reading import read_table

    if options.weights is not None:
        raise InputError(f"{where} is a folder, and data.weights needs one table.")
    each, parts, empty = replace(options, columns=None, exclude=()), dict[str, Table](), []
    known = {own.casefold(): name for name in files for own in (name, _asset(name))}
    excluded = {
        entry: known[str(entry).casefold()] for entry in options.exclude if str(entry).casefold() in known
    }
    for name in [name for name in files if name not in excluded.values()]:
        asset = _asset(name)
        if asset in parts:
            raise InputError(
                f"{where} has two files for {asset}. Leave one out, as in {setting('exclude', [name])}."
            )
        try:
            table = read_table(f"{where}/{name}", files.pop(name), each, False)
            own = tuple(entry for entry in options.exclude if table.look_up(entry) is not None)
            parts[asset] = assets_of(table, replace(each, exclude=own))
            excluded |= dict.fromkeys(own, "")
        except NoRows:
            empty.append(name)
        except InputError as error:
            raise InputError(f"{error} To pass over the file, set {setting('exclude', [name])}.") from error
    if not parts:
        raise InputError(f"{where} is a folder, and none of its files has rows of numbers: {listed(empty)}.")
    table = panel.gather(where, parts, options)
    table.notes.insert(0, f"a folder of {count(len(parts), 'file')}")
    if empty:
        table.notes.append(f"left out {count(len(empty), 'file')} without rows ({listed(empty)})")
    if asked := [name for name in excluded.values() if name]:
        table.notes.append(f"left out {listed(asked)} as asked")
    table = clean.exclude(replace(table, excluded=set(excluded), layout="folder"), options)
    return clean.named_columns(table, options) or clean.first_columns(table, options)


def _asset(file: str) -> str:
    path = Path(file)
    return (
        Path(path.stem).stem
        if path.suffix.lower() in _PACKING and Path(path.stem).suffix[1:].islower()
        else path.stem
    )
