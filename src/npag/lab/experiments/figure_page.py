"""A figure's panels and tables."""

import math
from collections.abc import Sequence

import matplotlib.figure
import numpy as np
import pandas as pd

from npag.lab.experiments.layout import Entrant, Figure
from npag.lab.report.curves import Curve
from npag.lab.report.page import Plate, Section
from npag.lab.report.panels import CAPTION, PAGE_WIDTH, draw_curves
from npag.lab.report.runs import Run, curves_of
from npag.lab.report.sections import reference_note
from npag.lab.report.tolerances import NOT_REACHED, spanning_tolerances, tolerance_table
from npag.lab.sweeps.values import trial_value

Runs = Sequence[tuple[Entrant, Run]]

_MOST_TOLERANCES = 3  # a fourth leaves the labels no room
_HEADS = ["Run", "Diverged", "Final gradient mapping", "Final gap", "Mean log10 mapping"]


def summary_table(runs: Runs) -> pd.DataFrame:
    """One row a curve. The final figures are medians over the repeats that did not diverge."""
    rows = []
    for entrant, run in runs:
        repeats = run.result["repeats"]
        sound = [repeat for repeat in repeats if repeat["status"] != "diverged"]
        finals = {
            name: np.median(np.array([repeat[name] for repeat in sound] or [None], dtype=float))
            for name in ("grad_mapping_norm", "objective_gap")
        }
        rows.append(
            {"panel": entrant.panel, "method": entrant.method, "label": entrant.label}
            | {key: entrant.settings.get(key, math.nan) for key in ("eta", "C", "L")}
            | {"repeats": len(repeats), "diverged": len(repeats) - len(sound), **finals}
            | {"mean_log_grad": trial_value("mean_log_grad", run.result, run.history)}
        )
    return pd.DataFrame(rows)


def figure_sections(name: str, figure: Figure, runs: Runs, summary: pd.DataFrame) -> list[Section]:
    layout = figure.layout
    by_panel = {key: [run for entrant, run in runs if entrant.panel == key] for key in figure.panels}
    curves = {key: curves_of(own) for key, own in by_panel.items()}
    settings = "re-tuned on its grids" if layout.retune else "those of the experiment's file and overrides"
    top = Section(
        "The figure",
        [f"After Zhang and Xiao. Repeats: {summary['repeats'].max()}. The parameters are {settings}."],
        ["This is the quick setting, which shows only that the experiment runs."] if layout.quick else [],
        [Plate(name, _draw(figure, curves, by_panel), CAPTION.format("samples"))],
    )
    sections = [top]
    for key, panel in figure.panels.items():
        result = by_panel[key][0].result
        notes = [
            result["data"]["summary"],
            "Final figures are medians over the repeats that did not diverge.",
            reference_note(by_panel[key][0]),
        ]
        section = Section(panel.title, [note for note in notes if note])
        section.tolerances[key] = tolerance_table(
            curves[key], spanning_tolerances(curves[key])[:_MOST_TOLERANCES]
        )
        section.rows = [_HEADS, *map(_cells, summary[summary["panel"] == key].to_dict("records"))]
        sections.append(section)
    return sections


def _cells(row: dict) -> list[str]:
    numbers = (row[name] for name in ("grad_mapping_norm", "objective_gap", "mean_log_grad"))
    texts = (f"{number:.3g}" if math.isfinite(number) else NOT_REACHED for number in numbers)
    return [row["label"], f"{row['diverged']}/{row['repeats']}", *texts]


def _draw(
    figure: Figure, curves: dict[str, list[Curve]], runs: dict[str, list[Run]]
) -> matplotlib.figure.Figure:
    """A column for each panel, with its own legend, since settings and divergences differ between panels."""
    metrics = figure.layout.metrics
    heights = [2.5] * len(metrics) + [0.17 * max(map(len, curves.values()))]
    drawn = matplotlib.figure.Figure(
        figsize=(PAGE_WIDTH / 2 * len(curves), sum(heights) + 0.4), layout="constrained"
    )
    grid = drawn.subplots(len(heights), len(curves), squeeze=False, height_ratios=heights)
    for (key, panel), (*column, below) in zip(figure.panels.items(), grid.T, strict=True):
        for axes, metric in zip(column, metrics, strict=True):
            handles = draw_curves(axes, curves[key], "samples", metric)
        data = runs[key][0].result["data"]
        source = f"{data['name']:.40}, {data['rows'] or 'endless'} \N{MULTIPLICATION SIGN} {data['columns']}"
        column[0].set_title(panel.title, fontsize=9, pad=15, parse_math=False)
        column[0].text(
            0.5, 1.03, source, fontsize=6.5, color="0.35", ha="center", transform=column[0].transAxes,
            parse_math=False, in_layout=False,
        )  # fmt: skip
        below.set_axis_off()
        legend = below.legend(
            handles=handles, loc="upper left", bbox_to_anchor=(-0.15, 1.15), frameon=False, fontsize=7.5,
            handlelength=3,
        )  # fmt: skip
        legend.set_in_layout(False)
    return drawn
