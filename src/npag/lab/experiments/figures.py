"""Running a figure: each curve is an ordinary run, under one MLflow parent."""

import math
import posixpath
from dataclasses import replace

from npag.engine.method import check_fit
from npag.errors import InputError
from npag.lab.experiments.figure_page import figure_sections, summary_table
from npag.lab.experiments.layout import Entrant, Figure
from npag.lab.experiments.session import Session
from npag.lab.report.manifest import Manifest
from npag.lab.report.runs import curves_of
from npag.lab.report.sources import load_run
from npag.lab.run.instance import load_instance
from npag.lab.storage.files import csv_text
from npag.lab.sweeps.parent_curves import summary_curves
from npag.lab.sweeps.plan import plan_job
from npag.lab.sweeps.request import Variant
from npag.lab.sweeps.values import check_value
from npag.lab.sweeps.work import Grid

TUNING_REPEATS, VALUE = 3, "mean_log_grad"


def run_figure(session: Session) -> None:
    figure = Figure(session)
    for entrant in figure.entrants:  # a missing file should not wait for the first panel to end
        spec = session.compose(figure.overrides(entrant))
        check_value(VALUE, spec.settings)
        check_fit(spec.method, load_instance(spec).problem)
    with session.open():
        entrants = figure.entrants
        if figure.layout.retune:
            entrants = [_retune(session, figure, entrant) for entrant in entrants]
        places = [f"{entrant.panel}/{entrant.method}" for entrant in entrants]
        manifest = _run_all(session, figure, dict(zip(places, entrants, strict=True)))
        runs = [
            (entrant, replace(load_run(session.campaign.folder / str(job.folder)), label=entrant.label))
            for entrant, job in zip(entrants, manifest.jobs, strict=True)
        ]
        summary = summary_table(runs)
        named = curves_of([replace(run, label=place) for (_, run), place in zip(runs, places, strict=True)])
        session.publish(
            figure.layout.title,
            figure_sections(session.name, figure, runs, summary),
            summary_curves(None, named, []),
            {"summary.csv": csv_text(summary)},
            manifest,
        )


def _retune(session: Session, figure: Figure, entrant: Entrant) -> Entrant:
    """The best point of the grid, judged on another seed than the figure's, so no luck carries over."""
    candidates = figure.candidates(entrant)
    if len(candidates) == 1:
        return candidates[0]
    settings = session.compose(figure.overrides(entrant)).settings
    places = {f"tuning/{entrant.panel}/{entrant.method}/{k}": each for k, each in enumerate(candidates)}
    forced = {"repeats": min(TUNING_REPEATS, settings.repeats), "seed": settings.seed + 1}
    jobs = _run_all(session, figure, places, **forced).jobs
    best = min(jobs, key=lambda job: math.inf if job.value is None else job.value)
    return candidates[best.number]


def _run_all(session: Session, figure: Figure, places: dict[str, Entrant], **forced: int) -> Manifest:
    campaign, prefix = session.campaign, "tuning " if forced else ""
    planned = [
        plan_job(
            campaign.compose,
            Variant({}, figure.overrides(entrant, **forced)),
            name=f"{prefix}{entrant.panel}: {entrant.label}",
            place=place,
        )
        for place, entrant in places.items()
    ]
    grid = Grid(campaign.folder, campaign.ledger, planned, VALUE, within=posixpath.commonpath(list(places)))

    def stop_at_a_failure() -> None:
        for job in grid.manifest().jobs:
            if job.state == "FAIL":
                raise InputError(f"{planned[job.number].name} failed: {job.error}")

    campaign.work_off(grid, stop_at_a_failure)
    return campaign.manifest(grid)
