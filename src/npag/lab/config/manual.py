"""docs/config.md, written from the schemas: `python -m npag.lab.config.manual > docs/config.md`."""

import itertools
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from npag import registry
from npag.lab.config import groups
from npag.lab.config.schema import REQUIRED, Schema, describe, keys_of
from npag.lab.config.settings import Settings, Stop
from npag.lab.config.wording import changed_keys, literal, meanings_of, summary

_OPENING = """\
<!-- Written by `python -m npag.lab.config.manual > docs/config.md`. Edit the docstrings, not this file. -->

# Config reference

`GROUP=CHOICE` picks a choice, and `GROUP.KEY=VALUE` sets one of its keys. A default of `null` is chosen at
run time, most often from the data; the values used are printed, and kept in `result.json`.
`npag train --cfg job` prints the config of any command. [Running](running.md) has examples.
"""


def page() -> str:
    top = {name: key for name, key in keys_of(Settings).items() if name != "stop"}
    blocks = [_OPENING.rstrip(), "## Top level", _table(_rows("", top, [Settings]))]
    blocks += ["## stop", summary(Stop), _table(_rows("stop.", keys_of(Stop), [Stop]))]
    for group in groups.GROUPS:
        blocks += [f"## {group}", *(_methods() if group == "method" else _choices(group))]
    return "\n\n".join(blocks) + "\n"


def _choices(group: str) -> Iterator[str]:
    alike: dict[tuple[Callable[..., Any], ...], list[str]] = {}
    for name in groups.choices(group):
        alike.setdefault(tuple(groups.declarations(group, name)), []).append(name)
    rows = {key: _rows(f"{group}.", groups.schema(group, names[0]), key) for key, names in alike.items()}
    # A key that every choice has is listed once, in its commonest form.
    by_key = defaultdict(list)
    for row in itertools.chain(*rows.values()):
        by_key[row.split("`")[1]].append(row)
    shared = [statistics.mode(forms) for forms in by_key.values() if len(forms) == len(rows)]
    if shared:
        yield f"Every {group} has these keys."
        yield _table(shared)
    for declarations, names in alike.items():
        yield "### " + ", ".join(f"`{group}={name}`" for name in names)
        text = summary(declarations[0]) if declarations else f"No {group}."
        if group == "problem":
            fitting = ", ".join(f"`{name}`" for name in groups.data_for(names[0]))
            text += f" Data, the default first: {fitting}."
        yield text
        if own := [row for row in rows[declarations] if row not in shared]:
            yield _table(own)


def _methods() -> Iterator[str]:
    yield "A method picks the three parts below and sets some of their keys. Your own overrides come on top."
    rows = [f"| method | {' | '.join(groups.METHOD_PARTS)} |", "|---|---|---|---|"]
    for name in groups.choices("method"):
        method = registry.lookup("method", name)()
        cells = [_part(kind, getattr(method, kind)) for kind in groups.METHOD_PARTS]
        rows.append(f"| `{name}` | {' | '.join(cells)} |")
    yield "\n".join(rows)


def _part(kind: str, part: Any) -> str:
    changed = [f"`{name}={literal(value)}`" for name, value in changed_keys(part).items()]
    return ", ".join([f"`{groups.registered_name(kind, part)}`", *changed])


def _table(rows: list[str]) -> str:
    return "\n".join(["| key | takes | default | meaning |", "|---|---|---|---|", *rows])


def _rows(prefix: str, schema: Schema, declarations: Sequence[Callable[..., Any]]) -> list[str]:
    meanings = {name: text.replace("|", "\\|") for name, text in meanings_of(declarations).items()}
    rows = []
    for name, key in schema.items():
        default = "required" if key.default is REQUIRED else f"`{literal(key.default)}`"
        takes = describe(key.type).replace("'", "`").replace("[a,b]", "`[a,b]`")
        rows.append(f"| `{prefix}{name}` | {takes} | {default} | {meanings.get(name, '')} |")
    return rows


if __name__ == "__main__":
    print(page(), end="")
