"""Keeps compiled kernels on disk.

numba's own cache misses edits to a callee in another file, and two processes that store different
signatures of one function can cross their entries. So each kernel gets a folder of its own, named
after the package's source and the kernel's types.
"""

import functools
import hashlib
import logging
import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from npag.cache import cache_dir

# Full fastmath would remove the checks for NaN; these two flags are enough to vectorise.
OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}

_dispatchers: dict[tuple[Callable[..., Any], Any, bool], Any] = {}
_lock = threading.Lock()


def dispatcher(
    function: Callable[..., Any], part_type: Any = None, storable: bool = True, nogil: bool = False
) -> Any:
    """numba's dispatcher for a function, or for a method on one concrete type of part."""
    with _lock:
        if (function, part_type, nogil) not in _dispatchers:
            _dispatchers[function, part_type, nogil] = _make(function, part_type, storable, nogil)
        return _dispatchers[function, part_type, nogil]


def _make(function: Callable[..., Any], part_type: Any, storable: bool, nogil: bool) -> Any:
    folder = (
        _folder(f"{function.__module__}.{function.__qualname__}({part_type}, {nogil})") if storable else None
    )
    if part_type is not None and (folder is None or not any(folder.glob("*/*.nbi"))):
        _announce()
    native = numba.njit(nogil=nogil, no_cfunc_wrapper=True, **OPTIONS)(function)
    if folder is not None and not numba.config.DISABLE_JIT:
        settings: Any = numba.config
        previous, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
        try:
            native.enable_caching()
        finally:
            settings.CACHE_DIR = previous
    return native


@functools.cache
def _announce() -> None:
    logging.getLogger("npag").info("Compiling kernels, which takes some seconds the first time...")


def _folder(kernel: str) -> Path | None:
    root = Path(os.environ.get("NUMBA_CACHE_DIR") or cache_dir() / "kernels")
    folder = root / f"npag-{source_digest()}" / hashlib.sha256(kernel.encode()).hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


@functools.cache
def source_digest() -> str:
    """Changes whenever the numerical core does."""
    package = Path(__file__).parents[1]
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(package.rglob("*.py")):
        if path.relative_to(package).parts[0] not in ("data", "lab"):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
