"""The plot and the tables of `experiment=rates`."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from npag.lab.report.curves import short_count
from npag.lab.report.page import Plate, Section
from npag.lab.report.styles import COLORS

_AXES = {"precision": "First gradient mapping / precision", "rows": "Rows N", "depth": "Depth m"}
_NAMES = {"spider": "SPIDER", "svrg": "SVRG", "saga": "SAGA", "minibatch": "Mini-batch", "full": "Full"}
_NOTES = [
    "Each point is the mean of the samples until the gradient mapping first meets the precision.",
    "Precision and rows: E[(r . x)^2 - r . x] on the unit ball, with the theory's step and batches.",
    "Depth: nested_risk on a table, with the derived step and the batches of the paper's experiments.",
    "The bounds are for the worst problem, and these are convex, so a slope may lie well below its bound.",
]
_CAPTION = "Samples on logarithmic axes. Each dotted line has the slope of the theory's upper bound."
_COLUMNS = {
    "precision": "Precision",
    "iterations": "Steps",
    "samples": "Samples",
    "predicted": "Predicted samples",
    "L": "L",
    "L_F": "L_F",
}


def rates_sections(means: pd.DataFrame, slopes: pd.DataFrame, quick: bool) -> list[Section]:
    kinds = list(dict.fromkeys(means["study"]))
    figure = Figure(figsize=(3.1 * len(kinds), 3.3), layout="constrained")
    for axes, kind in zip(figure.subplots(1, len(kinds), squeeze=False)[0], kinds, strict=True):
        _draw(axes, kind, means[means["study"] == kind], slopes[slopes["study"] == kind])
    top = Section("Fitted slopes", _NOTES, plates=[Plate("rates", figure, _CAPTION)])
    top.rows = [["Against", "Estimator", "Slope", "Upper bound", "Slope of the steps"]] + [
        [
            row["study"],
            row["estimator"],
            *(f"{row[name]:z.2f}" for name in ("slope", "bound", "iterations_slope")),
        ]
        for row in slopes.to_dict("records")
    ]
    if quick:
        top.warnings.append("This is the quick setting, which shows only that the experiment runs.")
    if missed := int((means["reached"] < 1).sum()):
        top.warnings.append(
            f"At {missed} points a repeat missed the precision. They are left out of the fits."
        )
    sections = [top]
    for kind in kinds:
        rows = [
            [row["estimator"], str(row["value"]), *(f"{row[name]:.3g}" for name in _COLUMNS)]
            for row in means[means["study"] == kind].to_dict("records")
        ]
        sections.append(
            Section(f"Against {kind}", rows=[["Estimator", _AXES[kind], *_COLUMNS.values()], *rows])
        )
    return sections


def _draw(axes: Axes, kind: str, means: pd.DataFrame, slopes: pd.DataFrame) -> None:
    for fit, color, marker in zip(slopes.to_dict("records"), COLORS, "os^D", strict=False):
        points = means[(means["estimator"] == fit["estimator"]) & (means["reached"] == 1)]
        across, up = points["value"].to_numpy(float), points["samples"].to_numpy(float)
        label = f"{_NAMES[fit['estimator']]}: slope {fit['slope']:.2f}, bound {fit['bound']:.3g}"
        axes.plot(across, up, color=color, marker=marker, markersize=4, linewidth=1.3, label=label)
        axes.plot(across, up[:1] * (across / across[:1]) ** fit["bound"], ":", color=color, linewidth=1)
    ticks = sorted(set(means["value"]))
    axes.set(xscale="log", yscale="log")
    axes.set_xticks(ticks, [short_count(tick) for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xlabel(_AXES[kind], fontsize=9)
    axes.set_ylabel("Samples", fontsize=9)
    axes.tick_params(which="both", labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.9", linewidth=0.6)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.25), frameon=False, fontsize=8)
