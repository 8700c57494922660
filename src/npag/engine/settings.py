"""The settings of a run that belong to no part of its method, checked once."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from npag import checks
from npag.engine.result import Progress
from npag.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each is the argument of `minimize` that has its name. `quiet` keeps derived values out of the log."""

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
    quiet: bool = False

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
