"""`experiment=rates`: how the samples grow, beside the exponents of the theory's upper bounds."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from npag import checks, problems
from npag.errors import InputError
from npag.lab.experiments.rate_studies import BOUNDS, Study, measure
from npag.lab.experiments.rates_page import rates_sections
from npag.lab.experiments.session import Session, as_mapping, read_block
from npag.lab.storage.files import csv_text
from npag.lab.tracking.curves import Curves, finite


@dataclass(frozen=True)
class _Block:
    title: str
    quick: bool
    rates: Any


def run_rates(session: Session) -> None:
    spec, block = session.spec, read_block(_Block, session.paper, "paper")
    if spec.data.name != "gaussian_stream":
        raise InputError(f"experiment={session.name} draws its own data, and takes no data={spec.data.name}.")
    for key in session.given:
        if key.partition(".")[0] not in (
            "experiment",
            "paper",
            "data",
            "tracking",
            "seed",
            "repeats",
            "jobs",
        ):
            raise InputError(
                f"experiment={session.name} sets {key} itself. Its own keys are under paper.rates."
            )
    studies = {kind: _study(kind, values) for kind, values in as_mapping(block.rates, "paper.rates").items()}
    if not any(study.estimators for study in studies.values()):
        raise InputError("paper.rates names no estimator, so there is nothing to measure.")
    stream, settings = problems.gaussian_stream(**spec.data.values), spec.settings
    if block.quick:
        studies = {kind: replace(study, values=study.values[:2]) for kind, study in studies.items()}
        settings = settings if "repeats" in session.given else replace(settings, repeats=2)
    points = [
        (kind, name, v) for kind, study in studies.items() for name in study.estimators for v in study.values
    ]
    with session.open():
        rows = []
        for number, (kind, estimator, value) in enumerate(points, 1):
            with _warnings_only():
                found = measure(kind, studies[kind], value, estimator, stream, settings)
            mean = np.mean([each["samples"] for each in found])
            print(f"[{number}/{len(points)}] {kind} {value}, {estimator}: {mean:.3g} samples", flush=True)
            rows += found
        runs = pd.DataFrame(rows)
        means = mean_table(runs)
        slopes = slope_table(means)
        files = {"rates.csv": csv_text(runs), "slopes.csv": csv_text(slopes)}
        session.publish(
            block.title, rates_sections(means, slopes, block.quick), _curves(means, slopes), files
        )


def mean_table(runs: pd.DataFrame) -> pd.DataFrame:
    """Means over the repeats. `reached` is the share that met the precision."""
    return (
        runs.drop(columns="repeat").groupby(["study", "estimator", "value"], sort=False).mean().reset_index()
    )


def slope_table(means: pd.DataFrame) -> pd.DataFrame:
    """Least squares on logarithms, over the points at which every repeat met the precision."""
    rows = []
    for (kind, estimator), points in means.groupby(["study", "estimator"], sort=False):
        points = points[(points["reached"] == 1) & (points["samples"] > 0)]
        fits = {
            name: np.polyfit(np.log(points["value"]), np.log(points[column]), 1)[0]
            if len(points) > 1
            else math.nan
            for name, column in (("slope", "samples"), ("iterations_slope", "iterations"))
        }
        bound = BOUNDS[str(kind)][str(estimator)]
        rows.append({"study": kind, "estimator": estimator, **fits, "bound": bound, "points": len(points)})
    return pd.DataFrame(rows)


def _study(kind: str, values: Any) -> Study:
    key = f"paper.rates.{kind}"
    checks.one_of("study in paper.rates", kind, BOUNDS)
    study = read_block(Study, values, key)
    for estimator in study.estimators:
        checks.one_of(f"estimator in {key}", estimator, BOUNDS[kind])
    for value in study.values:
        checks.whole(f"Each of {key}.values", value, at_least=2)
    if len(set(study.values)) < 2:
        raise InputError(f"{key}.values needs at least two different numbers, to fit a slope.")
    checks.positive(f"{key}.reduction", study.reduction)
    checks.whole(f"{key}.rows", study.rows, at_least=2)
    return replace(study, values=tuple(sorted(set(study.values))))


def _curves(means: pd.DataFrame, slopes: pd.DataFrame) -> Curves:
    curves: Curves = {}
    for row in means.to_dict("records"):
        name = f"samples_by_{row['study']}/{row['estimator']}"
        curves.setdefault(name, []).append((row["value"], row["samples"]))
    for row in slopes.to_dict("records"):
        curves[f"slope_by_{row['study']}/{row['estimator']}"] = [(0, row["slope"])]
    return finite(curves)


@contextmanager
def _warnings_only() -> Iterator[None]:
    log = logging.getLogger("npag")
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        yield
    finally:
        log.setLevel(level)
