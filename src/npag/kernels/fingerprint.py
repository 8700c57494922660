"""All that the machine code of a user's class depends on, so that a stored kernel is never stale.

The source is not enough: numba freezes the globals that a function reads, which may come from a file or
from the environment.
"""

import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

from npag.usercode import gather

_first: dict[type, str] = {}


class _OpaqueError(Exception):
    """A value whose changes we could not see."""


def is_ours(cls: type) -> bool:
    return cls.__module__.startswith("npag.")


def users_classes(kinds: Any) -> list[type]:
    """The user's classes among these numba types, and within them."""
    found = []
    for kind in kinds:
        if isinstance(kind, numba.types.BaseNamedTuple) and not is_ours(kind.instance_class):
            found.append(kind.instance_class)
        if isinstance(kind, numba.types.BaseTuple):
            found += users_classes(kind.types)
    return found


def fingerprint(cls: type) -> str | None:
    """None if the class cannot be recognised in another process, and so its kernels must not be stored."""
    code = gather([cls.__module__])
    if code.unreadable or getattr(sys.modules.get(cls.__module__), cls.__qualname__, None) is not cls:
        return None
    try:
        facts = [cls.__module__, code.digest, *_Walk(set(code.sources)).facts(cls, ())]
    except _OpaqueError:
        return None
    digest = hashlib.sha256(repr(facts).encode()).hexdigest()
    # After a global has changed, numba may link methods that it compiled with the old value.
    return digest if _first.setdefault(cls, digest) == digest else None


class _Walk:
    def __init__(self, own_modules: set[str]) -> None:
        self._own, self._seen = own_modules, set[tuple[int, tuple[str, ...]]]()

    def facts(self, value: Any, names: tuple[str, ...], *, is_foreign: bool = False) -> Iterator[object]:
        """`names` are those that the reading function mentions, and so the attributes that it may take."""
        if isinstance(value, bool | int | float | complex | str | bytes | np.generic | np.dtype | None):
            yield repr(value)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        elif isinstance(value, tuple):
            yield len(value)
            for item in (type(value), *value):
                yield from self.facts(item, names, is_foreign=is_foreign)
        elif isinstance(value, numba.core.dispatcher.Dispatcher):
            yield from self.facts(value.py_func, names)
        elif isinstance(value, ModuleType | FunctionType | type):
            yield value.__name__
            key = id(value), names if isinstance(value, ModuleType) else ()
            if key not in self._seen:
                self._seen.add(key)
                yield from self._members(value, names)
        elif is_foreign or isinstance(value, np.ufunc | type(len) | type(np.mean) | numba.types.Type):
            yield getattr(value, "__name__", None) or getattr(value, "name", type(value).__name__)
        else:
            raise _OpaqueError

    def _members(self, value: Any, names: tuple[str, ...]) -> Iterator[object]:
        if isinstance(value, ModuleType):
            is_foreign = value.__name__ not in self._own
            for name in names:
                if name in vars(value):
                    yield from self.facts(vars(value)[name], names, is_foreign=is_foreign)
        elif value.__module__ not in self._own:
            yield value.__module__
        elif isinstance(value, FunctionType):
            codes = list(_codes(value.__code__))
            names = tuple(name for code in codes for name in code.co_names)
            yield [(code.co_code, code.co_names, _constants(code)) for code in codes]
            cells = tuple(cell.cell_contents for cell in value.__closure__ or ())
            read = tuple(value.__globals__.get(name) for name in names)
            yield from self.facts((value.__defaults__, cells, read), names)
        elif issubclass(value, tuple):
            methods = (member for name, member in vars(value).items() if not name.startswith("_"))
            yield getattr(value, "_fields", ())
            yield from self.facts(tuple(each for each in methods if isinstance(each, FunctionType)), ())
        else:
            raise _OpaqueError


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _constants(code: CodeType) -> list[object]:
    plain = (each for each in code.co_consts if not isinstance(each, CodeType))
    return [sorted(map(repr, each)) if isinstance(each, frozenset) else each for each in plain]
