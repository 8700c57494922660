"""Figures that vary from repeat to repeat, as text."""

from collections.abc import Callable, Sequence

import numpy as np


def mean_text(values: Sequence[float]) -> str:
    """The mean, and the standard deviation of one repeat."""
    if not np.isfinite(values).all():
        return "inf"
    return f"{np.mean(values):.5g}" + (f" ± {np.std(values, ddof=1):.2g}" if len(values) > 1 else "")


def median_text(values: Sequence[float], show: Callable[[float], str]) -> str:
    """The median and the range of all the repeats. One that diverged counts as infinite."""
    low, middle, high = map(show, (min(values), float(np.median(values)), max(values)))
    return middle if low == high else f"{middle} ({low} to {high})"
