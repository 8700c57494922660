"""A term at one point, and its Jacobian by x."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from npag.kernels.vectors import Indices, Matrix, Vector
from npag.terms.gram import Gram, GramWeights
from npag.terms.hessian import HessianSum


class JacobianRows(NamedTuple):
    """A Jacobian on the working set, which may be too large to form: row j is scales_j times `take`'s."""

    take: Callable[[Indices], Any]  # a new matrix, dense or sparse
    scales: Vector | float = 1.0
    is_sparse: bool = False


class Linearization:
    """The value, with all that its derivatives need. This base is a value alone.

    Attributes:
        has_jacobian: False where only products with it are affordable.
        has_hessian: False leaves the curvature to differences of the gradient.
        branch: Changes when x crosses a pole, as where a denominator changes sign.
    """

    has_jacobian = True
    has_hessian = True
    branch = b""
    _scale: Vector | None = None

    def __init__(self, value: Vector, scale: Vector | None = None) -> None:
        self.value, self._scale = value, scale

    @property
    def scale(self) -> Vector:
        """The size of each output before anything in it cancels, which sets its rounding error."""
        return np.abs(self.value) if self._scale is None else self._scale

    def vjp(self, cotangent: Vector) -> Sequence[Vector | None]:
        """The derivatives of cotangent . value by each input. None is zero."""
        raise NotImplementedError

    def jacobian(self, inputs: Sequence["Jacobian"]) -> Matrix | JacobianRows | None:
        """None leaves it to one reverse sweep for each output."""
        return None

    def add_hessian(self, cotangent: Vector, inputs: Sequence["Jacobian"], hessian: HessianSum) -> None:
        """Add P' (cotangent . f)'' P, where P is the Jacobian of the inputs."""
        raise NotImplementedError

    def smoothing_error(self, exact: "Linearization") -> float:
        """For a smoothed term, how much of the exact one it hides here."""
        return float(abs(exact.value[0] - self.value[0]))


class Jacobian:
    """That of one term by the working set of x. Nothing is computed until it is asked for."""

    def __init__(
        self,
        size: int,
        columns: Indices,
        sweep: Callable[[Vector], Vector],
        own: Callable[[], Matrix | JacobianRows | None],
        is_x: bool,
    ) -> None:
        self.size, self.columns, self.is_x = size, columns, is_x
        self._sweep, self._own = sweep, own
        self._found: Matrix | JacobianRows | None = None

    def vjp(self, weights: Vector) -> Vector:
        return self._sweep(weights)[self.columns]

    def _form(self) -> Matrix | JacobianRows:
        if self._found is None:
            self._found = self._own()
        if self._found is None:
            self._found = np.array([self.vjp(np.eye(1, self.size, k)[0]) for k in range(self.size)])
        return self._found

    @property
    def rows(self) -> JacobianRows:
        form = self._form()
        return form if isinstance(form, JacobianRows) else JacobianRows(form.__getitem__)

    def take(self, rows: Indices) -> Matrix:
        """These rows, as a new dense matrix."""
        take, scales, _ = self.rows
        block = block if isinstance(block := take(rows), np.ndarray) else block.toarray()
        return block * (scales[rows, None] if isinstance(scales, np.ndarray) else scales)

    @property
    def matrix(self) -> Matrix:
        if isinstance(form := self._form(), JacobianRows):
            self._found = form = self.take(np.arange(self.size))
        return form

    def under(self, take: Callable[[Indices, Indices], Any]) -> Callable[[Indices], Any]:
        """The chain rule, for a term that reads this one. `take` gives rows and columns of its Jacobian."""
        if self.is_x:
            return lambda rows: take(rows, self.columns)
        return lambda rows: take(rows, np.arange(self.size)) @ self.matrix

    def gram(self, weights: GramWeights, factor: float = 1.0) -> Gram:
        """factor J' W J."""
        take, scales, is_sparse = self.rows
        centre = None if weights.centre is None else self.vjp(weights.centre)
        if isinstance(scales, np.ndarray):
            return Gram(weights._replace(scales=scales[weights.rows]), take, centre, is_sparse, factor)
        return Gram(weights, take, None if centre is None else centre / scales, is_sparse, factor * scales**2)


def stacked(inputs: Sequence[Jacobian]) -> Matrix:
    """The gradients of all that a term reads, apart from x itself."""
    below = [each.matrix for each in inputs if not each.is_x]
    if not below:
        return np.zeros((0, len(inputs[0].columns)))
    return below[0] if len(below) == 1 else np.vstack(below)
