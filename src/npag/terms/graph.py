"""The terms of a problem in order, and the one exact evaluator: a forward sweep and a reverse one."""

import functools
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Self

import numpy as np

from npag.errors import InputError
from npag.kernels.vectors import Indices, Vector
from npag.terms.hessian import HessianSum
from npag.terms.linearization import Jacobian, Linearization
from npag.terms.term import Elementwise, Site, Smoothing, Term, X, inputs_first
from npag.terms.workspace import Workspace

# Python functions are tried on means of so few draws, and on more if those lie outside their domain.
_FEW_DRAWS, _MORE_DRAWS = 1000, 30_000
_ONE = np.ones(1)
_ONE.flags.writeable = False


class Graph:
    """Term 0 is x and the last is the objective. Term i reads the earlier ones that `sources[i]` lists."""

    def __init__(
        self, terms: Sequence[Term], sources: Sequence[Sequence[int]], labels: Sequence[str]
    ) -> None:
        self.terms, self.sources, self.labels = terms, sources, labels
        self.smoothed_terms = [number for number, term in enumerate(terms) if term.is_smoothed]
        self.is_smoothed = bool(self.smoothed_terms)

    @property
    def has_kinks(self) -> bool:
        return any(term.has_kinks for term in self.terms)

    @property
    def is_stream(self) -> bool:
        return any(term.is_stream for term in self.terms)

    @classmethod
    def of(cls, root: Term, x0: Vector) -> Self:
        terms: list[Term] = [X]
        sources: list[tuple[int, ...]] = [()]
        numbers, by_key = {id(X): 0}, dict[object, int]()
        for term in inputs_first(root):
            if term is not X:
                reads = tuple(numbers[id(each)] for each in term.inputs)
                numbers[id(term)] = by_key.setdefault((term.key, reads), len(terms))
                if numbers[id(term)] == len(terms):
                    terms.append(term)
                    sources.append(reads)
        return cls.placed(terms, sources, x0)

    @classmethod
    def placed(cls, terms: Sequence[Term], sources: Sequence[Sequence[int]], x0: Vector) -> Self:
        """Find each term's size by carrying x0 up through them."""
        try:
            placed, labels = _place(terms, sources, x0, _FEW_DRAWS)
        except (ArithmeticError, ValueError):
            placed, labels = _place(terms, sources, x0, _MORE_DRAWS)
        return cls(placed, sources, labels)

    def with_terms(self, terms: Sequence[Term]) -> "Graph":
        """With other terms of the same sizes. It is this graph itself if none differs."""
        is_same = all(new is old for new, old in zip(terms, self.terms, strict=True))
        return self if is_same else Graph(terms, self.sources, self.labels)

    def cost(self, work: Workspace) -> int:
        """The samples in one evaluation."""
        return 2 * sum(map(work.draws, self.terms))

    def at(self, x: Vector, work: Workspace, like: "Trace | None" = None, is_final: bool = False) -> "Trace":
        """The forward sweep.

        Args:
            x: The point.
            work: It fixes the sample.
            like: A trace at the same x and on the same sample, of a graph that differs only in some terms.
                What those do not affect is taken from it, and is not counted.
            is_final: Says that no derivative will be asked for.
        """
        if like is not None and like.graph is self:
            return like
        # The terms draw in turn from one generator, so on a sample none can be skipped.
        like = like if like is not None and all(map(work.is_whole, self.terms)) else None
        work.rewind()
        found = [like.nodes[0] if like else Linearization(x.copy())]
        for number in range(1, len(self.terms)):
            term, reads = self.terms[number], self.sources[number]
            if like and like.graph.terms[number] is term and all(found[k] is like.nodes[k] for k in reads):
                found.append(like.nodes[number])
            else:
                found.append((term.evaluate if is_final else term.linearize)([found[k] for k in reads], work))
        return Trace(self, found)


class Trace:
    """A graph at one point. It is the only cache: whoever needs that point again keeps its trace."""

    def __init__(self, graph: Graph, nodes: Sequence[Linearization]) -> None:
        self.graph, self.nodes = graph, nodes
        self.x, self.value = nodes[0].value, float(nodes[-1].value[0])
        self._cotangents: list[Vector | None] | None = None

    @property
    def scale(self) -> float:
        return float(self.nodes[-1].scale[0])

    @property
    def branch(self) -> bytes:
        return b"".join(node.branch for node in self.nodes)

    @property
    def cotangents(self) -> list[Vector | None]:
        """The derivatives of the objective by each term's outputs. None is zero."""
        if self._cotangents is None:
            self._cotangents = self._reverse({len(self.nodes) - 1: _ONE})
        return self._cotangents

    @property
    def gradient(self) -> Vector:
        found = self.cotangents[0]
        return np.zeros(len(self.x)) if found is None else found

    def gradient_of(self, seeds: dict[int, Vector]) -> Vector:
        """That of a weighted sum of the outputs of some terms."""
        found = self._reverse(seeds)[0]
        return np.zeros(len(self.x)) if found is None else found

    def _reverse(self, seeds: dict[int, Vector], stops: Collection[int] = ()) -> list[Vector | None]:
        cotangents: list[Vector | None] = [seeds.get(number) for number in range(len(self.nodes))]
        for number in range(len(self.nodes) - 1, 0, -1):
            if (cotangent := cotangents[number]) is None or number in stops:
                continue
            for k, part in zip(self.graph.sources[number], self.nodes[number].vjp(cotangent), strict=True):
                if part is not None:
                    cotangents[k] = part if (held := cotangents[k]) is None else held + part
        return cotangents

    def jacobians(self, columns: Indices) -> list[Jacobian]:
        """Every term's, by these coordinates."""
        found: list[Jacobian] = []
        for number, (node, reads) in enumerate(zip(self.nodes, self.graph.sources, strict=True)):
            rows = functools.partial(node.jacobian, [found[k] for k in reads])
            sweep = functools.partial(self._sweep_from, number)
            found.append(Jacobian(len(node.value), columns, sweep, rows, is_x=not number))
        return found

    def _sweep_from(self, number: int, cotangent: Vector) -> Vector:
        return self.gradient_of({number: cotangent})

    def add_hessian(self, hessian: HessianSum) -> None:
        """A term that cannot give its part is differenced along x, together with all that lies under it."""
        nodes, sources = self.nodes, self.graph.sources
        opaque = [
            number
            for number, node in enumerate(nodes)
            if not (node.has_hessian and all(nodes[k].has_jacobian for k in sources[number]))
        ]
        cotangents = self._reverse({len(nodes) - 1: _ONE}, opaque) if opaque else self.cotangents
        jacobians, seeds = self.jacobians(hessian.columns), {}
        for number in range(1, len(nodes)):
            if (cotangent := cotangents[number]) is None:
                continue
            if number in opaque:
                seeds[number] = cotangent
            else:
                nodes[number].add_hessian(cotangent, [jacobians[k] for k in sources[number]], hessian)
        if seeds:
            self._add_differences(seeds, hessian)

    def _add_differences(self, seeds: dict[int, Vector], hessian: HessianSum) -> None:
        work, price = hessian.work, self.graph.cost(hessian.work) // 2

        def gradient(x: Vector) -> Vector:
            before = int(work.counter.samples[0])
            try:
                return self.graph.at(x, work).gradient_of(seeds)
            finally:
                work.counter.samples[0] = before + price  # as in any difference, only Jacobians count

        base = self.gradient if list(seeds) == [len(self.nodes) - 1] else self.gradient_of(seeds)
        change = hessian.change_of(gradient, self.x, base)
        hessian.add_differences(change, self.x, np.zeros((0, len(hessian.columns))), price)

    def smoothed(
        self,
        factor: float = 1.0,
        *,
        penalty: float = 0.0,
        for_sampling: bool = False,
        is_nested: bool = False,
    ) -> Graph:
        """The graph with its kinks smoothed or, if they have been, with a smoothing that fits better here.

        `penalty` is the regulariser's value.
        """
        graph, terms = self.graph, list(self.graph.terms)
        for number in graph.smoothed_terms or [k for k, term in enumerate(terms) if term.can_be_smoothed]:
            inputs = functools.partial(self.inputs_of, number), functools.partial(self._nearby, number)
            how = Smoothing(self.x, factor, for_sampling, is_nested, self.scale + abs(penalty), *inputs)
            terms[number] = terms[number].smoothed(self.nodes[number], how)
        return graph.with_terms(terms)

    def _nearby(self, number: int) -> list[Linearization]:
        """What a term reads a little way from x, or here if that is outside F's domain."""
        x, nodes = self.x, self.nodes
        step = np.random.default_rng(0).random(len(x)) * (np.abs(x).max() or 1.0) / len(x)
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            nodes = self.graph.at(x + step, Workspace(), is_final=True).nodes
        return [nodes[k] for k in self.graph.sources[number]]

    def inputs_of(self, number: int) -> list[Jacobian]:
        """The Jacobians, by all of x, of what a term reads."""
        jacobians = self.jacobians(np.arange(len(self.x)))
        return [jacobians[k] for k in self.graph.sources[number]]

    def smoothing_error(self, exact: "Trace") -> float:
        """How much of the exact objective this smoothed one hides. Errors of either sign add up."""
        if self.graph.smoothed_terms == [len(self.nodes) - 1]:
            return self.nodes[-1].smoothing_error(exact.nodes[-1])  # which needs no reverse sweep
        errors = (abs(slope) * self.nodes[k].smoothing_error(exact.nodes[k]) for k, slope in self._slopes())
        return max(abs(exact.value - self.value), sum(errors))

    @property
    def is_lower_bound(self) -> bool:
        """Whether the objective rises with every smoothed term here, and so lies below the exact one."""
        return all(slope >= 0 for _, slope in self._slopes())

    def _slopes(self) -> list[tuple[int, float]]:
        """The objective's derivative by each smoothed term that affects it."""
        found = ((k, self.cotangents[k]) for k in self.graph.smoothed_terms)
        return [(k, float(cotangent[0])) for k, cotangent in found if cotangent is not None]


def _place(
    terms: Sequence[Term], sources: Sequence[Sequence[int]], x0: Vector, draws: int
) -> tuple[list[Term], list[str]]:
    # A Python function is tried on a real point, since zeros may lie outside its domain.
    is_needed = [False] * len(terms)
    for number in reversed(range(len(terms))):
        for k in sources[number]:
            is_needed[k] |= is_needed[number] or terms[number].calls_python
    placed: list[Term] = [X]
    labels, found, work = ["x"], [Linearization(x0)], Workspace(draws, draws)
    has_stream, level = any(term.is_stream for term in terms), 0
    for number in range(1, len(terms)):
        term, inputs = terms[number], [found[k] for k in sources[number]]
        level += bool(term.depth) and not isinstance(term, Elementwise)
        labels.append(f"Level {level}" + (f" ({term.name})" if term.name else ""))
        site = Site(level, labels[-1], number == len(terms) - 1, [each.value for each in inputs], has_stream)
        placed.append(term := term.placed(site))
        found.append(
            term.evaluate(inputs, work) if is_needed[number] else Linearization(np.zeros(term.size or 0))
        )
    require_one_output(terms[-1], placed[-1].size)
    return placed, labels


def require_one_output(objective: Term, size: int | None) -> None:
    if size not in (None, 1):
        raise InputError(
            f"The objective must be one number, and {objective} has {size} outputs. "
            "Take npag.mean of them, or a risk."
        )
