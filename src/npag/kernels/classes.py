"""Which classes numba knows the methods of, and which of them are a user's."""

import inspect
from collections.abc import Callable
from typing import Any

import numba

_methods: dict[type, dict[str, Callable[..., Any]]] = {}


def register_methods(cls: type) -> dict[str, Callable[..., Any]]:
    _methods[cls] = {
        name: member
        for name, member in vars(cls).items()
        if inspect.isfunction(member) and not name.startswith("_")
    }
    return _methods[cls]


def methods_of(cls: type) -> dict[str, Callable[..., Any]] | None:
    """A class's methods, if it is under `compiled`."""
    return _methods.get(cls)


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
