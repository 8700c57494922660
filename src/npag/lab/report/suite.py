"""The suite's report: a performance profile, a table of problem by method, and each problem's curves."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from npag.lab.console import aligned
from npag.lab.report.curves import split_repeats
from npag.lab.report.facts import final_table, parameter_table
from npag.lab.report.manifest import StudyRecord, Suite
from npag.lab.report.page import Plate, Section, Table
from npag.lab.report.panels import CAPTION, PAGE_WIDTH, add_legend, comparison_figure
from npag.lab.report.runs import Run, curves_of
from npag.lab.report.spread import is_within_spread
from npag.lab.report.styles import Style, curve_styles
from npag.lab.report.tolerances import NOT_REACHED

# The shares of the starting gap that may be left, as in Moré and Wild's test.
SHARES = (1e-2, 1e-5)

# For each problem and method, each repeat's passes, which are infinite if it never got there.
Passes = dict[str, dict[str, list[float]]]


def passes_to(share: float, runs: Sequence[Run], suite: Suite) -> Passes:
    needed: Passes = {}
    for problem in suite.problems:
        own = [run for run in runs if run.problem == problem]
        known = [run.history["objective"].min() for run in own]
        known += [run.result["reference"]["value"] for run in own if run.result["reference"]]
        lowest = min((value for value in known if math.isfinite(value)), default=math.nan)
        needed[problem] = {str(run.label): _passes(run, lowest, share) for run in own}
    return needed


def profile(needed: Passes, method: str) -> np.ndarray:
    """On each problem, the method's median over the best method's: Dolan and Moré's ratios."""
    ratios = []
    for by_method in needed.values():
        medians = {name: max(float(np.median(passes)), 1e-300) for name, passes in by_method.items()}
        own = medians.get(method, math.inf)
        ratios.append(own / min(medians.values()) if own < math.inf else math.inf)
    return np.array(ratios)


def standings(runs: Sequence[Run], suite: Suite) -> str:
    rows = _table(passes_to(SHARES[-1], runs, suite), suite)
    return f"Passes until {SHARES[-1]:g} of the starting gap is left\n{aligned(rows)}"


def suite_sections(
    runs: Sequence[Run], suite: Suite, studies: Sequence[StudyRecord], known: dict[str, Style]
) -> list[Section]:
    needed = {share: passes_to(share, runs, suite) for share in SHARES}
    trials = max((len(study.trials) for study in studies), default=0)
    tuning = f"Each method had up to {trials} trials on each problem." if studies else "No method was tuned."
    top = Section("Performance profile", [tuning])
    if studies and all(study.fresh for study in studies if study.winner):
        top.notes.append("Each winner is shown on seeds that it was not tuned on.")
    elif studies:
        top.warnings.append(
            "Some winners are shown on the seed that they were tuned on, which flatters them."
        )
    if any(run.result["status"] in ("interrupted", "unfinished") for run in runs):
        top.warnings.append("Some runs are unfinished.")
    caption = (
        "The share of the problems on which a method closes the starting gap to the "
        "stated part, within a factor "
        "of the samples that the best method needed there. Higher and further left is better."
    )
    top.plates.append(Plate("profile", _profile_figure(needed, runs, suite, known), caption))
    for share, passes in needed.items():
        caption = (
            f"Passes until {share:g} of the starting gap is left: the median of all the repeats. A dash is "
            "beyond the budget. A star marks the best, and those within the spread of it."
        )
        top.tables.append(Table(f"passes_{share:.0e}", _table(passes, suite), caption))
    return [top, *(_problem_section(name, runs, suite, studies, known) for name in suite.problems)]


def _passes(run: Run, lowest: float, share: float) -> list[float]:
    passes = []
    for number, rows in split_repeats(run.history).items():
        gaps = rows["objective"] - lowest
        met = rows["samples"][gaps <= share * gaps.iloc[0]]
        is_sound = len(met) and run.result["repeats"][number]["status"] != "diverged"
        passes.append(met.iloc[0] / run.result["problem"]["pass_samples"] if is_sound else math.inf)
    return passes


def _table(needed: Passes, suite: Suite) -> list[list[str]]:
    rows = [["Problem", *suite.methods]]
    for problem, by_method in needed.items():
        best, cells = min(by_method.values(), key=lambda passes: float(np.median(passes)), default=[]), []
        for method in suite.methods:
            passes = by_method.get(method, [])
            if not passes:
                cells.append("unfit" if method in suite.unfit.get(problem, {}) else "no result")
            elif (median := float(np.median(passes))) == math.inf:
                cells.append(NOT_REACHED)
            else:
                # One wild repeat passes Welch's test, however far behind all the others are.
                is_level = bool(min(passes) <= max(best)) and is_within_spread(best, passes)
                cells.append(f"{float(f'{median:.3g}'):g}" + "*" * is_level)
        rows.append([problem, *cells])
    return rows


def _profile_figure(
    needed: dict[float, Passes], runs: Sequence[Run], suite: Suite, known: dict[str, Style]
) -> Figure:
    methods = {run.label: run.result["method"] for run in runs}
    shown = [name for name in suite.methods if name in methods]
    styles = curve_styles([methods[name] for name in shown], known)
    figure = Figure(figsize=(PAGE_WIDTH, 2.9), layout="constrained")
    panels, handles = figure.subplots(1, len(needed), sharey=True), list[Line2D]()
    for axes, (share, passes) in zip(panels, needed.items(), strict=True):
        ratios = [np.sort(profile(passes, name)) for name in shown]
        end, handles = 2 * max([2, *(ratio for each in ratios for ratio in each if ratio < math.inf)]), []
        for name, each, style in zip(shown, ratios, styles, strict=True):
            steps = np.unique([1, *each[each < math.inf], end])
            solved = np.searchsorted(each, steps, side="right") / len(each)
            handles += axes.step(steps, solved, where="post", label=name, linewidth=1.5, **style)
        axes.set(xscale="log", xlim=(1, end), ylim=(-0.02, 1.02))
        ticks = [tick for tick in (1, 2, 5, 10, 20, 50, 100, 1000, 10_000) if tick <= end]
        axes.set_xticks(ticks, map(str, ticks))
        axes.xaxis.set_minor_locator(NullLocator())
        axes.set_title(f"Until {share:g} of the gap is left", fontsize=9)
        axes.set_xlabel("Samples, over the best method's", fontsize=9)
        axes.tick_params(labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.9", linewidth=0.6)
    panels[0].set_ylabel("Share of the problems", fontsize=9)
    if handles:
        add_legend(figure, handles)
    return figure


def _problem_section(
    name: str, runs: Sequence[Run], suite: Suite, studies: Sequence[StudyRecord], known: dict[str, Style]
) -> Section:
    own = [run for run in runs if run.problem == name]
    section = Section(
        name, [f"{method} was not run. {why}" for method, why in suite.unfit.get(name, {}).items()]
    )
    section.warnings = [
        text for study in studies if study.fixed["problem"] == name for text in study.warnings()
    ]
    if own:
        problem, data, curves = own[0].result["problem"], own[0].result["data"], curves_of(own)
        kind = f"of depth {problem['depth']}, {'convex' if problem['convex'] else 'not known to be convex'}"
        section.notes[:0] = [f"The problem {problem['name']}, {kind}.", *filter(None, [data["summary"]])]
        suffix = "_" + "".join(letter if letter.isalnum() else "_" for letter in name)
        section.plates = [
            Plate(f"samples{suffix}", comparison_figure(curves, "samples", known), CAPTION.format("samples"))
        ]
        section.tables = [final_table(curves, suffix), parameter_table(curves, suffix)]
    return section
