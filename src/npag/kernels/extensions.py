"""The code that has been registered with numba from outside it: overloads, and lowering by hand.

A kernel names only the function or the attribute that such code implements, or uses its operator.
"""

import functools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from numba.core.imputils import builtin_registry as lowering
from numba.core.typing.templates import builtin_registry as typing

# numba calls these modules' functions for syntax, such as `a + b` and `for`.
_IMPLICIT = ("_operator", "builtins")


class Extension(NamedTuple):
    function: Any
    options: object


class Extensions(NamedTuple):
    by_callable: dict[int, list[Extension]]  # by id, since not every callable can be hashed
    by_attribute: dict[str, list[Extension]]
    implicit: list[Extension]


def package_of(value: Any) -> str:
    """Where a function or a class was written, whatever `functools.wraps` has made it say."""
    return module_of(value).partition(".")[0]


def module_of(value: Any) -> str:
    if hasattr(value, "__globals__"):
        return str(value.__globals__.get("__name__"))
    return str(getattr(value, "__module__", None))


def extensions() -> Extensions:
    registries = typing.globals, typing.attributes, lowering.functions, lowering.casts, lowering.constants
    return _index(tuple(map(len, registries)))


@functools.lru_cache(maxsize=1)
def _index(_sizes: tuple[int, ...]) -> Extensions:
    """The registries only grow, so their sizes tell when to read them again."""
    found = Extensions(defaultdict(list), defaultdict(list), [])
    for target, function, options in _registered():
        # `register_jitable` is numba's code, but for a function that may not be.
        if package_of(function) == "numba" and "register_jitable" not in getattr(
            function, "__qualname__", ""
        ):
            continue
        if isinstance(target, str):
            found.by_attribute[target].append(Extension(function, options))
        elif target is None or module_of(target) in _IMPLICIT:
            found.implicit.append(Extension(function, (target, options)))
        else:
            found.by_callable[id(target)].append(Extension(function, options))
    return found


def _registered() -> Iterator[tuple[Any, Any, object]]:
    """What is implemented, by which function, and how."""
    for target, kind in typing.globals:
        for template in getattr(kind, "templates", ()):
            if function := getattr(template, "_overload_func", None):
                yield target, function, (template._jit_options, template.prefer_literal)
    for template in typing.attributes:
        if function := getattr(template, "_overload_func", None):
            yield template._attr, function, (template.key, template.is_method)
    for function, target, signature in lowering.functions:
        if function is not target:  # as it is for an intrinsic, once that has been compiled
            yield target, function, signature
    for function, signature in (*lowering.casts, *lowering.constants):
        yield None, function, signature
