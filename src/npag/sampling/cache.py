"""The last exact evaluation that monitoring made, laid out for the sampled maps of a run to recall."""

import numpy as np

from npag.levels.mapping import CachedMean
from npag.levels.term import WithJacobian
from npag.sampling.chain import lay_out
from npag.terms.graph import Graph, Trace


class EvaluationCache:
    def __init__(self, graph: Graph, size: int) -> None:
        self._x, self._uses = np.full(size, np.nan), np.zeros(1, dtype=np.int64)
        chain, self._inputs, self._parts = lay_out(graph, self._x)
        chain.estimates[:] = np.nan
        for each in self._inputs:
            each.gather()

    def memo(self, level: int, part: slice) -> CachedMean:
        """For this part of the level's value and Jacobian."""
        return CachedMean(self._inputs[level].point, self._parts[level][part], self._uses)

    def write(self, trace: Trace) -> None:
        """It keeps nothing of a trace that has not formed every Jacobian."""
        estimates = [node.estimate for node in trace.nodes if isinstance(node, WithJacobian)]
        self._uses[0] = 0
        if len(estimates) == len(self._parts):
            self._x[:] = trace.x
            for part, estimate, each in zip(self._parts, estimates, self._inputs, strict=True):
                part[:] = estimate
                each.gather()

    @property
    def was_used(self) -> bool:
        return bool(self._uses[0])
