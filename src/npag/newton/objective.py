"""The function that a descent minimises: the whole problem, or the problem on one fixed sample."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from npag.errors import InputError, NonFiniteError
from npag.kernels.vectors import Matrix, Vector
from npag.levels.evaluation import Evaluator, Known
from npag.levels.oracle import sole_oracle
from npag.levels.problem import Problem
from npag.prox.probed import geometry
from npag.terms.counter import SampleCounter


class Halted(Exception):
    """The run was told to stop, so what was being evaluated is incomplete."""


class Point(NamedTuple):
    x: Vector
    value: float  # F
    objective: float  # Phi, or infinity where anything is not finite
    gradient: Vector
    estimates: Vector  # every y_i and z_i
    magnitude: float  # of the terms that make up the objective, before any of them cancel


class Layer(NamedTuple):
    """One level at a point."""

    point: Vector  # what it reads
    value: Vector
    jacobian: Matrix
    weights: Vector  # the derivatives of F with respect to its outputs


class Objective:
    """Level i is evaluated on `sizes[i]` draws, which are the same at every point."""

    def __init__(
        self,
        problem: Problem,
        sizes: Sequence[int],
        counter: SampleCounter,
        evaluator: Evaluator | None = None,
    ) -> None:
        self.problem, self.sizes, self.counter = problem, sizes, counter
        self.geometry = geometry(problem.regularizer, len(problem.x0))
        self._evaluator = evaluator or Evaluator(
            problem.levels, problem.places, sizes, counter, in_parallel=True
        )

    @property
    def cost(self) -> int:
        """The samples in one evaluation."""
        return 2 * sum(self.sizes)

    def at(self, x: Vector) -> Point:
        """A trial point may lie outside F's domain, where a user's function is free to raise."""
        try:
            value, gradient = self._evaluator(x) if np.isfinite(x).all() else (math.inf, x)
        except (ArithmeticError, ValueError) as error:
            if isinstance(error, InputError) and not isinstance(error, NonFiniteError):
                raise
            value, gradient = math.inf, x
        self.check_halt()
        return self._point(x, value, gradient, self._evaluator.estimates.copy())

    def from_known(self, x: Vector, known: Known | None) -> Point:
        """`at`, sparing the work if monitoring has done it. The samples count all the same."""
        if known is None or known.estimates is None:
            return self.at(x)
        self.counter.samples[0] += self.cost
        return self._point(x, known.value, known.gradient, known.estimates)

    def _point(self, x: Vector, value: float, gradient: Vector, estimates: Vector) -> Point:
        objective = value + self.geometry.value(x)
        if not (math.isfinite(objective) and math.isfinite(gradient.sum())):
            return Point(x, value, math.inf, gradient, estimates, math.inf)
        point = Point(x, value, objective, gradient, estimates, abs(value) + abs(objective - value))
        if oracle := sole_oracle(self.problem.levels):
            return point._replace(magnitude=point.magnitude - abs(value) + oracle.at(x).magnitude)
        if len(self.problem.levels) == 1:
            return point
        inner = sum(float(np.abs(layer.weights) @ np.abs(layer.value)) for layer in self.layers(point)[:-1])
        return point._replace(magnitude=point.magnitude + inner)

    def check_halt(self) -> None:
        if self.counter.halt[0]:
            raise Halted

    def layers(self, point: Point) -> list[Layer]:
        """Innermost first."""
        layers: list[Layer] = []
        end, weights = len(point.estimates), np.ones(1)
        for place in reversed(self.problem.places):
            start = end - place.outputs * (1 + place.inputs)
            value = point.estimates[start : start + place.outputs]
            jacobian = point.estimates[start + place.outputs : end].reshape(place.outputs, -1)
            layers.append(Layer(point.x[: place.x_size], value, jacobian, weights))
            end, weights = start, weights @ jacobian[:, place.x_size :]
        layers.reverse()
        for i in range(1, len(layers)):
            layers[i] = layers[i]._replace(point=np.concatenate([layers[i].point, layers[i - 1].value]))
        return layers
