"""Differentiation by PyTorch, in float64 and on the CPU."""

import copy
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from npag.errors import InputError
from npag.kernels.vectors import Matrix, Vector
from npag.levels.python.autodiff import Autodiff, over_parts

try:
    import torch
    from torch import func
except ImportError as error:
    raise InputError("from_torch needs PyTorch: install npag with its `torch` extra.") from error


class TorchFunction(Autodiff):
    def __init__(self, function: Callable[..., Any], module: Any) -> None:
        super().__init__(function)
        if module is not None and not isinstance(module, torch.nn.Module):
            raise InputError(f"module must be a torch.nn.Module, not {module!r:.60}.")
        # Dropout and batch statistics would make a row's value depend on more than x.
        self._module = None if module is None else copy.deepcopy(module).cpu().double().eval()

    def _one(self, point: Any, *row: Any) -> Any:
        x, *others = self._arguments(point)
        if self._module is not None:
            if not isinstance(x, dict) or not x.keys() <= dict(self._module.named_parameters()).keys():
                raise InputError("With module=, x is that module's parameters: give the module itself as x0.")
            x = functools.partial(_call, self._module, x)
        returned = self.function(x, *others, *row)
        returned = torch.stack(list(returned)) if isinstance(returned, tuple | list) else returned
        return torch.atleast_1d(torch.as_tensor(returned)).double()

    def _mean(self, piece: tuple[Any, ...], point: Any) -> Any:
        if not piece:
            return self._one(point)
        rows, shares = over_parts(_tensor, piece)
        return torch.tensordot(shares, func.vmap(functools.partial(self._one, point))(rows), 1)

    def _value(self, point: Vector, *piece: Any) -> Vector:
        with torch.no_grad():
            return self._mean(piece, _tensor(point)).numpy()

    def _with_jacobian(self, forward: bool, point: Vector, *piece: Any) -> tuple[Vector, Matrix]:
        if self._outputs[len(point)] == 1:  # plain autograd has far less overhead
            value, gradient = self._backward(point, np.ones(1), piece)
            return value, gradient[None]
        mode = func.jacfwd if forward else func.jacrev
        jacobian, value = mode(lambda point: (self._mean(piece, point),) * 2, has_aux=True)(_tensor(point))
        return value.detach().numpy(), jacobian.detach().numpy()

    def _vjp(self, point: Vector, weights: Vector, *piece: Any) -> Vector:
        return self._backward(point, weights, piece)[1]

    def _backward(self, point: Vector, weights: Vector, piece: tuple[Any, ...]) -> tuple[Vector, Vector]:
        with torch.enable_grad():
            value = self._mean(piece, leaf := _tensor(point).requires_grad_())
        if not value.requires_grad:
            return value.numpy(), np.zeros(len(point))
        (gradient,) = torch.autograd.grad(value, leaf, _tensor(weights), materialize_grads=True)
        return value.detach().numpy(), gradient.numpy()


def _call(module: Any, parameters: dict[str, Any], *arguments: Any, **named: Any) -> Any:
    return func.functional_call(module, parameters, arguments, named)


def _tensor(array: Any) -> Any:
    return torch.from_numpy(np.array(array))  # a copy, since a user's rows are read-only
