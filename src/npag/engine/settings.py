"""The settings of a run that belong to no part of its method, checked once."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from npag import checks
from npag.engine.result import Progress, Result
from npag.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Most are the arguments of `minimize` that have their names.

    Attributes:
        share: The tolerance as a share of the first gradient mapping, where no `tol` is given.
        certify: Whether that must also be met near a stationary value, as it must by default.
        deadline: The `time.monotonic()` by which all repeats must have ended. They share the time equally.
        keep: Called every few seconds with a repeat's number and its result so far, and at its end.
    """

    passes: float | None = None
    samples: float | None = None
    seconds: float | None = None
    tol: float | None = None
    seed: int | None = 0
    x0: ArrayLike | None = None
    callback: Callable[[Progress], object] | None = None
    reference: float | None = None
    record_every: int | None = None
    track_error: bool = False
    share: float = 1e-8
    certify: bool = True
    deadline: float | None = None
    keep: Callable[[int, Result], None] | None = None

    def __post_init__(self) -> None:
        for name in ("passes", "samples", "seconds"):
            checks.positive(name, getattr(self, name))
        checks.non_negative("tol", self.tol)
        checks.whole("seed", self.seed, at_least=0)
        checks.whole("record_every", self.record_every)
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"callback must be a function of one argument, not {self.callback!r}.")
        if self.reference is not None:
            object.__setattr__(self, "reference", float(self.reference))
