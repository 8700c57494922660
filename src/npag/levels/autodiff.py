"""Means and Jacobians over a batch, from a JAX function of one sample."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from npag.errors import InputError

try:
    import jax
    import jax.numpy as jnp
except ImportError as error:
    raise InputError("Level.from_jax needs JAX: install npag with its `jax` extra.") from error


class JaxFunction:
    """`function` takes `points` vectors, and then one sample if it is `sampled`."""

    def __init__(self, function: Callable[..., Any], points: int, sampled: bool) -> None:
        self.function, self.points, self.sampled = function, points, sampled

    def __reduce__(self) -> tuple[Any, ...]:
        return JaxFunction, (self.function, self.points, self.sampled)

    def value(self, *args: Any) -> Any:
        return self._call(self._value, args)

    def jacobian(self, *args: Any) -> Any:
        return self._call(self._jacobian, args)

    def each_value(self, x: Any, batch: Any) -> Any:
        """For a function of one point with one output: its value on each row."""
        return self._each(self._row_values, x, batch)

    def each_gradient(self, x: Any, batch: Any) -> Any:
        return self._each(self._row_gradients, x, batch)

    def _each(self, native: Any, x: Any, batch: Any) -> Any:
        batch, weights = _padded(jax.tree.map(_dense, batch))
        with jax.enable_x64(True):
            return np.asarray(native(x, batch))[: np.count_nonzero(weights)]

    @functools.cached_property
    def _row_values(self) -> Any:
        return jax.jit(jax.vmap(self.function, (None, 0)))

    @functools.cached_property
    def _row_gradients(self) -> Any:
        return jax.jit(jax.vmap(jax.grad(self.function), (None, 0)))

    def _one(self, *args: Any) -> Any:
        return jnp.atleast_1d(jnp.asarray(self.function(*args), dtype=float))

    def _mean(self, *args: Any) -> Any:
        if not self.sampled:
            return self._one(*args)
        *points, batch, weights = args
        return jnp.tensordot(weights, jax.vmap(lambda row: self._one(*points, row))(batch), 1)

    @functools.cached_property
    def _value(self) -> Any:
        return jax.jit(self._mean)

    @functools.cached_property
    def _jacobian(self) -> Any:
        return jax.jit(jax.jacrev(self._mean, argnums=(0, 1) if self.points == 2 else 0))

    def _call(self, native: Any, args: tuple[Any, ...]) -> Any:
        if self.sampled:
            args = (*args[:-1], *_padded(jax.tree.map(_dense, args[-1])))
        # Scoped, so that the user's other JAX code keeps its own precision.
        with jax.enable_x64(True):
            return jax.tree.map(np.asarray, native(*args))


def _dense(part: Any) -> Any:
    array = np.asarray(part.toarray() if hasattr(part, "toarray") else part)
    return array.astype(np.float64, copy=False) if array.dtype.kind == "f" else array


def _padded(batch: Any) -> tuple[Any, Any]:
    """The batch grown to a power of two, and weights that ignore the filler: JAX compiles once a shape."""
    size = len(jax.tree.leaves(batch)[0])
    rows = np.arange(1 << (size - 1).bit_length())
    return jax.tree.map(lambda part: part[rows % size], batch), (rows < size) / size
