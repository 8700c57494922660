"""What all benchmarks share: taking turns, medians, and tolerances that are just tight enough."""

import functools
import math
import os
import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

GAP = 1e-6
Timer = Callable[[], float]


class Row(NamedTuple):
    """One comparison. `ours` and `theirs` are in seconds, or in whatever `unit` says; less is better."""

    family: str
    case: str
    against: str
    ours: float
    theirs: float
    unit: str = "s"


def real_data() -> Path | None:
    """The folder of published data sets, which CONTRIBUTING.md describes, if there is one."""
    folder = os.environ.get("NPAG_TEST_DATA")
    return Path(folder).resolve() if folder else None


def timed(work: Callable[[], object]) -> Timer:
    def seconds() -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return seconds


def medians(contestants: Mapping[str, Timer], rounds: int | None = None) -> dict[str, float]:
    """Each contestant's median time. They take turns, after a round that warms them up and sets the count."""
    first = sum(measure() for measure in contestants.values())
    rounds = rounds or min(max(round(1.5 / first), 3), 41)
    figures = [[measure() for measure in contestants.values()] for _ in range(rounds)]
    return dict(zip(contestants, map(statistics.median, zip(*figures, strict=True)), strict=True))


def loosest(
    solve: Callable[[float], Any], is_accurate: Callable[[Any], bool], patience: float = math.inf
) -> tuple[float, Timer] | None:
    """The whole call at the loosest tolerance whose answer is accurate, with a first timing.

    None says that no tolerance was, before a call took longer than `patience`.
    """
    for tol in (10 ** (-k / 2) for k in range(-2, 29)):
        call = functools.partial(solve, tol)
        began, answer = time.perf_counter(), call()
        if is_accurate(answer):
            return timed(call)(), timed(call)
        if time.perf_counter() - began > patience and timed(call)() > patience:  # the first may have compiled
            break
    return None


def quickest(found: Iterable[tuple[float, Timer] | None]) -> Timer:
    return min(filter(None, found), key=lambda each: each[0])[1]


def within_gap(objective: Callable[[Any], float], optimum: float) -> Callable[[Any], bool]:
    return lambda x: objective(x) - optimum <= GAP * abs(optimum)
