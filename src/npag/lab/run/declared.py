"""The files that a user's problem says that it reads, so that a change in one makes it another problem."""

import hashlib
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

from npag.errors import InputError

# Those declared as a module is imported are kept in it, and so are forgotten with it.
_OF_A_MODULE = "__npag_files__"
_building: ContextVar[dict[str, str] | None] = ContextVar("building", default=None)


def declare_file(path: str | os.PathLike[str]) -> Path:
    """Declare that your problem reads this file or folder, and get its path back.

    Its contents then count as part of the problem. After an edit, no earlier result, trial or reference value
    is reused. Call it within the problem's function, or at the top of its module:

        table = np.load(npag.lab.declare_file("table.npy"))
    """
    files = _building.get()
    if files is None:
        files = sys._getframe(1).f_globals.setdefault(_OF_A_MODULE, {})
    files[str(Path(path).absolute())] = _digest(Path(path))
    return Path(path)


@contextmanager
def collecting(modules: Iterable[str]) -> Iterator[dict[str, str]]:
    """By path, the digests of the files that are declared within, or were by these modules."""
    files: dict[str, str] = {}
    token = _building.set(files)
    try:
        yield files
    finally:
        _building.reset(token)
    for name in sorted(modules):
        for path, at_import in getattr(sys.modules.get(name), _OF_A_MODULE, {}).items():
            # After an edit, the problem may hold either version.
            files[path] = at_import if (now := _digest(Path(path))) == at_import else at_import + now


def _digest(path: Path) -> str:
    digest = hashlib.sha256()
    try:
        for file in sorted(each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]:
            with file.open("rb") as contents:
                digest.update(
                    os.fsencode(file.relative_to(path)) + hashlib.file_digest(contents, "sha256").digest()
                )
    except OSError as error:
        raise InputError(
            f"Cannot read the declared file {error.filename or path}: {error.strerror}."
        ) from error
    return digest.hexdigest()[:16]
