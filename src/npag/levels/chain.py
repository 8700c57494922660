"""The chain rule: where each level's value y_i and Jacobian z_i are kept, and v = z_1' ... z_m'."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from npag.kernels.jit import compiled, loop
from npag.kernels.vectors import Indices, Matrix, Vector, assign, update
from npag.levels.base import LevelShape, check_jacobian


@compiled
class InputBuffer(NamedTuple):
    """A level's point. It is a view of x or of y_{i-1}, unless the level reads both."""

    point: Vector
    x: Vector
    below: Vector  # empty unless the level reads both

    def gather(self) -> None:
        if len(self.below):
            assign(self.point[: len(self.x)], self.x)
            assign(self.point[len(self.x) :], self.below)


@compiled
class Chain(NamedTuple):
    estimates: Vector  # y_1, z_1, y_2, z_2, ... end to end
    layout: Indices  # for each level: where z_i starts, its rows, its columns for x, its other columns
    carried: Matrix  # two work rows

    def pull_back(self, v: Vector) -> None:
        """v = the gradient that the present z_i imply, from the top level down."""
        above, below = self.carried[0], self.carried[1]
        above[0] = 1.0
        written = False
        for level in range(len(self.layout) - 1, -1, -1):
            start, rows = self.layout[level, 0], self.layout[level, 1]
            x_size, below_size = self.layout[level, 2], self.layout[level, 3]
            for row in range(rows):
                z = self.estimates[start + row * (x_size + below_size) :]
                if x_size:
                    _gather(v, written, above[row], z)
                    written = True
                _gather(below[:below_size], row > 0, above[row], z[x_size:])
            above, below = below, above


@loop
def _gather(out: Vector, adding: bool, weight: float, z: Vector) -> None:
    if adding:
        update(out, 1.0, weight, z)
    else:
        for i in range(len(out)):
            out[i] = weight * z[i]


def lay_out(places: Sequence[LevelShape], x: Vector) -> tuple[Chain, list[InputBuffer], list[Vector]]:
    """The chain over this x, with each level's inlet and its part (y_i, z_i) of the estimates."""
    for place in places:
        check_jacobian(place)
    sizes = [place.outputs * (1 + place.inputs) for place in places]
    starts = np.cumsum([0, *sizes])
    estimates = np.zeros(starts[-1])
    parts = [estimates[start : start + size] for start, size in zip(starts, sizes, strict=False)]
    buffers = [InputBuffer(x, x, x[:0])]
    for place, part_below in zip(places[1:], parts, strict=False):
        below = part_below[: place.below_size]
        buffers.append(
            InputBuffer(np.zeros(place.inputs), x, below) if place.x_size else InputBuffer(below, x, x[:0])
        )
    layout = [
        (start + place.outputs, place.outputs, place.x_size, place.below_size)
        for start, place in zip(starts, places, strict=False)
    ]
    carried = np.zeros((2, max(place.outputs for place in places)))
    return Chain(estimates, np.array(layout, dtype=np.int64), carried), buffers, parts
