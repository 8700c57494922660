"""The curves of a multirun's parent, which MLflow shows while its children are collapsed."""

import itertools
import math
import re
from collections.abc import Sequence

from npag.lab.report.curves import Curve, band, split_repeats
from npag.lab.report.manifest import StudyRecord
from npag.lab.tracking.curves import LOGARITHMIC, Curves, with_logarithms


def summary_curves(best: Curve | None, compared: Sequence[Curve], studies: Sequence[StudyRecord]) -> Curves:
    """The best run's curves under the usual names, each compared run's under its own, and the searches."""
    named = [("", best)] if best else []
    if len(compared) > 1:
        named += list(zip(_suffixes([curve.label for curve in compared]), compared, strict=True))
    curves: Curves = {}
    for (suffix, curve), metric in itertools.product(named, LOGARITHMIC):
        repeats = split_repeats(curve.history)
        sound = [rows for number, rows in repeats.items() if number not in curve.diverged]
        if mean := band(sound or list(repeats.values()), "samples", metric):
            curves[metric + suffix] = list(zip(mean.x, mean.mean, strict=True))
    suffixes = _suffixes([study.name for study in studies]) if len(studies) > 1 else [""]
    for suffix, study in zip(suffixes, studies, strict=False):
        numbers = [trial.number for trial in study.trials]
        values = [math.inf if trial.value is None else trial.value for trial in study.trials]
        curves[f"trial_value{suffix}"] = list(zip(numbers, values, strict=True))
        curves[f"best_value{suffix}"] = list(zip(numbers, itertools.accumulate(values, min), strict=True))
    return with_logarithms(curves)


def _suffixes(labels: Sequence[str]) -> list[str]:
    """Distinct endings for metric names. MLflow allows few characters, and groups charts at a slash."""
    names = [
        re.sub(r"[^\w.\-]+", " ", label.replace("η", "eta"))[:200].strip(" .") or "run" for label in labels
    ]
    return [f"/{name} {k}" if names.count(name) > 1 else f"/{name}" for k, name in enumerate(names, start=1)]
