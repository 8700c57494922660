"""Settings that are given for each coordinate, by position or by name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from npag.errors import InputError, unknown
from npag.kernels.vectors import Vector


def numbers(what: str, given: Any) -> Vector:
    """Whatever form they came in, and in no particular order."""
    try:
        found = np.array(list(given.values()) if isinstance(given, Mapping) else given, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        found = np.full(1, np.nan)
    if found.ndim > 1 or np.isnan(found).any():
        raise InputError(f"{what} must be a number, or one for each coordinate, not {given!r:.80}.")
    return found


def each(what: str, given: Any, size: int) -> Vector:
    """One number for each coordinate."""
    if isinstance(given, Mapping):
        raise needs_names(what)
    found = np.array(given, dtype=np.float64, ndmin=1)
    if found.shape not in ((1,), (size,)):
        raise InputError(f"{what} has {found.size} entries, and x has {size}.")
    return found if len(found) == size else found.repeat(size)


def needs_names(what: str) -> InputError:
    return InputError(f"{what} is given by name, so it works only in a problem whose coordinates have names.")


def is_named(labels: Any, names: Sequence[str]) -> bool:
    """Whether a pandas index names coordinates. One that shares no name with them stands for positions."""
    is_counting = getattr(labels, "step", None) == 1 and labels.start == 0
    return not is_counting and not set(map(str, labels)).isdisjoint(names)


def position(what: str, name: Any, names: Sequence[str]) -> int:
    if names.count(str(name)) > 1:
        raise InputError(f"{what} names {name!r}, which is the name of several coordinates.")
    if str(name) not in names:
        raise unknown(f"name in {what}", name, names)
    return names.index(str(name))


def in_order(what: str, given: Any, names: Sequence[str], otherwise: float) -> Any:
    """A dict or a Series as a list in the order of the names. Anything else is returned as it is."""
    if not (isinstance(given, Mapping) or (hasattr(given, "iloc") and is_named(given.index, names))):
        return given
    if list(map(str, given.keys())) == list(names):
        return [float(value) for _, value in given.items()]
    if len(set(map(str, given.keys()))) < len(given):
        raise InputError(f"{what} gives one name twice.")
    ordered = [otherwise] * len(names)
    for name, value in given.items():
        ordered[position(what, name, names)] = float(value)
    return ordered
