"""A cache of parsed data sets. Any fault in it only costs the time to parse again."""

import hashlib
import json
import os
import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from npag.cache import cache_dir
from npag.data.dataset import Dataset

MOST_BYTES = 1 << 30
MOST_ENTRIES = 200
_VECTORS = ("labels", "times", "weights", "dates")


def cached(files: Mapping[str, bytes], request: str, parse: Callable[[], Dataset]) -> Dataset:
    """The result of `parse`, kept under all it depends on: the files' bytes, the request and this code."""
    contents = [(name, hashlib.sha256(content).hexdigest()) for name, content in files.items()]
    key = hashlib.sha256(_code_digest() + ascii((contents, request)).encode())
    entry = cache_dir() / "parsed" / f"{key.hexdigest()[:32]}.npz"
    with suppress(Exception):  # the entry is absent, or damaged in any way; a zip checks its own content
        return _read(entry)
    dataset = parse()
    with suppress(OSError, MemoryError):
        _write(entry, dataset)
    return dataset


@cache
def _code_digest() -> bytes:
    sources = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()


def _read(entry: Path) -> Dataset:
    with entry.open("rb") as file, np.load(file, allow_pickle=False) as stored:
        about, values = json.loads(stored["about"].tobytes()), stored["values"]
        if about["sparse"]:
            from scipy.sparse import csr_matrix

            values = csr_matrix((values, stored["indices"], stored["indptr"]), shape=about["shape"])
        vectors = dict.fromkeys(_VECTORS) | {name: stored[name] for name in about["vectors"]}
    if about["key"] != entry.stem or list(values.shape) != about["shape"]:
        raise ValueError("the entry is not the one its name promises")
    with suppress(OSError):
        entry.touch()
    texts = {name: tuple(about[name]) for name in ("names", "warnings", "_parts")}
    fields: dict[str, Any] = vectors | texts
    return Dataset(values, summary=about["summary"], fingerprint=about["fingerprint"], **fields)


def _write(entry: Path, dataset: Dataset) -> None:
    values, sparse = dataset.values, not isinstance(dataset.values, np.ndarray)
    vectors = {name: vector for name in _VECTORS if (vector := getattr(dataset, name)) is not None}
    about = {
        "key": entry.stem,
        "shape": list(values.shape),
        "sparse": sparse,
        "vectors": list(vectors),
        "warnings": dataset.warnings,
        "_parts": dataset._parts,
        "names": dataset.names,
        "summary": dataset.summary,
        "fingerprint": dataset.fingerprint,
    }
    arrays = {"values": values, "about": np.frombuffer(json.dumps(about).encode(), np.uint8)} | vectors
    if sparse:
        arrays |= {"values": values.data, "indices": values.indices, "indptr": values.indptr}
    if sum(array.nbytes for array in arrays.values()) > MOST_BYTES // 2:
        return
    entry.parent.mkdir(parents=True, exist_ok=True)
    handle, name = tempfile.mkstemp(dir=entry.parent, suffix=".part")
    try:
        with os.fdopen(handle, "wb") as file:
            np.savez(file, **arrays)
        Path(name).replace(entry)
    finally:
        Path(name).unlink(missing_ok=True)
    _evict(entry.parent)


def _evict(folder: Path) -> None:
    """Remove what was used longest ago, including anything left by a killed writer."""
    entries = sorted(((path.stat(), path) for path in folder.iterdir()), key=lambda own: -own[0].st_mtime_ns)
    total = 0
    for position, (status, path) in enumerate(entries):
        total += status.st_size
        if total > MOST_BYTES or position >= MOST_ENTRIES:
            path.unlink(missing_ok=True)
