"""Names for problems, parts and methods: ours, a user's, and those of installed plugins."""

import functools
from collections.abc import Callable, Collection
from importlib import metadata
from typing import Any, TypeVar

from npag.errors import InputError, unknown

KINDS = ("problem", "estimator", "solver", "schedule", "regularizer", "risk", "method")
ENTRY_POINT_GROUP = "npag.plugins"

Entry = TypeVar("Entry", bound=Callable[..., Any])

_tables: dict[str, dict[str, Any]] = {kind: {} for kind in KINDS}


def register(kind: str, name: str) -> Callable[[Entry], Entry]:
    """Give a name, for `minimize` and the command line, to a class of part or to a function.

    Args:
        kind: "estimator", "solver", "schedule", "regularizer" or "risk" for a dataclass, whose fields become
            config keys; "problem" for a function that returns a `Problem`; "method" for one that
            returns a `Method`.
        name: The name to choose it by.
    """
    table = _table(kind)

    def enter(entry: Entry) -> Entry:
        taken = table.get(name)
        # A notebook cell or a plugin file may run twice, so only our own names are closed.
        if (
            taken is not None
            and taken.__module__.startswith("npag.")
            and taken.__module__ != entry.__module__
        ):
            raise InputError(f"npag already has the {kind} {name!r}. Register yours under another name.")
        table[name] = entry
        return entry

    return enter


def lookup(kind: str, name: str) -> Any:
    table = _table(kind)
    if name not in table:
        import_plugins()
    if name not in table:
        raise unknown(kind, name, table)
    return table[name]


def names(kind: str) -> list[str]:
    import_plugins()
    return list(_table(kind))


def name_of(kind: str, part: object) -> str:
    """The name of a part's class, registered or not."""
    return next((name for name, entry in _table(kind).items() if entry is type(part)), type(part).__name__)


def forget(modules: Collection[str]) -> None:
    """Drop what these modules registered, since they are about to be imported afresh."""
    for table in _tables.values():
        for name in [name for name, entry in table.items() if entry.__module__ in modules]:
            del table[name]
    import_plugins.cache_clear()


def _table(kind: str) -> dict[str, Any]:
    if kind not in _tables:
        raise unknown("kind", kind, KINDS)
    return _tables[kind]


@functools.cache
def import_plugins() -> None:
    for plugin in metadata.entry_points(group=ENTRY_POINT_GROUP):
        try:
            plugin.load()
        except Exception as error:
            raise InputError(
                f"The installed npag plugin {plugin.name!r} failed to load: {error!r}"
            ) from error
