"""A level applied to its inputs, which makes it a term."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from npag.errors import InputError
from npag.kernels.parts import runnable
from npag.kernels.vectors import Matrix, Vector
from npag.levels.base import BaseLevel, LevelAt, LevelShape, applied, laid_out
from npag.levels.compiled.row_curvature import add_row_curvature
from npag.levels.compiled.row_level import RowLevel
from npag.levels.differences import add_differences
from npag.levels.mapping import WholeSum, make_mapping
from npag.levels.parallel_sum import parallel_sum
from npag.terms.hessian import HessianSum
from npag.terms.linearization import Jacobian, Linearization, stacked
from npag.terms.pytree import TreeDef
from npag.terms.term import Site, Term, X, common_domain, inputs_first, rewritten, with_layout
from npag.terms.workspace import Workspace


class LevelTerm(Term):
    """Its point is its one or two inputs, end to end. Only the first can be x."""

    place: LevelShape

    def __init__(self, level: BaseLevel, inputs: Sequence[Term]) -> None:
        self.level, self.inputs, self.domain = level, tuple(inputs), common_domain(inputs)
        self.size, self.count, self.name = level._known_outputs, level.size, level.name
        self.is_stream, self.is_sampled = level.components is None, True
        self.calls_python = level._calls_python

    @property
    def key(self) -> Hashable:
        return id(self.level)

    def reading(self, inputs: Sequence[Term]) -> "LevelTerm":
        if self.level.reads_x and inputs[0] is not X:
            raise InputError(f"{self} reads x itself, so the levels of its problem must come first.")
        return super().reading(inputs)

    def laid_out(self, layout: TreeDef) -> Term:
        return self.but(level=laid_out(self.level, layout))

    def placed(self, site: Site) -> Term:
        point = np.concatenate(site.points)
        x_size = len(site.points[0]) if self.inputs[0] is X else 0
        place = self.level.placed(
            LevelShape(site.number, site.label, site.is_last, x_size, len(point) - x_size), point
        )
        is_matrix_free = not site.has_stream and self.level._prefers_products(place)
        return self.but(place=place, size=place.outputs, is_sampled=not is_matrix_free)

    def linearize(self, inputs: Sequence[Linearization], work: Workspace) -> Linearization:
        if not self.is_sampled:
            work.counter.samples[0] += self.count
            return _MatrixFree(self, inputs, self.evaluate(inputs, work).value)
        point = _joined(inputs)
        return WithJacobian(self, inputs, point, self._mean(point, work, with_jacobian=True))

    def evaluate(self, inputs: Sequence[Linearization], work: Workspace) -> Linearization:
        return Linearization(self._mean(_joined(inputs), work, with_jacobian=False))

    def _mean(self, point: Vector, work: Workspace, with_jacobian: bool) -> Vector:
        if (key := (self, with_jacobian)) not in work.kept:
            h = runnable(make_mapping(self.level, self.place, work.counter, True, with_jacobian))
            threads = (
                work.in_parallel and with_jacobian and parallel_sum(self.level, self.place, work.counter)
            )
            work.kept[key] = h, threads or WholeSum(h)
        h, whole = work.kept[key]
        out = np.zeros(h.estimate_size)
        if work.is_whole(self):
            whole.add(out, point)
        else:
            h.add_pair(out, 1.0, point, 0.0, point, work.rng, work.draws(self))
        return out

    def formula(self, inputs: Sequence[str]) -> str:
        return f"{self.name or self.level._default_name}({', '.join(inputs)})"


def _joined(inputs: Sequence[Linearization]) -> Vector:
    return inputs[0].value if len(inputs) == 1 else np.concatenate([each.value for each in inputs])


def _split(vector: Vector, sizes: Sequence[int]) -> list[Vector]:
    return [vector] if len(sizes) == 1 else [vector[: sizes[0]], vector[sizes[0] :]]


class WithJacobian(Linearization):
    """`estimate` is the value followed by the flat Jacobian, as an estimator holds them."""

    def __init__(
        self, term: LevelTerm, inputs: Sequence[Linearization], point: Vector, estimate: Vector
    ) -> None:
        place, self._sizes = term.place, [len(each.value) for each in inputs]
        self._term, self._point, self.estimate = term, point, estimate
        self.value, self._matrix = (
            estimate[: place.outputs],
            estimate[place.outputs :].reshape(place.outputs, -1),
        )
        if place.below_size:
            below = [each.scale for each in inputs[bool(place.x_size) :]]
            scales = below[0] if len(below) == 1 else np.concatenate(below)
            self._scale = np.abs(self.value) + np.abs(self._matrix[:, place.x_size :]) @ scales

    def vjp(self, cotangent: Vector) -> list[Vector]:
        return _split(cotangent @ self._matrix, self._sizes)

    def jacobian(self, inputs: Sequence[Jacobian]) -> Matrix:
        x_size = self._term.place.x_size
        matrix = self._matrix[:, inputs[0].columns] if x_size else 0.0
        if self._term.place.below_size:
            matrix = matrix + self._matrix[:, x_size:] @ stacked(inputs)
        return np.asarray(matrix)

    def add_hessian(self, cotangent: Vector, inputs: Sequence[Jacobian], hessian: HessianSum) -> None:
        term = self._term
        at = LevelAt(
            term.place, self._point, self._matrix, cotangent, stacked(inputs), hessian.work.draws(term)
        )
        if isinstance(term.level, RowLevel):
            add_row_curvature(term.level, at, hessian)
        else:
            add_differences(term.level, at, hessian)


class _MatrixFree(Linearization):
    has_jacobian = has_hessian = False

    def __init__(self, term: LevelTerm, inputs: Sequence[Linearization], value: Vector) -> None:
        self._term, self._point, self.value = term, _joined(inputs), value
        self._sizes = [len(each.value) for each in inputs]

    def vjp(self, cotangent: Vector) -> list[Vector]:
        return _split(self._term.level._vjp(self._term.place, self._point, cotangent), self._sizes)


@applied.register
def _(level: BaseLevel, below: Term) -> Term:
    return LevelTerm(level, (X, below) if level.reads_x and below is not X else (below,))


class TermLevel(BaseLevel):
    """A whole term as one level of a list. Above the first, it reads the level below in place of x."""

    def __init__(self, term: Term) -> None:
        self.term, self.name, within = term, term.name, list(inputs_first(term))
        self.components = (
            None if any(each.is_stream for each in within) else sum(each.count for each in within)
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"term" if key == "oracle" else key: value for key, value in state.items()})


@applied.register
def _(level: TermLevel, below: Term) -> Term:
    return level.term if below is X else rewritten(level.term, lambda term: below if term is X else term)


@laid_out.register
def _(level: TermLevel, layout: TreeDef) -> BaseLevel:
    return TermLevel(with_layout(level.term, layout))
