"""The minimum of a quadratic model plus Psi.

A proximal step finds a face of Psi, and Newton's step crosses that face, whatever the conditioning. Where it
meets an edge, it goes on along the smaller face. Every move lowers the model, and none needs a sample.
"""

import math
from typing import NamedTuple

import numpy as np

from npag.kernels.vectors import Vector
from npag.newton.models import InnerTolerance, Model
from npag.prox.geometry import ActiveSet, ScaledProx

_BLIND_STEPS = 50
# Beyond this size, sweeps cost more than a rough step loses.
_LARGE = 60


class Proposal(NamedTuple):
    x: Vector
    predicted_reduction: float  # the fall in the objective that the model predicts
    inexactness: float  # how much more the true minimum may gain, or infinity if that was not looked into

    @property
    def at_most(self) -> float:
        """The predicted reduction with its inexactness, where that is known."""
        return self.predicted_reduction + (0.0 if self.inexactness == math.inf else self.inexactness)


class _Spot(NamedTuple):
    z: Vector
    slope: Vector  # of the quadratic there


def solve_subproblem(
    model: Model, geometry: ScaledProx, x: Vector, gradient: Vector, effort: InnerTolerance
) -> Proposal:
    if geometry.ridge is not None:
        face = ActiveSet(np.arange(len(x)), geometry.ridge * x, geometry.ridge)
        residual = gradient + face.slope
        move, inexactness = model.solve(face, residual, effort)
        return Proposal(x + move, -0.5 * float(residual @ move), inexactness)
    problem = _Subproblem(model, geometry, _Spot(x, gradient), effort)
    if (hessian := model.swept) is None:
        return problem.solve(problem.start)
    z, has_slowed = geometry.sweep(
        hessian, gradient, x, 1e-3 if len(x) > _LARGE and not effort.exact else 1e-8
    )
    swept = problem.moved(problem.start, z)
    # Sweeps cannot see a very flat direction, so no verdict rests on them alone.
    return problem.proposal(swept, math.inf) if has_slowed and not effort.exact else problem.solve(swept)


class _Subproblem:
    def __init__(self, model: Model, geometry: ScaledProx, start: _Spot, effort: InnerTolerance) -> None:
        self.model, self.geometry, self.start, self.effort = model, geometry, start, effort
        self._least = self._metric = geometry.resolving(2 * model.diagonal, *start)

    def moved(self, spot: _Spot, z: Vector) -> _Spot:
        return _Spot(z, spot.slope + self.model.times(z - spot.z))

    def proposal(self, spot: _Spot, inexactness: float) -> Proposal:
        """At the minimum the gain is at least move' B move / 2, which rounding cannot hide."""
        curvature = 0.5 * float((spot.z - self.start.z) @ (spot.slope - self.start.slope))
        return Proposal(
            spot.z,
            max(self._fall(self.start, spot), curvature if inexactness <= curvature else 0.0),
            inexactness,
        )

    def solve(self, here: _Spot) -> Proposal:
        landed, inexactness = None, math.inf
        for _ in range(self._most_rounds()):
            before, (here, u) = here, self._proximal_step(here)
            face = self.geometry.face(here.z, u, self._metric)
            if landed and face and _is_same(face, landed, here.z != before.z):
                return self.proposal(before, inexactness)
            share = 0.1 if not face or self.model.matrix is None else 1e-6 if self.effort.exact else 1e-3
            enough = share * self._fall(self.start, here) + 1e-6 * self.effort.negligible
            # With no face known, Newton's gain over the whole space still bounds what is left.
            crossing = face or ActiveSet(np.arange(len(u)), self._metric * (u - here.z))
            move, gain, missed = self._newton(here, crossing)
            step = here.z - before.z
            left = gain + 0.5 * float(step @ (self._metric * step))
            inexactness = missed + left
            if not (left > enough and self.effort.may_go_on()):
                break
            before = here
            here, landed = self._cross(here, face, move) if face else (self._accelerate(here), None)
            if landed:
                inexactness = missed
            elif here is before and not step.any():
                break
        return self.proposal(here, inexactness)

    def _most_rounds(self) -> int:
        """A round by products is dear, and what it leaves is found by the next step."""
        if self.model.matrix is not None:
            return 60
        return (8 if self.effort.exact else 2) if self.model.swept else (60 if self.effort.exact else 6)

    def _fall(self, old: _Spot, new: _Spot) -> float:
        fall = -0.5 * float((new.z - old.z) @ (new.slope + old.slope)) - self.geometry.change(old.z, new.z)
        return fall if math.isfinite(fall) else -math.inf

    def _proximal_step(self, here: _Spot) -> tuple[_Spot, Vector]:
        """In a metric that exceeds B along the step. It comes with the point that the prox was given."""
        for _ in range(30):
            metric = self._metric = self.geometry.metric(self._least)
            u = here.z - here.slope / metric
            after = self.moved(here, self.geometry.step(u, metric))
            step = after.z - here.z
            excess = float(step @ (after.slope - here.slope)) / (float(step @ (metric * step)) + 1e-300)
            if excess > 1.5:
                self._least = excess * self._least
            elif (again := self.geometry.metric(self._least)) is metric or (again == metric).all():
                break  # otherwise that step has shown the geometry that it cannot take this metric
        return after, u

    def _newton(self, here: _Spot, face: ActiveSet) -> tuple[Vector, float, float]:
        """The move, its gain, and a gain that it may miss."""
        move, residual = np.zeros(len(here.z)), here.slope[face.free] + face.slope
        if not len(residual):
            return move, 0.0, 0.0
        move[face.free], missed = self.model.solve(face, residual, self.effort)
        if face.blur is not None:
            missed += float(face.blur @ (face.blur / self.model.diagonal[face.free]))
        return move, -0.5 * float(move[face.free] @ residual), missed

    def _cross(self, here: _Spot, face: ActiveSet, move: Vector) -> tuple[_Spot, ActiveSet | None]:
        """A lower spot, with its face if Newton's first step reached that face's minimum."""
        edges = self.geometry.edges(here.z)
        if edges is None:
            best = self._backtrack(here, move, 1e-12)
            if face.coupling is not None:
                # Without its coupling the model lies above Psi, and its step is short but sure.
                sure = self._newton(here, face._replace(coupling=None))[0]
                best = max(best, self._backtrack(here, sure, 0.1), key=lambda spot: self._fall(here, spot))
            return best, None
        for count in range(len(face.free)):
            ahead = np.where(move > 0, edges[1], edges[0])
            room = np.where(move != 0, (ahead - here.z) / move, math.inf)
            wall = self.geometry.ratio_test(here.z, move)
            first = min(float(room.min()), wall[0] if wall else math.inf)
            if first >= 1 and face.is_flat:
                return self.moved(here, here.z + move), None if count else face
            if not first < 1:
                return self._backtrack(here, move, 1e-12), None
            at_edge = self.moved(here, np.where(room <= first, ahead, np.clip(here.z + first * move, *edges)))
            beyond = self._backtrack(here, move, max(first, 0.01))
            if not face.is_flat and self._fall(here, at_edge) < 0:
                return self._backtrack(here, move, 1e-12), None
            here = beyond if beyond is not here and self._fall(at_edge, beyond) > 0 else at_edge
            if wall and here is not at_edge:
                face = self.geometry.face(here.z, here.z, self._metric) or face
            elif wall and wall[0] <= first:
                face = face.along(wall[1])
            face = face.only(((edges[0] < here.z) & (here.z < edges[1]))[face.free])
            if self.model.matrix is None or not len(face.free):
                break
            move = self._newton(here, face)[0]
        return here, None

    def _backtrack(self, here: _Spot, move: Vector, shortest: float) -> _Spot:
        """The best of some points along the move, each brought back to the face."""
        best, most, share = here, 0.0, 1.0
        while share > shortest:
            spot = self.moved(here, self.geometry.within(here.z, here.z + share * move, self._metric))
            if (fall := self._fall(here, spot)) > most:
                best, most = spot, fall
            elif most:
                break
            share /= 3
        return best

    def _accelerate(self, here: _Spot) -> _Spot:
        """Proximal steps with momentum, which is dropped whenever the model rises."""
        last, age = here, 0
        for _ in range(_BLIND_STEPS):
            momentum = age / (age + 3)
            ahead = _Spot(*(now + momentum * (now - then) for now, then in zip(here, last, strict=True)))
            after = self._proximal_step(ahead)[0]
            last, here, age = (
                (here, after, age + 1) if not age or self._fall(here, after) >= 0 else (here, here, 0)
            )
            if not self.effort.may_go_on():
                break
        return here


def _is_same(face: ActiveSet, other: ActiveSet, moved: np.ndarray) -> bool:
    """Whether the proximal step from a face's minimum stays on that face."""
    if len(face.free) != len(other.free) or (face.free != other.free).any():
        return False
    if face.is_flat and not np.array_equal(np.asarray(face.normals), np.asarray(other.normals)):
        return False
    return np.count_nonzero(moved) == np.count_nonzero(moved[face.free])
