"""The step, precisions, stage lengths and batches that each of the paper's results prescribes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from npag import checks
from npag.errors import InputError
from npag.estimators.base import Sizes, ceil_power
from npag.levels.base import Constants
from npag.levels.problem import Problem
from npag.theory.composite import require

# With constant precisions eps the proofs give 5 eps, although the corollaries state eps.
_LOSS = 5

# tau, b, B, s and S, before rounding.
Fractional = tuple[float, float, float, float, float]


@dataclass(frozen=True)
class Plan:
    """The parameters of one of the paper's results, for one problem. `plan` makes it.

    Attributes:
        source: The result that it follows.
        estimator: The estimator's name.
        constants: l_F, L_F, delta_F and sigma_F.
        precision: The target for E|G(x)| at the random output.
        scale: eps_k = min(scale k^-decay, cap).
        decay: 0 for a constant precision.
        cap: The largest precision at which the nested lemma's proof holds.
        components: Each level's N_i, or None for an expectation.
    """

    source: str
    estimator: str
    constants: Constants
    precision: float
    scale: float
    decay: float
    cap: float
    components: tuple[int | None, ...]
    _rule: Callable[[float], Fractional] = field(repr=False, compare=False)

    @property
    def eta(self) -> float:
        """1 / (2 L_F)."""
        return 0.5 / (self.constants.smoothness or math.nan)

    def epsilon(self, stage: int) -> float:
        """eps_k, for k = 1, 2, ..."""
        return min(self.scale / stage**self.decay, self.cap)

    def sizes(self, stage: int) -> Sizes:
        """The stage's `length`, and for each level `batch`, `restart`, `value_batch` and `value_restart`.

        Batches are rounded up and the length down. A batch of N_i is the whole set.
        """
        length, *batches = self._rule(self.epsilon(stage))
        # The factors keep a whole number that rounding has nudged from moving by one.
        rounded = (
            [max(1, math.ceil(min(size * (1 - 1e-14), count or math.inf))) for count in self.components]
            for size in batches
        )
        return Sizes(max(1, math.floor(length * (1 + 1e-14))), *rounded)


def plan(
    problem: Problem,
    precision: float,
    estimator: str = "spider",
    *,
    constant: bool = False,
    theta: float | None = None,
    radius: float | None = None,
) -> Plan:
    """The paper's parameters for reaching E|G(x)| <= precision with NPAG.

    Args:
        problem: Its levels must have the constants that the result needs; an error names any that lack.
        precision: The target.
        estimator: "spider" or "full" at any depth; "svrg", "saga" or "minibatch" at one level.
        constant: Keep eps_k at precision / 5 (Remark 4.6). Only nested SPIDER has another choice.
        theta: The free scale of the nested theorems' eps_k. By default, the largest that needs no cap.
        radius: A bound on |x|, for a problem whose constants need one.
    """
    for name, value in (("precision", precision), ("theta", theta), ("radius", radius)):
        checks.positive(name, value)
    nested = problem.depth > 1 and estimator == "spider"
    _check(problem, estimator, radius)
    if theta is not None and (constant or not nested):
        raise InputError("theta scales the falling precisions of nested SPIDER, and here they are constant.")
    wanted = ["smoothness", *(["lipschitz"] if nested else [])]
    if problem.is_stream or estimator == "minibatch":
        wanted += ["jacobian_deviation", "value_deviation"]
    whole = require(problem, radius, wanted)
    if not whole.smoothness:
        raise InputError("L_F is 0: F is linear, so the theory's step 1 / (2 L_F) is infinite.")
    components = tuple(level.components for level in problem.levels)
    count = None if problem.is_stream else max(level.size for level in problem.levels)
    if nested:
        source, rule, scale, decay, cap = _nested(whole, problem.depth, count, theta)
        if constant:
            source, scale, decay = f"{source} with Remark 4.6", precision / _LOSS, 0.0
    else:
        source, rule = _SOURCES[estimator, count is None], partial(_flat, estimator, whole, count)
        scale, decay, cap = precision / _LOSS, 0.0, math.inf
    made = Plan(source, estimator, whole, precision, scale, decay, cap, components, rule)
    try:
        made.sizes(1)
    except (OverflowError, ZeroDivisionError) as error:
        raise InputError("The theory's batches overflow at these constants and this precision.") from error
    return made


# By estimator, and whether the problem is an expectation.
_SOURCES = {
    ("spider", True): "Corollary 3.2",
    ("spider", False): "Corollary 3.3",
    ("svrg", True): "Section 3.3",
    ("svrg", False): "Section 3.3 for a finite sum",
    ("saga", False): "Section 3.4",
    ("minibatch", True): "Section 3",
    ("minibatch", False): "Section 3",
    ("full", False): "Theorem 2.3",
}


def _check(problem: Problem, estimator: str, radius: float | None) -> None:
    analysed = [name for name, stream in _SOURCES if stream == problem.is_stream]
    if problem.depth > 1:
        analysed = [name for name in analysed if name in ("spider", "full")]
    if estimator not in analysed:
        kind = "an expectation" if problem.is_stream else "a finite sum"
        raise InputError(
            f"The paper has no parameters for the estimator {estimator!r} on {kind} of depth "
            f"{problem.depth}. It has them for: {', '.join(analysed)}."
        )
    start = float(np.linalg.norm(problem.x0))
    if radius is not None and radius < start * (1 - 1e-9):
        raise InputError(f"The radius {radius:g} leaves out the starting point, whose norm is {start:.4g}.")


def _flat(estimator: str, whole: Constants, count: int | None, epsilon: float) -> Fractional:
    """The results that need no nesting. Steps are at most eps / (2 L) long."""
    ratio = (whole.jacobian_deviation or 0.0) / epsilon
    restart = count or 2 * ratio**2
    if estimator == "spider":
        # For a finite sum the paper prints sqrt(2 n), which is valid and 6% dearer than this minimiser.
        length, batch = (2 * math.sqrt(count), math.sqrt(count) / 2) if count else (2 * ratio, ratio)
    elif estimator == "svrg":
        # An exact restart leaves the whole of eps^2, and not half, to the drift.
        length = (2 * (count or ratio**2)) ** (1 / 3)
        batch = length**2 / (4 if count else 2)
    elif estimator == "saga":
        length, batch = ceil_power(int(restart), 1 / 3), restart ** (2 / 3)
    else:
        length = 1
        batch = restart = restart if estimator == "full" else ratio**2
    return length, batch, restart, batch, restart


def _nested(
    whole: Constants, m: int, count: int | None, theta: float | None
) -> tuple[str, Callable[[float], Fractional], float, float, float]:
    """The source, the rule, and the scale, decay and cap of eps_k. The cap keeps tau <= l_F / (2 m eps_k)."""
    slope, smoothness = whole.lipschitz or 0.0, whole.smoothness or 0.0
    if not slope:
        raise InputError("l_F is 0, which would make F constant. Check the levels' Lipschitz constants.")
    if count is None:
        cap = slope / (2 * m)
        scale = cap if theta is None else m * theta * smoothness / slope
        return "Theorem 4.4", partial(_nested_lemma, whole, m), scale, 1.0, cap
    cap = slope / (2 * m * math.isqrt(count))
    scale = cap if theta is None else math.sqrt(theta * smoothness / math.sqrt(count))
    return "Theorem 4.5", partial(_nested_finite_sum, m, count), scale, 0.5, cap


def _nested_lemma(whole: Constants, m: int, epsilon: float) -> Fractional:
    slope, sigma, delta = (
        (value or 0.0) / epsilon
        for value in (whole.lipschitz, whole.jacobian_deviation, whole.value_deviation)
    )
    batch, restart = 6 * (m + 1) * slope, 12 * m * (m + 1)
    return slope / (2 * m), batch, restart * sigma**2, m * batch, restart * delta**2


def _nested_finite_sum(m: int, count: int, epsilon: float) -> Fractional:
    batch = 6 * m * (m + 1) * math.sqrt(count)
    return math.isqrt(count), batch, count, m * batch, count
