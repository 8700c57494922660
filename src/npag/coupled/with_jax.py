"""A coupled problem from JAX functions. Only values and vector-Jacobian products are ever formed."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from npag.coupled.base import BlockKernel
from npag.coupled.own import checked
from npag.errors import InputError
from npag.kernels.vectors import Indices, Matrix, Vector
from npag.levels.python.autodiff import as_arrays
from npag.levels.python.with_jax import jax, jnp, run
from npag.tables.batches import count_rows, indexable
from npag.terms.pytree import TreeDef


class JaxPairs:
    layout: TreeDef | None = None

    def __init__(self, inner: Callable[..., Any], outer: Callable[..., Any], blocks: Any, data: Any) -> None:
        if not (callable(inner) and callable(outer)):
            raise InputError(
                "Coupled.from_jax takes two functions, inner and outer, and then blocks= and data=."
            )
        self._inner, self._outer, self._tables = inner, outer, as_arrays((indexable(blocks), indexable(data)))
        self.blocks, self.rows = map(count_rows, self._tables)
        self._shape: tuple[int, ...] = ()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_traced"}

    def count_outputs(self, x: Vector) -> int:
        first = np.zeros((1, 1), dtype=np.int64)
        self._shape = self._run("means", x, first[0], first).shape[1:]
        if len(self._shape) > 1:
            raise InputError(
                f"Coupled: inner returned shape {self._shape}; expected a number or a 1-D array."
            )
        return int(np.prod(self._shape))

    def kernel(self) -> BlockKernel:
        return self

    def values(self, x: Vector, slot: int, blocks: Indices, terms: Indices, out: Matrix) -> None:
        found = self._run("means", x, blocks, terms)
        out[:] = checked("inner", found, found.shape, "pair").reshape(out.shape)

    def vjp(
        self, x: Vector, slot: int, blocks: Indices, terms: Indices, weights: Matrix, out: Vector
    ) -> None:
        out += checked("inner's gradient", self._run("vjp", x, blocks, terms, weights), x.shape, "pair")

    def slopes(self, blocks: Indices, inner: Matrix, out: Matrix) -> None:
        found = self._run("slopes", inner.reshape(-1, *self._shape), blocks)
        out[:] = checked("outer's gradient", found, found.shape, "block").reshape(out.shape)

    def outer(self, blocks: Indices, inner: Matrix) -> Vector:
        return checked(
            "outer", self._run("outer", inner.reshape(-1, *self._shape), blocks), blocks.shape, "block"
        )

    def _run(self, name: str, *arguments: Any) -> Any:
        tables, functions = self._traced
        return run(functions[name], tables, *arguments)

    @functools.cached_property
    def _traced(self) -> tuple[Any, dict[str, Any]]:
        def row(table: Any, number: Any) -> Any:
            return jax.tree.map(lambda part: part[number], table)

        def means(tables: Any, x: Any, blocks: Any, terms: Any) -> Any:
            x = x if self.layout is None else self.layout.tree(x)

            def one(block: Any, term: Any) -> Any:
                return jnp.asarray(self._inner(x, row(tables[0], block), row(tables[1], term)), dtype=float)

            return jax.vmap(jax.vmap(one, (None, 0)))(blocks, terms).mean(axis=1)

        def weighted(tables: Any, x: Any, blocks: Any, terms: Any, weights: Any) -> Any:
            return jnp.vdot(weights, means(tables, x, blocks, terms))

        def outer(tables: Any, inner: Any, blocks: Any) -> Any:
            return jax.vmap(lambda g, block: self._outer(g, row(tables[0], block)))(inner, blocks)

        functions: dict[str, Any] = {
            "means": means,
            "vjp": jax.grad(weighted, 1),
            "outer": outer,
            "slopes": jax.grad(lambda *arguments: outer(*arguments).sum(), 1),
        }
        with jax.enable_x64(True):
            return jax.tree.map(jnp.asarray, self._tables), {
                name: jax.jit(each) for name, each in functions.items()
            }
