"""The SAGA estimator (Defazio, Bach and Lacoste-Julien)."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from npag.errors import InputError
from npag.estimators.base import Task
from npag.estimators.nesting import Now
from npag.estimators.svrg import TwoThirds
from npag.kernels.jit import compiled, loop
from npag.kernels.vectors import Indices, Matrix, Vector, assign, count_from, draw_indices, fill
from npag.levels.base import check_memory
from npag.levels.mapping import SampledMap
from npag.registry import register


@compiled
class SagaTracker(NamedTuple):
    table: Matrix  # one entry for each component, from the point where it was last drawn
    mean: Vector  # u, the mean of h over the table
    batch: Indices
    new: Matrix
    old: Matrix

    def update(self, estimate: Vector, h: SampledMap, point: Vector, now: Now) -> None:
        count, size = len(self.table), len(self.batch)
        if now.iteration == 1 or size == count:
            self.refill(h, point)
            assign(estimate, self.mean)
            return
        draw_indices(self.batch, now.rng, count)
        h.record(self.new, self.batch, point)
        _look_up(self.table, self.batch, self.new, self.old, False)
        assign(estimate, self.mean)
        h.add_recorded(estimate, 1.0 / size, self.new, -1.0 / size, self.old, self.batch)
        # Replacing entries one by one, a repeated index finds its own new entry and adds nothing to the
        # mean. As the paper prints the update, it would enter the mean twice and the table once.
        _look_up(self.table, self.batch, self.new, self.old, True)
        h.add_recorded(self.mean, 1.0 / count, self.new, -1.0 / count, self.old, self.batch)

    def refill(self, h: SampledMap, point: Vector) -> None:
        fill(self.mean, 0.0)
        for start in range(0, len(self.table), len(self.batch)):
            batch, entries = self.batch[: len(self.table) - start], self.table[start:]
            count_from(batch, start)
            h.record(entries, batch, point)
            h.add_recorded(self.mean, 1.0 / len(self.table), entries, 0.0, entries, batch)


@loop
def _look_up(table: Matrix, batch: Indices, new: Matrix, old: Matrix, replace: bool) -> None:
    for j in range(len(batch)):
        for k in range(table.shape[1]):
            old[j, k] = table[batch[j], k]
            if replace:
                table[batch[j], k] = new[j, k]


@register("estimator", "saga")
@dataclass(frozen=True)
class Saga(TwoThirds):
    """v_t = the table's mean + the batch's mean of h_j(y_t) - table_j; then the table is updated.

    It never restarts, so `stage_length` only paces the schedule. The defaults are those of SVRG.
    """

    needs_finite_sums: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.restart_batch_size is not None:
            raise InputError("The estimator 'saga' never restarts, so it takes no restart_batch_size.")

    def tracker(self, task: Task) -> SagaTracker:
        count, size, width = task.components or 0, task.batch_size, task.entry_size
        check_memory(
            f"SAGA's table for level {task.level}, of {count} entries with {width} numbers each,",
            (count + 2 * size) * width,
            "The estimators spider and svrg need no table.",
        )
        table, new, old = np.zeros((count, width)), np.zeros((size, width)), np.zeros((size, width))
        return SagaTracker(table, np.zeros(task.estimate_size), np.zeros(size, dtype=np.int64), new, old)
