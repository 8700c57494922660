"""Policy evaluation by Bellman residuals: an expectation from a simulator, inside a square."""

import functools
import math
from typing import NamedTuple

import numpy as np

from npag import checks
from npag.kernels.jit import compiled
from npag.kernels.vectors import Matrix, Vector, dot
from npag.levels.base import Constants, check_memory
from npag.levels.bounds import deterministic, known
from npag.levels.compiled.compiled_level import CompiledLevel
from npag.levels.problem import Problem
from npag.prox import L1, Regularizer, Zero
from npag.registry import register


@compiled
class BellmanResiduals(NamedTuple):
    """f_1 = (phi_s . w - R_ss' - discount phi_s' . w) for each state s. A sample is one s' for each s."""

    features: Matrix
    rewards: Matrix
    cumulative: Matrix  # each row of the transition matrix, summed from the left
    discount: float

    def draw(self, rng: np.random.Generator, row: Vector) -> None:
        last = len(row) - 1
        for state in range(len(row)):
            # Rows are near uniform, so the answer lies a few places from this guess.
            u = rng.random()
            after = int(u * len(row))
            while after > 0 and self.cumulative[state, after - 1] > u:
                after -= 1
            while after < last and self.cumulative[state, after] <= u:
                after += 1
            row[state] = after

    def add_value(self, w: Vector, row: Vector, weight: float, out: Vector) -> None:
        for state in range(len(row)):
            after = int(row[state])
            gain = dot(self.features[state], w) - self.discount * dot(self.features[after], w)
            out[state] += weight * (gain - self.rewards[state, after])

    def add_jacobian(self, w: Vector, row: Vector, weight: float, out: Vector) -> None:
        for state in range(len(row)):
            here, there, part = self.features[state], self.features[int(row[state])], out[state * len(w) :]
            for k in range(len(w)):
                part[k] += weight * (here[k] - self.discount * there[k])


@compiled
class MeanSquare(NamedTuple):
    """f_2(y) = the mean of y_s^2."""

    share: float

    def add_value(self, y: Vector, row: Vector, weight: float, out: Vector) -> None:
        out[0] += weight * self.share * dot(y, y)

    def add_jacobian(self, y: Vector, row: Vector, weight: float, out: Vector) -> None:
        for state in range(len(y)):
            out[state] += 2.0 * weight * self.share * y[state]


@register("problem", "policy_evaluation")
def policy_evaluation(
    states: int = 400,
    features: int = 100,
    discount: float = 0.95,
    l1: float = 0.0,
    seed: int = 0,
    *,
    regularizer: Regularizer | None = None,
) -> Problem:
    """Fit a linear value function to a random Markov chain, by the mean squared Bellman residual.

    Transition weights, rewards and features are uniform on [0, 1], drawn in that order. Methods see only
    simulated transitions; the transition matrix serves monitoring.

    Args:
        states: The number of states.
        features: The number of features, and so of variables.
        discount: The discount factor.
        l1: The weight of an l1 penalty.
        seed: Chooses the chain.
        regularizer: Replaces the penalty.
    """
    checks.whole("states", states)
    checks.whole("features", features)
    checks.non_negative("discount", discount, at_most=1)
    checks.non_negative("l1", l1)
    checks.whole("seed", seed, at_least=0)
    check_memory("The chain", 3 * states * (states + features), "Use fewer states or features.")
    rng = np.random.default_rng(seed)
    transitions, rewards, phi = (
        rng.random((states, states)),
        rng.random((states, states)),
        rng.random((states, features)),
    )
    transitions /= transitions.sum(axis=1, keepdims=True)
    simulator = BellmanResiduals(phi, rewards, np.cumsum(transitions, axis=1), float(discount))
    matrix, target = phi - discount * transitions @ phi, (transitions * rewards).sum(axis=1)
    return Problem(
        # One sample simulates every state, so a pass holds few of them.
        [
            CompiledLevel(simulator, states, sample_size=states, draws_per_pass=100),
            CompiledLevel(MeanSquare(1 / states)),
        ],
        np.zeros(features),
        (L1(l1) if l1 else Zero()) if regularizer is None else regularizer,
        convex=True,
        closed_form=functools.partial(_least_squares, matrix, target),
        constants=functools.partial(_constants, transitions, rewards, phi, discount),
    )


def _least_squares(matrix: Matrix, target: Vector, w: Vector) -> tuple[float, Vector]:
    residuals = matrix @ w - target
    return float(residuals @ residuals) / len(target), 2 * residuals @ matrix / len(target)


def _constants(
    transitions: Matrix, rewards: Matrix, features: Matrix, discount: float, radius: float | None
) -> list[Constants]:
    """The chain is finite, so these hold for every simulated sample."""
    radius, squares = radius or math.inf, (features**2).sum(axis=1)
    gaps = squares[:, None] - 2 * discount * features @ features.T + discount**2 * squares
    slope = math.sqrt(max(gaps.max(axis=1).sum(), 0.0))
    feature_variance = (transitions @ squares).sum() - ((transitions @ features) ** 2).sum()
    reward_variance = (transitions * rewards**2).sum() - ((transitions * rewards).sum(axis=1) ** 2).sum()
    sigma = discount * math.sqrt(max(feature_variance, 0.0))
    delta = radius * sigma + math.sqrt(max(reward_variance, 0.0))
    reach = radius * slope + float(np.linalg.norm(rewards.max(axis=1)))
    return [
        Constants(slope, 0.0, known(delta), sigma),
        deterministic(2 * reach / len(features), 2 / len(features)),
    ]
