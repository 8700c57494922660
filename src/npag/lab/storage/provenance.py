"""What a run stores so that it can be told from another, and repeated: its config, its start and its code."""

import functools
import hashlib
import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import numpy as np
import yaml

from npag.errors import InputError
from npag.kernels.store import source_digest
from npag.lab.config import plugins
from npag.lab.storage.outputs import PROVENANCE, Output, solution_text
from npag.usercode import Code, Source

CONFIG, START, CODE = (f"{PROVENANCE}/{name}" for name in ("config.yaml", "x0.csv", "code"))


def versions(code: Code) -> dict[str, str]:
    """`source` tells two states of npag's numerical core apart, and `commit` is the user's own."""
    commit = plugins.commit_of(code)
    return _installed() | {"source": source_digest()} | ({"commit": commit} if commit else {})


def describe(code: Code) -> dict[str, Any] | None:
    """result.json's `code`."""
    if not code.roots:
        return None
    files = {name: {"file": each.file, "path": each.path} for name, each in sorted(code.sources.items())}
    return {"hash": code.digest, "modules": list(code.roots), "files": files, "packages": code.packages}


def code_hash(result: Mapping[str, Any]) -> str | None:
    return (result.get("code") or {}).get("hash")


def start_digest(x0: np.ndarray | None) -> str | None:
    return None if x0 is None else hashlib.sha256(x0.tobytes()).hexdigest()[:16]


def attachments(
    config: Mapping[str, Any], code: Code, start: list[tuple[str, float]] | None
) -> dict[str, bytes]:
    """The config is here as well as in result.json, because JSON has no infinity."""
    files = {CONFIG: yaml.safe_dump(config, sort_keys=False).encode()}
    files |= {START: solution_text(start).encode(errors="backslashreplace")} if start else {}
    return files | {f"{CODE}/{source.file}": source.text for source in code.sources.values()}


def stored_code(output: Output) -> Code:
    """The code that a run kept. A run from before code was kept has none."""
    about = output.result.get("code")
    if not about:
        return Code()
    sources = {}
    for name, place in about["files"].items():
        if (text := output.attached.get(f"{CODE}/{place['file']}")) is None:
            raise InputError(f"The run's copy of its code lacks {CODE}/{place['file']}.")
        sources[name] = Source(name, place["path"], text, place["file"].endswith("/__init__.py"))
    return Code(tuple(about["modules"]), sources, about["packages"])


@functools.cache
def _installed() -> dict[str, str]:
    packages = ("npag", "numpy", "scipy", "numba", "hydra-core", "mlflow")
    return {"python": platform.python_version()} | {name: version(name) for name in packages}
