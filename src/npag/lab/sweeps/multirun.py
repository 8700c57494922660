"""A multirun from start to end: plan, launch, summarise."""

import math
import shlex
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from npag.errors import InputError
from npag.lab import earlier
from npag.lab.console import row
from npag.lab.files import write_files
from npag.lab.report.manifest import MANIFEST, Manifest, Suite, read_manifest
from npag.lab.report.page import FIGURES, PAGE, TABLES
from npag.lab.report.ranking import verdicts, winners
from npag.lab.report.runs import Run, curves_of
from npag.lab.report.sections import MOST_CURVES, write_report
from npag.lab.report.sources import load_run, multirun_runs
from npag.lab.report.spread import mean_text
from npag.lab.report.suite import standings
from npag.lab.sweeps.campaign import Campaign
from npag.lab.sweeps.fresh import winners_grid, with_fresh_runs
from npag.lab.sweeps.journal import open_studies
from npag.lab.sweeps.parent import summary_curves
from npag.lab.sweeps.plan import Planned, plan_job, plan_studies
from npag.lab.sweeps.request import Request, read_request
from npag.lab.sweeps.study import JOURNAL, Study
from npag.lab.sweeps.summary import BEST, TRIALS, repeat_command, write_summary
from npag.lab.sweeps.work import Grid, Sweep

SAVE_SECONDS = 2


def run_multirun(campaign: Campaign) -> None:
    request = read_request(campaign.loader, campaign.config, campaign.arguments)
    planned = [plan_job(campaign.compose, variant, k) for k, variant in enumerate(request.variants)]
    choices = campaign.config.hydra.runtime.choices
    name = (
        f"{choices.get('experiment') or choices.get('sweep') or 'multirun'} on {planned[0].spec.problem.name}"
    )
    compare(campaign, request, planned, name, (choices.get("sweep") or "study") if request.sampler else None)


def compare(
    campaign: Campaign,
    request: Request,
    planned: list[Planned],
    name: str,
    family: str | None,
    words: list[str] | None = None,
    suite: Suite | None = None,
) -> None:
    """Run each planned job, or tune each, and report them. `family` and `words` name the folder."""
    plans = plan_studies(request, planned, campaign.compose) if request.sampler else []
    with campaign.claim(has_studies=bool(plans), family=family, words=words):
        folder, studies, reruns = campaign.folder, list[Study](), None
        work: Grid | Sweep
        if plans:
            studies, key = open_studies(folder, plans, campaign.relatives)
            _announce(studies, request)
            work = Sweep(folder, studies)
            _keep_other_summary(folder, work.manifest(None))
            reruns = None if work.remaining else winners_grid(campaign, request, studies)
        else:
            work = Grid(folder, campaign.ledger, planned, request.value)
            key = work.identity()
        campaign.begin(
            planned[0].spec, name, key, changing=bool(work.remaining or (reruns and reruns[0].remaining))
        )

        def manifest() -> Manifest:
            return replace(work.manifest(campaign.run_id), command=campaign.command, suite=suite)

        try:
            _work_off(campaign, work, manifest)
            final = manifest()
            if studies:
                reruns = reruns or winners_grid(campaign, request, studies)
                campaign.work_off(reruns[0])
                final = with_fresh_runs(campaign, final, *reruns)
            failure = _conclude(campaign, final, _commands(campaign, studies, suite))
        except BaseException:
            print(f"What has finished is safe in {folder}, and the same command resumes it.")
            raise
        if failure:
            raise InputError(failure)


def _announce(studies: list[Study], request: Request) -> None:
    for study in studies:
        if request.retry_failed:
            study.retry_failed()
        ranges = "; ".join(f"{key} {each.axis}" for key, each in study.space.items()) or "nothing to search"
        done = f" Resuming after {study.finished}." if study.finished else ""
        print(f"Tuning {study.plan.name}: {ranges}. Trials: {study.plan.n_trials}.{done}")
        if study.finished > study.plan.n_trials and studies[1:]:
            print(f"Warning: {study.plan.name} has had more trials than this command allows the others.")


def _keep_other_summary(folder: Path, manifest: Manifest) -> None:
    """That of studies which this command leaves out, or has a new version of."""
    with suppress(InputError):
        old = read_manifest(folder)
        if _versions(old) - _versions(manifest):
            names = (BEST, TRIALS, PAGE, FIGURES, TABLES)
            kept = earlier.set_aside(folder, names, {MANIFEST: replace(old, root="../..").text()})
            print(f"The earlier summary is now in {kept}.")


def _versions(manifest: Manifest) -> set[tuple[str | None, ...]]:
    """A new version of a study has other folders for its trials."""
    return {
        (study.name, study.code, folder)
        for study in manifest.studies
        for folder in (None, *(trial.folder for trial in study.trials if trial.state == "COMPLETE"))
    }


def _work_off(campaign: Campaign, work: Grid | Sweep, manifest: Callable[[], Manifest]) -> None:
    """The manifest is kept up to date, so that `npag report` can show a multirun that is under way."""
    saved = -math.inf

    def save(pause: float = SAVE_SECONDS) -> None:
        nonlocal saved
        if time.monotonic() - saved > pause:
            write_files(campaign.folder, {MANIFEST: manifest().text()})
            saved = time.monotonic()

    if work.remaining:
        write_files(campaign.folder, {MANIFEST: manifest().text()})
    try:
        campaign.work_off(work, save)
    except KeyboardInterrupt:
        save(0)
        raise


def _commands(campaign: Campaign, studies: list[Study], suite: Suite | None) -> dict[str, str]:
    return {
        study.plan.name: shlex.join(["npag", "rerun", str(campaign.folder / str(winner.folder))])
        if suite
        else repeat_command(campaign.config, campaign.compose, study.overrides(winner.params))
        for study in studies
        if (winner := study.record().winner)
    }


def _conclude(campaign: Campaign, manifest: Manifest, commands: dict[str, str]) -> str | None:
    """Write, log and print the results. Returns why the multirun counts as failed, if it does."""
    folder = campaign.folder
    runs = multirun_runs(folder, manifest)
    files = write_summary(folder, manifest, commands)
    report = write_report(folder, runs, [manifest])
    failure = _failure(manifest)
    print(f"\n{row('report', report[0])}")
    if manifest.studies:
        print(row("study", f"optuna-dashboard {shlex.quote(str(folder / JOURNAL))}"))
    if campaign.parent:
        _log_summary(campaign, manifest, runs, report + files, "FAILED" if failure else "FINISHED")
    if manifest.suite:
        print(f"\n{standings(runs, manifest.suite)}")
        return failure
    for warning in (warning for study in manifest.studies for warning in study.warnings()):
        print(f"Warning: {warning}")
    for verdict in verdicts(manifest):
        print(verdict)
    for place, (study, trial) in reversed(list(enumerate(winners(manifest)))):
        whose = f"Best of {study.name}" if place else f"Best: {study.name}"
        fresh = (
            f", and {mean_text(study.fresh.values)} on {len(study.fresh.values)} fresh seeds"
            if study.fresh
            else ""
        )
        print(f"\n{whose}, trial {trial.number}, value {trial.value:.5g}{fresh}. To repeat it:")
        print(commands[study.name])
    return failure


def _log_summary(
    campaign: Campaign, manifest: Manifest, runs: list[Run], files: list[Path], status: str
) -> None:
    ranked = [(trial, study.fixed) for study, trial in winners(manifest)]
    scored = [job for job in manifest.jobs if job.value not in (None, math.inf)]
    ranked += [(job, {}) for job in sorted(scored, key=lambda job: job.value or 0)]
    best, curve = {}, None
    if ranked and not manifest.suite:
        entry, fixed = ranked[0]
        best = fixed | entry.params | {"value": entry.value, "run_id": entry.run_id}
        curve = curves_of([load_run(campaign.folder / str(entry.folder))])[0]
    compared = curves_of(runs)[:MOST_CURVES] if runs else []
    curves = {} if manifest.suite else summary_curves(curve, compared, manifest.studies)
    if campaign.conclude(best, curves, files, status) and campaign.parent:
        print(row("runs", campaign.parent.runs_link))


def _failure(manifest: Manifest) -> str | None:
    """A sweep outlives failed trials unless it has no others. A grid fails with any job, as in Hydra."""
    entries = manifest.jobs + [trial for study in manifest.studies for trial in study.trials]
    failed = [entry for entry in entries if entry.state == "FAIL"]
    if not failed or (manifest.studies and len(failed) < len(entries)):
        return None
    remedy = " hydra.sweeper.retry_failed=true runs them again." if manifest.studies else ""
    return f"{len(failed)} of {len(entries)} runs failed.{remedy} The first: {failed[0].error}"
