"""The curvature of any level, from differences of its Jacobian on one batch, as in a step of SPIDER."""

from collections.abc import Callable

import numpy as np

from npag.kernels.parts import runnable
from npag.kernels.vectors import Vector
from npag.levels.base import BaseLevel, LevelAt, LevelShape
from npag.levels.mapping import WholeSum, make_mapping
from npag.levels.python.level import Level
from npag.tables.rows import spread_over
from npag.terms.hessian import HessianSum


def add_differences(level: BaseLevel, at: LevelAt, hessian: HessianSum) -> None:
    count = min(hessian.rows, at.draws)
    jacobian, weights = _on_one_batch(level, at.place, count, hessian), at.cotangent
    change = hessian.change_of(
        lambda point: weights @ jacobian(point).reshape(len(weights), -1),
        at.point,
        weights @ at.jacobian if count == level.components else None,
    )
    # An inner level is often linear, and one difference can show that.
    hessian.add_differences(change, at.point, at.below, count, may_be_linear=not at.place.is_last)


def _on_one_batch(
    level: BaseLevel, place: LevelShape, count: int, hessian: HessianSum
) -> Callable[[Vector], Vector]:
    """The flat Jacobian as a function of the point."""
    rng, counter, is_whole = hessian.rng, hessian.work.counter, count == level.components
    if isinstance(level, Level) and level.components and (count <= place.chunk_size or not is_whole):
        # Gathering rows can cost more than a user's function, so it is done once.
        kernel = level.kernel(place)
        rows = kernel.rows(spread_over(rng, level.components, count))

        def on_rows(point: Vector) -> Vector:
            counter.samples[0] += count
            return kernel.jacobian(point, rows)

        return on_rows
    if (key := (level, place)) not in hessian.kept:
        h = runnable(make_mapping(level, place, counter, value=False, jacobian=True))
        hessian.kept[key] = h, WholeSum(h)
    h, whole = hessian.kept[key]
    draws = rng if is_whole else np.random.default_rng(rng.integers(2**63))
    first_state = None if is_whole else draws.bit_generator.state

    def on_draws(point: Vector) -> Vector:
        out = np.zeros(place.outputs * place.inputs)
        if first_state is None:
            whole.add(out, point)
        else:
            draws.bit_generator.state = first_state
            h.add_pair(out, 1.0, point, 0.0, point, draws, count)
        return out

    return on_draws
