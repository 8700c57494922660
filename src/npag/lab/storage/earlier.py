"""When a folder is used again, what it held goes to `earlier/1`, `earlier/2` and so on within it."""

import filecmp
import itertools
import logging
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from npag.errors import InputError
from npag.lab.storage.files import write_files
from npag.lab.storage.outputs import (
    CHECKPOINT,
    FIGURE,
    HISTORY,
    PROVENANCE,
    RESULT,
    SOLUTION,
    WEIGHTS,
    holds_run,
)

EARLIER = "earlier"
# result.json is removed first, since it vouches for the others.
_OF_A_RUN = (RESULT, CHECKPOINT, HISTORY, SOLUTION, FIGURE, WEIGHTS, PROVENANCE)
# MLflow's folders hold copies of runs that are elsewhere too.
_NOT_RUNS = (EARLIER, "mlruns", "mlartifacts")
_HYDRAS = (".hydra", "train.log")


def keep(folder: Path) -> Path | None:
    """Copy the folder's run, unless that has been done. Returns the copy."""
    if not holds_run(folder):
        return None
    mark = RESULT if (folder / RESULT).exists() else CHECKPOINT
    for kept in (folder / EARLIER).glob(f"[!.]*/{mark}"):
        if filecmp.cmp(kept, folder / mark, shallow=False):
            return kept.parent
    return set_aside(folder, _OF_A_RUN + _HYDRAS)


def make_room(folder: Path) -> None:
    """Leave nothing that could pass for the result of the run to come."""
    if kept := keep(folder):
        logging.getLogger("npag").warning("The folder held a result, which is now in %s.", kept)
        for path in map(folder.joinpath, _OF_A_RUN):
            shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
    elif names := [name for name in _OF_A_RUN if (folder / name).is_file()]:
        kept = set_aside(folder, names)
        logging.getLogger("npag").warning("The folder held %s, which is now in %s.", ", ".join(names), kept)


def require_apart(folder: Path, data: Path) -> None:
    if data.resolve() in [(folder / name).resolve() for name in _OF_A_RUN]:
        raise InputError(f"The run would write over its own data, {data}. Give another hydra.run.dir.")


def set_aside(folder: Path, names: Sequence[str], added: Mapping[str, str] | None = None) -> Path:
    """Copy those of the names that exist to a new numbered folder, which appears whole."""
    draft = folder / EARLIER / f".{uuid.uuid4().hex[:8]}.part"
    try:
        files = (
            file for name in names for file in (folder / name, *(folder / name).rglob("*")) if file.is_file()
        )
        copies = {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}
        write_files(draft, {**copies, **(added or {})})
        free = (path for k in itertools.count(1) if not (path := draft.with_name(str(k))).exists())
        return draft.rename(next(free))
    except (OSError, InputError) as error:
        shutil.rmtree(draft, ignore_errors=True)
        raise InputError(
            f"Cannot keep the earlier result in {folder}, which is untouched: {error.__cause__ or error}."
        ) from error


def run_folders(folder: Path) -> Iterator[Path]:
    """The runs at or under a folder, but for those set aside. Shorter names first puts 2 before 10."""
    if holds_run(folder):
        yield folder
    else:
        for child in subfolders(folder):
            yield from run_folders(child)


def subfolders(folder: Path) -> list[Path]:
    children = (path for path in folder.glob("[!.]*") if path.is_dir() and not path.is_symlink())
    return sorted(
        (path for path in children if path.name not in _NOT_RUNS), key=lambda path: (len(path.name), path)
    )
