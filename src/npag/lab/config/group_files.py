"""The files in conf/ for each choice. `python -m npag.lab.config.group_files` rewrites them."""

import textwrap
from pathlib import Path

from npag import registry
from npag.lab.config import groups
from npag.lab.config.schema import describe
from npag.lab.config.sources import CONF
from npag.lab.config.wording import changed_keys, literal, meanings_of, summary


def texts() -> dict[Path, str]:
    """What each file should hold, by the registry and the docstrings."""
    return {
        CONF / group / f"{name}.yaml": _text(group, name)
        for group in groups.GROUPS
        for name in groups.choices(group)
        if all(source.__module__.startswith("npag.") for source in groups.declarations(group, name))
    }


def _text(group: str, name: str) -> str:
    declarations = groups.declarations(group, name)
    if group in groups.REGISTERED:
        opening = _comment(summary(declarations[0]))
    else:  # a data set has no docstring, so its file's first line is written by hand
        opening = (CONF / group / f"{name}.yaml").read_text("utf-8").partition("\n")[0]
    blocks, meanings = [f"{opening}\nname: {name}"], meanings_of(declarations)
    for key, declared in groups.schema(group, name).items():
        about = _comment(f"{meanings[key]} Takes {describe(declared.type)}.")
        blocks.append(f"{about}\n{key}: {literal(declared.default)}")
    if group == "method":
        blocks.append(_parts(name))
    return "\n\n".join(blocks) + "\n"


def _parts(name: str) -> str:
    method, lines = registry.lookup("method", name)(), ["# Its settings are in the files of its parts:"]
    for kind in groups.METHOD_PARTS:
        part = getattr(method, kind)
        if kind != "schedule" or method.solver.uses_schedule:
            fixed = "".join(f", with {key}={literal(value)}" for key, value in changed_keys(part).items())
            lines.append(f"#   {kind}/{groups.registered_name(kind, part)}.yaml{fixed}")
    return "\n".join(lines)


def _comment(text: str) -> str:
    return textwrap.fill(text, 110, initial_indent="# ", subsequent_indent="# ", break_on_hyphens=False)


if __name__ == "__main__":
    for path, text in texts().items():
        path.write_text(text, "utf-8")
