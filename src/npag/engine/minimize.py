"""The way in: arguments become a method and its settings, and then each repeat is driven."""

import logging
import math
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

from npag import checks
from npag.engine.driver import Driver
from npag.engine.halt import Halt
from npag.engine.job import prepare
from npag.engine.method import Method, choose
from npag.engine.result import Progress, Result
from npag.engine.settings import Settings
from npag.estimators.base import Estimator
from npag.levels.problem import Problem
from npag.schedules import Schedule
from npag.solvers.base import Solver

_log = logging.getLogger("npag")

_GRACE_SECONDS = 0.2


def minimize(
    problem: Problem,
    method: str | Method | None = None,
    *,
    estimator: str | Estimator | None = None,
    solver: str | Solver | None = None,
    schedule: str | Schedule | None = None,
    eta: float | None = None,
    C: float | None = None,
    passes: float | None = None,
    samples: float | None = None,
    seconds: float | None = None,
    tol: float | None = None,
    seed: int | None = 0,
    x0: Any = None,
    callback: Callable[[Progress], object] | None = None,
    reference: float | None = None,
    record_every: int | None = None,
    track_error: bool = False,
) -> Result:
    """Solve a problem. Ctrl-C ends the run and returns what it has, with the status "interrupted".

    Args:
        problem: From `npag.problems`, or a `Problem` of your own.
        method: A preset's name, or a `Method`. With none, it is "auto", unless one of the next five
            arguments is given; they then modify "nested_spider".
        estimator: Replaces the method's estimator.
        solver: Replaces its solver.
        schedule: Replaces its schedule.
        eta: The proximal step; by default it comes from the smoothness.
        C: The scale of the precisions eps_k; by default the first gradient mapping.
        passes: A budget, in exact gradients. With no budget of any kind, 1000 passes.
        samples: A budget in samples. The step that crosses a budget is finished.
        seconds: A budget in solving time.
        tol: Stop when the gradient mapping's norm is this small. 0 runs the whole budget. By default it
            is 1e-8 times the norm at the problem's own start, and the objective must also be within a
            relative 1e-6 of a stationary value. Under constraints only that second test is made.
        seed: The same seed gives the same result. None takes a fresh one, which `parameters` records.
        x0: Start here, and not at the problem's own start.
        callback: Called with a `Progress` at each recorded point. Returning True stops the run.
        reference: The optimal value, if known, for the objective gap.
        record_every: The samples between recorded points. By default, about once a stage.
        track_error: Also record |v - F'(x)|^2 and eps_k^2. It slows the run.
    """
    settings = Settings(
        passes=passes,
        samples=samples,
        seconds=seconds,
        tol=tol,
        seed=seed,
        x0=x0,
        callback=callback,
        reference=reference,
        record_every=record_every,
        track_error=track_error,
    )
    (result,) = repeat(problem, choose(method, estimator, solver, schedule, eta, C), settings)
    if result._is_alarming:
        _log.warning(result.message)
    return result


def repeat(
    problem: Problem,
    method: Method,
    settings: Settings,
    repeats: int = 1,
    jobs: int | None = None,
    halt: Halt | None = None,
) -> list[Result]:
    """`minimize` on independent streams, of which the first is `minimize`'s own.

    Compiled runs share `jobs` threads, by default one a core. Runs with Python parts go in turn, since
    a user's functions need not be thread-safe. The results are the same either way.
    After a halt there are fewer results than `repeats`: those that had not begun are left out.
    """
    checks.whole("repeats", repeats)
    checks.whole("jobs", jobs)
    job = prepare(problem, method, settings, halt or Halt())
    first = Driver(job, 0)
    threads = min(repeats, jobs or _cores()) if first.run.is_compiled else 1
    deadline = math.inf if settings.deadline is None else settings.deadline

    def solve(number: int) -> Result | None:
        now, turns_left = time.monotonic(), math.ceil(repeats / threads) - number // threads
        if number and job.halt.is_set() and now < deadline:
            return None
        return (Driver(job, number) if number else first).solve(now + (deadline - now) / turns_left)

    # A repeat looks at the clock between steps. The halt also ends a step, or a check, that takes long.
    with job.halt.on_ctrl_c(), job.halt.at(settings.deadline and settings.deadline + _GRACE_SECONDS):
        # One batch of a stream can take minutes, and signals reach only a main thread that is in no kernel.
        if not first.run.is_compiled or (repeats == 1 and not problem.is_stream):
            return _begun([solve(number) for number in range(repeats)])
        with ThreadPoolExecutor(threads) as pool:
            futures = [pool.submit(solve, number) for number in range(repeats)]
            try:
                for future in as_completed(futures):
                    future.result()
            except BaseException:
                job.halt.set()  # or the pool would wait for the other repeats
                raise
        return _begun([future.result() for future in futures])


def _begun(results: list[Result | None]) -> list[Result]:
    """The first stays in any case, since it holds the start."""
    first, *others = filter(None, results)
    return [first, *(each for each in others if each.iterations or each.status != "interrupted")]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
