"""Each level's Jacobian against finite differences of its value."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from npag.errors import InputError, NonFiniteError
from npag.kernels.parts import runnable
from npag.kernels.vectors import Indices, Matrix, Vector
from npag.levels.base import LevelShape
from npag.levels.mapping import SampledMap, make_mapping
from npag.levels.problem import Problem, as_point
from npag.levels.python.level import Level
from npag.levels.term import LevelTerm
from npag.prox.base import feasible
from npag.terms.graph import Graph
from npag.terms.term import Elementwise
from npag.terms.workspace import Workspace

_DRAWS = 500
_MOST_COLUMNS, _MOST_ENTRIES = 100, 2**24
# No one offset suits every scale, and a kink spoils the large ones. A right Jacobian passes at some.
_OFFSETS: tuple[float, ...] = (1e-5, 1e-7, 1e-3, 1e-9)
# A value in float32 has seven digits, of which a difference keeps about three.
_SINGLE_OFFSETS, _SINGLE_TOLERANCE = (1e-2, 1e-3, 1e-1, 3e-2, 3e-3, 1.0, 1e-4), 3e-3


def check_derivatives(problem: Problem, x: ArrayLike | None = None, tolerance: float = 1e-5) -> list[float]:
    """Compare every level's Jacobian with central differences, on one fixed batch.

    Args:
        problem: The problem to check.
        x: Where to check. By default a little off the start, since at 0 many mistakes vanish.
        tolerance: The largest error allowed, relative to the largest entry in that row of the Jacobian.
            A level that works in float32 is allowed at least 3e-3.

    Returns:
        The error of each level, risk and coupled term, innermost first.

    Raises:
        InputError: Naming the first wrong level, the entry, and both values.
    """
    rng = np.random.default_rng(0)
    if x is None:
        shift = 0.05 * (np.abs(problem.x0).max() or 1.0) * rng.uniform(-1, 1, len(problem.x0))
        x = feasible(problem.regularizer, problem.x0 + shift)
    graph, work, errors = problem.graph, Workspace(_DRAWS, _DRAWS), []
    trace = graph.at(as_point(problem, x, "x"), work)
    for number, term in enumerate(graph.terms):
        offsets, allowed = _OFFSETS, tolerance
        if isinstance(term, LevelTerm) and term.place.outputs * term.place.inputs <= _MOST_ENTRIES:
            level, place = term.level, term.place
            point = np.concatenate([trace.nodes[k].value for k in graph.sources[number]])
            value, jacobian = (
                functools.partial(
                    _on_fixed_batch, runnable(make_mapping(level, place, work.counter, *wanted))
                )
                for wanted in ((True, False), (False, True))
            )
            claimed = jacobian(point).reshape(place.outputs, -1)
            if isinstance(level, Level) and _is_single(level, place, point, rng):
                offsets, allowed = _OFFSETS + _SINGLE_OFFSETS, max(tolerance, _SINGLE_TOLERANCE)
        elif _needs_check(graph, number):
            # It has no Jacobian of its own, so one combination of its outputs is checked as a function of x.
            size = len(trace.nodes[number].value)
            point, weights = trace.x, rng.uniform(1, 2, size) if size > 1 else np.ones(1)
            label = graph.labels[number] if term.depth else repr(term)
            place = LevelShape(number, label, False, len(point), 0, outputs=1)
            value = functools.partial(_combination, graph, work, number, weights)
            claimed = trace.gradient_of({number: weights})[None]
        else:
            continue
        errors.append(_compare(value, point, claimed, _some_columns(claimed, rng), place, offsets, allowed))
    return errors


def _needs_check(graph: Graph, number: int) -> bool:
    """Our own arithmetic and losses need none, and a risk's check covers the user's loss under it."""
    term = graph.terms[number]
    if term.depth:
        return not isinstance(term, Elementwise)
    readers = (other for other, reads in zip(graph.terms, graph.sources, strict=True) if number in reads)
    return term.calls_python and any(isinstance(other, Elementwise | LevelTerm) for other in readers)


def _combination(graph: Graph, work: Workspace, number: int, weights: Vector, x: Vector) -> Vector:
    return graph.at(x, work, is_final=True).nodes[number].value[None] @ weights


def _some_columns(claimed: Matrix, rng: np.random.Generator) -> Indices:
    columns = np.arange(claimed.shape[1])
    if len(columns) <= _MOST_COLUMNS:
        return columns
    largest = np.argsort(-np.abs(claimed).max(axis=0))[: _MOST_COLUMNS // 2]
    return np.union1d(largest, [*rng.choice(columns, _MOST_COLUMNS // 2), columns[-1]])


def _is_single(level: Level, place: LevelShape, point: Vector, rng: np.random.Generator) -> bool:
    """Whether an output that varies here holds only float32 numbers, or is deaf to what they cannot hold.

    The probes are off the point and in no special direction, since an output can be round at a round
    point, and flat along x itself.
    """
    kernel, direction = level.kernel(place), _lengths(point) * rng.uniform(0.5, 1, len(point))
    rows = kernel.first_rows(_DRAWS)
    probes = (point + np.outer([1e-3, 1e-2], direction)).astype(np.float32).astype(np.float64)
    try:
        values, nudged = (
            np.array([kernel.value(probe + nudge * direction, rows) for probe in probes])
            for nudge in (0, 1e-9)
        )
    except (ArithmeticError, ValueError):
        return False
    change = np.abs(values[1] - values[0])
    is_round = (change > 0) & (values == values.astype(np.float32)).all(axis=0)
    # After so large a change, float64 would show the nudge's, which is a ten-millionth of it.
    is_deaf = (change > 1e-6 * np.abs(values[0])) & (values == nudged).all(axis=0)
    return bool((is_round | is_deaf).any())


def _lengths(point: Vector) -> Vector:
    return np.where(point != 0, np.abs(point), np.abs(point).max() or 1.0)


def _on_fixed_batch(h: SampledMap, point: Vector) -> Vector:
    out = np.zeros(h.estimate_size)
    h.add_pair(out, 1.0, point, 0.0, point, np.random.default_rng(1), _DRAWS)
    return out


def _differences(
    value: Callable[[Vector], Vector], point: Vector, columns: Indices, outputs: int, offset: float
) -> Matrix:
    found, lengths = np.full((outputs, len(columns)), np.nan), _lengths(point)
    for k, column in enumerate(columns):
        step = np.zeros(len(point))
        step[column] = offset * lengths[column]
        try:
            change = value(point + step) - value(point - step)
        except NonFiniteError:
            continue
        found[:, k] = change / (2 * step[column])
    return found


def _compare(
    value: Callable[[Vector], Vector],
    point: Vector,
    claimed: Matrix,
    columns: Indices,
    place: LevelShape,
    offsets: Sequence[float],
    tolerance: float,
) -> float:
    claimed = claimed[:, columns]
    closest = np.full(claimed.shape, np.inf)
    for offset in offsets:
        found = _differences(value, point, columns, place.outputs, offset)
        closest = np.where(np.abs(found - claimed) < np.abs(closest - claimed), found, closest)
        scale = np.maximum(np.abs(claimed), np.abs(np.nan_to_num(closest, posinf=0.0))).max(
            axis=1, keepdims=True
        )
        errors = np.abs(closest - claimed) / np.where(scale > 0, scale, 1.0)
        if errors.max() <= tolerance:
            return float(errors.max())
    row, k = np.unravel_index(np.argmax(errors), errors.shape)
    column = columns[k]
    variable = f"x[{column}]" if column < place.x_size else f"y[{column - place.x_size}]"
    raise InputError(
        f"{place.label}: the Jacobian does not match the value. The derivative of output {row} with respect "
        f"to {variable} is {claimed[row, k]:.8g}, and finite differences give {closest[row, k]:.8g}."
    )
