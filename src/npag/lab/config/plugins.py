"""The user's code that one command runs: importing it, telling its version, and sending it to workers."""

import functools
import importlib
import importlib.util
import itertools
import operator
import re
import subprocess
import sys
import traceback
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from npag import registry
from npag.errors import InputError
from npag.lab.config import frozen
from npag.usercode import Code, Source, gather

_gathered: dict[tuple[str, ...], Code] = {}
_commits: dict[str | None, str | None] = {}
_folders: list[str] = []


@dataclass(frozen=True)
class Shipment:
    """Code for another process or a later day, with its repository's commit by digest."""

    code: Code
    commits: dict[str | None, str | None]


def begin_command() -> None:
    """Forget an earlier command's code, which may have been edited since."""
    registry.forget(frozen.thaw())
    sys.path[:] = [folder for folder in sys.path if folder not in _folders]
    for known in (_gathered, _commits, _folders):
        known.clear()
    importlib.invalidate_caches()


def load_installed() -> None:
    with frozen.freezing():
        registry.import_plugins()


def load(path: Path) -> str:
    """Import the file, once in a command, so that its `npag.register` lines run. Returns its module."""
    path = path.resolve()
    name = next((name for name, each in frozen.sources.items() if Path(each.path).resolve() == path), None)
    if name is None:
        if not path.is_file() or path.suffix != ".py":
            raise InputError(
                f"The source {path} is not a Python file. Its path starts at the YAML file's folder."
            )
        # Last on the path, so that the file can import its neighbours but hides nothing.
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))
            _folders.append(str(path.parent))
        name = _module_name(path)
        frozen.freeze([Source(name, str(path), path.read_bytes())])
    _import(name)
    return name


def code_of(modules: Iterable[str]) -> Code:
    """From here on these modules, and those that they may yet import, stay as they are."""
    key = tuple(sorted(set(modules)))
    if key not in _gathered:
        _gathered[key] = gather(key)
        frozen.freeze(_gathered[key].sources.values())
    return _gathered[key]


def commit_of(code: Code) -> str | None:
    """Of the repository that holds this code or, with none of the user's, the working folder."""
    if code.digest not in _commits:
        files = (Path(code.sources[name].path) for name in code.roots if name in code.sources)
        own = [file for file in files if "site-packages" not in file.parts]
        _commits[code.digest] = _commit(own[0].parent if own else Path.cwd())
    return _commits[code.digest]


def shipment() -> Shipment:
    codes = list(_gathered.values())
    return Shipment(functools.reduce(operator.or_, codes, Code()), {c.digest: commit_of(c) for c in codes})


def receive(shipped: Shipment) -> None:
    sources = shipped.code.sources
    if any(frozen.sources.get(name, source) != source for name, source in sources.items()):
        begin_command()  # a worker that an earlier command left
    frozen.freeze(source for name, source in sources.items() if name != "__main__")
    _commits.update(shipped.commits)
    for name in shipped.code.roots:
        if name in sources and name != "__main__":
            _import(name)


def _import(name: str) -> None:
    try:
        with frozen.freezing():
            importlib.import_module(name)
    except Exception as error:
        own = {source.path for source in frozen.sources.values()}
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename in own]
        place = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else frozen.sources[name].path
        raise InputError(f"Cannot import {place}: {type(error).__name__}: {error}") from error


def _module_name(path: Path) -> str:
    """The file's own name, unless that means another module."""
    importlib.invalidate_caches()
    if path.stem.isidentifier() and path.stem not in frozen.sources:
        if module := sys.modules.get(path.stem):
            origin = getattr(module, "__file__", None)
        else:
            origin = getattr(importlib.util.find_spec(path.stem), "origin", None)
        if origin and Path(origin).resolve() == path:
            return path.stem
    stem = "npag_plugin_" + re.sub(r"\W", "_", path.stem)
    names = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
    return next(name for name in names if name not in frozen.sources)


def _commit(folder: Path) -> str | None:
    command = ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch", "-uno"]
    try:
        lines = subprocess.check_output(
            command, cwd=folder, stderr=subprocess.DEVNULL, timeout=20
        ).splitlines()
    except (OSError, subprocess.SubprocessError):
        return None
    commit, is_dirty = lines[0].split()[2].decode(), any(not line.startswith(b"#") for line in lines)
    return None if commit == "(initial)" else commit + ("-dirty" if is_dirty else "")
