"""Histories as curves on a log scale: the mean of the repeats, its band, and the range to show."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

# More points than a printed panel can show only make the files larger.
MOST_POINTS = 400
# How far above its start a diverging curve is followed before it leaves the panel.
HEADROOM = 1e3
# Timings below this differ more between two runs of one method than they may between methods.
NOISY_SECONDS = 0.1
AXIS_LABELS = {
    "samples": "Samples",
    "seconds": "Seconds",
    "iterations": "Iterations",
    "grad_mapping_norm": "Gradient mapping norm",
    "objective_gap": "Objective gap",
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Curve:
    """One run in a figure: its label, the rows of its `history.csv`, and the repeats that diverged.

    `results` are the `result.json` of the runs behind it, which differ only in their seeds.
    """

    label: str
    history: pd.DataFrame
    diverged: frozenset[int] = frozenset()
    results: tuple[dict[str, Any], ...] = ()

    @property
    def method(self) -> str:
        return self.results[0]["method"] if self.results else self.label

    @property
    def floor(self) -> float:
        """The gradient mapping at which a repeat was told to stop, or 0 if none was."""
        stops = [
            max(result.get("parameters", {}).get("stop.tol") or 0, repeat.get("grad_mapping_norm") or 0)
            for result in self.results
            for repeat in result["repeats"]
            if repeat["status"] == "converged"
        ]
        return max(stops, default=0.0)

    @property
    def converged(self) -> frozenset[int]:
        repeats = (repeat for result in self.results for repeat in result["repeats"])
        return frozenset(number for number, repeat in enumerate(repeats) if repeat["status"] == "converged")

    @property
    def legend(self) -> str:
        if not self.diverged:
            return self.label
        total = len(split_repeats(self.history))
        count = f"{len(self.diverged)} of {total} diverged" if total > 1 else "diverged"
        return f"{self.label} ({count})" if self.label else count


@dataclass(frozen=True)
class Band:
    """The geometric mean of the repeats at each `x`, between the lowest and the highest of them."""

    x: np.ndarray
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


def split_repeats(history: pd.DataFrame) -> dict[int, pd.DataFrame]:
    """Each repeat's rows. A history from `npag.minimize` has no `repeat` column, and is one repeat."""
    if "repeat" not in history or not history["repeat"].any():
        return {0: history}
    return {int(number): rows for number, rows in history.groupby("repeat", sort=True)}


def overflowed(history: pd.DataFrame) -> frozenset[int]:
    """The repeats that end on a non-finite row."""
    return frozenset(
        number
        for number, rows in split_repeats(history).items()
        if not all(
            np.isfinite(rows[name].to_numpy(float)[-1:]).all() for name in ("objective", "grad_mapping_norm")
        )
    )


def settling_row(
    rows: pd.DataFrame, values: pd.Series, target: float, has_converged: bool
) -> pd.Series | None:
    """The first row from which `values` stay at or below the target, or None if they do not.

    Noise dips below a target that the method has not reached, and may do so just as the run ends. So in the
    last tenth of a run that has not converged, a crossing counts only if the values no longer rise.
    """
    samples, levels = rows["samples"].to_numpy(float), values.to_numpy(float)
    above = np.flatnonzero(~(levels <= target))
    first = above[-1] + 1 if above.size else 0
    if first == len(levels):
        return None
    late = min(int(np.searchsorted(samples, 0.9 * samples[-1])), max(len(samples) - 3, 0))
    is_luck = first > late and not has_converged and (np.diff(levels[late:]) > 0).any()
    return None if is_luck else rows.iloc[first]


def positive_points(rows: pd.DataFrame, x: str, y: str) -> tuple[np.ndarray, np.ndarray]:
    """The points that a log axis can show. A gap is zero or negative once it meets its reference."""
    if y not in rows:
        return np.empty(0), np.empty(0)
    across, up = rows[x].to_numpy(float), rows[y].to_numpy(float)
    shown = np.isfinite(across) & np.isfinite(up) & (up > 1e-300)
    return across[shown], up[shown]


def band(repeats: list[pd.DataFrame], x: str, y: str) -> Band | None:
    """Average the repeats on one grid, or None when there is nothing to show.

    A repeat that stops early keeps its last value. Leaving it out would make the mean jump up
    each time that the fastest repeat converges.
    """
    curves = [points for rows in repeats if (points := positive_points(rows, x, y))[0].size]
    if not curves:
        return None
    grid = np.unique(np.concatenate([across for across, _ in curves]))
    if grid.size > MOST_POINTS:
        grid = grid[np.linspace(0, grid.size - 1, MOST_POINTS).round().astype(int)]
    logs = np.array([np.interp(grid, across, np.log10(up)) for across, up in curves])
    return Band(grid, 10 ** logs.mean(axis=0), 10 ** logs.min(axis=0), 10 ** logs.max(axis=0))


def until_off_scale(across: np.ndarray, up: np.ndarray, top: float) -> tuple[np.ndarray, np.ndarray]:
    """A diverging curve up to its first point above `top`, which is drawn at `top`."""
    above = np.flatnonzero(up > top)
    end = above[0] + 1 if above.size else up.size
    return across[:end], np.minimum(up[:end], top)


def shown_columns(curves: Sequence[Curve]) -> list[str]:
    has_gap = any("objective_gap" in c.history and c.history["objective_gap"].notna().any() for c in curves)
    return ["grad_mapping_norm", "objective_gap"] if has_gap else ["grad_mapping_norm"]


def log_limits(repeats: list[pd.DataFrame], x: str, y: str) -> tuple[float, float] | None:
    """Whole decades around the curves, cut off above so that a divergence does not flatten the rest."""
    shown = [up for rows in repeats if (up := positive_points(rows, x, y)[1]).size]
    if not shown:
        return None
    start = max(math.log10(up[0]) for up in shown)
    top = min(max(math.log10(up.max()) for up in shown), start + math.log10(HEADROOM))
    high = min(max(math.floor(top) + 1, -299), 300)
    low = max(min(math.floor(math.log10(min(up.min() for up in shown))), high - 1), -300)
    return 10.0**low, 10.0**high


def decade_ticks(limits: tuple[float, float]) -> list[float]:
    low, high = (round(math.log10(limit)) for limit in limits)
    stride = math.ceil((high - low) / 6)
    return [10.0**power for power in range(low, high + 1) if power % stride == 0]


def power_label(value: float) -> str:
    return "10" + str(round(math.log10(value))).translate(_SUPERSCRIPTS)


def short_count(count: float) -> str:
    """Three digits, as in 1.25M."""
    count = float(f"{count:.3g}")
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if count >= size:
            return f"{count / size:g}{suffix}"
    return f"{count:g}"
