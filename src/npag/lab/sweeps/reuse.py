"""Which of a grid's jobs its folder already holds.

A result counts only if nothing that it depends on differs.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from npag.errors import InputError
from npag.kernels.store import source_digest
from npag.lab.config.read import Spec
from npag.lab.report.runs import is_incidental
from npag.lab.run.instance import load_instance, starting_point
from npag.lab.storage import earlier, provenance
from npag.lab.storage.files import flatten, plain
from npag.lab.storage.outputs import Output, read_output, read_result, write_output
from npag.lab.sweeps.plan import Planned


def settings_digest(spec: Spec) -> str:
    return _digest(plain(spec.config), spec.code.digest, source_digest())


def reuse(folder: Path, planned: Sequence[Planned], within: str = "") -> dict[int, Output]:
    """The finished jobs by number, each now in its place. The other places are cleared, and lose nothing."""
    stored: dict[str, list[Path]] = {}
    for place in earlier.run_folders(folder / within):
        with suppress(InputError, KeyError):
            result = read_result(place)
            if result["status"] != "interrupted":
                digest = _digest(result["config"], provenance.code_hash(result), result["versions"]["source"])
                stored.setdefault(digest, []).append(place)
    found: dict[int, tuple[Path, Output]] = {}
    for number, each in enumerate(planned):
        # The job's own place comes first.
        for place in sorted(
            stored.get(settings_digest(each.spec), []), key=lambda own: own != folder / each.place
        ):
            with suppress(Exception):  # whatever is wrong, the job will meet it and report it
                if _has_the_inputs(output := read_output(place), each.spec):
                    found[number] = place, output
                    break
    for number, each in enumerate(planned):
        if number not in found or found[number][0] != folder / each.place:
            earlier.make_room(folder / each.place)
            if number in found:
                write_output(folder / each.place, found[number][1])
    return {number: output for number, (_, output) in found.items()}


def _has_the_inputs(output: Output, spec: Spec) -> bool:
    instance, result = load_instance(spec), output.result
    start = provenance.start_digest(starting_point(spec, instance.problem))
    has_the_names = [name for name, _ in output.solution] == instance.problem.names
    return has_the_names and (instance.about["key"], start) == (result["problem"]["key"], result["x0"])


def _digest(config: Mapping[str, Any], code: str | None, source: str) -> str:
    settings = {
        k: v for k, v in flatten(config).items() if not is_incidental(k) and not k.endswith(".source")
    }
    return hashlib.sha256(json.dumps([settings, code, source], sort_keys=True).encode()).hexdigest()[:24]
