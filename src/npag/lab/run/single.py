"""One run: prepare it, solve, save the result, and only then trouble the store with it."""

from __future__ import annotations

import logging
import shlex
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import npag
from npag.data import RETURN_SETS
from npag.engine.halt import Halt
from npag.engine.method import check_fit
from npag.engine.minimize import repeat
from npag.engine.settings import Settings
from npag.errors import InputError
from npag.lab.config.read import Spec
from npag.lab.process import console
from npag.lab.process.signals import StopSignals, is_requeue
from npag.lab.run import portfolio
from npag.lab.run.instance import Instance, load_instance, starting_point
from npag.lab.run.keeper import Keeper
from npag.lab.run.reference import find_reference
from npag.lab.storage import earlier, outputs, provenance, record
from npag.lab.storage.files import plain
from npag.lab.tracking.tracker import Tracker, require_answer
from npag.prox import L1, ElasticNet

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("npag")

# What a limit on the wall time keeps back for saving and logging, or a fifth of it if that is less.
_SAVING_SECONDS = 1.0


@dataclass(frozen=True)
class Outcome:
    """What a run hands back to a sweep. The rest is in its folder."""

    folder: Path
    run_id: str | None
    status: str
    history: pd.DataFrame


def run(
    spec: Spec,
    folder: Path,
    overrides: Sequence[str] = (),
    *,
    command: str | None = None,
    quiet: bool = False,
    began: float | None = None,
) -> Outcome:
    """After Ctrl-C or SIGTERM this saves what there is, and then raises Interrupted.

    `began` is the `time.monotonic()` from which `stop.wall_seconds` counts, by default now.
    """
    halt, tracker, wall = Halt(), None, spec.settings.stop.wall_seconds
    began = began or time.monotonic()
    deadline = wall and began + wall - min(_SAVING_SECONDS, wall / 5)
    with StopSignals(halt.set) as signals, _muted() if quiet else nullcontext():
        # A trial goes on without its server: the sweep has checked, so the server went away since.
        if spec.store and not quiet:
            require_answer(spec.store)
        if spec.data.values.get("path"):
            earlier.require_apart(folder, spec.path(spec.data.values["path"]))
        instance, x0, header = _prepare(spec, overrides, command, deadline)
        start = None if x0 is None else list(zip(instance.problem.names, x0.tolist(), strict=True))
        attached = provenance.attachments(spec.config, spec.code, start)
        with suppress(InputError):  # saving tries again, and has somewhere else to go
            earlier.make_room(folder)
        try:
            if spec.tracking and spec.store:
                tracker = Tracker(
                    spec.store, spec.tracking.experiment, header, required=not quiet, hurry=halt.is_set
                )
            with Keeper(folder, header, attached, spec.settings.repeats, tracker) as keeper:
                results = _solve(spec, instance, x0, header, halt, signals, keeper, quiet, deadline)
            output = record.output(header, results, attached)
            if instance.returns and not quiet:
                _add_portfolio(output, instance, instance.returns.arguments[0], instance.returns.weights)
            log.info("\n%s", console.summary(output))
            _save(folder, output, tracker)
        except BaseException as error:
            if tracker:
                is_stop = isinstance(error, KeyboardInterrupt) or is_requeue(error)
                tracker.abandon("KILLED" if is_stop else "FAILED")
            raise
        log.info(console.row("files", folder))
        if output.result["status"] == "interrupted":
            log.info(console.row("to continue", f"add {_override('x0', folder / outputs.SOLUTION)}"))
        run_id = _publish(folder, output, tracker, quiet) if tracker else None
        _advise(spec, instance.problem, output)
        if not quiet:
            _advise_on_time(spec, time.monotonic() - began, output)
    return Outcome(folder, run_id, output.result["status"], output.history)


def _prepare(
    spec: Spec, overrides: Sequence[str], command: str | None, deadline: float | None
) -> tuple[Instance, np.ndarray | None, dict[str, Any]]:
    for note in spec.notes:
        log.warning("Note: %s", note)
    instance = load_instance(spec)
    if instance.data["summary"]:
        log.info("%s", instance.data["summary"])
    check_fit(spec.method, instance.problem)  # before the reference is paid for
    x0 = starting_point(spec, instance.problem)
    header = record.header(
        spec.code,
        method=spec.method.name,
        seed=spec.settings.seed,
        problem=instance.about,
        data=instance.data,
        reference=find_reference(instance, spec.settings, deadline),
        config=spec.config,
        overrides=list(overrides),
        command=command,
        directory=str(spec.folder),
        x0=provenance.start_digest(x0),
    )
    log.info("Running %s.", record.title(header))
    return instance, x0, header


def _solve(
    spec: Spec,
    instance: Instance,
    x0: np.ndarray | None,
    header: dict[str, Any],
    halt: Halt,
    signals: StopSignals,
    keeper: Keeper,
    quiet: bool,
    deadline: float | None,
) -> list[npag.Result]:
    settings = spec.settings
    with nullcontext(None) if quiet else console.progress_display(settings.repeats) as show:

        def watch(point: npag.Progress) -> None:
            signals.deferred = True
            if show:
                show(point)

        wanted = Settings(
            seed=settings.seed,
            x0=x0,
            callback=watch,
            keep=keeper.keep,
            reference=header["reference"] and header["reference"]["value"],
            record_every=settings.record_every,
            track_error=settings.track_error,
            passes=settings.stop.passes,
            samples=settings.stop.samples,
            seconds=settings.stop.seconds,
            tol=settings.stop.tol,
            deadline=deadline,
        )
        results = repeat(instance.problem, spec.method, wanted, settings.repeats, settings.jobs, halt)
    signals.deferred = True
    return results


def _add_portfolio(output: outputs.Output, instance: Instance, returns: Any, weights: Any) -> None:
    x = np.array([value for _, value in output.solution])
    # A user's problem may have other variables, and a diverged x figures that overflow.
    if len(x) == instance.data["columns"] and np.abs(x).max() < 1e100:
        output.result["portfolio"] = plain(portfolio.describe(instance.problem, x, returns, weights))
        output.attached[outputs.WEIGHTS] = portfolio.picture(output.solution, record.title(output.result))


def _save(folder: Path, output: outputs.Output, tracker: Tracker | None) -> None:
    if tracker and (started := tracker.run()):
        output.result["run_id"] = started.run_id
    try:
        if (folder / outputs.RESULT).exists():  # as when two runs have one folder at the same time
            earlier.make_room(folder)
        outputs.write_output(folder, output)
    except InputError as error:
        try:
            refuge = Path(tempfile.mkdtemp(prefix="npag-"))
            outputs.write_output(refuge, output)
        except (InputError, OSError):
            raise error from None
        raise InputError(f"{error} The result is in {refuge} instead.") from error
    record.draw(folder, output)


def _publish(folder: Path, output: outputs.Output, tracker: Tracker, quiet: bool) -> str | None:
    started = tracker.run(block=True)
    if started and output.result["run_id"] is None:  # the solve was quicker than the store
        outputs.set_run_id(folder, started.run_id)
    if tracker.finish(folder) and started:
        if not quiet and (table := tracker.table_link(started)):
            log.info(console.row("runs", table))
        log.info(console.row("curves", started.with_hint(started.link)))
    return started.run_id if started else None


def _advise(spec: Spec, problem: npag.Problem, output: outputs.Output) -> None:
    zero_is_optimal = (
        not any(value for _, value in output.solution) and output.result["grad_mapping_norm"] == 0
    )
    if zero_is_optimal and isinstance(problem.regularizer, L1 | ElasticNet):
        advice = "Lower the l1 weight to get a solution other than x = 0"
        if spec.data.name in RETURN_SETS:
            scale = spec.data.values["scale"]
            advice += f". Its default suits returns in percent: fractions need data.scale=100 (now {scale:g})"
        log.warning("%s.", advice)


def _advise_on_time(spec: Spec, taken: float, output: outputs.Output) -> None:
    stop = spec.settings.stop
    if stop.wall_seconds and not output.result["iterations"] and output.result["status"] == "budget":
        log.warning("Starting, loading and compiling took all of stop.wall_seconds, so no step was taken.")
    elif stop.seconds and not stop.wall_seconds and taken > 2 * stop.seconds + 5:
        log.info(
            "This took %.0f s. stop.seconds counts each repeat's solving, and stop.wall_seconds everything.",
            taken,
        )


def _override(key: str, path: Path) -> str:
    """Quoted for Hydra, and then for the shell."""
    text = str(path)
    if not all(character.isascii() and (character.isalnum() or character in "/._-") for character in text):
        text = '"' + text.replace('"', '\\"') + '"'
    return shlex.quote(f"{key}={text}")


def _muted() -> ExitStack:
    """Keeps a trial's lines in its log file, and only its warnings on the console."""
    stack = ExitStack()
    for handler in logging.getLogger().handlers:
        if handler.name == "console":
            stack.callback(handler.setLevel, handler.level)
            handler.setLevel(logging.WARNING)
    return stack
