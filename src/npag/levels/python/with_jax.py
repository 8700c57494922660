"""Differentiation by JAX, in float64."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from npag.errors import InputError
from npag.kernels.vectors import Matrix, Vector
from npag.levels.python.autodiff import Autodiff, batch_length, over_parts

try:
    import jax
    import jax.numpy as jnp
except ImportError as error:
    raise InputError("from_jax needs JAX: install npag with its `jax` extra.") from error


def run(native: Callable[..., Any], *arguments: Any) -> Any:
    # Scoped, so that the user's other JAX code keeps its own precision.
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, native(*arguments))


class JaxFunction(Autodiff):
    def _one(self, point: Any, *row: Any) -> Any:
        return jnp.atleast_1d(jnp.asarray(self.function(*self._arguments(point), *row), dtype=float))

    def _mean(self, point: Any, *piece: Any) -> Any:
        if not piece:
            return self._one(point)
        return jnp.tensordot(piece[1], jax.vmap(functools.partial(self._one, point))(piece[0]), 1)

    def _run(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        key = name, self._split, id(self._layout)
        if key not in self._traced:
            self._traced[key] = jax.jit(function)
        return run(self._traced[key], *arguments)

    def _padded(self, rows: Any) -> tuple[Any, Vector]:
        """Grown to a power of two, with shares that ignore the filler: JAX compiles once for each shape."""
        size = batch_length(rows)
        order = np.arange(1 << (size - 1).bit_length())
        return rows if len(order) == size else over_parts(lambda part: part[order % size], rows), (
            order < size
        ) / size

    def _value(self, point: Vector, *piece: Any) -> Vector:
        return self._run("value", self._mean, point, *piece)

    def _with_jacobian(self, forward: bool, point: Vector, *piece: Any) -> tuple[Vector, Matrix]:
        def twice(*arguments: Any) -> Any:
            return (self._mean(*arguments),) * 2

        if forward and self._traced.get("has a forward rule", True):
            try:
                return self._run("forward", jax.jacfwd(twice, has_aux=True), point, *piece)[::-1]
            except TypeError:  # a custom_vjp has none. Any other cause comes again below
                self._traced["has a forward rule"] = False
        return self._run("reverse", jax.jacrev(twice, has_aux=True), point, *piece)[::-1]

    def _vjp(self, point: Vector, weights: Vector, *piece: Any) -> Vector:
        def weighted(point: Any, weights: Any, *piece: Any) -> Any:
            return weights @ self._mean(point, *piece)

        return self._run("vjp", jax.grad(weighted), point, weights, *piece)

    def _each(self, derivative: bool, point: Vector, rows: Any) -> Any:
        def one(point: Any, row: Any) -> Any:
            return jnp.squeeze(self._one(point, row))

        return self._run(
            f"each {derivative}", jax.vmap(jax.grad(one) if derivative else one, (None, 0)), point, rows
        )
