"""The function that a descent minimises: a graph plus Psi, whole or on one fixed sample."""

import math
from typing import NamedTuple

import numpy as np

from npag.errors import is_outside_domain
from npag.kernels.vectors import Vector
from npag.prox import Regularizer
from npag.prox.probed import geometry
from npag.terms.graph import Graph, Trace
from npag.terms.lagrangian import Residuals
from npag.terms.workspace import Workspace


class Point(NamedTuple):
    x: Vector
    value: float  # F
    objective: float  # Phi, or infinity where anything is not finite
    gradient: Vector
    magnitude: float  # of the terms that make up the objective, before any of them cancel
    trace: Trace | None = None  # it can be as long as the data, so a point that is only remembered has none


class Known(NamedTuple):
    """What monitoring and a descent hand each other, so that neither evaluates a point twice."""

    value: float
    gradient: Vector
    trace: Trace | None = None
    residuals: Residuals | None = None  # of the constraints, exactly


class Objective:
    """It keeps to the side of every pole on which it was first evaluated."""

    def __init__(self, graph: Graph, regularizer: Regularizer, size: int, work: Workspace) -> None:
        self.graph, self.regularizer, self.size = graph, regularizer, size
        self.work, self.counter, self.geometry = work, work.counter, geometry(regularizer, size)
        draws = list(map(work.draws, graph.terms))
        self.cost, self.most_rows = 2 * sum(draws), max(draws)
        self.most_sampled = max(own * term.is_sampled for own, term in zip(draws, graph.terms, strict=True))
        self._branch: bytes | None = None

    def at(self, x: Vector, like: Trace | None = None) -> Point:
        """`like` spares work, as in `Graph.at`. The samples count all the same."""
        before = int(self.counter.samples[0])
        try:
            trace = self.graph.at(x, self.work, like) if np.isfinite(x).all() else None
            point = trace and self._point(x, trace)
        except (ArithmeticError, ValueError) as error:
            if not is_outside_domain(error):
                raise
            point = None
        self.counter.check_halt()
        if like is not None:
            self.counter.samples[0] = before + self.cost
        return point or Point(x, math.inf, math.inf, x, math.inf)

    def _point(self, x: Vector, trace: Trace) -> Point:
        penalty, gradient = self.geometry.value(x), trace.gradient
        objective = trace.value + penalty
        if not (math.isfinite(objective) and math.isfinite(gradient.sum()) and self.is_on_branch(trace)):
            return Point(x, trace.value, math.inf, gradient, math.inf)
        return Point(x, trace.value, objective, gradient, trace.scale + abs(penalty), trace)

    def is_on_branch(self, trace: Trace) -> bool:
        """A step across a pole would land on another valley, which no path from the start leads to."""
        if self._branch is None:
            self._branch = trace.branch
        return not self._branch or trace.branch == self._branch
