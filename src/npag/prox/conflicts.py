"""Whether bounds and linear limits can all hold and, if not, which of them clash."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from npag.errors import InputError
from npag.kernels.parts import runnable
from npag.prox.polyhedral import polyhedral_prox
from npag.prox.terms import Terms


def require_room(whole: Terms, parts: Sequence[tuple[str, Terms]]) -> None:
    """`parts` are the named terms that make up the whole. The error names a smallest set that cannot hold."""
    if _has_room([whole]):
        return
    none, suspects = Terms.none(len(whole.l2)), []
    for name, terms in parts:
        if np.isfinite(terms.lower).any() or np.isfinite(terms.upper).any():
            suspects.append(
                (f"the bounds of {name:.100}", replace(none, lower=terms.lower, upper=terms.upper))
            )
        for limit in terms.limits:
            sides = [f"{word} {bound:g}" for word, bound in _sides(limit.lower, limit.upper)]
            told = limit.name if limit.names_its_bounds else f"{limit.name} ({', '.join(sides)})"
            suspects.append((told, replace(none, limits=[limit])))
    for suspect in list(suspects):
        others = [each for each in suspects if each is not suspect]
        if not _has_room([terms for _, terms in others]):
            suspects = others
    *first, last = (name for name, _ in suspects)
    if not first:
        raise InputError(f"No x can meet {last}.")
    raise InputError(f"These limits cannot all hold: {'; '.join(first)}; and {last}. Loosen one of them.")


def _sides(lower: float, upper: float) -> list[tuple[str, float]]:
    sides = [("exactly", lower)] if lower == upper else [("at least", lower), ("at most", upper)]
    return [(word, bound) for word, bound in sides if math.isfinite(bound)]


def _has_room(parts: Sequence[Terms]) -> bool:
    """The projection of zero meets every limit, if any point does."""
    if not parts:
        return True
    lower, upper = np.max([own.lower for own in parts], axis=0), np.min([own.upper for own in parts], axis=0)
    limits = [limit for own in parts for limit in own.limits]
    if (lower > upper).any() or not limits:
        return bool((lower <= upper).all())
    kernel = polyhedral_prox(replace(Terms.none(len(lower)), lower=lower, upper=upper, limits=limits))
    x, shape = np.zeros(len(lower)), kernel.polyhedron
    runnable(kernel).apply(x, 1.0)
    level, slack = shape.rows @ x, 1e-12 * (np.abs(shape.rows) @ np.abs(x))
    return bool(((shape.floors - slack <= level) & (level <= shape.ceilings + slack)).all())
