"""Importing a user's modules from their text as it was when the command began.

So an edit cannot reach a running sweep, a worker needs none of the files, and no `.pyc` can be stale.
"""

import importlib.abc
import importlib.util
import linecache
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from npag.usercode import Source, is_local, read_source

sources: dict[str, Source] = {}


def freeze(added: Iterable[Source]) -> None:
    sources.update({source.name: source for source in added})
    if _finder not in sys.meta_path:
        sys.meta_path.insert(0, _finder)


@contextmanager
def freezing() -> Iterator[None]:
    """Freeze each local module that is imported within."""
    freeze([])
    before, _finder.is_freezing = _finder.is_freezing, True
    try:
        yield
    finally:
        _finder.is_freezing = before


def thaw() -> set[str]:
    """Forget every frozen module, and return the names of those that had been imported."""
    imported = {n for n in sources if isinstance(getattr(sys.modules.get(n), "__loader__", None), _Loader)}
    for name in imported:
        del sys.modules[name]
    sources.clear()
    return imported


class _Loader(importlib.abc.SourceLoader):
    def __init__(self, source: Source) -> None:
        self._source = source

    def get_filename(self, name: str) -> str:
        return self._source.path

    def get_data(self, path: str) -> bytes:
        return self._source.text if path == self._source.path else Path(path).read_bytes()

    def exec_module(self, module: Any) -> None:
        # Tracebacks and numba's messages quote these lines. With no time stamp, they are never read again.
        path, text = self._source.path, self._source.text.decode(errors="replace")
        linecache.cache[path] = (len(text), None, text.splitlines(keepends=True), path)
        super().exec_module(module)


class _Finder(importlib.abc.MetaPathFinder):
    is_freezing = False

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in sources and self.is_freezing and name not in sys.stdlib_module_names:
            spec = PathFinder.find_spec(name, path)
            is_text = spec and str(spec.origin).endswith(".py") and is_local(spec)
            if spec and is_text and (found := read_source(spec, name)):
                sources[name] = found
        if (source := sources.get(name)) is None:
            return None
        folders = [str(Path(source.path).parent)] if source.is_package else None
        return importlib.util.spec_from_file_location(
            name, source.path, loader=_Loader(source), submodule_search_locations=folders
        )


_finder = _Finder()
