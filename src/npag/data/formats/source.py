"""Bytes: opening, unpacking and decoding a file."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from npag.data import limits
from npag.data.dataset import listed
from npag.errors import InputError

ZIP = b"PK\x03\x04"
NPY = b"\x93NUMPY"
_STREAMS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\0": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_MOST_LAYERS = 3
_CHUNK = 1 << 20


@contextmanager
def reading(where: str, form: str) -> Iterator[None]:
    """Report whatever a format's library raises on a bad file; they share no exception type."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        cause = str(error) or type(error).__name__
        raise InputError(f"{where} is truncated, damaged or not {form}: {cause}") from error


def read_bytes(path: Path, most: int = -1) -> bytes:
    try:
        if most < 0:
            limits.check_size(path.name, path.stat().st_size)
        with path.open("rb") as file:
            return file.read(most)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def unpack(where: str, data: bytes) -> tuple[str, bytes]:
    """Take off any compression. The form is `xlsx` or `npz` for those kinds of zip, and otherwise empty."""
    packed = len(data)
    for _ in range(_MOST_LAYERS + 1):
        opener = next((opener for magic, opener in _STREAMS.items() if data.startswith(magic)), None)
        if opener:
            with reading(where, "a compressed file"):
                data = _inflate(where, opener, data, packed)
        elif data.startswith(ZIP):
            with reading(where, "a zip archive"), zipfile.ZipFile(io.BytesIO(data)) as archive:
                limits.check_size(where, sum(member.file_size for member in archive.infolist()), packed)
                names = archive.namelist()
                if "xl/workbook.xml" in names:
                    return "xlsx", data
                if all(name.endswith(".npy") for name in names):
                    return "npz", data
                member = archive.getinfo(_only_member(where, names))
                with archive.open(member) as stream:
                    data = stream.read(member.file_size)  # no more than it declared, even if it holds more
        else:
            return "", data
    raise InputError(f"{where} is packed more than {_MOST_LAYERS} times over. Unpack it first.")


def _inflate(where: str, opener: Callable[..., Any], data: bytes, packed: int) -> bytes:
    # These streams declare no size that can be trusted, so a large one is measured before it is kept.
    size, chunks = 0, []
    with opener(io.BytesIO(data)) as stream:
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            limits.check_size(where, size, packed)
            if size <= limits.SMALL_BYTES // 4:
                chunks.append(chunk)
        if size <= limits.SMALL_BYTES // 4:
            return b"".join(chunks)
        chunks.clear()
        stream.seek(0)
        return stream.read(size)


def _only_member(where: str, names: list[str]) -> str:
    if "mimetype" in names or "xl/workbook.bin" in names:
        raise InputError(f"{where} is a kind of workbook that npag does not read. Save it as .xlsx or CSV.")
    files = [name for name in names if not name.endswith("/") and not is_clutter(PurePosixPath(name).name)]
    if len(files) != 1:
        raise InputError(
            f"{where} holds {len(files)} files ({listed(files)}). Unpack it, and give one of them or their "
            "folder as data.path."
        )
    return files[0]


def is_clutter(name: str) -> bool:
    return name.lower().startswith((".", "~$", "readme", "license", "licence", "thumbs.db", "desktop.ini"))


def decode(where: str, data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text as UTF-8 with Unix line ends, and a note if its encoding was a guess."""
    notes = []
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data[:2000])
    if encoding or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeError as error:
            if encoding:
                raise InputError(
                    f"{where} is truncated or not {encoding} text ({error}). Check data.encoding."
                ) from error
            text = data.decode("cp1252", errors="replace")
            notes.append("read as Windows-1252 (set data.encoding if the names look wrong)")
        data = text.replace("\ufeff", "").encode(errors="replace")
    if b"\0" in data:
        raise InputError(
            f"{where} is damaged, or is not in a format that npag reads: text tables, xlsx, Parquet, "
            "Feather, Stata, .npy, .npz, .mat, LIBSVM and IDX."
        )
    # DOS programs end a file with Ctrl-Z.
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").removesuffix(b"\x1a"), notes


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 0.4 * len(head) and min(even, odd) < 0.02 * len(head):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
