"""What a report says about runs and studies."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from npag.lab.report.curves import Curve, split_repeats
from npag.lab.report.facts import final_table, origin_section, parameter_table
from npag.lab.report.manifest import Entry, Manifest, StudyRecord
from npag.lab.report.page import Plate, Section, Table, write_page
from npag.lab.report.panels import CAPTION, comparison_figure
from npag.lab.report.ranking import remarks, tuned_methods, verdicts, warnings, winner_rows, winners
from npag.lab.report.runs import Run, by_problem, curves_of, setting_text
from npag.lab.report.search_map import VALUE_LABELS, search_figure
from npag.lab.report.styles import Style, method_styles
from npag.lab.report.suite import suite_sections
from npag.lab.report.tolerances import (
    spanning_tolerances,
    tolerance_table,
    verdicts_at_fixed_settings,
)
from npag.lab.storage.files import flatten
from npag.lab.storage.outputs import UNFINISHED

MOST_CURVES = 20
LISTED_TRIALS = 5


def write_report(
    folder: Path,
    runs: Sequence[Run],
    manifests: Sequence[Manifest] = (),
    tolerances: Sequence[float] | None = None,
) -> list[Path]:
    """Compare `runs`, each problem in a section of its own, and show the multiruns' studies and failures."""
    groups, known = by_problem(runs), method_styles(run.result["method"] for run in runs)
    suite = manifests[0].suite if len(manifests) == 1 and all(run.problem for run in runs) else None
    studies = [study for manifest in manifests for study in manifest.studies]
    if suite:
        sections, title = suite_sections(runs, suite, manifests[0], known), "npag suite"
    else:
        sections = [
            winners_section(manifest, suffix)
            for manifest, suffix in _numbered([m for m in manifests if winners(m)])
        ]
        sections += [
            comparison_section(group, tolerances, suffix, known) for group, suffix in _numbered(groups)
        ]
        sections += [study_section(study, suffix) for study, suffix in _numbered(studies)]
        title = f"npag report: {', '.join(dict.fromkeys(group[0].title for group in groups)) or 'no results'}"
    if failures := _failures([job for manifest in manifests for job in manifest.jobs], "Job"):
        sections.append(Section("Jobs without a result", warnings=failures))
    return write_page(folder, title, [*sections, origin_section(runs, manifests)])


def winners_section(manifest: Manifest, suffix: str) -> Section:
    methods = tuned_methods(manifest.studies)
    section = Section("Winners", [*remarks(methods)[0], *verdicts(manifest)])
    section.warnings = [
        f"{study.name} is shown on the seed that it was tuned on, which flatters it."
        for study, _ in winners(manifest)
        if not study.fresh
    ]
    value = VALUE_LABELS.get(manifest.studies[0].value, manifest.studies[0].value)
    caption = (
        f"{value}, where lower is better. On fresh seeds, the repeats' mean and standard deviation. "
        "The curves below are the winners' on those seeds."
    )
    section.tables.append(Table(f"winners{suffix}", winner_rows(methods), caption))
    return section


def comparison_section(
    runs: Sequence[Run],
    tolerances: Sequence[float] | None,
    suffix: str = "",
    known: dict[str, Style] | None = None,
) -> Section:
    """The curves and the tables for runs on one problem. `suffix` ends the names of its files."""
    curves = curves_of(runs)
    section = Section(f"Comparison: {runs[0].title}", notes=_description(runs[0]))
    if any(run.result.get("status") == UNFINISHED for run in runs):
        section.warnings.append("A run that is marked unfinished is shown as far as its last checkpoint.")
    references = [run.result["reference"]["value"] for run in runs if run.result.get("reference")]
    if references and not math.isclose(min(references), max(references), rel_tol=1e-12):
        section.warnings.append(
            f"These runs measure their gaps from different references, from {min(references):.12g} to "
            f"{max(references):.12g}. Compare their gradient mappings instead."
        )
    if any(run.result.get("estimated") for run in runs):
        section.notes.append("The figures are estimates from a held-out sample of the stream.")
    drawn = curves
    if len(curves) > MOST_CURVES:
        drawn = sorted(curves, key=_rank)[:MOST_CURVES]
        section.notes.append(f"The figures show the {MOST_CURVES} of {len(curves)} runs that ended lowest.")
    section.plates = [
        Plate(f"{x}{suffix}", comparison_figure(drawn, x, known), CAPTION.format(x))
        for x in ("samples", "seconds")
    ]
    tolerances = sorted(set(tolerances or spanning_tolerances(curves)), reverse=True)
    section.tolerances[f"tolerances{suffix}"] = tolerance_table(curves, tolerances)
    if not any(run.tunings for run in runs):  # the repeats of a winner do not show its tuning's luck
        section.notes += verdicts_at_fixed_settings(curves, tolerances, MOST_CURVES)
    section.tables = [final_table(curves, suffix), parameter_table(curves, suffix)]
    return section


def study_section(study: StudyRecord, suffix: str = "") -> Section:
    values = [trial.value for trial in study.trials if trial.state != "RUNNING"]
    label = VALUE_LABELS.get(study.value, study.value)
    note = (
        f"Trials finished: {len(values)}. Diverged: {values.count(math.inf)}. Failed: {values.count(None)}."
    )
    doubts = warnings(study.name, [study]) + _failures(study.trials, "Trial")
    section = Section(f"Search: {study.name}", [note], doubts)
    if study.axes:
        caption = "Each point is a trial, and a lower value is better."
        section.plates.append(Plate(f"search{suffix}", search_figure(study), caption))
    ranked = sorted((t.value, t.number, t.params) for t in study.trials if t.value not in (None, math.inf))
    if ranked:
        section.rows = [["Best trials", label, *study.axes]] + [
            [str(number), *map(_cell, [value, *(params[key] for key in study.axes)])]
            for value, number, params in ranked[:LISTED_TRIALS]
        ]
    return section


def _numbered(items: Sequence) -> list[tuple]:
    return [(item, f"_{number}" if len(items) > 1 else "") for number, item in enumerate(items, start=1)]


def _description(run: Run) -> list[str]:
    settings = flatten(run.result["problem"].get("parameters") or {})
    notes = [
        ", ".join(setting_text(key, value) for key, value in settings.items() if value is not None),
        (run.result["data"] or {}).get("summary"),
    ]
    return [note for note in [*notes, reference_note(run)] if note]


def reference_note(run: Run) -> str | None:
    reference = run.result.get("reference")
    return reference and f"Gaps are measured from {reference['value']:.12g} ({reference['kind']})."


def _failures(entries: Sequence[Entry], noun: str) -> list[str]:
    numbers: dict[str, list[str]] = {}
    for entry in entries:
        if entry.state == "FAIL":
            numbers.setdefault(str(entry.error), []).append(str(entry.number))
    return [f"{noun} {', '.join(failed)} failed: {error}" for error, failed in numbers.items()]


def _rank(curve: Curve) -> tuple[int, float]:
    ends = [rows["grad_mapping_norm"].iloc[-1] for rows in split_repeats(curve.history).values()]
    return len(curve.diverged), float(np.nan_to_num(np.max(ends), nan=math.inf))


def _cell(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
