"""From the levels' constants to those of F."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from npag import checks
from npag.errors import InputError
from npag.levels.base import Constants
from npag.levels.problem import Problem
from npag.prox import L2Ball, Simplex
from npag.prox.sums import polyhedral_terms

_SYMBOLS = {"lipschitz": "l", "smoothness": "L", "value_deviation": "delta", "jacobian_deviation": "sigma"}


def composite(source: Problem | Sequence[Constants], radius: float | None = None) -> Constants:
    """l_F, L_F, delta_F and sigma_F (Lemma 4.2), with None for each that needs an unknown constant.

    Args:
        source: A problem, or the constants of a plain chain of levels, innermost first.
        radius: A bound on |x|, for a problem whose constants need one. A constraint brings its own.
    """
    levels = chain_constants(source, radius) if isinstance(source, Problem) else list(source)
    if not levels or not all(isinstance(level, Constants) for level in levels):
        raise InputError("composite takes a Problem, or a list of one or more npag.Constants.")
    slopes, bends, deltas, sigmas = (
        [math.nan if getattr(level, name) is None else getattr(level, name) for level in levels]
        for name in _SYMBOLS
    )
    numbers = range(len(levels))
    below = [math.prod(slopes[:i]) for i in numbers]
    above = [math.prod(slopes[i + 1 :]) for i in numbers]
    smoothness = sum(_times(bends[i], below[i], below[i], above[i]) for i in numbers)
    sigma = math.hypot(*(_times(sigmas[i], below[i], above[i]) for i in numbers))
    # The top value is never estimated, so its deviation does not enter.
    delta = math.hypot(*(_times(deltas[i], smoothness, 1 / (below[i + 1] or 1.0)) for i in numbers[:-1]))
    values = (math.prod(slopes), smoothness, delta, sigma)
    if math.inf in values:
        raise InputError("The constants of F overflow: they are products over all of its levels.")
    return Constants(*(None if math.isnan(value) else value for value in values))


def chain_constants(problem: Problem, radius: float | None) -> list[Constants]:
    """The constants of the paper's chain, in which a level sees only the output of the one below.

    Under a level that reads x, each level is (x, y) -> (x, f(x, y)). That changes only its Lipschitz
    constant, from l to sqrt(1 + l^2).
    """
    checks.positive("radius", radius)
    if problem.depth != len(problem.levels) or problem.constraints:
        raise InputError(f"The theory is for a list of levels, and {problem.graph.terms[-1]} is not one.")
    given = problem.constants(radius or _domain_radius(problem))
    if len(given) != problem.depth:
        raise InputError(f"There are constants for {len(given)} levels, and the problem has {problem.depth}.")
    chain = []
    for number, (level, constants) in enumerate(zip(problem.levels, given, strict=True), 1):
        if level.components == 1:
            constants = dataclasses.replace(constants, value_deviation=0.0, jacobian_deviation=0.0)
        if constants.lipschitz is not None and any(upper.reads_x for upper in problem.levels[number:]):
            constants = dataclasses.replace(constants, lipschitz=math.hypot(1, constants.lipschitz))
        chain.append(constants)
    return chain


def _domain_radius(problem: Problem) -> float | None:
    """The largest |x| that the problem's constraint allows, if it bounds x."""
    constraint = problem.regularizer
    if isinstance(constraint, Simplex):
        return constraint.total
    if isinstance(constraint, L2Ball):
        return constraint.radius
    terms = polyhedral_terms(constraint, len(problem.x0))
    corner = np.maximum(np.abs(terms.lower), np.abs(terms.upper))
    return float(np.linalg.norm(corner)) if np.isfinite(corner).all() else None


def require(problem: Problem, radius: float | None, wanted: Sequence[str]) -> Constants:
    """The composite constants, or an error that names the levels' constants for want of which one is None."""
    whole = composite(problem, radius)
    if all(getattr(whole, name) is not None for name in wanted):
        return whole
    missing = _missing(problem, radius, wanted)
    if not (radius or _domain_radius(problem)) and len(_missing(problem, 1.0, wanted)) < len(missing):
        remedy = (
            "This problem has them only on a bounded set: state a bound on |x| with schedule.radius, or "
            "use the constraint l2_ball, simplex or box."
        )
    elif problem.constants_within is None:
        remedy = "Give each level constants=npag.Constants(...)."
    else:
        remedy = "The problem knows no finite bound for them."
    raise InputError(f"The theory needs constants that are missing: {'; '.join(missing)}. {remedy}")


def _missing(problem: Problem, radius: float | None, wanted: Sequence[str]) -> list[str]:
    missing = []
    for number, (level, constants) in enumerate(
        zip(problem.levels, chain_constants(problem, radius), strict=True), 1
    ):
        needed = set(wanted) | ({"lipschitz"} if problem.depth > 1 else set())
        if number == problem.depth:
            needed.discard("value_deviation")
        names = [
            f"{name} ({symbol}_{number})"
            for name, symbol in _SYMBOLS.items()
            if name in needed and getattr(constants, name) is None
        ]
        if names:
            missing.append(
                f"Level {number}{f' ({level.name})' if level.name else ''} has no {', '.join(names)}"
            )
    return missing


def _times(*factors: float) -> float:
    """A product that one zero settles, even if another factor is unknown."""
    return 0.0 if 0 in factors else math.prod(factors)
