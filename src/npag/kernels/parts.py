"""Calling parts from Python, with as much of each compiled as can be."""

import functools
from typing import Any, TypeVar, cast

import numba
import numpy as np

from npag.kernels.classes import methods_of
from npag.kernels.store import dispatcher

# Only these can take long, and not on a deterministic level. Handing the GIL over and back costs
# more than any other call takes.
_LONG_METHODS = ("run", "add_strip", "add_pair")
_LARGEST_COPY = 2**23

Part = TypeVar("Part")
Method = TypeVar("Method")

_natives: dict[tuple[Any, str, bool], Any] = {}


def is_compiled(part: Any) -> bool:
    """Whether numba can take this part and all that it holds."""
    return _is_compiled(_shape(part))


def runnable(part: Part) -> Part:
    """The part, ready for calls from Python."""
    if not isinstance(part, tuple):
        return part
    if not hasattr(part, "_fields"):
        return cast(Part, tuple(map(runnable, part)))
    shape = _shape(part)
    if _is_compiled(shape):
        return cast(Part, _Native(part, shape))
    return _rebuilt(part, [_field(part, name) for name in part._fields])


def pinned(method: Method) -> Method:
    """A method that has run, without numba's look at the types of each call. They must stay the same."""
    overloads = getattr(getattr(method, "func", None), "overloads", {})
    if len(overloads) != 1:
        return method
    (kernel,) = overloads.values()
    return cast(Method, functools.partial(kernel.entry_point, *cast(Any, method).args))


def with_own_arrays(part: Part) -> Part:
    """A copy for one thread, in case the part writes to its arrays. Those over 8 MB are taken for data."""
    if isinstance(part, tuple):
        return _rebuilt(part, [with_own_arrays(field) for field in part])
    if isinstance(part, np.ndarray) and part.flags.writeable and part.nbytes <= _LARGEST_COPY:
        return cast(Part, part.copy("K"))
    return part


def _rebuilt(part: Any, fields: list[Any]) -> Any:
    return type(part)(*fields) if hasattr(part, "_fields") else tuple(fields)


class _Native:
    """Stands in for a part, and runs its methods compiled."""

    def __init__(self, part: Any, shape: Any) -> None:
        self._part, self._shape = part, shape

    def __getattr__(self, name: str) -> Any:
        part, shape = self._part, self._shape
        if method := (methods_of(type(part)) or {}).get(name):
            key = shape, name, name in _LONG_METHODS and getattr(part, "components", None) != 1
            if key not in _natives:  # a numba type is slow to find, and slow to hash
                _natives[key] = dispatcher(method, numba.typeof(part), nogil=key[-1])
            member: Any = functools.partial(_natives[key], part)
        else:
            member = _field(part, name)
        setattr(self, name, member)
        return member


def _field(part: Any, name: str) -> Any:
    # A field whose methods are handed a sibling is compiled only within its parent.
    field = getattr(part, name)
    return field if name in getattr(part, "dependent_fields", ()) else runnable(field)


def _shape(value: Any) -> Any:
    """All that decides a value's numba type, found many times sooner than that type."""
    if isinstance(value, tuple):
        return type(value), *map(_shape, value)
    if isinstance(value, np.ndarray):
        return np.ndarray, value.dtype, value.ndim, value.flags.num & ~4  # but for who owns the memory
    return (type(value),)


@functools.cache
def _classes(shape: Any) -> frozenset[type]:
    """The classes of a part and of the parts within it, with anything that numba cannot take."""
    cls, *inside = shape
    if issubclass(cls, tuple):
        return frozenset([cls] if hasattr(cls, "_fields") else []).union(*map(_classes, inside))
    return frozenset() if issubclass(cls, int | float | np.ndarray | np.generic | None) else frozenset([cls])


@functools.cache
def _is_compiled(shape: Any) -> bool:
    return all(methods_of(cls) is not None for cls in _classes(shape))
