"""Running inner means for an ordinary PyTorch loop. Nothing else in npag imports this module."""

import math
from typing import Any

from npag import checks
from npag.errors import InputError

try:
    import torch
except ImportError as error:
    raise InputError("npag.torch needs PyTorch: install npag with its `torch` extra.") from error

__all__ = ["LogMeanExp", "Mean"]


class _Running(torch.nn.Module):
    estimate: torch.Tensor
    seen: torch.Tensor

    def __init__(self, rate: float, blocks: int | None = None) -> None:
        super().__init__()
        checks.finite("rate", rate)
        if not 0 < rate <= 1:
            raise InputError(f"rate is the weight of a new batch, above 0 and at most 1, not {rate!r}.")
        checks.whole("blocks", blocks)
        self.rate, self.blocks = float(rate), blocks
        shape = () if blocks is None else (blocks,)
        self.register_buffer("estimate", torch.zeros(shape))
        self.register_buffer("seen", torch.zeros(shape, dtype=torch.bool))

    def extra_repr(self) -> str:
        return f"rate={self.rate}, blocks={self.blocks}"

    def forward(self, values: torch.Tensor, index: Any = None) -> torch.Tensor:
        """The estimate, through which gradients flow as through this batch's own mean.

        Args:
            values: Without blocks, the samples lie along the first axis. With blocks, row i belongs to
                block `index[i]`, and holds one sample, or several along the second axis. Further axes are
                separate quantities, each with its own mean.
            index: The blocks of the rows. It may repeat, and those rows are then one batch.

        Returns:
            The axis of the samples is gone. In `eval()` mode, it is the batch's own mean.
        """
        if (index is None) != (self.blocks is None) and (self.training or index is not None):
            raise InputError(
                "Give an index of blocks with the values exactly when the module was made with blocks=."
            )
        if not values.numel():
            raise InputError("The batch is empty, and has no mean.")
        values = values if values.dtype == torch.float64 else values.float()
        if self.blocks is None:
            return self._step(self._mean(torch.atleast_1d(values), 0), ...)
        own = values if values.ndim < 2 else self._mean(values, 1)
        if index is None:
            return own
        blocks, place, counts = self._checked(index, own).unique(return_inverse=True, return_counts=True)
        return self._step(self._pooled(own, place, counts.reshape(-1, *[1] * (own.ndim - 1))), blocks)[place]

    def _checked(self, index: Any, own: torch.Tensor) -> torch.Tensor:
        index = torch.as_tensor(index, device=own.device)
        if (
            index.shape != own.shape[:1]
            or not own.ndim
            or index.is_floating_point()
            or index.dtype == torch.bool
        ):
            raise InputError(
                "index must hold one whole number for each row of the values, whose shape is "
                f"{tuple(own.shape)}. "
                f"Its own is {tuple(index.shape)}, of {index.dtype}."
            )
        if self.training and not (index.min() >= 0 and index.max() < (self.blocks or 0)):
            raise InputError(
                f"index runs from {int(index.min())} to {int(index.max())}, and there are {self.blocks} "
                "blocks."
            )
        return index.long()

    def _step(self, batch: torch.Tensor, at: Any) -> torch.Tensor:
        if not self.training:
            return batch
        with torch.no_grad():
            self._fit(batch.shape if self.blocks is None else (self.blocks, *batch.shape[1:]), batch.dtype)
            old, seen = self.estimate[at], self.seen[at]
            new = torch.where(seen, self._blend(old, batch), batch)
            # One overflow, as in mixed precision, must not spoil every later step.
            is_sound = self._is_sound(new)
            self.estimate[at], self.seen[at] = torch.where(is_sound, new, old).to(old.dtype), seen | is_sound
        return self._carrying(new.to(batch.dtype), batch)

    def _fit(self, shape: Any, dtype: torch.dtype) -> None:
        """The buffers take their trailing axes from the first batch, and never have fewer digits than one."""
        if self.estimate.shape != tuple(shape):
            if self.seen.any():
                raise InputError(
                    f"These values have means of the shape {tuple(shape)}, and earlier ones had "
                    f"{tuple(self.estimate.shape)}. Each inner mean of a formula needs a module of its own."
                )
            self.estimate, self.seen = self.estimate.new_zeros(shape), self.seen.new_zeros(shape)
        self.estimate = self.estimate.to(torch.promote_types(self.estimate.dtype, dtype))

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *others: Any) -> None:
        stored = state.get(f"{prefix}estimate")
        if stored is not None and (self.blocks is None or stored.shape[:1] == (self.blocks,)):
            self.seen.zero_()
            self._fit(stored.shape, stored.dtype)
        super()._load_from_state_dict(state, prefix, *others)

    def _is_sound(self, estimate: torch.Tensor) -> torch.Tensor:
        return estimate.isfinite()

    def _mean(self, values: torch.Tensor, axis: int) -> torch.Tensor:
        raise NotImplementedError

    def _pooled(self, own: torch.Tensor, place: torch.Tensor, counts: torch.Tensor) -> torch.Tensor:
        raise NotImplementedError

    def _blend(self, old: torch.Tensor, batch: torch.Tensor) -> torch.Tensor:
        raise NotImplementedError

    def _carrying(self, estimate: torch.Tensor, batch: torch.Tensor) -> torch.Tensor:
        raise NotImplementedError


class Mean(_Running):
    """An inner mean, as a running average: u = (1 - rate) u + rate m, where m is the batch's mean.

    Call it on the samples, where your formula has `.mean()`. It returns u, with the gradient of m. A mean's
    first batch sets it outright. Under plain SGD that is SCGD, and with momentum it is SOX.

    Args:
        rate: The weight of a new batch. 1 gives the batch's own mean, which is biased inside a function.
        blocks: The number of separate means, if there is one for each example or group.
    """

    def _mean(self, values: torch.Tensor, axis: int) -> torch.Tensor:
        return values.mean(axis)

    def _pooled(self, own: torch.Tensor, place: torch.Tensor, counts: torch.Tensor) -> torch.Tensor:
        return own.new_zeros((len(counts), *own.shape[1:])).index_add(0, place, own) / counts

    def _blend(self, old: torch.Tensor, batch: torch.Tensor) -> torch.Tensor:
        return (1 - self.rate) * old + self.rate * batch

    def _carrying(self, estimate: torch.Tensor, batch: torch.Tensor) -> torch.Tensor:
        return estimate + (batch - batch.detach())


class LogMeanExp(_Running):
    """`Mean(rate)(values.exp()).log()`, kept in logarithms so that it cannot overflow.

    A value of minus infinity masks a sample. One heavy batch can weigh up to 1 / rate in the gradient.

    Args:
        rate: The weight of a new batch.
        blocks: The number of separate means, if there is one for each example or group.
    """

    def _is_sound(self, estimate: torch.Tensor) -> torch.Tensor:
        return estimate < math.inf  # minus infinity is a mean of zero

    def _mean(self, values: torch.Tensor, axis: int) -> torch.Tensor:
        top = _finite(values.detach().amax(axis, keepdim=True))
        return top.squeeze(axis) + _log((values - top).exp().mean(axis))

    def _pooled(self, own: torch.Tensor, place: torch.Tensor, counts: torch.Tensor) -> torch.Tensor:
        total = own.new_zeros((len(counts), *own.shape[1:]))
        spread = place.reshape(-1, *[1] * (own.ndim - 1)).expand_as(own)
        top = _finite(total.scatter_reduce(0, spread, own.detach(), "amax", include_self=False))
        return top + _log(total.index_add(0, place, (own - top[place]).exp()) / counts)

    def _blend(self, old: torch.Tensor, batch: torch.Tensor) -> torch.Tensor:
        if self.rate == 1:
            return batch
        return torch.logaddexp(old + math.log1p(-self.rate), batch + math.log(self.rate))

    def _carrying(self, estimate: torch.Tensor, batch: torch.Tensor) -> torch.Tensor:
        ratio = (batch - _finite(estimate)).exp()
        return estimate + (ratio - ratio.detach())


def _finite(shift: torch.Tensor) -> torch.Tensor:
    return torch.where(shift.isfinite(), shift, 0.0)


def _log(mean: torch.Tensor) -> torch.Tensor:
    """Where every sample is masked it is minus infinity, with a gradient of 0 and not NaN."""
    return torch.where(mean == 0, -math.inf, torch.where(mean == 0, 1.0, mean).log())
