"""The count of samples, which is the measure of a run's work."""

from typing import NamedTuple

import numpy as np

from npag.kernels.vectors import Indices


class Halted(Exception):
    """The run was told to stop, so what was being evaluated is incomplete."""


class SampleCounter(NamedTuple):
    """One-element arrays that kernels share with Python: the samples so far, and a request to stop."""

    samples: Indices
    halt: Indices

    @staticmethod
    def start(halt: Indices | None = None) -> "SampleCounter":
        return SampleCounter(
            np.zeros(1, dtype=np.int64), np.zeros(1, dtype=np.int64) if halt is None else halt
        )

    def check_halt(self) -> None:
        if self.halt[0]:
            raise Halted
