"""A multirun's folder, which one multirun at a time may use."""

import hashlib
import itertools
from collections.abc import Iterator
from contextlib import contextmanager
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
def claim_folder(config: DictConfig, words: list[str], family: str | None) -> Iterator[Path]:
    """Settle `hydra.sweep.dir` as an absolute path, and lock it. `words` stand for the command.

    By default the same command finds its folder again: always within a `family`, and otherwise only
    if it was cut short or had failures.
    """
    folder, mark = Path(config.hydra.sweep.dir).absolute(), None
    digest = _digest(config, words)
    if is_default(config) and family:
        folder = Path("multirun", family, digest).absolute()
    elif is_default(config):
        mark = f".unfinished-{digest}"
        left = (path.parent for path in sorted(folder.parents[1].glob(f"*/*/{mark}"), reverse=True))
        folder = next(filter(_is_free, left), None) or _unused(folder)
    folder.mkdir(parents=True, exist_ok=True)
    with read_write(config.hydra.sweep):
        config.hydra.sweep.dir = str(folder)
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another multirun is at work in {folder}. Wait, or give another hydra.sweep.dir."
        ) from None
    try:
        if mark:
            (folder / mark).touch()
        yield folder
        if mark:
            (folder / mark).unlink(missing_ok=True)
    finally:
        lock.release()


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
    try:
        with FileLock(folder / ".lock", timeout=0):
            return True
    except Timeout:
        return False


def _unused(folder: Path) -> Path:
    """Two grids started in the same second get different folders."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    for count in itertools.count(1):
        candidate = folder if count == 1 else folder.with_name(f"{folder.name}-{count}")
        try:
            candidate.mkdir()
            break
        except FileExistsError:
            continue
    return candidate
