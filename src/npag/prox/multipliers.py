"""The exact proximal point of separable terms under linear limits, by Newton's method on the multipliers.

Given the multipliers, each coordinate has a closed form that is piecewise linear in them. So the dual is
piecewise quadratic, and steps with an exact line search reach its maximum in finitely many.
"""

import math
from typing import NamedTuple

from npag.kernels.jit import compiled, inner, loop
from npag.kernels.vectors import Matrix, Vector, clip

_ROUNDING = 1e-15
_MOST_TRIALS = 300


@compiled
class Polyhedron(NamedTuple):
    """The point that minimises sum_i ((x_i - w_i)^2 / (2 s_i) + its kinks), within bounds and limits."""

    centres: Matrix  # for each coordinate, its kinks in ascending order
    slopes: Matrix  # and the slopes before, between and after them
    rows: Matrix
    floors: Vector
    ceilings: Vector
    # For each coordinate: w, s, its bounds, how it gives way, whether it is free, and the line search's push.
    work: Matrix
    # For each limit: its multiplier, the side that holds, the excess, its tolerance, and the step.
    dual: Matrix
    factor: Matrix

    def solve(self, x: Vector) -> None:
        """The caller has filled the first four rows of `work`."""
        _solve(
            self.centres,
            self.slopes,
            self.rows,
            self.floors,
            self.ceilings,
            self.work,
            self.dual,
            self.factor,
            x,
        )


@loop
def _solve(
    centres: Matrix,
    slopes: Matrix,
    rows: Matrix,
    floors: Vector,
    ceilings: Vector,
    work: Matrix,
    dual: Matrix,
    factor: Matrix,
    x: Vector,
) -> None:
    softest = 0.0
    for i in range(len(x)):
        softest = max(softest, work[1, i])
    for i in range(len(x)):
        work[4, i] = work[1, i] / softest
    # Where w is far larger than x, x has lost digits. It is then projected again: first with only its free
    # coordinates, which keeps exact zeros, and then with all.
    for attempt in range(3):
        for k in range(len(rows)):
            dual[0, k] = 0.0
        for _ in range(40 + 10 * len(rows)):
            for i in range(len(x)):
                x[i], work[5, i] = _coordinate(work[0, i], i, centres, slopes, work)
            if not _measure(rows, floors, ceilings, work, dual, x, 1.0):
                break
            _direction(rows, work, dual, factor)
            if not _search(centres, slopes, rows, work, dual, x):
                break
        for k in range(len(rows)):
            dual[0, k] = 0.0
        if not _measure(rows, floors, ceilings, work, dual, x, 0.0):
            break
        for i in range(len(x)):
            work[0, i], work[1, i], work[4, i] = x[i], 0.0, 1.0 if attempt else work[5, i]
    _drop_dust(rows, work, dual, x)


@inner
def _coordinate(w: float, i: int, centres: Matrix, slopes: Matrix, work: Matrix) -> tuple[float, float]:
    """x_i, and 1 if it follows w or 0 if a kink or a bound holds it."""
    soft, is_free = work[1, i], 1.0
    y = w - soft * slopes[i, 0]
    for k in range(centres.shape[1]):
        if not y > centres[i, k]:
            break
        y = w - soft * slopes[i, k + 1]
        if y <= centres[i, k]:
            y, is_free = centres[i, k], 0.0
            break
    return clip(y, work[2, i], work[3, i]), is_free if work[2, i] < y < work[3, i] else 0.0


@inner
def _measure(
    rows: Matrix, floors: Vector, ceilings: Vector, work: Matrix, dual: Matrix, x: Vector, leniency: float
) -> bool:
    """Fill in each limit's side, excess and tolerance, and say whether any is still unmet."""
    is_unmet = False
    for k in range(len(rows)):
        level, size = 0.0, 0.0
        for i in range(len(x)):
            level += rows[k, i] * x[i]
            size += abs(rows[k, i]) * (abs(x[i]) + leniency * work[5, i] * abs(work[0, i]))
        tolerance, side = _ROUNDING * size * (1.0 + 0.1 * math.sqrt(len(x))), 0.0
        if dual[0, k] > 0.0 or (dual[0, k] == 0.0 and level > ceilings[k] + tolerance):
            side = 1.0
        elif dual[0, k] < 0.0 or level < floors[k] - tolerance:
            side = -1.0
        if floors[k] == ceilings[k]:
            side = 2.0  # an equation, whose multiplier takes either sign
        excess = 0.0 if side == 0.0 else level - (ceilings[k] if side > 0.0 else floors[k])
        dual[1, k], dual[2, k], dual[3, k] = side, excess, tolerance
        is_unmet |= abs(excess) > tolerance
    return is_unmet


@inner
def _direction(rows: Matrix, work: Matrix, dual: Matrix, factor: Matrix) -> None:
    """Newton's step, by an L D L' factor, without the limits whose multipliers it would give a wrong sign."""
    count, is_settled = len(rows), False
    while not is_settled:
        for k in range(count):
            dual[4, k], factor[k, k], own, whole = 0.0, 0.0, 0.0, 0.0
            if dual[1, k] == 0.0:
                continue
            left, noise = dual[2, k], dual[3, k]
            for j in range(k + 1):
                entry = 0.0
                for i in range(rows.shape[1] if dual[1, j] != 0.0 else 0):
                    entry += rows[k, i] * rows[j, i] * work[4, i] * work[5, i]
                own = entry
                for m in range(j if dual[1, j] != 0.0 else 0):
                    entry -= factor[k, m] * factor[j, m] * factor[m, m]
                if j < k:
                    entry = entry / factor[j, j] if factor[j, j] > 0.0 else 0.0
                    left, noise = left - entry * dual[4, j], noise + abs(entry) * dual[3, j]
                factor[k, j] = entry
            if not factor[k, k] > 1e-14 * own:
                # The free coordinates cannot move this limit alone. If it is unmet, go straight on to a kink.
                for i in range(rows.shape[1]):
                    whole += rows[k, i] * rows[k, i] * work[4, i]
                factor[k, k] = -(1e-14 * own if own else 1e-8 * whole + 1e-300)
                left = left if abs(left) > noise else 0.0
            dual[4, k] = left
        is_settled = True
        for k in range(count - 1, -1, -1):
            if dual[1, k] != 0.0:
                dual[4, k] /= abs(factor[k, k])
                for j in range(k + 1, count):
                    dual[4, k] -= factor[j, k] * dual[4, j] if dual[1, j] != 0.0 else 0.0
        for k in range(count):
            if dual[0, k] == 0.0 and abs(dual[1, k]) == 1.0 and dual[1, k] * dual[4, k] < 0.0:
                dual[1, k], is_settled = 0.0, False


@inner
def _search(centres: Matrix, slopes: Matrix, rows: Matrix, work: Matrix, dual: Matrix, x: Vector) -> bool:
    """Move to the dual's maximum along the step. False says that there is none, or nothing to gain."""
    first, longest, blocking = 0.0, math.inf, -1
    for k in range(len(rows)):
        first += dual[4, k] * dual[2, k]
        if abs(dual[1, k]) == 1.0 and dual[0, k] * dual[4, k] < 0.0 and -dual[0, k] / dual[4, k] < longest:
            longest, blocking = -dual[0, k] / dual[4, k], k
    if not first > 0.0:
        return False
    for i in range(len(x)):
        push, size = 0.0, 0.0
        for k in range(len(rows)):
            push, size = push + dual[4, k] * rows[k, i], size + abs(dual[4, k] * rows[k, i])
        work[6, i] = push if abs(push) > _ROUNDING * size else 0.0
    low, high, t, last = 0.0, math.inf, min(1.0, longest), first
    for _ in range(_MOST_TRIALS):
        rise, curvature = first, 0.0
        for i in range(len(x)):
            push = work[6, i]
            y, is_free = _coordinate(work[0, i] - t * work[4, i] * push, i, centres, slopes, work)
            rise, curvature = rise + push * (y - x[i]), curvature + is_free * work[4, i] * push * push
        if abs(rise) <= 1e-6 * first or (rise > 0.0 and t == longest) or high - low <= _ROUNDING * low:
            high = t
            break
        if rise > 0.0:
            low = t
        else:
            high = t
        guess = t + rise / curvature if curvature > 0.0 else math.nan
        if high == math.inf:
            t = guess if guess > 16.0 * t or (guess > t and abs(rise) < 0.5 * last) else 16.0 * t
        elif low < guess < high and abs(rise) < 0.5 * last:
            t = guess
        else:
            t = 0.5 * (low + high) if low > 0.0 else high / 16.0
        t, last = min(t, longest), abs(rise)
        if not t < 1e280:
            break
    if high == math.inf:
        return False
    for i in range(len(x)):
        work[0, i] -= t * work[4, i] * work[6, i]
    for k in range(len(rows)):
        dual[0, k] = 0.0 if k == blocking and t == longest else dual[0, k] + t * dual[4, k]
    return True


@inner
def _drop_dust(rows: Matrix, work: Matrix, dual: Matrix, x: Vector) -> None:
    """A coordinate that only rounding in a limit keeps off its bound goes onto it."""
    for i in range(len(x)):
        bound = work[2, i] if x[i] - work[2, i] < work[3, i] - x[i] else work[3, i]
        is_tied, is_dust = False, abs(bound) < math.inf
        for k in range(len(rows)):
            is_tied |= rows[k, i] != 0.0
            is_dust &= abs(rows[k, i] * (x[i] - bound)) <= dual[3, k]
        if is_tied and is_dust:
            x[i] = bound
