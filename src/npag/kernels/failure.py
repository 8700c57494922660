"""numba's refusal of a user's code, cut down to its cause and its line."""

import linecache
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from npag.errors import InputError
from npag.kernels.classes import users_classes

_LIBRARIES = Path(__file__).parents[1], Path(numba.__file__).parent
_PLACE = re.compile(r'^\s*File "(.+)", line (\d+):|^\s*During: .* at (.+) \((\d+)\)$', re.MULTILINE)
_PADDING = re.compile(r"Failed in \w+ mode pipeline|- Resolution failure")


def explained(compile_for: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def compile_or_explain(types: Any) -> Any:
        try:
            return compile_for(types)
        except (numba.core.errors.NumbaError, numba.core.errors.UnsupportedBytecodeError) as error:
            if not (classes := users_classes(types)):
                raise
            raise InputError(_message(str(error), classes)) from error

    return compile_or_explain


def _message(report: str, classes: list[type]) -> str:
    report = re.sub(r"\x1b\[[\d;]*m", "", report)
    lines = [line.strip() for line in report.splitlines()]
    cause = [line for line in lines[: _end_of_cause(lines)] if line and not _PADDING.match(line)]
    places = [(Path(one or two), int(line or other)) for one, line, two, other in _PLACE.findall(report)]
    theirs = [place for place in places if not any(map(place[0].absolute().is_relative_to, _LIBRARIES))]
    if theirs:
        path, line = theirs[0]
        text = (
            linecache.getline(str(path), line).strip()
            or linecache.getline(str(path.absolute()), line).strip()
        )
        where = f"{path}, line {line}", f"\n    {text}" if text else ""
    else:
        where = ", ".join(dict.fromkeys(cls.__name__ for cls in classes)), ""
    return (
        f"Cannot compile {where[0]}: {' '.join(cause)[:400]}{where[1]}\n"
        "To run the class as plain Python, remove its @npag.compiled."
    )


def _end_of_cause(lines: list[str]) -> int:
    ends = ("During:", 'File "', "There are ", "Known signatures")
    return next((number for number, line in enumerate(lines) if line.startswith(ends)), len(lines))
