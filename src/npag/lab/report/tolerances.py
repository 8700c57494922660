"""The samples and seconds that each run needs to bring the gradient mapping down to a tolerance."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from npag.lab.report.curves import (
    NOISY_SECONDS,
    Curve,
    positive_points,
    settling_row,
    short_count,
    split_repeats,
)
from npag.lab.report.significance import findings, how_tested, leads

# As many as fit across a page, with two columns each.
MOST_TOLERANCES = 4
NOT_REACHED = "\N{EN DASH}"
_LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # At the start of a row, these would be read as arguments of the line break before it.
        "[": "{[}",
        "*": "{*}",
        "\n": " ",
        "±": r"$\pm$",
        "η": r"$\eta$",
        NOT_REACHED: "--",
    }
)


def spanning_tolerances(curves: Sequence[Curve]) -> list[float]:
    """Evenly spaced powers of ten, from below the starting value to the lowest that any run met.

    None is below the tolerance at which a run stopped, which that run was not allowed to reach.
    """
    norms = [up for c in curves if (up := positive_points(c.history, "samples", "grad_mapping_norm")[1]).size]
    if not norms:
        return [1e-8]
    first = math.ceil(math.log10(min(up[0] for up in norms))) - 1
    # Below this a norm is rounding error, which some runs happen to hit and others do not.
    floor = first - 12
    last = min(first, max(floor, math.ceil(math.log10(min(up.min() for up in norms)))))
    if allowed := max(curve.floor for curve in curves):
        last = max(last, math.ceil(math.log10(allowed) - 1e-9))
        first = max(first, last)
    stride = math.ceil((first - last + 1) / MOST_TOLERANCES)
    return [float(f"1e{power}") for power in reversed(range(last, first + 1, stride))]


def costs(curve: Curve, tolerance: float) -> np.ndarray:
    """For each repeat, the samples and seconds until it stays within the tolerance, or else infinity."""
    found = np.full((len(repeats := split_repeats(curve.history)), 2), math.inf)
    converged = curve.converged
    for row, (number, history) in zip(found, repeats.items(), strict=True):
        met = settling_row(history, history["grad_mapping_norm"], tolerance, number in converged)
        if met is not None and number not in curve.diverged:
            row[:] = met["samples"], met["seconds"]
    return found


def tolerance_table(curves: Sequence[Curve], tolerances: Sequence[float]) -> pd.DataFrame:
    """One row for each run and tolerance. There is a mean only if every repeat got there."""
    rows = []
    for curve, tolerance in itertools.product(curves, tolerances):
        found = costs(curve, tolerance)
        reached = int(np.isfinite(found[:, 0]).sum())
        whole = found if reached == len(found) else np.full_like(found, math.nan)
        deviation = whole.std(axis=0, ddof=1) if len(whole) > 1 else (math.nan, math.nan)
        counts = len(found), len(curve.diverged), reached
        rows.append(
            (curve.label, tolerance, *counts, *whole.mean(axis=0), *deviation, tolerance >= curve.floor)
        )
    columns = ["run", "tolerance", "repeats", "diverged", "reached", "samples", "seconds"]
    return pd.DataFrame(rows, columns=[*columns, "samples_sd", "seconds_sd", "allowed"])


def verdicts_at_fixed_settings(curves: Sequence[Curve], tolerances: Sequence[float], most: int) -> list[str]:
    """Which of the `most` quickest runs lead, at the lowest tolerance that two runs always reached."""
    for tolerance in sorted(tolerances):
        needed = [(curve.label, costs(curve, tolerance)[:, 0]) for curve in curves]
        reached = [
            (label, np.log1p(samples).tolist()) for label, samples in needed if max(samples) < math.inf
        ]
        if len(reached) < 2:
            continue
        if min(len(logs) for _, logs in reached) < 3:
            return ["With fewer than three repeats, a difference may be luck. Use repeats=10."]
        ranked = dict(sorted(reached, key=lambda each: np.mean(each[1]))[:most])
        pairs = math.comb(len(reached), 2)
        return [
            f"In samples to {tolerance:g}, among the {len(reached)} runs that always got there "
            f"({how_tested(pairs)}). This ranks these settings, and tuning could change the order:",
            *findings(list(ranked), leads([ranked], pairs)[0]),
        ]
    return []


def printed_rows(table: pd.DataFrame) -> list[list[str]]:
    """One row a run: its label, its diverged repeats, then samples and seconds for each tolerance."""
    rows = []
    for label, entries in table.groupby("run", sort=False):
        cells = [str(label), f"{entries['diverged'].iloc[0]}/{entries['repeats'].iloc[0]}"]
        rows.append(cells + [cell for entry in entries.to_dict("records") for cell in _cells(entry)])
    return rows


def _cells(entry: dict[Any, Any]) -> list[str]:
    if entry["reached"] < entry["repeats"]:
        some = f"{entry['reached']} of {entry['repeats']}" if entry["reached"] else NOT_REACHED
        return [some if entry["allowed"] else "stopped", NOT_REACHED]
    deviation, seconds = (float(f"{entry[key]:.2g}") for key in ("samples_sd", "seconds"))
    return [
        short_count(entry["samples"]) + (f" ± {short_count(deviation)}" if deviation > 0 else ""),
        f"{seconds:g}" if seconds >= NOISY_SECONDS else f"< {NOISY_SECONDS}",
    ]


def latex_table(table: pd.DataFrame) -> str:
    """A `tabular` for the booktabs package."""
    tolerances = table["tolerance"].unique()
    heads = [rf"\multicolumn{{2}}{{c}}{{${_latex_number(tolerance)}$}}" for tolerance in tolerances]
    lines = [
        r"% Needs \usepackage{booktabs}",
        r"\begingroup\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\begin{{tabular}}{{lr{'rr' * len(tolerances)}}}",
        r"\toprule",
        " & ".join(["", "", *heads]) + r" \\",
        "".join(rf"\cmidrule(lr){{{3 + 2 * k}-{4 + 2 * k}}}" for k in range(len(tolerances))),
        " & ".join(["Run", "Diverged", *["Samples", "Seconds"] * len(tolerances)]) + r" \\",
        r"\midrule",
        *(" & ".join(cell.translate(_LATEX) for cell in row) + r" \\" for row in printed_rows(table)),
        r"\bottomrule",
        r"\end{tabular}\endgroup",
    ]
    return "\n".join(lines) + "\n"


def _latex_number(value: float) -> str:
    digits, power = f"{value:.6e}".split("e")
    factor = "" if float(digits) == 1 else rf"{float(digits):g} \times "
    return f"{factor}10^{{{int(power)}}}"
