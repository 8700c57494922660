"""A dataclass's fields, or a function's parameters, as typed config keys."""

import dataclasses
import functools
import inspect
import math
import sys
import types
import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple

from npag.errors import InputError, unknown
from npag.lab.storage.files import plain

REQUIRED = "???"  # Hydra's mark for a value that must be given

_WORDS = {float: "a number", int: "a whole number", bool: "true or false", str: "text", Path: "a path"}
_LISTS = (Sequence, list, tuple)


class Key(NamedTuple):
    type: Any
    default: Any


Schema = Mapping[str, Key]


def keys_of(declaration: Any) -> Schema:
    """The keys of a dataclass or a function."""
    return _keys_of(declaration)


@functools.cache
def _keys_of(declaration: Any) -> Schema:
    fields = dataclasses.fields(declaration) if dataclasses.is_dataclass(declaration) else ()
    by_name = {field.name: field for field in fields}
    keys = {}
    for name, parameter in inspect.signature(declaration).parameters.items():
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        default = REQUIRED if parameter.default is parameter.empty else parameter.default
        field = by_name.get(name)
        if field and field.default_factory is not dataclasses.MISSING:
            default = field.default_factory()
        keys[name] = Key(_annotation(declaration, parameter), default)
    return keys


def defaults(schema: Schema) -> dict[str, Any]:
    return {name: config_value(key.default) for name, key in schema.items()}


def config_value(value: Any) -> Any:
    """`value` in the types that a config can hold. Unlike JSON, it can hold infinity."""
    if dataclasses.is_dataclass(value):
        return {name: config_value(getattr(value, name)) for name in keys_of(type(value))}
    if isinstance(value, list | tuple):
        return [config_value(item) for item in value]
    return float(value) if isinstance(value, float) else plain(value)


def read(schema: Schema, values: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """The values as their declared types, defaults filled in. `prefix` is for messages, as in "solver."."""
    for name in values.keys() - schema.keys():
        if not schema:
            raise InputError(f"Unknown key '{prefix}{name}': this {prefix[:-1]} has no keys.")
        raise unknown("key", f"{prefix}{name}", (prefix + valid for valid in schema))
    typed = {}
    for name, key in schema.items():
        value = values.get(name, config_value(key.default))
        if value == REQUIRED:
            raise InputError(f"{prefix}{name} has no default. Give it {describe(key.type)}.")
        if dataclasses.is_dataclass(key.type) and isinstance(value, Mapping):
            section = typing.cast(type, key.type)
            typed[name] = section(**read(keys_of(section), value, f"{prefix}{name}."))
        elif value is None and key.default is None:
            typed[name] = None
        else:
            typed[name] = _convert(value, key.type, prefix + name)
    return typed


def describe(annotation: Any) -> str:
    """What a key of this type takes, in words."""
    words = []
    for option in _options(annotation):
        if typing.get_origin(option) is Literal:
            words += [repr(choice) for choice in typing.get_args(option)]
        elif _is_list(option):
            words.append("a list such as [a,b]")
        elif dataclasses.is_dataclass(option):
            words.append(f"the keys {', '.join(keys_of(typing.cast(type, option)))}")
        elif option is not types.NoneType:
            words.append(_WORDS.get(option, "any value"))
    *others, last = dict.fromkeys(words)
    return f"{', '.join(others)} or {last}" if others else last


def _convert(value: Any, annotation: Any, key: str) -> Any:
    # Text comes last, because the command line turns a column named 2020 into a number.
    for option in sorted(_options(annotation), key=lambda option: option in (str, Path)):
        with suppress(ValueError, OverflowError):
            return _as(value, option, key)
    shown = "null" if value is None else repr(value)
    raise InputError(f"{key} must be {describe(annotation)}, not {shown}.")


def _as(value: Any, option: Any, key: str) -> Any:
    number = isinstance(value, int | float) and not isinstance(value, bool) and not math.isnan(value)
    if typing.get_origin(option) is Literal:
        fits, result = value in typing.get_args(option), value
    elif _is_list(option):
        item_type = next(iter(typing.get_args(option)), Any)
        fits = isinstance(value, list | tuple)
        result = tuple(_convert(item, item_type, key) for item in value) if fits else None
    elif option in (float, int):
        fits = number and option(value) == value  # stop.samples=1e6 is whole
        result = option(value) if fits else None
    elif option in (str, Path):
        fits, result = number or isinstance(value, str), option(str(value))
    elif option in (bool, types.NoneType) or dataclasses.is_dataclass(option):
        fits, result = isinstance(value, typing.cast(type, option)), value
    else:  # a type that a config cannot express: the part checks it
        fits, result = value is not None, value
    if not fits:
        raise ValueError
    return result


def _is_list(option: Any) -> bool:
    return (typing.get_origin(option) or option) in _LISTS


def _options(annotation: Any) -> Iterator[Any]:
    if typing.get_origin(annotation) in (typing.Union, types.UnionType):
        for option in typing.get_args(annotation):
            if typing.get_origin(option) is not Mapping:  # a dict by name is for Python alone
                yield from _options(option)
    else:
        yield annotation


def _annotation(declaration: Callable[..., Any], parameter: inspect.Parameter) -> Any:
    """One at a time, since the annotation of a data argument may name what only a type checker imports."""
    if parameter.annotation is parameter.empty:
        return Any
    owners = getattr(declaration, "__mro__", [declaration])
    owner = next((o for o in owners if parameter.name in getattr(o, "__annotations__", ())), declaration)
    holder = types.SimpleNamespace(__annotations__={"it": parameter.annotation})
    try:
        return typing.get_type_hints(holder, vars(sys.modules[owner.__module__]))["it"]
    except (NameError, AttributeError, KeyError, TypeError):
        return Any
