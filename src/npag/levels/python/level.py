"""A level made of a user's Python functions."""

import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from npag.errors import InputError
from npag.kernels.vectors import Vector
from npag.levels.base import BaseLevel, Constants, LevelShape, check_jacobian, laid_out
from npag.levels.python.autodiff import Autodiff
from npag.levels.python.kernel import AutodiffKernel, PythonKernel
from npag.tables.batches import count_rows, indexable
from npag.terms.pytree import TreeDef


class Level(BaseLevel):
    """One level f_i of a problem, from NumPy functions.

    The functions take `y`, the 1-D output of the level below (x itself, for the first level). With `data`
    or `sample` they also take a batch, and return **means** over its rows. With neither, the level is
    deterministic.

    Args:
        value: `value(y, batch)`: a number or a 1-D array.
        jacobian: `jacobian(y, batch)`: shape (outputs, len(y)), or (len(y),) for one output.
        data: The rows of a finite sum: an array, DataFrame, sparse matrix or memory-mapped array, or a
            tuple of these. Batches come in the same form.
        sample: `sample(rng, size)` draws a batch of an expectation, using only that NumPy generator.
        reads_x: The functions take x before y, as `value(x, y, batch)`, and `jacobian` returns the pair
            of Jacobians with respect to x and to y.
        name: What messages call this level.
        constants: Its constants, for the theory's schedule.
    """

    _autodiff: Autodiff | None = None
    _layout: TreeDef | None = None
    _calls_python = True

    def __init__(
        self,
        value: Callable[..., Any],
        jacobian: Callable[..., Any],
        *,
        data: Any = None,
        sample: Callable[[np.random.Generator, int], Any] | None = None,
        reads_x: bool = False,
        name: str | None = None,
        constants: Constants | None = None,
    ) -> None:
        if not (callable(value) and callable(jacobian)):
            raise InputError("A Level takes two functions, its value and its Jacobian; data goes in data=.")
        if data is not None and sample is not None:
            raise InputError("Give a Level data (a finite sum) or sample (an expectation), not both.")
        if sample is not None and not callable(sample):
            raise InputError("sample must be a function of (rng, size) that returns a batch.")
        self.value, self.jacobian, self.sample = value, jacobian, sample
        self.data = None if data is None else indexable(data)
        self.components = None if sample else 1 if data is None else count_rows(self.data)
        self.reads_x, self.name, self.constants = reads_x, name, constants

    @classmethod
    def from_jax(
        cls,
        function: Callable[..., Any],
        *,
        data: Any = None,
        sample: Callable[[np.random.Generator, int], Any] | None = None,
        reads_x: bool = False,
        name: str | None = None,
        constants: Constants | None = None,
    ) -> "Level":
        """A level from one JAX function of a single sample, differentiated and batched in float64.

        `function(y, row)` returns a number or a 1-D array. It takes x first with `reads_x`, and no row
        when the level is deterministic. If x has structure, such as a dict of arrays, it gets that. The
        other arguments are those of `Level`. Needs the `jax` extra.
        """
        from npag.levels.python.with_jax import JaxFunction

        autodiff = JaxFunction(function)
        return cls._by(autodiff, data=data, sample=sample, reads_x=reads_x, name=name, constants=constants)

    @classmethod
    def from_torch(
        cls,
        function: Callable[..., Any],
        *,
        module: Any = None,
        data: Any = None,
        sample: Callable[[np.random.Generator, int], Any] | None = None,
        reads_x: bool = False,
        name: str | None = None,
        constants: Constants | None = None,
    ) -> "Level":
        """A level from one PyTorch function of a single sample, as in `from_jax`. Needs the `torch` extra.

        With `module`, x is that module's parameters, so give the module as the problem's `x0`. The function
        then gets, in place of x, the model with those parameters: `function(model, row)`. That is a copy in
        float64 and in `eval()` mode, and the module itself is never changed.
        """
        from npag.levels.python.with_torch import TorchFunction

        autodiff = TorchFunction(function, module)
        return cls._by(autodiff, data=data, sample=sample, reads_x=reads_x, name=name, constants=constants)

    @classmethod
    def _by(cls, autodiff: Autodiff, **settings: Any) -> "Level":
        value, jacobian = (
            functools.partial(_directly, autodiff, settings["reads_x"], which) for which in (0, 1)
        )
        level = cls(value, jacobian, **settings)
        level._autodiff = autodiff
        return level

    def _count_outputs(self, place: LevelShape, point: Vector) -> int:
        kernel = self.kernel(place)
        value = kernel.call("value", point, kernel.first_rows(2))
        if value.ndim > 1 or value.size == 0:
            raise InputError(
                f"{place.label}: value returned shape {value.shape}; expected a number or a 1-D array"
                + (", the mean over the batch's rows." if self.components != 1 else ".")
            )
        return value.size

    def _check_shapes(self, place: LevelShape, point: Vector) -> None:
        # A second batch size exposes a value that has one entry for each row.
        kernel = self.kernel(place)
        rows = kernel.first_rows(3)
        kernel.value(point, rows)
        if isinstance(kernel, AutodiffKernel):  # whose Jacobian may never be needed
            kernel.vjp(point, np.ones(place.outputs), rows)
            return
        check_jacobian(place)
        kernel.jacobian(point, rows)
        if self.data is not None and self.size > 1:
            _require_a_mean(kernel, point)

    @property
    def _default_name(self) -> str:
        name = getattr(self.value if self._autodiff is None else self._autodiff.function, "__name__", "")
        return name if name.isidentifier() else "level"

    def _prefers_products(self, place: LevelShape) -> bool:
        # With few outputs a Jacobian is cheap, and lets curvature come from a sample of the rows.
        return self._autodiff is not None and place.outputs > 8

    def _vjp(self, place: LevelShape, point: Vector, cotangent: Vector) -> Vector:
        kernel, count, total = cast(AutodiffKernel, self.kernel(place)), self.size, np.zeros(len(point))
        for batch in np.array_split(np.arange(count), range(place.chunk_size, count, place.chunk_size)):
            total += len(batch) / count * kernel.vjp(point, cotangent, kernel.rows(batch, in_order=True))
        return total

    def kernel(self, place: LevelShape) -> PythonKernel:
        layout = self._layout if place.x_size else None
        if self._autodiff is None:
            return PythonKernel(self, place, layout)
        return AutodiffKernel(
            self, place, layout, self._autodiff.reading(place.x_size if self.reads_x else None, layout)
        )

    def _sized(self, place: LevelShape) -> LevelShape:
        return dataclasses.replace(place, chunk_size=8192)


@laid_out.register
def _(level: Level, layout: TreeDef) -> BaseLevel:
    other = copy.copy(level)
    other._layout = layout
    return other


def _directly(autodiff: Autodiff, reads_x: bool, derivative: int, *arguments: Any) -> Any:
    """An automatic level's `value` or `jacobian`, for whoever calls it as a NumPy level's."""
    points, batch = arguments[: 1 + reads_x], arguments[1 + reads_x :]
    own, point = (
        autodiff.reading(len(points[0]) if reads_x else None, None),
        np.concatenate(points, dtype=float),
    )
    if not derivative:
        return own.value(point, *batch)
    jacobian = own.with_jacobian(point, *batch)[1]
    return tuple(np.hsplit(jacobian, [len(points[0])])) if reads_x else jacobian


def _require_a_mean(kernel: PythonKernel, point: Vector) -> None:
    """A sum or a variance would be averaged over chunks and batches all the same, and give a wrong answer."""
    # Many values vanish at the start, so look a little way off, unless that leaves the domain.
    point = point + 0.01 * (np.abs(point).max() or 1.0) * np.random.default_rng(0).random(len(point))
    batch = np.array(sorted({k * (kernel.level.size - 1) // 5 for k in range(6)}))
    try:
        whole = kernel.value(point, kernel.rows(batch))
        singles = np.array([kernel.value(point, kernel.rows(row)) for row in batch[:, None]])
    except (ValueError, ArithmeticError):
        return
    mean = singles.mean(axis=0)
    scale = np.maximum(np.abs(whole), np.abs(singles).max(axis=0))
    if (np.abs(whole - mean) > 1e-3 * scale + 1e-12 * scale.max()).any():
        raise InputError(
            f"{kernel.place.label}: value must be a mean over the batch's rows, but {len(batch)} rows give "
            f"{whole} together, and a mean of {mean} one by one. Divide a sum by the number of rows, and "
            "write a variance or a ratio as means, with another level above them."
        )
