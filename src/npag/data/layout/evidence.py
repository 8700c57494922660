"""What the numbers say of a table's columns: which are prices of one asset, and which are counts."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

FEWEST_ROWS = 5  # with fewer, the numbers prove nothing
_SAMPLE_CELLS = 1 << 16
_NEIGHBOURS = 5  # one asset's quotes stand this close together


@contextmanager
def _quiet() -> Iterator[None]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # a column may have no number in the sample
        yield


def _typical(values: np.ndarray) -> np.ndarray:
    """The median of each column's numbers. NumPy's own takes long over many columns."""
    ordered, known = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0, keepdims=True)
    low, high = (
        np.take_along_axis(ordered, at, axis=0)[0] for at in (np.maximum(known - 1, 0) // 2, known // 2)
    )
    with _quiet():
        return low / 2 + high / 2


@dataclass(frozen=True)
class Bar:
    """Columns that behave as one asset's quotes. `inner` lie between its low and its high."""

    low: int
    high: int
    inner: list[int]


class Evidence:
    """Measures of a sample of rows, each with the row before it. None depends on a column's unit."""

    def __init__(self, values: np.ndarray) -> None:
        self.rows, columns = values.shape
        at = np.unique(
            np.linspace(0, max(self.rows - 2, 0), max(32, min(2000, _SAMPLE_CELLS // columns))).astype(int)
        )
        self.before, self.now = values[at], values[np.minimum(at + 1, self.rows - 1)]
        levels = np.vstack([self.before[:1], self.now])
        with _quiet():
            self.negative = (levels < 0).sum(axis=0) / (~np.isnan(levels)).sum(axis=0)
            self.size = _typical(np.abs(np.where(levels == 0, np.nan, levels)))
            self.is_whole = ~(levels % 1 > 0).any(axis=0) & ~np.isnan(self.size)
            change = self.now - self.before
            self.is_constant = ~(np.abs(change) > 0).any(axis=0)
            self.is_steady = ~(_typical(np.abs(change)) > 0.25 * self.size)
            # Noise about a level changes by as much as it varies. A price changes by far less.
            self.roughness = np.nanvar(change, axis=0) / np.nanvar(levels, axis=0)
            self._level = np.log(np.where((self.now > 0) & (self.negative < 0.1), self.now, np.nan))
            self._step = self._level - np.log(np.where(self.before > 0, self.before, np.nan))
            self.move = _typical(np.abs(np.where(self._step == 0, np.nan, self._step)))

    def are_tied(self, a: np.ndarray | int, b: np.ndarray | int, slack: float = 2.0) -> np.ndarray:
        """Whether two columns keep within a few moves of each other. Two assets drift apart."""
        with _quiet():
            gap, move = self._level[:, a] - self._level[:, b], np.minimum(self.move[a], self.move[b])
            centre = _typical(gap)
            return (np.abs(centre) <= 6 * slack * move) & (_typical(np.abs(gap - centre)) <= slack * move)

    def are_parallel(self, a: int, b: int) -> bool:
        """Whether two columns move by the same factors, as a price and its adjusted form do."""
        with _quiet():
            return bool(_typical(np.abs(self._step[:, a] - self._step[:, b])) <= 0.15 * self.move[a])

    def is_change(self, returns: int, price: int) -> bool:
        """Whether a column is mostly the other's change from row to row, as a fraction or in percent."""
        with _quiet():
            errors = np.outer(self.now[:, returns], [1, 0.01]) - np.expm1(self._step[:, [price]])
            return bool((_typical(np.abs(errors)) <= 0.25 * self.move[price]).any())

    def is_below(self, low: int, high: int) -> bool:
        """On all but the odd faulty row."""
        a, b = self.now[:, low], self.now[:, high]
        return bool((a > b).sum() <= 0.02 * (a <= b).sum())

    def follows(self, a: int, b: int) -> bool:
        """Whether `a` is where `b` was a row earlier, as an open follows a close."""
        with _quiet():
            lag = _typical(np.abs(np.log(self.now[:, a] / self.before[:, b])))
            return bool(
                lag < 0.6 * self.move[b]
                and lag < 0.6 * _typical(np.abs(self._level[:, a] - self._level[:, b]))
            )

    def is_count(self, column: int, price: int) -> bool:
        """Whether a column is far too unsteady to be a price like the other, as a volume is."""
        if self.is_constant[column] or np.isnan(self.size[column]):
            return True
        is_large = self.is_whole[column] and self.size[column] > 50 * self.size[price]
        is_rough = self.move[column] > max(0.03, 3 * self.move[price]) and self.roughness[column] > 0.2
        return bool(is_large or is_rough or not self.is_steady[column])

    def counts(self) -> np.ndarray:
        """The columns that are volumes or identifiers beside the table's prices."""
        moving = np.flatnonzero(self.move > 0)
        if len(moving) < 2 or self.rows < FEWEST_ROWS:
            return moving[:0]
        move, size = self.move[moving], self.size[moving]
        usual_move, usual_size = (np.sort(own)[(len(own) - 1) // 2] for own in (move, size))
        is_large = self.is_whole[moving] & (size > 100 * usual_size) & (move > max(0.02, 3 * usual_move))
        is_noise = (move > max(0.08, 6 * usual_move)) & (self.roughness[moving] > 0.4) & (self.rows >= 50)
        return moving[is_large | is_noise]

    def bar(self) -> Bar | None:
        """The first low and high that hold a neighbour between them on every row."""
        ties, columns = defaultdict[int, set[int]](set), np.flatnonzero(self.move > 0)
        for offset in range(1, _NEIGHBOURS + 1) if self.rows >= FEWEST_ROWS else ():
            a, b = columns[:-offset], columns[offset:]
            with _quiet():
                near = np.abs(np.log(self.size[a] / self.size[b])) <= 20 * self.move[a]
            a, b = a[near], b[near]
            for one, other in zip(*(own[self.are_tied(a, b, 1.3)].tolist() for own in (a, b)), strict=True):
                ties[one].add(other)
                ties[other].add(one)
        for low in sorted(ties):
            for high in sorted(own for own in ties[low] if self._is_range(low, own)):
                between = sorted(ties[low] & ties[high])
                inner = [own for own in between if self.is_below(low, own) and self.is_below(own, high)]
                is_widest = not any(self._is_range(own, low) or self._is_range(high, own) for own in between)
                if inner and is_widest and self._are_one_asset([low, high, *inner]):
                    return Bar(low, high, inner)
        return None

    def _is_range(self, low: int, high: int) -> bool:
        return self.is_below(low, high) and not self.is_below(high, low)

    def _are_one_asset(self, columns: list[int]) -> bool:
        """Over a few rows, assets that start together may keep their order by chance."""
        if self.rows >= 100:
            return True
        gaps = self._level[:, columns[2:3]] - self._level[:, columns[:2]]
        gaps = gaps[~np.isnan(gaps).any(axis=1)]
        with _quiet():  # a quote's place in its range is new each day, or fixed
            is_fresh = np.var(np.diff(gaps, axis=0), axis=0).sum() > np.var(gaps, axis=0).sum()
            is_fixed = (np.std(gaps, axis=0) < 0.1 * self.move[columns[0]]).all()
        return bool((is_fresh or is_fixed) and np.ptp(self.before[0, columns]) != 0)
