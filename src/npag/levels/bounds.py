"""Bounds on a level's rows, from which each built-in problem derives its constants for `npag.theory`.

On a table the Lipschitz constants hold for every row. A Gaussian row is unbounded, so on a stream they hold
in mean square. A level that is Lipschitz only on a bounded set is taken on the values that the level below
can return within a given radius.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from npag.levels.base import Constants
from npag.tables.rows import Rows, Stream, Table


@dataclass(frozen=True)
class MeanSquareConstants(Constants):
    """`lipschitz` and `smoothness` bound the root mean square over components, and not each one."""


class _Sizes(NamedTuple):
    """Bounds, for a row r and any unit vectors u and w."""

    norm: float  # |r|
    score: float  # |r . u|
    bend: float  # |r| |r . u|
    product: float  # |r . u| |r . w|


class Spread(NamedTuple):
    worst: _Sizes  # for Lipschitz constants
    typical: _Sizes  # root mean squares, for deviations
    kind: type[Constants]

    def constants(self, *values: float) -> Constants:
        return self.kind(*map(known, values))

    def linear(self, radius: float) -> Constants:
        """Those of the level r . x."""
        return self.constants(self.worst.score, 0.0, radius * self.typical.score, self.typical.norm)


def known(bound: float) -> float | None:
    """An infinite or undefined bound, as from an infinite radius, is an unknown one."""
    return float(bound) if math.isfinite(bound) else None


def spread_of(rows: Rows, extra: float = 0.0) -> Spread:
    """With `extra` = 1 it is that of the rows (r, 1), which multiply (x, y) in a level that reads both."""
    if isinstance(rows, Table):
        squares = rows.squared_norms + extra
        most, second, fourth = float(squares.max()), math.sqrt(squares.mean()), math.sqrt(np.mean(squares**2))
        worst = _Sizes(math.sqrt(most), math.sqrt(most), most, most)
        return Spread(worst, _Sizes(second, second, fourth, fourth), Constants)
    moments = rows.gaussian_moments() if isinstance(rows, Stream) else None
    if moments is None:
        unknown = _Sizes(*[math.inf] * 4)
        return Spread(unknown, unknown, Constants)
    trace, top = float(np.trace(moments)) + extra, float(np.linalg.eigvalsh(moments)[-1]) + extra
    # Isserlis's theorem bounds the fourth moments.
    sizes = _Sizes(math.sqrt(trace), math.sqrt(top), math.sqrt(top * (trace + 2 * top)), math.sqrt(3) * top)
    return Spread(sizes, sizes, MeanSquareConstants)


def deterministic(lipschitz: float, smoothness: float) -> Constants:
    return Constants(known(lipschitz), known(smoothness), 0.0, 0.0)
