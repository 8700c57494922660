"""The suite's report: a performance profile, a table of problem by method, and each problem's curves."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from npag.lab.process.console import aligned
from npag.lab.report.curves import settling_row, split_repeats
from npag.lab.report.facts import final_table, parameter_table
from npag.lab.report.manifest import Manifest, StudyRecord, Suite
from npag.lab.report.page import Plate, Section, Table
from npag.lab.report.panels import CAPTION, PAGE_WIDTH, add_legend, comparison_figure
from npag.lab.report.ranking import remarks, tuned_methods, verdicts, winner_rows
from npag.lab.report.runs import Run, curves_of
from npag.lab.report.styles import Style, curve_styles
from npag.lab.report.tolerances import NOT_REACHED

# The shares of the starting gap that may be left, as in Moré and Wild's test.
SHARES = (1e-2, 1e-5)
# A method that needs at most this many times the lowest passes may have a star, however steady the best is.
_LEVEL_WITH = 1.25

# For each problem and method, each repeat's passes, which are infinite if it did not solve the problem.
Passes = dict[str, dict[str, list[float]]]


def passes_to(share: float, runs: Sequence[Run], suite: Suite) -> Passes:
    needed: Passes = {}
    for problem in suite.problems:
        own = [run for run in runs if run.problem == problem]
        known = [run.history["objective"].min() for run in own]
        known += [run.result["reference"]["value"] for run in own if run.result["reference"]]
        lowest = min((value for value in known if math.isfinite(value)), default=math.nan)
        needed[problem] = {}
        for run in own:
            needed[problem].setdefault(str(run.label), []).extend(_passes(run, lowest, share))
    return needed


def profile(needed: Passes, method: str) -> np.ndarray:
    """On each problem, the method's median over the best method's: Dolan and Moré's ratios."""
    ratios = []
    for by_method in needed.values():
        medians = {name: max(float(np.median(passes)), 1e-300) for name, passes in by_method.items()}
        own = medians.get(method, math.inf)
        ratios.append(own / min(medians.values()) if own < math.inf else math.inf)
    return np.array(ratios)


def standings(runs: Sequence[Run], suite: Suite, manifest: Manifest) -> str:
    needed = passes_to(SHARES[-1], runs, suite)
    doubt = _why_no_stars(needed, manifest)
    table = aligned(_table(needed, suite, with_stars=not doubt))
    return "\n".join([f"Passes until the gap stays below {SHARES[-1]:g} of its start", table, *doubt])


def suite_sections(
    runs: Sequence[Run], suite: Suite, manifest: Manifest, known: dict[str, Style]
) -> list[Section]:
    needed, studies = {share: passes_to(share, runs, suite) for share in SHARES}, manifest.studies
    doubt = _why_no_stars(needed[SHARES[0]], manifest)
    trials = max((len(study.trials) for study in studies), default=0)
    tuning = f"Each method had up to {trials} trials on each problem." if studies else "No method was tuned."
    top = Section("Performance profile", [tuning, *doubt, *verdicts(manifest)])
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
            f"Passes until the gap stays below {share:g} of its start: the median of all the repeats. "
            "A dash is beyond the budget, and a count says how many got there if not all did."
        ) + " A star marks those that were the quickest in these runs, slowest repeat included." * (not doubt)
        top.tables.append(Table(f"passes_{share:.0e}", _table(passes, suite, with_stars=not doubt), caption))
    return [top, *(_problem_section(name, runs, suite, studies, known) for name in suite.problems)]


def _passes(run: Run, lowest: float, share: float) -> list[float]:
    passes = []
    for number, rows in split_repeats(run.history).items():
        gaps, status = rows["objective"] - lowest, run.result["repeats"][number]["status"]
        met = settling_row(rows, gaps, share * gaps.iloc[0], status == "converged")
        samples = math.inf if met is None or status == "diverged" else met["samples"]
        passes.append(samples / run.result["problem"]["pass_samples"])
    return passes


def _why_no_stars(needed: Passes, manifest: Manifest) -> list[str]:
    if manifest.studies:
        return ["Tuned methods get no stars, since only several tunings can rank them."]
    if any(len(passes) < 2 for by_method in needed.values() for passes in by_method.values()):
        return ["With one repeat a difference may be luck, so no method has a star."]
    return []


def _starred(by_method: dict[str, list[float]]) -> set[str]:
    """Those level with the best, both in the median and in the slowest repeat.

    The margin comes from the spread of the method whose slowest repeat is quickest. So no other method
    gains by its own noise. If the lowest median belongs to an erratic method, there is no clear best.
    """
    steadiest = min(by_method.values(), key=max, default=[math.inf])
    if (slowest := max(steadiest)) == math.inf:
        return set()
    margin = max(_LEVEL_WITH, slowest / min(steadiest)) if min(steadiest) else _LEVEL_WITH
    medians = {name: float(np.median(passes)) for name, passes in by_method.items()}
    lowest = min(medians.values())
    level = {
        name
        for name, passes in by_method.items()
        if medians[name] <= margin * lowest and min(passes) <= slowest and max(passes) <= margin * slowest
    }
    return level if any(medians[name] == lowest for name in level) else set()


def _table(needed: Passes, suite: Suite, with_stars: bool = True) -> list[list[str]]:
    rows = [["Problem", *suite.methods]]
    for problem, by_method in needed.items():
        starred, cells = _starred(by_method) if with_stars else set(), []
        for method in suite.methods:
            passes = by_method.get(method, [])
            if not passes:
                cells.append("unfit" if method in suite.unfit.get(problem, {}) else "no result")
                continue
            median, solved = float(np.median(passes)), sum(map(math.isfinite, passes))
            cell = f"{float(f'{median:.3g}'):g}" if median < math.inf else NOT_REACHED
            cells.append(
                cell
                + "*" * (method in starred)
                + f" ({solved} of {len(passes)})" * (0 < solved < len(passes))
            )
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
        axes.set_title(f"Until the gap stays below {share:g} of its start", fontsize=9)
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
    methods = tuned_methods([study for study in studies if study.fixed["problem"] == name])
    gains, section.warnings = remarks(methods)
    section.notes += gains
    if own:
        problem, data, curves = own[0].result["problem"], own[0].result["data"], curves_of(own)
        kind = f"of depth {problem['depth']}, {'convex' if problem['convex'] else 'not known to be convex'}"
        section.notes[:0] = [f"The problem {problem['name']}, {kind}.", *filter(None, [data["summary"]])]
        suffix = "_" + "".join(letter if letter.isalnum() else "_" for letter in name)
        section.plates = [
            Plate(f"samples{suffix}", comparison_figure(curves, "samples", known), CAPTION.format("samples"))
        ]
        section.tables = [final_table(curves, suffix), parameter_table(curves, suffix)]
        if methods:
            caption = f"Each tuning's winner and its {studies[0].value}, where lower is better."
            section.tables.insert(0, Table(f"winners{suffix}", winner_rows(methods), caption))
    return section
