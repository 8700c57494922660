"""A quadratic model on a working set, and the rounding that limits what it can show."""

import math
from typing import NamedTuple

import numpy as np

from npag.kernels.vectors import Indices
from npag.newton.models import Model
from npag.newton.objective import Point
from npag.prox.geometry import ScaledProx


class QuadraticModel(NamedTuple):
    model: Model
    columns: Indices
    geometry: ScaledProx


class Rounding(NamedTuple):
    noise: float = 0.0  # in the objective
    hidden: float = 0.0  # a bound on more of it, from terms that cancel within a user's function
    negligible: float = 0.0  # a gain that is not worth having
    is_adrift: bool = False  # x has run so far along a flat direction that the objective has lost its digits


def gauge(fit: QuadraticModel, point: Point, start: Point, rows: int) -> Rounding:
    """Rounding in the sums over so many rows, and in x itself."""
    root, first = np.sqrt(fit.model.metric), abs(start.objective)
    reach, far = (float(np.abs(root * each.x[fit.columns]).max()) for each in (point, start))
    if 1e-18 * reach > math.sqrt(max(point.magnitude, start.magnitude)) > 0:
        # No rounding is so much larger than the objective. A difference has crossed the edge of F's domain.
        return Rounding(2e-15 * point.magnitude, is_adrift=True)
    # An objective that falls towards zero for ever is cut off far down.
    in_x = len(root) * 1e-30 * reach * reach + 1e-60 * min(first, 1.0)
    in_sums = (2 + math.sqrt(rows) / 50) * point.magnitude + 0.5 * math.sqrt(point.magnitude) * reach
    noise = 1e-15 * in_sums + in_x
    hidden = 1e-15 * min(first, max(reach * reach, far * far))
    negligible = min(4 * noise, 1e-9 * abs(point.objective) + 4 * in_x)
    return Rounding(
        noise,
        hidden,
        negligible,
        reach > 3e8 * math.sqrt(max(point.magnitude, start.magnitude)) > 0 and reach > 10 * far,
    )
