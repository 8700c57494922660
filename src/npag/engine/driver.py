"""The one driver. It advances a run, records it, and asks the stopping rule when to end."""

import logging
import math
import time
from contextlib import suppress
from typing import Any

import numpy as np

from npag.engine.job import Job
from npag.engine.method import has_step_size, label
from npag.engine.monitor import Evaluation, Monitor
from npag.engine.result import FIGURES, Progress, Result, Status
from npag.engine.run import start_run
from npag.engine.stopping import INTERRUPTED, OUT_OF_TIME, StoppingCriterion, Termination
from npag.errors import NonFiniteError
from npag.kernels.clock import solving_seconds
from npag.kernels.vectors import Vector
from npag.levels.problem import as_given
from npag.levels.restriction import expand
from npag.prox.base import with_zeros

_log = logging.getLogger("npag")

# Python regains control about this often, for Ctrl-C and the time limit.
_SLICE_SECONDS = 0.05
_NO_LIMIT = 2**62
# How often a run offers its point for keeping, and the share of its time that evaluating those may take.
_KEEP_SECONDS, _KEEP_SHARE = 4.0, 0.005


class Driver:
    def __init__(self, job: Job, repeat: int) -> None:
        self.job, self.repeat, self.stopping, self.settings = job, repeat, job.stopping, job.settings
        self.run = start_run(job.method.solver, job, repeat)
        has_step = has_step_size(job.method)
        self.monitor = job.monitor if job.monitor and not repeat else Monitor(job.problem, has_step)
        self.criterion = StoppingCriterion(job.stopping, job.problem, job.start, job.halt, has_step)
        self.seconds, self.lent_seconds, self.sound = 0.0, 0.0, job.start
        self.rows: list[dict[str, float]] = []
        self.estimated_at: Vector | None = None
        self.steps_per_slice = 1 if self.settings.track_error else 16
        self.kept_at, self.keeping_seconds = time.monotonic(), 0.0

    def solve(self, deadline: float = math.inf) -> Result:
        self.began, self.deadline = time.monotonic(), deadline
        with np.errstate(all="ignore"):
            try:
                ending = self._judge(self.job.start)
                while ending is None:
                    self._advance_to_next_record()
                    ending = self._judge(self._observe())
            except NonFiniteError as error:
                self.rows.append(self._row(Evaluation(self.run.x, math.nan, self.run.x, math.nan)))
                ending = Termination(
                    "diverged", f"{error} Try a smaller eta, or extend the function's domain."
                )
            except KeyboardInterrupt:
                self.job.halt.set()
                ending = self._judge(self._observe())
            result = self._conclude(ending or INTERRUPTED)
        if self.settings.keep:
            self.settings.keep(self.repeat, result)
        return result

    def _advance_to_next_record(self) -> None:
        """Records fall on ends of stages, and within a stage only when it is long."""
        job, run = self.job, self.run
        last, one_pass = float(run.samples), job.problem.pass_samples
        if self.settings.record_every:
            earliest = latest = (last // self.settings.record_every + 1) * self.settings.record_every
        else:
            # Spacing that grows with the run keeps a long history short.
            longest = max(min(4 * one_pass, self.stopping.samples / 10), 0.05 * last, 1)
            shortest = max(one_pass / 2, (0.05 if job.problem.estimated else 0.005) * last)
            earliest, latest = last + min(shortest, longest), last + longest
        limit = math.ceil(min(latest, self.stopping.samples, _NO_LIMIT))
        while True:
            self._advance(limit)
            if self.settings.keep and time.monotonic() - self.kept_at >= _KEEP_SECONDS:
                self.settings.keep(self.repeat, self._so_far())
                self.kept_at = time.monotonic()
            if run.samples >= limit or self.seconds >= self.stopping.seconds or job.halt.is_set():
                return
            if time.monotonic() >= self.deadline:
                return
            if run.is_spent or (run.descent and run.descent.reason != "open" and self.stopping.tol > 0):
                return
            if run.at_rest and run.samples >= earliest:
                return

    def _advance(self, sample_limit: int) -> None:
        if self.settings.track_error:
            self.estimated_at = self.run.x.copy()
        began, before = solving_seconds(), self.run.iterations
        self.run.advance(self.steps_per_slice, sample_limit)
        elapsed, taken = solving_seconds() - began, self.run.iterations - before
        self.seconds += elapsed
        if self.run.cache and self.run.cache.was_used:
            # The method has used the monitor's work, so that time is the method's.
            self.seconds, self.lent_seconds = self.seconds + self.lent_seconds, 0.0
        if taken and not self.settings.track_error:
            wanted = min(_SLICE_SECONDS, max(self.stopping.seconds - self.seconds, 0.0))
            self.steps_per_slice = int(min(taken * wanted / max(elapsed, 1e-9), 1e6)) + 1

    def _so_far(self) -> Result:
        """The present point, with its figures if they are cheap. The run goes on as if nobody had looked."""
        x, began = self.run.iterate.copy(), solving_seconds()
        point = Evaluation(x, math.nan, x, math.nan) if np.isfinite(x).all() else self.sound
        if self.run.known or self.keeping_seconds <= _KEEP_SHARE * self.seconds:
            with suppress(NonFiniteError):
                point = self.monitor(x, self.run.known)
            self.keeping_seconds += solving_seconds() - began
            point = point if point.is_finite else self.sound
        is_new = point.is_finite and point is not self.sound and self.run.samples > self.rows[-1]["samples"]
        return self._result(point, INTERRUPTED, self.rows + [self._figures(point)] * is_new)

    def _observe(self) -> Evaluation:
        run, known = self.run, self.run.known
        if run.never_rises and known is None and np.array_equal(run.iterate, self.sound.x):
            return self.sound
        began, point = solving_seconds(), self.monitor(run.iterate, known)
        if run.cache and point.known and point.known.trace:
            run.cache.write(point.known.trace)
            self.lent_seconds = solving_seconds() - began
        if run.descent and point.known:  # it has traces of its own, and each can be as long as the data
            point = point._replace(known=point.known._replace(trace=None))
        is_worse = run.never_rises and known is None and not point.objective <= self.sound.objective
        return self.sound if is_worse else point

    def _judge(self, point: Evaluation) -> Termination | None:
        """Record the point, and say how the run ends if it ends here."""
        job, row = self.job, self._row(point)
        if self.rows and self.rows[-1]["samples"] == row["samples"]:
            self.rows.pop()
        self.rows.append(row)
        if ending := self.criterion.diverged(point):
            return ending
        self.sound = point
        spent = max(self.stopping.spent(self.run.samples, self.seconds), self.run.is_spent)
        stop = None
        if self.settings.callback is not None:
            figures = self._figures(point)
            elapsed = (time.monotonic() - self.began) / max(self.deadline - self.began, 1e-9)
            stop = self.settings.callback(
                Progress(
                    self.repeat,
                    as_given(job.problem, expand(point.x, job.kept)),
                    fraction=min(max(spent, elapsed), 1.0),
                    **figures,
                )
            )
        # The random output is drawn from the whole run, so the running iterate cannot end it.
        run = self.run
        if (run.drawn is None or run.samples == 0) and (
            ending := self.criterion.early(point, run.samples, run.descent)
        ):
            return ending
        if time.monotonic() >= self.deadline:
            return OUT_OF_TIME
        if job.halt.is_set() or (isinstance(stop, bool | np.bool_) and stop):
            return INTERRUPTED
        if spent < 1:
            return None
        if run.drawn is not None:
            point = self.monitor(run.drawn)
            if ending := self.criterion.early(point, run.samples, None):
                return ending
        return self.criterion.at_the_end(point, [row["objective"] for row in self.rows], run.descent)

    def _figures(self, point: Evaluation) -> dict[str, Any]:
        run, reference = self.run, self.settings.reference
        gap = math.nan if reference is None else point.objective - reference
        values = run.samples, run.iterations, self.seconds, point.objective, gap, point.mapping_norm
        return dict(zip(FIGURES, values, strict=True))

    def _row(self, point: Evaluation) -> dict[str, float]:
        job, run, row = self.job, self.run, self._figures(point)
        if self.settings.track_error:
            at, used = self.estimated_at, job.method.solver.uses_schedule and run.iterations
            sound = at is not None and point.is_finite and not job.halt.is_set()
            error = (
                run.v - self.monitor.evaluate(at).gradient
                if at is not None and sound
                else np.array([math.nan])
            )
            row |= {
                "estimator_error": float(error @ error),
                "precision_squared": run.epsilon**2 if used else math.nan,
            }
        return row

    def _conclude(self, ending: Termination) -> Result:
        run, point, status = self.run, self.sound, ending.status
        if status != "diverged" and run.iterations and run.drawn is not None:
            point = self.monitor(run.drawn)
        elif status != "diverged" and run.iterations:
            point = self._with_exact_zeros(point, status)
            self.rows[-1] |= self._figures(point)
        if status in ("converged", "budget") and (caveat := self._caveat(point)):
            ending = ending._replace(message=f"{ending.message} {caveat}")
            if not self.repeat:
                _log.warning(caveat)
        return self._result(point, ending, self.rows)

    def _result(self, point: Evaluation, ending: Termination, rows: list[dict[str, float]]) -> Result:
        job, run = self.job, self.run
        flat = expand(point.x, job.kept) + 0.0  # with no negative zeros
        x = as_given(job.problem, flat)
        violations = point.residuals.violations if point.residuals else np.zeros(0)
        return Result(
            x=x,
            names=job.problem.names,
            fun=point.objective,
            gap=None if self.settings.reference is None else point.objective - self.settings.reference,
            grad_mapping_norm=point.mapping_norm,
            status=ending.status,
            message=ending.message,
            samples=run.samples,
            iterations=run.iterations,
            seconds=self.seconds,
            estimated=job.problem.estimated,
            method=label(job.method),
            parameters=dict(job.parameters),
            derived=dict(job.derived),
            _rows=rows,
            _flat=None if x is flat else flat,
            reason=ending.reason,
            multipliers=np.zeros(len(violations)) if run.multipliers is None else run.multipliers + 0.0,
            violation=float(violations.max(initial=0.0)),
            _is_alarming=ending.is_alarming,
        )

    def _caveat(self, point: Evaluation) -> str | None:
        problem = self.job.problem
        if problem.caveat is None:
            return None
        return problem.caveat(point.x, point.objective - problem.regularizer.value(point.x), point.gradient)

    def _with_exact_zeros(self, point: Evaluation, status: Status) -> Evaluation:
        """While gamma < 1 a coordinate only approaches zero. Finish the move, if that makes nothing worse."""
        tentative = self.run.tentative
        if tentative is None or not point.x[tentative == 0].any():
            return point
        try:
            sparse = self.monitor(with_zeros(self.job.problem.regularizer, point.x, tentative == 0))
        except NonFiniteError:
            return point
        no_worse = sparse.objective <= point.objective + 1e-14 * abs(point.objective)
        return (
            sparse
            if no_worse and (status != "converged" or sparse.mapping_norm <= self.stopping.tol)
            else point
        )
