"""The chain rule: where each level's value y_i and Jacobian z_i are kept, and v = z_1' ... z_m'.

A level reads one or two of x and the values of earlier levels. In a plain list it reads the one below.
"""

import itertools
from typing import NamedTuple

import numpy as np

from npag.kernels.jit import compiled, loop
from npag.kernels.vectors import Indices, Vector, assign, update
from npag.levels.base import check_jacobian
from npag.levels.problem import level_terms
from npag.terms.graph import Graph


@compiled
class InputBuffer(NamedTuple):
    """A level's point. It is a view of x or of one y_i, unless the level reads two things."""

    point: Vector
    first: Vector
    second: Vector  # empty unless the level reads two

    def gather(self) -> None:
        if len(self.second):
            assign(self.point[: len(self.first)], self.first)
            assign(self.point[len(self.first) :], self.second)


class _Edge(NamedTuple):
    """The columns of one z_i that belong to one of its inputs."""

    start: int  # among the estimates
    rows: int
    stride: int
    columns: int
    source: int  # where the level's own cotangents are
    target: int  # where the input's are, or -1 for x
    adds: int  # whether an earlier edge has written those


@compiled
class Chain(NamedTuple):
    estimates: Vector  # y_1, z_1, y_2, z_2, ... end to end
    edges: Indices  # a row for each `_Edge`, from the top level down
    cotangents: Vector  # the derivatives of F by all outputs, end to end. The last is always 1

    def pull_back(self, v: Vector) -> None:
        """v = the gradient that the present z_i imply."""
        edges = self.edges
        for k in range(len(edges)):
            start, rows, stride, columns = edges[k, 0], edges[k, 1], edges[k, 2], edges[k, 3]
            source, target, adds = edges[k, 4], edges[k, 5], edges[k, 6] > 0
            out = v[:columns] if target < 0 else self.cotangents[target : target + columns]
            for row in range(rows):
                _gather(
                    out,
                    adds or row > 0,
                    self.cotangents[source + row],
                    self.estimates[start + row * stride :],
                )


@loop
def _gather(out: Vector, adding: bool, weight: float, z: Vector) -> None:
    if adding:
        update(out, 1.0, weight, z)
    else:
        for i in range(len(out)):
            out[i] = weight * z[i]


def lay_out(graph: Graph, x: Vector) -> tuple[Chain, list[InputBuffer], list[Vector]]:
    """The chain over this x, with each level's input and its part (y_i, z_i) of the estimates."""
    places = [term.place for term in level_terms(graph)]
    for place in places:
        check_jacobian(place)
    starts = np.cumsum([0, *(place.outputs * (1 + place.inputs) for place in places)]).tolist()
    firsts = np.cumsum([0, *(place.outputs for place in places)]).tolist()
    estimates = np.zeros(starts[-1])
    parts = [estimates[start:end] for start, end in itertools.pairwise(starts)]
    values = [x, *(part[: place.outputs] for part, place in zip(parts, places, strict=True))]
    inputs, edges, written = [], [], set[int]()
    for i, place in reversed(list(enumerate(places))):
        reads, start = graph.sources[i + 1], starts[i] + place.outputs
        first, *second = (values[k] for k in reads)
        inputs.append(
            InputBuffer(np.zeros(place.inputs), first, *second) if second else InputBuffer(first, x, x[:0])
        )
        for k in reads:
            target = firsts[k - 1] if k else -1
            edges.append(
                _Edge(start, place.outputs, place.inputs, len(values[k]), firsts[i], target, k in written)
            )
            start += len(values[k])
            written.add(k)
    return Chain(estimates, np.array(edges, dtype=np.int64), np.ones(firsts[-1])), inputs[::-1], parts
