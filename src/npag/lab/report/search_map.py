"""Where a study looked, and what it found there."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as PlotAxis
from matplotlib.colors import BoundaryNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from npag.lab.report.manifest import Axis, Entry, StudyRecord
from npag.lab.report.panels import PAGE_WIDTH, add_legend
from npag.lab.report.runs import SYMBOLS
from npag.lab.report.styles import COLORS

VALUE_LABELS = {
    "mean_log_grad": "Mean log₁₀ gradient mapping",
    "final_gap": "Final objective gap",
    "samples_to_tol": "Samples to the tolerance",
}
MARKS: dict[str, dict[str, Any]] = {
    "best": {"marker": "*", "markersize": 15, "markerfacecolor": "none", "color": "black"},
    "diverged": {"marker": "x", "markersize": 6, "color": COLORS[1]},
    "failed": {"marker": "+", "markersize": 7, "color": "0.45"},
}


def search_figure(study: StudyRecord) -> Figure:
    """A map over eta and C, or over any two keys searched alone; and the value against each other key."""
    keys = list(study.axes)
    pair = list(SYMBOLS) if SYMBOLS.keys() <= set(keys) else keys if len(keys) == 2 else []
    panels = ([pair] if pair else []) + [[key] for key in keys if key not in pair]
    columns = min(2, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(PAGE_WIDTH if columns == 2 else 4.4, 3 * rows), layout="constrained")
    finished = [trial for trial in study.trials if trial.state != "RUNNING"]
    marked = {
        "best": [study.winner] if study.winner else [],
        "diverged": [trial for trial in finished if trial.value == math.inf],
        "failed": [trial for trial in finished if trial.value is None],
    }
    scored = [trial for trial in finished if trial.value not in (None, math.inf)]
    for index, panel in enumerate(panels, start=1):
        _draw_panel(figure.add_subplot(rows, columns, index), study, panel, scored, marked)
    handles = [
        Line2D([], [], linestyle="", label=name if name == "best" else f"{len(trials)} {name}", **MARKS[name])
        for name, trials in marked.items()
        if trials
    ]
    if handles:
        add_legend(figure, handles)
    return figure


def _draw_panel(
    axes: Axes, study: StudyRecord, keys: list[str], scored: list[Entry], marked: dict[str, list[Entry]]
) -> None:
    def places(key: str, trials: list[Entry]) -> list[Any]:
        axis = study.axes[key]
        return [t.params[key] if axis.ends else (axis.choices or []).index(t.params[key]) for t in trials]

    for key, side in zip(keys, ("x", "y"), strict=False):
        _dress(axes, side, key, study.axes[key])
    values = [float(trial.value or 0) for trial in scored]
    label = VALUE_LABELS.get(study.value, study.value)
    dots: dict[str, Any] = {"s": 36, "edgecolors": "white", "linewidths": 0.4, "clip_on": False}
    if len(keys) == 1:
        axes.scatter(places(keys[0], scored), values, color=COLORS[0], **dots)
        wide = values and 0 < 100 * min(values) < max(values)
        axes.set_yscale("log" if wide else "linear")
        axes.set_ylabel(label, fontsize=9)
        axes.margins(y=0.1)
    elif scored:
        x, y = (places(key, scored) for key in keys)
        # Equal numbers of trials for each colour: on an even scale, all the good ones would look alike.
        levels = np.unique(np.quantile(values, np.linspace(0, 1, 8)))
        norm = BoundaryNorm(levels, 256, clip=True) if len(levels) > 2 else None
        points = axes.scatter(x, y, c=values, cmap="viridis", norm=norm, **dots)
        bar = axes.figure.colorbar(points, ax=axes, format="{x:.4g}", ticks=levels)
        bar.set_label(label, fontsize=9)
        bar.ax.tick_params(labelsize=8)
    for name, trials in marked.items():
        if not trials:
            continue
        style: dict[str, Any] = {"linestyle": "", "clip_on": False} | MARKS[name]
        if len(keys) == 2:
            axes.plot(*(places(key, trials) for key in keys), **style)
        elif name == "best":
            axes.plot(places(keys[0], trials), [min(values)], **style)
        else:  # these have no value, and sit on the panel's top edge
            top = axes.get_xaxis_transform()
            axes.plot(places(keys[0], trials), [1] * len(trials), transform=top, scaley=False, **style)
    axes.tick_params(labelsize=8, which="both")
    axes.grid(color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)


def _dress(axes: Axes, side: str, key: str, axis: Axis) -> None:
    drawn: PlotAxis = getattr(axes, f"{side}axis")
    drawn.set_label_text(SYMBOLS.get(key, key), fontsize=9, parse_math=False)
    if axis.ends is None:
        names = [str(choice) for choice in axis.choices or []]
        drawn.set_ticks(range(len(names)), names, parse_math=False)
        axes.set(**{f"{side}lim": (-0.5, len(names) - 0.5)})
        return
    low, high = axis.ends
    log = axis.log or (axis.choices is not None and low > 0 and high >= 30 * low)
    axes.set(**{f"{side}scale": "log" if log else "linear"})
    if low < high:
        pad = (high / low) ** 0.06 if log else 0.06 * (high - low)
        axes.set(**{f"{side}lim": (low / pad, high * pad) if log else (low - pad, high + pad)})
