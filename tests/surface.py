"""Everything that users can depend on, one line each. `python -m tests.surface` records what is new."""

import contextlib
import dataclasses
import importlib.util
import inspect
import io
import re
from pathlib import Path

import yaml

from hydra_plugins.npag_sweeper import SweeperConfig
from npag.lab import cli
from npag.lab.config import groups, schema, sources
from npag.lab.config.settings import Settings, Stop
from npag.lab.sweeps.values import VALUES
from npag.levels.mapping import SampledMap
from npag.problems.returns import GaussianStream

RECORD = Path(__file__).with_name("surface.txt")
MODULES = [
    "",
    ".data",
    ".estimators",
    ".lab",
    ".losses",
    ".problems",
    ".prox",
    ".risks",
    ".schedules",
    ".skfolio",
    ".sklearn",
    ".solvers",
    ".theory",
]
# Objects that users are handed, and never import.
HANDED = {
    "h.add_mean": SampledMap.add_mean,
    "h.add_pair": SampledMap.add_pair,
    "stream.sample": GaussianStream.sample,
}


def arguments(name, function):
    """The position is part of the promise, unless an argument can only be named."""
    with contextlib.suppress(ValueError):
        given = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
        for position, parameter in enumerate(given):
            if not parameter.name.startswith("_"):
                place = "" if parameter.kind is parameter.KEYWORD_ONLY else f"{position}: "
                yield f"{name}({place}{parameter.name})"


def members(name, cls):
    for owner in cls.__mro__:
        if owner.__module__.startswith("npag."):
            for member in {*vars(owner), *inspect.get_annotations(owner)}:
                if not member.startswith("_") and not member.endswith("_request"):  # scikit-learn adds those
                    yield f"{name}.{member}"
                    if inspect.isroutine(method := getattr(cls, member, None)) and callable(method):
                        yield from arguments(f"{name}.{member}", method)


def exported(suffixes):
    for module in (importlib.import_module(f"npag{suffix}") for suffix in suffixes):
        for attribute in module.__all__:
            name, value = f"{module.__name__}.{attribute}", getattr(module, attribute)
            yield name
            if callable(value):
                yield from arguments(name, value)
            if inspect.isclass(value):
                yield from members(name, value)


def python():
    yield from exported(MODULES)
    for name, function in HANDED.items():
        yield from arguments(name, function)


def flattened(node, prefix):
    for key, value in node.items():
        yield from (
            flattened(value, f"{prefix}{key}.") if isinstance(value, dict) and value else [prefix + str(key)]
        )


def config():
    yield from schema.keys_of(Settings)
    yield from (f"stop.{key}" for key in schema.keys_of(Stop))
    for group in groups.GROUPS:
        for path in (sources.CONF / group).glob("*.yaml"):
            yield f"{group}={path.stem}"
            for key, declared in groups.schema(group, path.stem).items():
                yield f"{group}={path.stem} {group}.{key}"
                for word in re.findall(r"'(\w+)'", schema.describe(declared.type)):
                    yield f"{group}={path.stem} {group}.{key}={word}"
    yield from (f"sweep={path.stem}" for path in sources.SWEEPS.glob("*.yaml"))
    for path in (sources.CONF / "experiment").glob("*.yaml"):
        yield f"experiment={path.stem}"
        block = "suite" if path.stem == "suite" else "paper"
        keys = flattened(yaml.safe_load(path.read_text())[block], f"{block}.")
        yield from (f"experiment={path.stem} {key}" for key in keys)
    yield from (f"hydra.sweeper.{field.name}" for field in dataclasses.fields(SweeperConfig)[1:])
    yield from (f"hydra.sweeper.value={value}" for value in VALUES)


def flags():
    for command in ("data", "rerun", "report", "ui", "upload"):
        with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
            cli.main([command, "--help"])
        yield from (f"npag {command} {flag}" for flag in re.findall(r"(?<![\w-])--?[a-z]+", text.getvalue()))


def surface():
    return {*python(), *config(), *flags()}


def recorded(of_torch=False):
    """PyTorch is not always installed, so its part has a test of its own."""
    return {line for line in RECORD.read_text().splitlines() if line.startswith("npag.torch") == of_torch}


if __name__ == "__main__":
    lines = recorded() | recorded(of_torch=True) | surface()
    lines.update(exported([".torch"] if importlib.util.find_spec("torch") else []))
    RECORD.write_text("".join(f"{line}\n" for line in sorted(lines)))
