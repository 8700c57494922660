"""Figures that vary from repeat to repeat, and whether two of them differ."""

import math
from collections.abc import Callable, Sequence

import numpy as np

LEVEL = "Welch's test, at 5%"


def is_within_spread(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether chance could explain the difference of the means. With one repeat it always could."""
    from scipy.special import stdtrit

    if not np.isfinite([*first, *second]).all():
        return not (np.isfinite(first).all() or np.isfinite(second).all())
    if min(len(first), len(second)) < 2:
        return True
    variances = [float(np.var(values, ddof=1)) / len(values) for values in (first, second)]
    difference, total = abs(float(np.mean(first) - np.mean(second))), sum(variances)
    if total <= (1e-14 * abs(float(np.mean(first)))) ** 2:
        return difference <= 1e-12 * abs(float(np.mean(first)))
    shares = [variance / total for variance in variances]
    freedom = 1 / (shares[0] ** 2 / (len(first) - 1) + shares[1] ** 2 / (len(second) - 1))
    return bool(difference <= stdtrit(freedom, 0.975) * math.sqrt(total))


def mean_text(values: Sequence[float]) -> str:
    """The mean, and the standard deviation of one repeat."""
    if not np.isfinite(values).all():
        return "inf"
    return f"{np.mean(values):.5g}" + (f" ± {np.std(values, ddof=1):.2g}" if len(values) > 1 else "")


def median_text(values: Sequence[float], show: Callable[[float], str]) -> str:
    """The median and the range of all the repeats. One that diverged counts as infinite."""
    low, middle, high = map(show, (min(values), float(np.median(values)), max(values)))
    return middle if low == high else f"{middle} ({low} to {high})"
