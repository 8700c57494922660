"""Arithmetic on each output of one or two operands, with its first two derivatives."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from npag.kernels.jit import inner
from npag.kernels.vectors import Indices, Vector
from npag.terms.gram import GramWeights, add_gram
from npag.terms.hessian import HessianPart, HessianSum, Request
from npag.terms.linearization import Jacobian, JacobianRows, Linearization

ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, NEGATE, LOG, EXP, SQRT = range(9)


@inner
def first_order(kind: int, a: Any, b: Any) -> tuple[Any, Any, Any]:
    """The value, and its derivatives by a and b: on arrays, or on numbers within a kernel."""
    if kind == ADD:
        return a + b, 1.0, 1.0
    if kind == SUBTRACT:
        return a - b, 1.0, -1.0
    if kind == MULTIPLY:
        return a * b, b, a
    if kind == DIVIDE:
        return a / b, 1.0 / b, -(a / b) / b
    if kind == POWER:  # whose exponent is a constant
        return a**b, b * a ** (b - 1.0 + (b == 0.0)), 0.0
    if kind == NEGATE:
        return -a, -1.0, 0.0
    if kind == LOG:
        return np.log(a), 1.0 / a, 0.0
    if kind == EXP:
        return np.exp(a), np.exp(a), 0.0
    return np.sqrt(a), 0.5 / np.sqrt(a), 0.0


def _second_order(kind: int, a: Vector, b: Vector, value: Vector) -> dict[tuple[int, int], Any]:
    """The second derivatives that are not zero, by the pair of operands."""
    if kind == MULTIPLY:
        return {(0, 1): 1.0}
    if kind == DIVIDE:
        return {(0, 1): -1 / b / b, (1, 1): 2 * value / b / b}
    if kind == POWER:
        return {(0, 0): b * (b - 1) * a ** (b - 2)}
    if kind == LOG:
        return {(0, 0): -1 / a / a}
    if kind == EXP:
        return {(0, 0): value}
    return {(0, 0): -0.25 / value / a} if kind == SQRT else {}


class Applied(Linearization):
    """`slots` says which operand each input is. The others are constants."""

    @np.errstate(all="ignore")
    def __init__(
        self, kind: int, constant: Vector, slots: Sequence[int], inputs: Sequence[Linearization]
    ) -> None:
        operands = [constant, constant]
        for slot, each in zip(slots, inputs, strict=True):
            operands[slot] = each.value
        self._kind, self._operands, self._slots = kind, operands, slots
        self.value, *slopes = first_order(kind, *operands)
        self._slopes = [slopes[slot] for slot in slots]
        carried = sum(np.abs(slope) * each.scale for slope, each in zip(self._slopes, inputs, strict=True))
        if len(slots) == 1 and kind in (ADD, SUBTRACT):
            carried = carried + np.abs(constant)
        self._scale = np.fmax(np.abs(self.value), carried)
        if kind == DIVIDE or (kind == POWER and constant.min() < 0):
            self.branch = (operands[kind == DIVIDE] > 0).tobytes()

    def vjp(self, cotangent: Vector) -> list[Vector]:
        products = (cotangent * slope for slope in self._slopes)
        return [
            product if len(product) == len(self._operands[slot]) else product.sum(keepdims=True)
            for slot, product in zip(self._slots, products, strict=True)
        ]

    def jacobian(self, inputs: Sequence[Jacobian]) -> JacobianRows | None:
        size = len(self.value)
        if size == 1:
            return None
        slopes = [np.broadcast_to(slope, size) for slope in self._slopes]
        if len(inputs) == 1 and inputs[0].size == size:
            return inputs[0].rows._replace(scales=slopes[0] * inputs[0].rows.scales)

        def take(rows: Indices) -> Any:
            pairs = zip(slopes, inputs, strict=True)
            return sum(slope[rows, None] * each.take(rows % each.size) for slope, each in pairs)

        return JacobianRows(take)

    def add_hessian(self, cotangent: Vector, inputs: Sequence[Jacobian], hessian: HessianSum) -> None:
        by_slot, (a, b) = dict(zip(self._slots, inputs, strict=True)), self._operands
        for (i, j), second in _second_order(self._kind, a, b, self.value).items():
            if i not in by_slot or j not in by_slot:
                continue
            weights = np.nan_to_num(cotangent * second, nan=0.0, posinf=0.0, neginf=0.0)
            if i != j:
                hessian.measures.append(functools.partial(_cross_part, weights, by_slot[i], by_slot[j]))
                continue
            weights = weights if by_slot[i].size > 1 else weights.sum(keepdims=True)
            rows = weights.nonzero()[0]
            add_gram(hessian, by_slot[i].gram(GramWeights(rows, weights[rows])))


def _cross_part(weights: Vector, first: Jacobian, second: Jacobian, request: Request) -> HessianPart:
    """A' W B + B' W A."""
    if first.size == second.size:
        a, b = first.matrix * weights[:, None], second.matrix
    else:
        one, many = (first, second) if first.size == 1 else (second, first)
        a, b = one.matrix, many.vjp(weights)[None]
    diagonal = 2 * np.abs((a * b).sum(axis=0))
    if request.is_dense:
        half = a.T @ b
        return HessianPart(diagonal, half + half.T, None)
    return HessianPart(diagonal, None, lambda u: (b @ u) @ a + (a @ u) @ b)
