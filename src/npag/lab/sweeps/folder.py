"""A multirun's folder, which one multirun at a time may use."""

import hashlib
import itertools
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, cast

from filelock import FileLock, Timeout
from omegaconf import DictConfig, OmegaConf, read_write

from npag.errors import InputError
from npag.lab.config.arguments import quoted
from npag.lab.report.runs import is_incidental

# Hydra's default for hydra.sweep.dir.
_BY_THE_CLOCK = "multirun/${now:%Y-%m-%d}/${now:%H-%M-%S}"


@contextmanager
def claim_folder(config: DictConfig, words: list[str], family: str | None, is_shared: bool) -> Iterator[Path]:
    """Settle `hydra.sweep.dir` as an absolute path, and lock it. `words` stand for the command.

    By default the same command finds its folder again: always within a `family`, and otherwise only
    if it was cut short or had failures. If its study `is_shared`, a second launcher gets one beside it.
    """
    folder, mark = Path(config.hydra.sweep.dir).absolute(), None
    digest = _digest(config, words)
    if is_default(config) and family:
        folder = Path("multirun", family, digest).absolute()
    elif is_default(config):
        mark = f".unfinished-{digest}"
        left = (path.parent for path in sorted(folder.parents[1].glob(f"*/*/{mark}"), reverse=True))
        folder = next(filter(_is_free, left), None) or _unused(folder)
    with ExitStack() as stack:
        for candidate in _numbered(folder):
            candidate.mkdir(parents=True, exist_ok=True)
            try:
                folder = stack.enter_context(locked(candidate))
                break
            except InputError:
                if not is_shared:
                    raise
        with read_write(config.hydra.sweep):
            config.hydra.sweep.dir = str(folder)
        if mark:
            (folder / mark).touch()
        yield folder
        if mark:
            (folder / mark).unlink(missing_ok=True)


@contextmanager
def locked(folder: Path) -> Iterator[Path]:
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another multirun is at work in {folder}. Wait, or give another hydra.sweep.dir."
        ) from None
    with lock:
        yield folder


def is_default(config: DictConfig) -> bool:
    unresolved: Any = OmegaConf.to_container(config.hydra.sweep)
    return unresolved["dir"] == _BY_THE_CLOCK


def hydra_overrides(config: DictConfig) -> list[str]:
    """As they were typed. Iterating over the config's list would resolve a `${...}` that only a job can."""
    return cast(list[str], OmegaConf.to_container(config.hydra.overrides.hydra))


def quoted_override(key: str, text: str) -> str:
    return f"{key}={quoted(text)}"


def _digest(config: DictConfig, arguments: list[str]) -> str:
    """The same whatever the launcher and the number of trials."""
    search = [o for o in hydra_overrides(config) if "hydra.sweeper.params" in o or "sweeper.value" in o]
    words = sorted([o for o in arguments if not is_incidental(o.partition("=")[0])] + search)
    return hashlib.sha256(repr(words).encode()).hexdigest()[:8]


def _is_free(folder: Path) -> bool:
    with suppress(InputError), locked(folder):
        return True
    return False


def _unused(folder: Path) -> Path:
    """Two grids started in the same second get different folders."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    for candidate in _numbered(folder):
        with suppress(FileExistsError):
            candidate.mkdir()
            break
    return candidate


def _numbered(folder: Path) -> Iterator[Path]:
    yield folder
    yield from (folder.with_name(f"{folder.name}-{count}") for count in itertools.count(2))
