"""A search space, written in Hydra's override grammar."""

import itertools
import math
import re
from dataclasses import dataclass, replace
from typing import Any

from hydra.core.override_parser.types import (
    IntervalSweep,
    Override,
    OverrideType,
    Quote,
    QuotedString,
    Sweep,
    ValueType,
)
from optuna.distributions import BaseDistribution, CategoricalDistribution, FloatDistribution, IntDistribution

from npag.errors import InputError, unknown
from npag.lab.report.manifest import Axis

TAGS = ("log", "relative")
# More values or combinations than this is a slip of the keyboard, and listing them could fill the memory.
MOST_CHOICES = 100_000
_WORD = re.compile(r"(?!(true|false|null|inf|nan)$)[a-z_/][\w./-]*", re.ASCII | re.IGNORECASE)


@dataclass(frozen=True)
class Dimension:
    """One searched key. `spelt` is the key with any leading "+", and `texts` spell each choice for Hydra."""

    spelt: str
    axis: Axis
    texts: tuple[str, ...] = ()
    relative: bool = False

    @property
    def distribution(self) -> BaseDistribution:
        axis = self.axis
        if axis.choices is not None:
            return CategoricalDistribution(axis.choices)
        if isinstance(axis.low, int) and isinstance(axis.high, int):
            return IntDistribution(axis.low, axis.high, log=axis.log)
        return FloatDistribution(axis.low, axis.high, log=axis.log)

    def override(self, value: Any) -> str:
        choices = self.axis.choices
        return f"{self.spelt}={repr(value) if choices is None else self.texts[choices.index(value)]}"

    def scaled(self, unit: float, is_whole: bool) -> "Dimension":
        """The absolute range that a relative one stands for."""
        kind = int if is_whole or isinstance(self.axis.low, int) else float
        low, high = (_rounded(end * unit, kind) for end in (self.axis.low, self.axis.high))
        return replace(self, axis=replace(self.axis, low=low, high=high))

    def __str__(self) -> str:
        if self.axis.choices is not None:
            return f"choice({', '.join(self.texts)})"
        tags = [tag for tag, used in zip(TAGS, (self.axis.log, self.relative), strict=True) if used]
        interval = f"interval({self.axis.low!r}, {self.axis.high!r})"
        return f"tag({', '.join(tags)}, {interval})" if tags else interval


def dimension(override: Override) -> Dimension:
    sweep = override.value()
    tags = sweep.tags if isinstance(sweep, Sweep) else set()
    for tag in sorted(tags - set(TAGS)):
        raise unknown(f"tag of {override.key_or_group}", tag, TAGS)
    if not isinstance(sweep, IntervalSweep):
        if tags:
            raise InputError(f"{override.input_line}: the tags log and relative need an interval().")
        pairs = choices(override)
        if getattr(sweep, "shuffle", False):  # another order would not resume the study
            pairs.sort(key=lambda pair: pair[1])
        options = dict(pairs)
        return Dimension(override.get_key_element(), Axis(list(options)), tuple(options.values()))
    low, high = sweep.start, sweep.end
    if low is None or high is None or not -math.inf < low < high < math.inf:
        raise InputError(f"{override.input_line}: an interval runs from a finite number to a larger one.")
    if tags and low <= 0:
        raise InputError(f"{override.input_line}: a log or relative interval must start above 0.")
    axis = Axis(low=low, high=high, log="log" in tags)
    return Dimension(override.get_key_element(), axis, relative="relative" in tags)


def choices(override: Override) -> list[tuple[Any, str]]:
    """Each value of a discrete sweep, and its spelling. Optuna stores only scalars, so a list stays text."""
    pairs = []
    element: Any
    for element in itertools.islice(override.sweep_iterator(), MOST_CHOICES + 1):
        if isinstance(element, str) and not _WORD.fullmatch(element):  # choice() takes the quotes off
            element = QuotedString(element, Quote.single)
        text = Override(OverrideType.CHANGE, "", ValueType.ELEMENT, element).get_value_element_as_str()
        scalar = element.text if isinstance(element, QuotedString) else element
        pairs.append((text if isinstance(scalar, list | dict) else scalar, text))
    if not 0 < len(pairs) <= MOST_CHOICES:
        raise InputError(f"{override.input_line} must have between 1 and {MOST_CHOICES} values.")
    return pairs


def _rounded(value: float, kind: type) -> float:
    # Three digits keep the range readable.
    return max(1, round(value)) if kind is int else float(f"{value:.3g}")
