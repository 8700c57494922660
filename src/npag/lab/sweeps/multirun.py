"""A multirun from start to end: plan, launch, summarise."""

import math
import shlex
import time
from pathlib import Path

from npag.errors import InputError
from npag.lab.console import row
from npag.lab.files import write_files
from npag.lab.report.manifest import MANIFEST, Manifest
from npag.lab.report.runs import Run, curves_of
from npag.lab.report.sections import MOST_CURVES, write_report
from npag.lab.report.sources import load_run, multirun_runs
from npag.lab.sweeps.campaign import Campaign
from npag.lab.sweeps.launch import Launcher
from npag.lab.sweeps.parent import summary_curves
from npag.lab.sweeps.plan import plan_studies, read_job, variant_name
from npag.lab.sweeps.request import read_request
from npag.lab.sweeps.study import JOURNAL, Study, open_studies
from npag.lab.sweeps.summary import repeat_command, winners, write_summary
from npag.lab.sweeps.work import Grid, Sweep

SAVE_SECONDS = 2


def run_multirun(campaign: Campaign) -> None:
    config, compose = campaign.config, campaign.compose
    request = read_request(campaign.loader, config, campaign.arguments)
    specs = [read_job(compose(variant.overrides), k) for k, variant in enumerate(request.variants)]
    plans = plan_studies(request, specs, compose) if request.sampler else []
    with campaign.claim(resumable=bool(plans)):
        folder, choices = campaign.folder, config.hydra.runtime.choices
        studies = open_studies(folder, plans) if plans else []
        names = list(map(variant_name, request.variants, specs))
        work = Sweep(folder, studies) if plans else Grid(folder, request.variants, names, request.value)
        if not studies:
            (folder / MANIFEST).unlink(missing_ok=True)  # an earlier grid's
        _announce(studies)
        name = f"{choices.get('experiment') or choices.get('sweep') or 'multirun'} on {specs[0].problem.name}"
        campaign.begin(specs[0], name, work.id, flags=["-m"], changing=work.remaining > 0)
        run_id = campaign.run_id
        try:
            _work_off(folder, work, campaign.launcher(), request.max_batch_size, run_id)
            manifest = work.manifest(run_id)
            commands = {
                study.plan.name: repeat_command(config, compose, study.overrides(winner.params))
                for study in studies
                if (winner := study.record().winner)
            }
            failure = _conclude(campaign, manifest, commands)
        except BaseException:
            if studies:
                print(f"The study in {folder} is safe, and the same command resumes it.")
            raise
    if failure:
        raise InputError(failure)


def _announce(studies: list[Study]) -> None:
    for study in studies:
        ranges = "; ".join(f"{key} {each.axis}" for key, each in study.space.items()) or "nothing to search"
        done = f" Resuming after {study.finished}." if study.finished else ""
        print(f"Tuning {study.plan.name}: {ranges}. Trials: {study.plan.n_trials}.{done}")


def _work_off(
    folder: Path, work: Grid | Sweep, launcher: Launcher, most: int | None, run_id: str | None
) -> None:
    def save() -> None:
        """So that `npag report` can show a multirun that is under way, or was stopped."""
        write_files(folder, {MANIFEST: work.manifest(run_id).text()})

    saved = -math.inf
    try:
        while jobs := work.ask(most or launcher.batch_size(work.remaining, work.adaptive)):
            for job, outcome in zip(jobs, launcher.run(jobs), strict=True):
                if outcome.fatal:
                    raise InputError(str(outcome.error))
                work.tell(job, outcome)
            if time.monotonic() - saved > SAVE_SECONDS:
                save()
                saved = time.monotonic()
    except KeyboardInterrupt:
        if saved > -math.inf:  # with no manifest, a report finds the finished runs by itself
            save()
        raise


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
    for study in manifest.studies:
        for warning in study.warnings():
            print(f"Warning: {warning}")
    for place, (study, trial) in reversed(list(enumerate(winners(manifest)))):
        whose = f"Best of {study.name}" if place else f"Best: {study.name}"
        print(
            f"\n{whose}, trial {trial.number}, value {trial.value:.5g}. To repeat it:\n{commands[study.name]}"
        )
    return failure


def _log_summary(
    campaign: Campaign, manifest: Manifest, runs: list[Run], files: list[Path], status: str
) -> None:
    ranked = [(trial, study.fixed) for study, trial in winners(manifest)]
    scored = [job for job in manifest.jobs if job.value not in (None, math.inf)]
    ranked += [(job, {}) for job in sorted(scored, key=lambda job: job.value or 0)]
    best, curve = {}, None
    if ranked:
        entry, fixed = ranked[0]
        best = fixed | entry.params | {"value": entry.value, "run_id": entry.run_id}
        curve = curves_of([load_run(campaign.folder / str(entry.folder))])[0]
    compared = curves_of(runs)[:MOST_CURVES] if runs else []
    curves = summary_curves(curve, compared, manifest.studies)
    if campaign.conclude(best, curves, files, status) and campaign.parent:
        print(row("runs", campaign.parent.runs_link))


def _failure(manifest: Manifest) -> str | None:
    """A sweep outlives failed trials unless it has no others. A grid fails with any job, as in Hydra."""
    entries = manifest.jobs + [trial for study in manifest.studies for trial in study.trials]
    failed = [entry for entry in entries if entry.state == "FAIL"]
    if not failed or (manifest.studies and len(failed) < len(entries)):
        return None
    return f"{len(failed)} of {len(entries)} runs failed. The first: {failed[0].error}"
