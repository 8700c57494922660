"""A pair of IDX files, as MNIST is published, to a table."""

import math
import re
from pathlib import Path

import numpy as np

from npag.data import limits
from npag.data.dataset import listed
from npag.data.formats.source import read_bytes, unpack
from npag.data.table import Table, choose_section
from npag.errors import InputError

_TYPES = {0x08: "u1", 0x09: "i1", 0x0B: ">i2", 0x0C: ">i4", 0x0D: ">f4", 0x0E: ">f8"}
_NAME = re.compile(r"(?!\.)(.*?)[-_.]?(images|labels)[-_.]idx\d.*", re.IGNORECASE)


def is_idx(path: Path) -> bool:
    try:
        return any(_NAME.fullmatch(file.name) for file in (path.iterdir() if path.is_dir() else [path]))
    except OSError:
        return True  # the reader will say what is wrong


def idx_table(path: Path, section: int | str | None) -> Table:
    """`path` is a folder, whose pairs are its sections, training first, or one file of a pair."""
    folder = path if path.is_dir() else path.parent
    try:
        files = sorted(file for file in folder.iterdir() if file.is_file())
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}.") from error
    pairs: dict[str, dict[str, Path]] = {}
    for file in files if path.is_dir() else [path, *files]:
        if match := _NAME.fullmatch(file.name):
            pairs.setdefault(match[1], {}).setdefault(match[2].lower(), file)
    if not pairs:
        raise InputError(
            f"{path} is a folder without IDX files such as train-images-idx3-ubyte.gz. "
            f"Give one file as data.path. It holds: {listed([file.name for file in files]) or 'no files'}."
        )
    titles = sorted(pairs, key=lambda title: "train" not in title) if path.is_dir() else list(pairs)[:1]
    at, notes = choose_section(path.name, titles, section)
    pair = pairs[titles[at]]
    for part in {"images", "labels"} - pair.keys():
        raise InputError(
            f"{folder} has {next(iter(pair.values())).name}, but no file of {part} to go with it."
        )
    images, labels = _read(pair["images"]), _read(pair["labels"])
    if labels.shape != images.shape[:1]:
        raise InputError(
            f"{pair['images'].name} has {len(images)} images, but {pair['labels'].name} has "
            f"{labels.size} labels."
        )
    limits.check_columns(pair["images"].name, math.prod(images.shape[1:]))
    names = pixel_names(images.shape[1:])
    # The pixels stay bytes until the two classes have been picked out.
    return Table(path.absolute().name, images.reshape(-1, len(names)), names, labels=labels, notes=notes)


def pixel_names(shape: tuple[int, ...]) -> list[str]:
    return ["_".join(["pixel", *map(str, position)]) for position in np.ndindex(shape)]


def _read(path: Path) -> np.ndarray:
    _, data = unpack(path.name, read_bytes(path))
    start = 4 + 4 * data[3] if len(data) > 3 else 4
    if len(data) < start or data[:2] != b"\0\0" or data[2] not in _TYPES or not 1 <= data[3] <= 4:
        raise InputError(f"{path.name} is not an IDX file.")
    shape, dtype = np.frombuffer(data[4:start], ">u4").tolist(), np.dtype(_TYPES[data[2]])
    size = math.prod(shape) * dtype.itemsize
    if not size or len(data) - start != size:
        raise InputError(
            f"{path.name} is truncated or damaged: it declares {size} bytes and has {len(data) - start}."
        )
    return np.frombuffer(data, dtype, offset=start).reshape(shape)
