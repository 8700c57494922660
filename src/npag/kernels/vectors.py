"""In-place vector arithmetic. Array expressions would allocate, and are slow to compile."""

import math

import numpy as np
from numpy.typing import NDArray

from npag.kernels.jit import inner, loop

Vector = NDArray[np.float64]
Matrix = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]


@loop
def fill(out: Vector, value: float) -> None:
    for i in range(len(out)):
        out[i] = value


@loop
def assign(out: Vector, x: Vector) -> None:
    for i in range(len(out)):
        out[i] = x[i]


@loop
def scale(out: Vector, factor: float) -> None:
    for i in range(len(out)):
        out[i] *= factor


@loop
def combine(out: Vector, a: float, x: Vector, b: float, y: Vector) -> None:
    """out = a x + b y."""
    for i in range(len(out)):
        out[i] = a * x[i] + b * y[i]


@loop
def update(out: Vector, a: float, b: float, y: Vector) -> None:
    """out = a out + b y. `combine` would do, but overlapping arguments stop its vector loop."""
    for i in range(len(out)):
        out[i] = a * out[i] + b * y[i]


@loop
def move(x: Vector, target: Vector, fraction: float) -> None:
    """x += fraction (target - x), landing exactly on the target when the fraction is 1."""
    for i in range(len(x)):
        rest = (1.0 - fraction) * (x[i] - target[i])
        # A remainder that shrinks for ever turns denormal, which many processors handle slowly.
        x[i] = target[i] + (0.0 if abs(rest) < 1e-200 else rest)


@loop
def dot(x: Vector, y: Vector) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@loop
def distance(x: Vector, y: Vector) -> float:
    total = 0.0
    for i in range(len(x)):
        total += (x[i] - y[i]) * (x[i] - y[i])
    return math.sqrt(total)


@loop
def count_from(out: Indices, start: int) -> None:
    for i in range(len(out)):
        out[i] = start + i


@loop
def draw_indices(out: Indices, rng: np.random.Generator, count: int) -> None:
    """Uniform indices below `count`, with replacement. `rng.integers` takes seconds to compile."""
    for i in range(len(out)):
        out[i] = int(rng.random() * count)


@inner
def clip(value: float, lower: float, upper: float) -> float:
    # Written so that NaN passes through, and a diverged run is seen as one.
    return lower if value < lower else upper if value > upper else value


def length(x: Vector) -> float:
    """|x|, even where its square would overflow or vanish. For Python only."""
    squares = float(x @ x)
    if 1e-280 < squares < 1e280 or not 0 < (largest := float(np.abs(x).max())) < math.inf:
        return math.sqrt(squares)
    return largest * math.sqrt((x / largest) @ (x / largest))
