"""For each kind of term, the levels that a stochastic method samples in its place."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from npag.coupled.base import CoupledTerm
from npag.kernels.jit import compiled
from npag.kernels.vectors import Indices, Vector
from npag.levels.base import BaseLevel
from npag.levels.compiled.compiled_level import CompiledLevel
from npag.levels.term import LevelTerm
from npag.risks.form import ExpansionPoint
from npag.risks.links import MeanLoss
from npag.risks.losses import Losses, Selected
from npag.risks.own_losses import Loss, OwnLosses
from npag.risks.term import RiskAt, RiskTerm
from npag.terms.graph import Trace
from npag.terms.lagrangian import Lagrangian
from npag.terms.operations import ADD, first_order
from npag.terms.term import Elementwise, Term, X, inputs_first

# A risk as nested means, or as one mean under the weights that its rows have at a point.
Lowering = Literal["nested", "reweighted"]


class Surrogate(NamedTuple):
    """Levels that match a term near one point. The first reads `sources`, and each other the one before."""

    levels: Sequence[BaseLevel]
    sources: Sequence[int]
    holds: Callable[[Trace], bool] | None = None  # whether it still serves at another point; None is always
    is_exact: bool = True  # whether it is the term itself, with the same smoothness
    stiffest: Callable[[], float | None] | None = None  # the largest smoothness of one row


class Refusal(Exception):
    """Why a term cannot be sampled, and what solves it."""


@functools.singledispatch
def surrogate(term: Term, number: int, at: Trace, lowering: Lowering) -> Surrogate | None:
    """None for a term with an output for each row, which only a mean or a risk above it can sample."""
    return None


@surrogate.register
def _(term: LevelTerm, number: int, at: Trace, lowering: Lowering) -> Surrogate:
    return Surrogate([term.level], at.graph.sources[number])


@functools.singledispatch
def check_sampled(term: Term, lowering: Lowering) -> None:
    """Refuse what no point could make fit."""


@check_sampled.register
def _(term: Lagrangian, lowering: Lowering) -> None:
    raise Refusal(
        f"it has the constraint {term.constraints[0]}, and only a regulariser can be sampled. Use auto."
    )


@check_sampled.register
def _(term: CoupledTerm, lowering: Lowering) -> None:
    raise Refusal(
        f"{term} is coupled, and as a chain it would need a Jacobian with a row for each of its "
        f"{len(term.sizes)} blocks. Use auto or, for that term alone, sox, msvr_v1, msvr_v2, msvr_v3 or bsgd."
    )


@check_sampled.register
def _(term: RiskTerm, lowering: Lowering) -> None:
    if lowering == "nested" and term.form.depth is None:
        raise Refusal(
            f"the risk {term.name!r} in {term} is not a nested mean, as it needs a sort or all rows at once. "
            "Use auto or lsvrg."
        )


@compiled
class Arithmetic(NamedTuple):
    """One operation as a level. The kinds share one type, so that choosing another compiles nothing."""

    kind: int
    constant: Vector
    first: Indices  # for each output, where its operand is in y, or -1 for the constant
    second: Indices

    def at(self, y: Vector, k: int) -> tuple[float, float, float]:
        a = y[self.first[k]] if self.first[k] >= 0 else self.constant[k]
        b = y[self.second[k]] if self.second[k] >= 0 else self.constant[k]
        return first_order(self.kind, a, b)

    def add_value(self, y: Vector, row: Vector, weight: float, out: Vector) -> None:
        for k in range(len(self.first)):
            out[k] += weight * self.at(y, k)[0]

    def add_jacobian(self, y: Vector, row: Vector, weight: float, out: Vector) -> None:
        for k in range(len(self.first)):
            _, by_first, by_second = self.at(y, k)
            if self.first[k] >= 0:
                out[k * len(y) + self.first[k]] += weight * by_first
            if self.second[k] >= 0:
                out[k * len(y) + self.second[k]] += weight * by_second


def _arithmetic(kind: int, constant: Vector, slots: Sequence[int], sizes: Sequence[int]) -> BaseLevel:
    size, start = max(len(constant), *sizes), 0
    places = [np.full(size, -1, dtype=np.int64)] * 2
    for slot, own in zip(slots, sizes, strict=True):
        places[slot], start = start + np.arange(size) % own, start + own
    return CompiledLevel(Arithmetic(kind, np.broadcast_to(constant, size).copy(), *places), size)


@surrogate.register
def _(term: Elementwise, number: int, at: Trace, lowering: Lowering) -> Surrogate | None:
    if _is_by_row(term):
        return None
    sources = at.graph.sources[number]
    sizes = [len(at.nodes[k].value) for k in sources]
    return Surrogate([_arithmetic(term.kind, term.constant, term.slots, sizes)], sources)


@surrogate.register
def _(term: RiskTerm, number: int, at: Trace, lowering: Lowering) -> Surrogate:
    here, (below,), form = at.nodes[number], at.graph.sources[number], term.form
    assert isinstance(here, RiskAt)
    losses, sources = at.graph.terms[below], at.graph.sources[below]
    if not isinstance(losses, Losses):
        losses, sources = _composed_losses(term, at, below), (0,)
    weights = len(term.p) * here.slopes
    stiffest = functools.partial(losses.stiffest, weights)
    if lowering == "reweighted" and not form.is_linear:
        levels = [losses.level(MeanLoss(losses.row_loss(weights)), True)]
        if number < len(at.nodes) - 1:  # what reads it needs its value, and not only its gradient
            levels.append(_arithmetic(ADD, here.value - here.slopes @ here.losses, [0], [1]))
        found = Surrogate(levels, sources, lambda trace: False, False, stiffest)
    else:
        exact = form.read(here.losses, term.p) if term.is_smoothed else here.reading
        point = ExpansionPoint(here.losses, term.p, term.mu, term.dual, exact)
        links, top, serves = form.nest(losses.row_loss(len(term.p) * term.p), term.mean_weight, point)
        levels = [losses.level(link, not position) for position, link in enumerate(links)]
        levels += [] if top is None else [CompiledLevel(top)]
        holds = (lambda trace: serves(form.read(trace.nodes[below].value, term.p))) if serves else None
        found = Surrogate(levels, sources, holds, form.is_linear, stiffest)
    if sources[0] and any(level.reads_x for level in levels):
        raise Refusal(f"the rows of {term} can be sampled only as functions of x itself. Use auto.")
    return found


def _is_by_row(term: Term) -> bool:
    """Whether output j depends on row j of some losses alone."""
    return isinstance(term, Losses) or (
        isinstance(term, Elementwise | Selected)
        and term.size != 1
        and all(
            _is_by_row(each) and (isinstance(term, Selected) or each.size == term.size)
            for each in term.inputs
        )
    )


def _composed_losses(risk: RiskTerm, at: Trace, number: int) -> Losses:
    """Arithmetic on losses, as one loss that is evaluated in NumPy."""
    term = at.graph.terms[number]
    if not _is_by_row(term) or any(
        isinstance(each, Losses) and each.inputs[0] is not X for each in inputs_first(term)
    ):
        raise Refusal(f"{risk} is not a mean over rows that can be sampled one by one. Use auto.")
    value, gradient = (functools.partial(_on_rows, term, derivative) for derivative in (False, True))
    return OwnLosses(Loss(value, gradient, data=np.arange(len(risk.p))), None)


def _on_rows(term: Term, derivative: bool, x: Vector, rows: Indices) -> Any:
    if isinstance(term, Losses):
        return term.gradients(x, rows) if derivative else term.values(x, rows)
    if isinstance(term, Selected):
        return _on_rows(term.inputs[0], derivative, x, term.rows[rows])
    assert isinstance(term, Elementwise)
    operands = [term.constant[rows % len(term.constant)]] * 2
    for slot, each in zip(term.slots, term.inputs, strict=True):
        operands[slot] = _on_rows(each, False, x, rows)
    value, *slopes = first_order(term.kind, *operands)
    if not derivative:
        return value
    pairs = zip(term.slots, term.inputs, strict=True)
    return sum(np.reshape(slopes[slot], (-1, 1)) * _on_rows(each, True, x, rows) for slot, each in pairs)
