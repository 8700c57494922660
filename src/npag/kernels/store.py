"""Keeps compiled kernels on disk. Whatever happens to that folder costs only the time to compile again.

numba's own cache misses edits to a callee in another file, trusts a damaged file, and lets two processes
cross their entries. So each kernel is one checksummed file, named after all that it depends on.
"""

import functools
import hashlib
import itertools
import logging
import os
import pickle
import secrets
import shutil
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.bytecode import FunctionIdentity
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult

from npag.cache import cache_dir
from npag.kernels.failure import explained
from npag.kernels.fingerprint import COMPILER_DIGEST, fingerprint

# Full fastmath would remove the checks for NaN; these two flags are enough to vectorise.
OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
# Another environment may be using an older version, so the last few stay while they are in use.
_OTHER_VERSIONS, _VERSION_DAYS, _KERNEL_DAYS = 2, 7, 60
_FOLDER_BYTES = 2**30

_dispatchers: dict[tuple[Callable[..., Any], Any, bool], Any] = {}
_lock = threading.Lock()

# numba numbers its symbols from 1 in each process. Two stored kernels for classes of one name could then
# have the same symbols, and the first to be loaded would stand in for the second.
FunctionIdentity._unique_ids = itertools.count(2**32 + secrets.randbits(48))


def dispatcher(function: Callable[..., Any], part_type: Any = None, nogil: bool = False) -> Any:
    """numba's dispatcher for a function, or for a method on one concrete type of part."""
    with _lock:
        if (function, part_type, nogil) not in _dispatchers:
            options = {**OPTIONS, "nogil": nogil, "no_cfunc_wrapper": True}
            native = stored(function, options, is_slow=part_type is not None)
            if not numba.config.DISABLE_JIT:
                native.compile = explained(native.compile)
            _dispatchers[function, part_type, nogil] = native
        return _dispatchers[function, part_type, nogil]


def stored(function: Callable[..., Any], options: dict[str, Any], is_slow: bool = False) -> Any:
    """`numba.njit`, with this folder as its cache."""
    native = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        native._cache = _Shelf(function, options, is_slow)
    return native


class _Shelf(NullCache):
    def __init__(self, function: Callable[..., Any], options: dict[str, Any], is_slow: bool) -> None:
        self._function, self._options, self._is_slow = function, options, is_slow

    def load_overload(self, types: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):  # absent, or damaged in any way
            if path := self._path(types, context.codegen()):
                content = path.read_bytes()
                if hashlib.sha256(path.name.encode() + content[32:]).digest() == content[:32]:
                    kernel = CompileResult._rebuild(context, *pickle.loads(content[32:]))
                    _touch(path)
                    if tuple(kernel.signature.args) == tuple(types):
                        return kernel
        if self._is_slow:
            _announce()
        return None

    def save_overload(self, types: Any, kernel: Any) -> None:
        if kernel.library.has_dynamic_globals:  # addresses, which hold in this process alone
            return
        with suppress(Exception):  # the disk is full or read-only, or a user's constant does not pickle
            if path := self._path(types, kernel.codegen):
                content = pickle.dumps(kernel._reduce())
                path.parent.mkdir(parents=True, exist_ok=True)
                _prune(path.parent)
                draft = path.with_suffix(f".{secrets.token_hex(4)}")
                try:
                    draft.write_bytes(hashlib.sha256(path.name.encode() + content).digest() + content)
                    draft.replace(path)
                finally:
                    draft.unlink(missing_ok=True)

    def _path(self, types: Any, codegen: Any) -> Path | None:
        if (code := fingerprint(self._function, (*types, self._options))) is None:
            return None
        platform = (
            codegen.magic_tuple(),
            sys.implementation.cache_tag,
            np.__version__,
            numba.config.BOUNDSCHECK,
            int(numba.config.OPT),
        )
        facts = code, platform
        root = Path(os.environ.get("NUMBA_CACHE_DIR") or cache_dir() / "kernels")
        return _folder(root) / f"{hashlib.sha256(repr(facts).encode()).hexdigest()[:24]}.kernel"


@functools.cache
def _announce() -> None:
    logging.getLogger("npag").info("Compiling kernels, which takes some seconds the first time...")


@functools.cache
def _folder(root: Path) -> Path:
    """The folder for this version of the compiler. Others that have fallen out of use are removed."""
    folder = root / f"npag-{COMPILER_DIGEST}"
    _touch(folder)
    with suppress(OSError):
        others = sorted((_idle_days(path), path) for path in root.glob("npag-" + "?" * 16) if path != folder)
        for place, (idle, path) in enumerate(others):
            if place >= _OTHER_VERSIONS or idle > _VERSION_DAYS:
                shutil.rmtree(path, ignore_errors=True)
    return folder


@functools.cache
def _prune(folder: Path) -> None:
    """Each edit leaves kernels behind, so the least recently used go."""
    size = 0
    with suppress(OSError):
        for idle, path in sorted((_idle_days(path), path) for path in folder.iterdir()):
            size += path.stat().st_size
            if idle > _KERNEL_DAYS or size > _FOLDER_BYTES:
                path.unlink()


def _idle_days(path: Path) -> float:
    return (time.time() - path.stat().st_mtime) / 86400


def _touch(path: Path) -> None:
    with suppress(OSError):
        os.utime(path)


@functools.cache
def source_digest() -> str:
    """Changes whenever the numerical core does."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(package.rglob("*.py")):
        if path.relative_to(package).parts[0] not in ("data", "lab"):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
