"""What one thread needs in order to evaluate terms: its sample, its count, and their work arrays."""

import math
from typing import Any, Protocol

import numpy as np

from npag.terms.counter import SampleCounter

# Runs draw from children of their seed, so no run shares this stream.
_HELD_OUT_SEED = 2**61 - 1


class Counted(Protocol):
    count: int
    is_stream: bool
    is_sampled: bool


class Workspace:
    """A sum is evaluated whole, or else always on the same sample.

    Args:
        held_out: The draws from a stream. None is as many as make one pass.
        at_most: The draws from any term that can be sampled.
        in_parallel: Shares a large table among threads. The last digits then differ from those of a restart.
    """

    def __init__(
        self,
        held_out: int | None = None,
        at_most: float = math.inf,
        counter: SampleCounter | None = None,
        in_parallel: bool = False,
    ) -> None:
        self.counter, self.in_parallel = counter or SampleCounter.start(), in_parallel
        self.kept: dict[Any, Any] = {}  # each term's working copy
        self.resample(held_out, at_most, _HELD_OUT_SEED)

    def resample(self, held_out: int | None, at_most: float, seed: int) -> None:
        self._held_out, self._at_most, self._seed = held_out, at_most, seed
        self._rng: np.random.Generator | None = None

    def draws(self, term: Counted) -> int:
        if not term.is_sampled:
            return term.count
        return int(min((term.is_stream and self._held_out) or term.count, self._at_most))

    def is_whole(self, term: Counted) -> bool:
        return not term.is_stream and self.draws(term) == term.count

    @property
    def rng(self) -> np.random.Generator:
        if self._rng is None:
            self._rng = np.random.default_rng(self._seed)
            self._first_state = self._rng.bit_generator.state
        return self._rng

    def rewind(self) -> None:
        """Go back to the first draw, as each evaluation does."""
        if self._rng is not None:
            self._rng.bit_generator.state = self._first_state
