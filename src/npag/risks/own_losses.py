"""A user's own loss, evaluated whole or sampled through a risk's links."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from npag.errors import InputError, NonFiniteError
from npag.kernels.jit import compiled
from npag.kernels.parts import runnable
from npag.kernels.vectors import Indices, Matrix, Vector
from npag.levels.base import BaseLevel
from npag.levels.compiled.row_level import Link
from npag.levels.python.autodiff import Autodiff
from npag.levels.python.level import Level
from npag.levels.python.returned import shaped_array
from npag.risks.links import GIVEN, RowLoss, WeightedLoss
from npag.risks.losses import Losses, read_only
from npag.tables.batches import count_rows, indexable, take_rows
from npag.tables.rows import as_probabilities, spread_over
from npag.terms.hessian import HessianSum
from npag.terms.linearization import Jacobian, JacobianRows, Linearization, stacked
from npag.terms.pytree import TreeDef
from npag.terms.term import Operand, Site, Term
from npag.terms.workspace import Workspace


class Loss(Operand):
    """A loss of your own, from NumPy functions of x and a batch that give a result **for each row**.

    Args:
        value: `value(x, batch)`: one loss for each row of the batch.
        gradient: `gradient(x, batch)`: shape (rows, len(x)).
        data: The rows, as for `npag.Level`.
        weights: The rows' probabilities, up to scale.
    """

    _probabilities: Vector | None = None

    def __init__(
        self, value: Callable[..., Any], gradient: Callable[..., Any], *, data: Any, weights: Any = None
    ) -> None:
        if not (callable(value) and callable(gradient)):
            raise InputError("A Loss takes two functions, its value and its gradient; data goes in data=.")
        self.value, self.gradient, self.data = value, gradient, indexable(data)
        count = count_rows(self.data)
        if weights is not None:
            self._probabilities = as_probabilities(weights, count)

    def _as_term(self) -> Term:
        return OwnLosses(self, self._probabilities)

    @classmethod
    def from_jax(cls, function: Callable[..., Any], *, data: Any, weights: Any = None) -> "Loss":
        """A loss from one JAX function `function(x, row)` of a single row. Needs the `jax` extra."""
        from npag.levels.python.with_jax import JaxFunction

        autodiff = JaxFunction(function)
        return cls(_Each(autodiff, False), _Each(autodiff, True), data=data, weights=weights)


@dataclass(frozen=True)
class _Each:
    autodiff: Autodiff
    derivative: bool

    def __call__(self, x: Vector, batch: Any) -> Any:
        return self.autodiff.each(x, batch, self.derivative)


def own_losses(loss: Loss, weights: Any) -> Term:
    """For the functions that take a loss and its weights apart."""
    if not isinstance(loss, Loss):
        raise InputError(f"loss must be an npag.risks.Loss, not {loss!r:.60}.")
    if weights is None:
        return loss._as_term()
    if loss._probabilities is not None:
        raise InputError("The loss has weights of its own. Give them in one place only.")
    return OwnLosses(loss, as_probabilities(weights, count_rows(loss.data)))


class OwnLosses(Losses):
    name, calls_python = "loss", True

    def __init__(self, loss: Loss, probabilities: Vector | None, layout: TreeDef | None = None) -> None:
        self._loss, self._layout, self.probabilities = loss, layout, probabilities
        self.size = self.count = count_rows(loss.data)

    @property
    def key(self) -> Hashable:
        return id(self._loss)

    def placed(self, site: Site) -> Term:
        rows = np.arange(min(self.count, 3))
        self.values(site.points[0], rows, in_order=True)
        with suppress(NonFiniteError):  # a risk may never ask for these rows' gradients here
            self.gradients(site.points[0], rows)
        return self

    def linearize(self, inputs: Sequence[Linearization], work: Workspace) -> Linearization:
        work.counter.samples[0] += 2 * self.count
        return _AtOwn(self, inputs[0].value)

    def only(self, rows: Indices, probabilities: Vector) -> Self:
        loss = Loss(self._loss.value, self._loss.gradient, data=take_rows(self._loss.data, rows))
        return type(self)(loss, probabilities, self._layout)

    def laid_out(self, layout: TreeDef) -> Self:
        return self.but(_layout=layout)

    def row_loss(self, weights: Vector) -> RowLoss:
        return WeightedLoss(GIVEN, read_only(np.zeros(0)), read_only(weights))

    def level(self, link: Link, is_first: bool) -> BaseLevel:
        linked = _Linked(self, link)
        return Level(linked.value, linked.jacobian, data=np.arange(self.count), reads_x=not is_first)

    def values(self, x: Vector, rows: Indices, in_order: bool = False) -> Vector:
        return self._call("value", x, rows, in_order, (len(rows),))

    def gradients(self, x: Vector, rows: Indices) -> Matrix:
        return self._call("gradient", x, rows, False, (len(rows), len(x)))

    def vjp(self, x: Vector, rows: Indices, weights: Vector) -> Any:
        """weights @ the rows' gradients, a few rows at a time."""
        length, total = max(2**20 // len(x), 1), np.zeros((*weights.shape[:-1], len(x)))
        for start in range(0, len(rows), length):
            total += weights[..., start : start + length] @ self.gradients(x, rows[start : start + length])
        return total

    def _call(self, which: str, x: Vector, rows: Indices, in_order: bool, shape: tuple[int, ...]) -> Any:
        function, layout, batch = (
            getattr(self._loss, which),
            self._layout,
            take_rows(self._loss.data, rows, in_order),
        )
        if isinstance(function, _Each):
            returned = function.autodiff.reading(None, layout).each(x, batch, function.derivative)
        else:
            returned = function(x.copy() if layout is None else layout.tree(x.copy()), batch)
        if layout is not None and not hasattr(returned, "shape") and which == "gradient":
            returned = layout.flat(returned, "The loss's gradient", leading=1)
        advice = "It is not a mean: give a result for each row of the batch."
        array = shaped_array(f"The loss's {which}", returned, shape, advice)
        if not np.isfinite(array).all():
            row = rows[np.argmin(np.isfinite(array).reshape(len(rows), -1).all(axis=1))]
            raise NonFiniteError(f"The loss's {which} is not finite at row {row} (from 0).")
        return array.astype(np.float64)


class _AtOwn(Linearization):
    def __init__(self, losses: OwnLosses, x: Vector) -> None:
        self._losses, self._x = losses, x
        chunks = np.array_split(np.arange(losses.count), range(8192, losses.count, 8192))
        self.value = np.concatenate([losses.values(x, rows, in_order=True) for rows in chunks])

    def vjp(self, cotangent: Vector) -> list[Vector]:
        rows = cotangent.nonzero()[0]
        return [self._losses.vjp(self._x, rows, cotangent[rows])]

    def jacobian(self, inputs: Sequence[Jacobian]) -> JacobianRows:
        return JacobianRows(
            inputs[0].under(lambda rows, columns: self._losses.gradients(self._x, rows)[:, columns])
        )

    def add_hessian(self, cotangent: Vector, inputs: Sequence[Jacobian], hessian: HessianSum) -> None:
        """By differences of the weighted gradient, on a sample of the rows that have some weight."""
        if not len(active := cotangent.nonzero()[0]):
            return
        rows = active[spread_over(hessian.rng, len(active), hessian.rows)]
        weights = cotangent[rows] * (len(active) / len(rows))

        def gradient(x: Vector) -> Vector:
            hessian.work.counter.samples[0] += len(rows)
            return self._losses.vjp(x, rows, weights)

        hessian.add_differences(hessian.change_of(gradient, self._x), self._x, stacked(inputs), len(rows))


@compiled
class _OverRows(NamedTuple):
    link: Link

    def fill(self, losses: Vector, rows: Indices, below: float, out: Any) -> None:
        """For each output and row: the value, and the slopes by the loss and by what is below."""
        for j in range(len(rows)):
            values, slopes = (
                self.link.value(losses[j], float(rows[j]), below),
                self.link.slopes(losses[j], float(rows[j]), below),
            )
            for k in range(len(values)):
                out[0, k, j], out[1, k, j], out[2, k, j] = values[k], slopes[k][0], slopes[k][1]


class _Linked:
    """A compiled link on a user's losses, as the two functions of a `Level`."""

    def __init__(self, losses: OwnLosses, link: Link) -> None:
        self._losses, self._fill = losses, runnable(_OverRows(link)).fill
        with np.errstate(all="ignore"):
            self._outputs = len(link.value(0.0, 0.0, 0.0))

    def value(self, x: Vector, *others: Any) -> Vector:
        return self._by_row(x, *others)[0].mean(axis=1)

    def jacobian(self, x: Vector, *others: Any) -> Any:
        _, by_loss, by_below = self._by_row(x, *others)
        by_x = self._losses.vjp(x, others[-1], by_loss / len(others[-1]))
        return by_x if len(others) == 1 else (by_x, by_below.mean(axis=1, keepdims=True))

    def _by_row(self, x: Vector, *others: Any) -> Any:
        *below, rows = others
        out = np.empty((3, self._outputs, len(rows)))
        self._fill(self._losses.values(x, rows), rows.copy(), float(below[0][0]) if below else 0.0, out)
        return out
