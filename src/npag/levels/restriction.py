"""A problem on some of its coordinates, with the others held at zero.

A step costs time for every coordinate, and in sparse data many columns are empty or never enter the answer.
"""

import copy
import dataclasses

import numpy as np

from npag.kernels.vectors import Mask, Vector
from npag.levels.compiled.row_level import RowLevel
from npag.levels.problem import Problem, level_terms, with_graph
from npag.prox.base import restricted
from npag.tables.rows import Table
from npag.terms.term import Term, X


def _tables(problem: Problem) -> list[Table] | None:
    """The sparse tables through which F sees x, if it sees it in no other way."""
    readers = [term.level for term in level_terms(problem.graph) if term.place.x_size]
    tables = [
        level.rows for level in readers if isinstance(level, RowLevel) and isinstance(level.rows, Table)
    ]
    fits = (
        0 < len(tables) == len(readers)
        and all(table.is_sparse for table in tables)
        and not problem.closed_form
    )
    return list({id(table): table for table in tables}.values()) if fits else None


def can_restrict(problem: Problem) -> bool:
    everything = np.ones(len(problem.x0), dtype=bool)
    return _tables(problem) is not None and restricted(problem.regularizer, everything) is not None


def used_columns(problem: Problem) -> Mask:
    return np.logical_or.reduce([table.used_columns() for table in _tables(problem) or []])


def restrict(problem: Problem, kept: Mask) -> Problem:
    """The problem on the coordinates in this mask. It keeps the whole problem's smoothness."""
    tables = {id(table): table.restricted(kept) for table in _tables(problem) or []}
    terms: list[Term] = [X]
    for term in level_terms(problem.graph):
        level = copy.copy(term.level)
        if isinstance(level, RowLevel):
            level.rows = tables[id(level.rows)]
        place = dataclasses.replace(term.place, x_size=term.place.x_size and int(kept.sum()))
        terms.append(term.but(level=level, place=place))
    part = with_graph(problem, problem.graph.with_terms(terms))
    part.x0 = problem.x0[kept]
    part.regularizer = restricted(problem.regularizer, kept) or problem.regularizer
    return part


def expand(x: Vector, kept: Mask | None) -> Vector:
    """A new vector of all coordinates, from those in the mask; None stands for all."""
    if kept is None:
        return x.copy()
    whole = np.zeros(len(kept))
    whole[kept] = x
    return whole
