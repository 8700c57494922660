"""Whether one method is ahead of another by more than chance explains."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np

LEVEL = 0.05

Samples = Mapping[str, Sequence[float]]


def lead(first: Sequence[float], second: Sequence[float]) -> tuple[bool, float]:
    """Whether `first` is the lower, and the two-sided p-value of Welch's test.

    An infinite value, as of a run that diverged, has no mean. It counts as the highest finite one, which
    understates a lead over it, and its own side cannot lead. With too few finite values for that, Mann and
    Whitney's test of ranks decides.
    """
    from scipy.special import stdtr

    if min(len(first), len(second)) < 2 or len({*first, *second}) == 1:
        return False, 1.0
    finite = [[value for value in values if value < math.inf] for values in (first, second)]
    if min(map(len, finite)) < 2:
        from scipy.stats import mannwhitneyu

        test = mannwhitneyu(first, second, method="asymptotic")
        return bool(2 * test.statistic < len(first) * len(second)), float(test.pvalue)
    if math.inf in (*first, *second):
        highest = max(map(max, finite))
        is_lower, p = lead(*([min(value, highest) for value in values] for values in (first, second)))
        return is_lower, 1.0 if math.inf in (first if is_lower else second) else p
    difference = float(np.mean(second) - np.mean(first))
    variances = [float(np.var(values, ddof=1)) / len(values) for values in (first, second)]
    if abs(difference) <= 1e-12 * abs(float(np.mean(first))):  # rounding
        return False, 1.0
    if not (total := sum(variances)):
        return difference > 0, 0.0
    shares = [variance / total for variance in variances]
    freedom = 1 / (shares[0] ** 2 / (len(first) - 1) + shares[1] ** 2 / (len(second) - 1))
    return difference > 0, float(2 * stdtr(freedom, -abs(difference) / math.sqrt(total)))


def leads(groups: Sequence[Samples], pairs: int) -> list[set[tuple[str, str]]]:
    """In each group, the pairs (ahead, behind) that stand under Holm's correction for so many pairs.

    The chance that any of them is luck is then at most `LEVEL`, however many methods were compared.
    """
    tests = []
    for number, samples in enumerate(groups):
        for first, second in itertools.combinations(samples, 2):
            is_lower, p = lead(samples[first], samples[second])
            tests.append((p, number, (first, second) if is_lower else (second, first)))
    found: list[set[tuple[str, str]]] = [set() for _ in groups]
    for rank, (p, number, pair) in enumerate(sorted(tests)):
        if p > LEVEL / (pairs - rank):
            break
        found[number].add(pair)
    return found


def findings(ranked: Sequence[str], found: set[tuple[str, str]]) -> list[str]:
    """A sentence for each method that leads another, and for each two neighbours that are not told apart."""
    sentences = []
    for name, following in itertools.zip_longest(ranked, ranked[1:]):
        if behind := [other for other in ranked if (name, other) in found]:
            sentences.append(f"{name} is ahead of {'; '.join(behind)}.")
        if following and not {(name, following), (following, name)} & found:
            sentences.append(f"Chance could explain the difference between {name} and {following}.")
    return sentences


def how_tested(pairs: int, has_infinities: bool = False) -> str:
    test = "Welch's test" + ", or one of ranks where nearly all diverged," * has_infinities
    return f"{test} at {LEVEL:.0%}" + f", with Holm's correction for {pairs} pairs" * (pairs > 1)


def mean_interval(values: Sequence[float]) -> tuple[float, float]:
    """Student's confidence interval for the mean, at 1 - `LEVEL`."""
    from scipy.special import stdtrit

    half = float(stdtrit(len(values) - 1, 1 - LEVEL / 2) * np.std(values, ddof=1)) / math.sqrt(len(values))
    return float(np.mean(values)) - half, float(np.mean(values)) + half
