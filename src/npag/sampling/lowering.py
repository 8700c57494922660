"""The problem as an estimator samples it: levels alone, each of which reads x or earlier levels."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from npag.errors import InputError
from npag.kernels.vectors import Vector
from npag.levels.problem import Lazy, Problem, as_chain, level_terms, with_graph
from npag.levels.smoothness import local_smoothness
from npag.levels.term import LevelTerm
from npag.sampling.surrogates import Lowering, Refusal, Surrogate, check_sampled, surrogate
from npag.terms.graph import Graph, Trace
from npag.terms.term import Term, X
from npag.terms.workspace import Workspace


@dataclass(frozen=True)
class Lowered:
    """`problem` is what is sampled. Where it matches `true` only near a point, a run refreshes it."""

    true: Problem
    problem: Problem
    lowering: Lowering = "nested"
    graph: Graph | None = None  # the true one, with its kinks smoothed
    surrogates: dict[int, Surrogate] = field(default_factory=dict)  # by the number of the term
    objective: float = math.inf  # the smoothed one, at the last refresh
    has_risen: bool = False  # whether it was lower at the one before

    @property
    def is_paced(self) -> bool:
        """Whether it is right only at its own point, and must be refreshed for every stage."""
        return self.lowering == "reweighted" and self.refresh_samples > 0

    @functools.cached_property
    def refresh_samples(self) -> int:
        """Zero, if it holds everywhere."""
        moving = [each for each in self.surrogates.values() if each.holds]
        rows = sum(each.levels[0].size for each in moving)
        if any(each.sources[0] for each in moving):
            return rows + 2 * sum(term.count for term in self.true.graph.terms)
        sampled = sum(term.count for term in self.true.graph.terms if term.count > 1)
        return max(rows, sampled) if moving else 0

    def refreshed(self, x: Vector) -> "Lowered":
        """To match the true problem at x. It has the same `problem` if that still does."""
        assert self.graph
        work, penalty = Workspace(), self.true.regularizer.value(x)
        trace = self.graph.at(x, work)
        stale = [number for number, each in self.surrogates.items() if each.holds and not each.holds(trace)]
        if not stale:
            return self
        objective = trace.value + penalty
        has_risen = self.is_paced and objective > self.objective + 1e-13 * abs(self.objective)
        # The smoothing moves on once a stage gains little beside what it hides. After a stage that overshot,
        # that would feed the oscillation.
        if self.graph.is_smoothed and not has_risen:
            hidden = trace.smoothing_error(self.true.graph.at(x, work, trace, is_final=True))
            if abs(self.objective - objective) <= hidden:
                trace = trace.smoothed(for_sampling=True).at(x, work, trace)
        surrogates = self.surrogates | _surrogates(trace, stale, self.lowering)
        levels = [level for each in surrogates.values() for level in each.levels]
        old = self.problem.graph
        terms = [X, *(term.but(level=level) for term, level in zip(old.terms[1:], levels, strict=True))]
        return replace(
            self,
            problem=with_graph(self.problem, old.with_terms(terms)),
            graph=trace.graph,
            surrogates=surrogates,
            objective=trace.value + penalty,
            has_risen=has_risen,
        )


def lowered(problem: Problem, lowering: Lowering | None, x: Vector, who: str) -> Lowered:
    """`who` is what a refusal calls the method."""
    if lowering is None or level_terms(problem.graph):
        return Lowered(problem, problem)
    try:
        for term in reversed(problem.graph.terms):
            check_sampled(term, lowering)
        trace = problem.graph.at(x, work := Workspace())
        trace = trace.smoothed(for_sampling=True, is_nested=lowering == "nested").at(x, work, trace)
        surrogates = _surrogates(trace, range(1, len(trace.nodes)), lowering)
        graph = _chain(trace, surrogates)
    except Refusal as refusal:
        raise InputError(f"The method {who!r} does not fit this problem: {refusal}") from None
    smooth, (first, *others) = trace.graph, surrogates.values()

    @functools.cache
    def smoothness() -> float:
        return local_smoothness(lambda x: smooth.at(x, work).gradient, x)

    def stiffest() -> float:
        known = first.stiffest and first.stiffest()
        # One row bends in few directions, and about as much as all of them do on average in all.
        return min(len(x), first.levels[0].size) * smoothness() if known is None else known

    whole: Lazy = None
    component: Lazy = None
    if all(each.is_exact for each in surrogates.values()):
        whole, component = problem._smoothness, problem._component_smoothness
    elif lowering == "reweighted":
        whole = smoothness
    if first.stiffest and not others:
        component = component or stiffest
    return Lowered(problem, as_chain(problem, graph, x, whole, component), lowering, smooth, surrogates)


def _surrogates(trace: Trace, numbers: Iterable[int], lowering: Lowering) -> dict[int, Surrogate]:
    found = {number: surrogate(trace.graph.terms[number], number, trace, lowering) for number in numbers}
    return {number: each for number, each in found.items() if each is not None}


def _chain(trace: Trace, surrogates: dict[int, Surrogate]) -> Graph:
    terms: list[Term] = [X]
    sources: list[tuple[int, ...]] = [()]
    ends = {0: 0}  # for each true term, the level that gives its value
    for number, each in surrogates.items():
        for k in set(each.sources) - set(ends):
            raise Refusal(
                f"{trace.graph.terms[number]} needs every row of {trace.graph.terms[k]} at once. Use auto."
            )
        reads = tuple(ends[k] for k in each.sources)
        for position, level in enumerate(each.levels):
            if position:
                reads = (0, len(terms) - 1) if level.reads_x else (len(terms) - 1,)
            terms.append(LevelTerm(level, [terms[k] for k in reads]))
            sources.append(reads)
        ends[number] = len(terms) - 1
    return Graph.placed(terms, sources, trace.x)
