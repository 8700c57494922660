"""Convergence curves for reports and papers. They use no pyplot, and so no global state."""

import io
import logging
import math
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FixedLocator, FuncFormatter, MaxNLocator, NullLocator

from npag.lab.report.curves import (
    AXIS_LABELS,
    HEADROOM,
    NOISY_SECONDS,
    Curve,
    band,
    decade_ticks,
    log_limits,
    positive_points,
    power_label,
    shown_columns,
    split_repeats,
    until_off_scale,
)
from npag.lab.report.styles import Style, curve_styles

PAGE_WIDTH = 6.5  # inches
CAPTION = (
    "Convergence against {}. A line is the geometric mean of the repeats and its band is their range. "
    "A diverged repeat is a thin line that ends in a cross. A gap of zero or less is not drawn."
)


def draw_curves(
    axes: Axes, curves: Sequence[Curve], x: str, y: str, known: dict[str, Style] | None = None
) -> list[Line2D]:
    """Draw column `y` against column `x` on a log scale, and return the handles for `add_legend`.

    The line is the geometric mean of the repeats that did not diverge, and the band is their range.
    Each diverged repeat is a thin line that ends in a cross. `known` holds the styles of a report's methods.
    """
    repeats = [split_repeats(curve.history) for curve in curves]
    limits = log_limits([rows for run in repeats for rows in run.values()], x, y)
    _dress(axes, x, y, limits)
    handles = []
    styles = curve_styles([curve.method for curve in curves], known)
    for curve, run, style in zip(curves, repeats, styles, strict=True):
        color, style = style["color"], style | {"linewidth": 1.5}
        handles.append(Line2D([], [], label=curve.legend, marker="x" if curve.diverged else "", **style))
        if limits is None:
            continue
        sound = [rows for number, rows in run.items() if number not in curve.diverged]
        if (mean := band(sound, x, y)) is not None:
            # Clipped, because the renderer overflows on the way to a point hundreds of decades away.
            middle, low, high = (
                np.minimum(v, limits[1] * HEADROOM) for v in (mean.mean, mean.low, mean.high)
            )
            axes.plot(mean.x, middle, marker="o" if mean.x.size == 1 else "", **style)
            if len(sound) > 1:
                axes.fill_between(mean.x, low, high, color=color, alpha=0.18, linewidth=0)
        for number in curve.diverged & run.keys():
            across, up = until_off_scale(*positive_points(run[number], x, y), limits[1])
            axes.plot(across, up, color=color, linewidth=0.6, alpha=0.6)
            axes.plot(across[-1:], up[-1:], color=color, marker="x", markersize=6, clip_on=False)
    axes.set_xlim(left=0)
    return handles


def add_legend(figure: Figure, handles: Sequence[Line2D]) -> None:
    """Lengthen a figure with `layout="constrained"`, and put one legend under all its panels."""
    labels = [textwrap.fill(str(handle.get_label()), 85) for handle in handles]
    # About 16 characters fit in an inch, and a handle takes the room of 9.
    columns = max(1, min(len(labels), int(16 * figure.get_figwidth() / (max(map(len, labels)) + 9))))
    lines = sum(label.count("\n") + 1 for label in labels)
    figure.set_figheight(figure.get_figheight() + 0.18 * math.ceil(lines / columns))
    legend = figure.legend(
        handles,
        [""] * len(labels),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=8,
        handlelength=3,
    )
    # Set afterwards: Matplotlib may hide a label that starts with "_", and reads "$" as mathematics.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, usetex=False)


def comparison_figure(curves: Sequence[Curve], x: str, known: dict[str, Style] | None = None) -> Figure:
    """The gradient mapping and the gap against `x`, as wide as the text of a journal page."""
    columns = shown_columns(curves)
    figure = Figure(figsize=(PAGE_WIDTH, 2.7), layout="constrained")
    for axes, column in zip(figure.subplots(1, len(columns), squeeze=False)[0], columns, strict=True):
        handles = draw_curves(axes, curves, x, column, known)
        if x == "seconds" and all(curve.history["seconds"].max() < NOISY_SECONDS for curve in curves):
            axes.set_xlabel("Seconds (too few to rank the runs)")
    add_legend(figure, handles)
    return figure


def render(figure: Figure, kind: str) -> bytes:
    """The figure as a "png" or a "pdf". Its fonts are TrueType, because publishers refuse Type 3."""
    logging.getLogger("fontTools").setLevel(logging.WARNING)  # it lists every glyph that it embeds
    options: dict[str, Any] = {"metadata": {"CreationDate": None}} if kind == "pdf" else {}
    with warnings.catch_warnings(), matplotlib.rc_context({"pdf.fonttype": 42}):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(file := io.BytesIO(), format=kind, dpi=300, **options)
    return file.getvalue()


def _dress(axes: Axes, x: str, y: str, limits: tuple[float, float] | None) -> None:
    axes.set_xlabel(AXIS_LABELS.get(x, x), fontsize=9)
    axes.set_ylabel(AXIS_LABELS.get(y, y), fontsize=9)
    axes.spines[["top", "right"]].set_visible(False)
    if limits is None:
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "no positive values", ha="center", color="0.4", transform=axes.transAxes)
        return
    axes.set_yscale("log")
    axes.set_ylim(limits)
    axes.yaxis.set_major_locator(FixedLocator(decade_ticks(limits)))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: power_label(value)))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=x != "seconds"))
    axes.xaxis.set_major_formatter("{x:g}" if x == "seconds" else EngFormatter(sep=""))
    axes.tick_params(labelsize=8)
    axes.grid(color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)
