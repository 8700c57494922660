"""Cox's proportional hazards: a coupled problem with a block for each event."""

import functools
import math
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from npag import checks
from npag.coupled.base import makes_coupled
from npag.coupled.scored import ScoredTerm
from npag.errors import InputError
from npag.kernels.jit import compiled, loop
from npag.kernels.vectors import Indices, Matrix, Vector
from npag.levels.problem import Problem
from npag.prox import Regularizer
from npag.registry import register
from npag.tables.labels import aligned
from npag.tables.rows import Table, as_column
from npag.terms.gram import Gram, GramWeights
from npag.terms.linearization import Jacobian


@register("problem", "cox")
@makes_coupled
def cox(
    X: Any,
    time: Any,
    event: Any,
    ties: Literal["efron", "breslow"] = "efron",
    regularizer: Regularizer | None = None,
    *,
    names: Sequence[str] | None = None,
) -> Problem:
    """Minimise Cox's negative log partial likelihood, divided by the number of events, plus Psi(x).

    Args:
        X: One row for each subject, dense or sparse. There is no intercept.
        time: Each subject's time of the event, or of censoring.
        event: 1 or True where the event was seen, and 0 or False where it was censored.
        ties: How events at one time are treated.
        regularizer: Psi. By default there is none.
        names: The covariates' names. A DataFrame brings its own.
    """
    checks.one_of("ties", ties, ("efron", "breslow"))
    table = Table(X, "X", any_order=True)
    time, event = (
        as_column(aligned(own, X, what), table.count, what)
        for own, what in ((time, "time"), (event, "event"))
    )
    if (strange := event[(event != 0) & (event != 1)]).size:
        raise InputError(
            f"event must be 1 for an event and 0 for a censored time, and it holds {strange[0]:g}."
        )
    if not event.any():
        raise InputError("event is 0 on every row, so every time is censored.")
    term = _Cox(table, time, event == 1, ties == "efron")
    problem = Problem(term, np.zeros(table.width), regularizer, names=names, convex=True)
    problem.caveat = functools.partial(_infinite_effects, term, problem.names)
    return problem


def _infinite_effects(
    term: "_Cox", names: list[str], x: Vector, value: float, gradient: Vector
) -> str | None:
    """Where covariates put the events in order, the likelihood has no maximum, and merely stops rising."""
    if np.ptp(term.table.matrix @ x) < 15:
        return None
    ranges = term.table.matrix.max(axis=0) - term.table.matrix.min(axis=0)
    large = np.abs(x) * (ranges.toarray().ravel() if term.table.is_sparse else ranges) > 12

    def is_loose(columns: Any) -> bool:
        return abs(term.of_scores(term.table.matrix @ (x + x * columns))[0] - value) <= 1e-8

    loose = [j for j in large.nonzero()[0].tolist()[:20] if is_loose(np.arange(len(x)) == j)]
    if not (loose or (large.any() and is_loose(large))):
        return None
    named = ", ".join(names[j] for j in loose or large.nonzero()[0].tolist()[:20])
    return (
        f"The coefficient of {named} may be infinite: doubling it fits as well. Add a penalty "
        "such as prox.L2."
    )


@compiled
class Hazard(NamedTuple):
    """g_i is the mean of exp(s_j - s_i) over those at risk, and f_i is log g_i, less a constant."""

    first_tied: Indices  # where the events of the block's own time begin, among those at risk
    kept: Vector  # the weight that Efron leaves them
    sizes: Indices

    def term(self, lead: float, block: int, term: int) -> tuple[tuple[float, float]]:
        value = np.exp(lead) * (self.kept[block] if term >= self.first_tied[block] else 1.0)
        return ((value, value),)

    def outer(self, inner: Vector, block: int, out: Vector) -> None:
        # The block's own row is at risk, so no true g_i is lower. Below, the logarithm follows its tangent.
        out[0] = 1.0 / max(inner[0], self.kept[block] / self.sizes[block])


class _Cox(ScoredTerm):
    """The rows are in falling order of time, with events last among equals. So each risk set is a prefix."""

    name, outputs = "cox", 1

    def __init__(self, table: Table, time: Vector, event: Any, is_efron: bool) -> None:
        order = np.lexsort((event, -time))
        self._places = event[order].nonzero()[0]
        _, first, group, tied = np.unique(
            -time[order[self._places]], return_index=True, return_inverse=True, return_counts=True
        )
        starts, rank = self._places[first][group], np.arange(len(group)) - first[group]
        sizes = starts + tied[group]
        self._link = Hazard(starts, 1 - is_efron * rank / tied[group], sizes)
        super().__init__(table, self._link, order[self._places], order, sizes)

    def of_scores(self, scores: Vector) -> tuple[float, Vector]:
        ordered, logs = self._logs(scores)
        slopes = self._spread(ordered, np.full(len(logs), 1 / len(logs)), logs)
        slopes[self.anchors] -= 1 / len(logs)
        return float(np.mean(logs - ordered[self._places])), slopes

    def inner(self, scores: Vector) -> Matrix:
        ordered, logs = self._logs(scores)
        return (np.exp(logs - ordered[self._places]) / self.sizes)[:, None]

    def vjp(self, scores: Vector, weights: Matrix) -> Vector:
        ordered, logs = self._logs(scores)
        shares = weights[:, 0] * np.exp(logs - ordered[self._places]) / self.sizes
        slopes = self._spread(ordered, shares, logs)
        slopes[self.anchors] -= shares
        return slopes

    def grams(self, scores: Vector, value: float, gradient: Vector, below: Jacobian) -> list[Gram]:
        """Breslow's, which Efron's is near enough to for a model."""
        rows = self.pool[: self.sizes[-1]]
        ordered = scores[rows]
        hazards = np.exp(np.maximum(ordered - ordered.max(), -600.0))
        ends = self.sizes - 1
        lasting = np.bincount(ends, 1 / (len(ends) * hazards.cumsum()[ends]))[::-1].cumsum()[::-1]
        weights = GramWeights(rows, hazards, np.arange(len(rows)) == 0, lasting=lasting)
        return [self.gram(weights, below)]

    def _logs(self, scores: Vector) -> tuple[Vector, Vector]:
        ordered, logs = scores[self.pool], np.empty(len(self.sizes))
        _log_sums(ordered, *self._link, logs)
        return ordered, logs

    def _spread(self, ordered: Vector, shares: Vector, logs: Vector) -> Vector:
        """The derivative of shares . logs by each score."""
        slopes = np.zeros(len(ordered))
        _spread_back(ordered, *self._link, shares, logs, self.pool, slopes)
        return slopes


@loop
def _log_sums(scores: Vector, first_tied: Indices, kept: Vector, sizes: Indices, logs: Vector) -> None:
    """The logarithm of each event's sum of exp(s_j). Sums are kept beside the largest score so far."""
    top, earlier, tied, reached = -math.inf, 0.0, 0.0, 0
    for i in range(len(sizes)):
        if sizes[i] > reached:
            earlier, tied = earlier + tied, 0.0
            for j in range(reached, sizes[i]):
                if scores[j] > top:
                    fall = math.exp(top - scores[j])
                    top, earlier, tied = scores[j], earlier * fall, tied * fall
                if j < first_tied[i]:
                    earlier += math.exp(scores[j] - top)
                else:
                    tied += math.exp(scores[j] - top)
            reached = sizes[i]
        logs[i] = top + math.log(earlier + kept[i] * tied)


@loop
def _spread_back(
    scores: Vector,
    first_tied: Indices,
    kept: Vector,
    sizes: Indices,
    shares: Vector,
    logs: Vector,
    pool: Indices,
    out: Vector,
) -> None:
    """From the first event on, the cumulative hazard times exp(`level`), which keeps it in range."""
    i, hazard, level = len(sizes) - 1, 0.0, logs[-1]
    while i >= 0:
        end, start = sizes[i], first_tied[i]
        hazard, level, own = hazard * math.exp(min(logs[i] - level, 700.0)), logs[i], 0.0
        while i >= 0 and sizes[i] == end:
            step = shares[i] * math.exp(level - logs[i])
            hazard, own, i = hazard + step, own + (1.0 - kept[i]) * step, i - 1
        for j in range(sizes[i] if i >= 0 else 0, end):
            out[pool[j]] = math.exp(scores[j] - level) * (hazard - own if j >= start else hazard)
