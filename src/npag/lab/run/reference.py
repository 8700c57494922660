"""The value that gaps are measured against, kept on disk for each problem and data set."""

import hashlib
import json
import logging
import math
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from npag.cache import cache_dir
from npag.engine.reference import solve_reference
from npag.errors import InputError
from npag.kernels.store import source_digest
from npag.lab.config.settings import Settings
from npag.lab.run.instance import Instance
from npag.lab.storage.files import json_text, write_files

log = logging.getLogger("npag")


def find_reference(
    instance: Instance, settings: Settings, deadline: float | None = None
) -> dict[str, Any] | None:
    """result.json's `reference`: its value and kind, or None. Solving may take half the time that is left."""
    if settings.reference == "off":
        return None
    if settings.reference != "auto":
        return {"value": settings.reference, "kind": "supplied"}
    passes = settings.reference_passes
    if passes not in instance.references:
        path = cache_dir() / "references" / f"{_cache_key(instance, passes)}.json"
        try:
            halfway = deadline and (time.monotonic() + deadline) / 2
            instance.references[passes] = _read(path) or _solve(instance, passes, path, halfway)
        except TimeoutError:
            log.warning(
                "The reference value takes longer than stop.wall_seconds allows, so no gap is reported."
            )
            return None
    return instance.references[passes]


def _solve(instance: Instance, passes: int, path: Path, deadline: float | None) -> dict[str, Any] | None:
    log.info("Solving for the reference value, once for this problem and data (reference=off skips it).")
    solved = solve_reference(instance.problem, passes, deadline)
    if not math.isfinite(solved.value):
        log.warning("The reference solve found no finite value, so no gap is reported.")
        return None
    reference = {"value": float(solved.value), "kind": solved.kind}
    with suppress(InputError):  # the cache may be read-only
        write_files(path.parent, {path.name: json_text(reference)})
    return reference


def _read(path: Path) -> dict[str, Any] | None:
    try:
        stored = json.loads(path.read_bytes())
        return {"value": float(stored["value"]), "kind": str(stored["kind"])}
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _cache_key(instance: Instance, passes: int) -> str:
    return hashlib.sha256(f"{instance.about['key']} {passes} {source_digest()}".encode()).hexdigest()[:24]
