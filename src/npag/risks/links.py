"""A row's loss as a function of its score, for the compiled links that nest a risk over it."""

from typing import NamedTuple, Protocol

from npag.kernels.jit import compiled
from npag.kernels.logistic import sigmoid, softplus
from npag.kernels.vectors import Vector

NEGATED, SQUARED, LOGISTIC, GIVEN = range(4)


class RowLoss(Protocol):
    @property
    def is_linear(self) -> bool:
        """Whether every row's weighted loss is one multiple of its score."""

    def at(self, score: float, row: float, /) -> tuple[float, float, float]:
        """The loss, its slope, and the row's weight, which is 1 on average. A link's target is the row."""


@compiled
class Multiple(NamedTuple):
    """sign times the score, on rows of equal weight."""

    sign: float

    @property
    def is_linear(self) -> bool:
        return True

    def at(self, score: float, row: float) -> tuple[float, float, float]:
        return self.sign * score, self.sign, 1.0


@compiled
class WeightedLoss(NamedTuple):
    """The kinds share one type, so that choosing another compiles nothing."""

    kind: int
    targets: Vector
    weights: Vector

    @property
    def is_linear(self) -> bool:
        return False

    def at(self, score: float, row: float) -> tuple[float, float, float]:
        weight = self.weights[int(row)]
        if self.kind == SQUARED:
            residual = score - self.targets[int(row)]
            return 0.5 * residual * residual, residual, weight
        if self.kind == LOGISTIC:
            label = self.targets[int(row)]
            return softplus(-label * score), -label * sigmoid(-label * score), weight
        return (score, 1.0, weight) if self.kind == GIVEN else (-score, -1.0, weight)


@compiled
class MeanLoss(NamedTuple):
    loss: RowLoss

    @property
    def linear_outputs(self) -> int:
        return int(self.loss.is_linear)

    def value(self, score: float, row: float, below: float) -> tuple[float]:
        loss, _, weight = self.loss.at(score, row)
        return (weight * loss,)

    def slopes(self, score: float, row: float, below: float) -> tuple[tuple[float, float]]:
        _, slope, weight = self.loss.at(score, row)
        return ((weight * slope, 0.0),)
