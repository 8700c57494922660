"""A multirun from start to end: plan, launch, summarise."""

import functools
import math
import shlex
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser

from npag.errors import InputError
from npag.lab.process.console import aligned, row
from npag.lab.process.secrets import MASK
from npag.lab.report.manifest import MANIFEST, Manifest, Suite, read_manifest
from npag.lab.report.page import FIGURES, PAGE, TABLES
from npag.lab.report.ranking import TunedMethod, remarks, tuned_methods, verdicts, winner_rows
from npag.lab.report.runs import is_incidental
from npag.lab.report.sections import write_report
from npag.lab.report.sources import multirun_runs
from npag.lab.report.suite import standings
from npag.lab.storage import earlier
from npag.lab.storage.files import write_files
from npag.lab.sweeps.campaign import Campaign
from npag.lab.sweeps.fresh import Reruns
from npag.lab.sweeps.plan import Planned, plan_job, plan_studies
from npag.lab.sweeps.publish import summary_files, summary_of
from npag.lab.sweeps.request import Request, read_request
from npag.lab.sweeps.storage import Storage, check_uri, dashboard_command, open_storage
from npag.lab.sweeps.studies import open_studies
from npag.lab.sweeps.study import Study, StudyPlan
from npag.lab.sweeps.summary import BEST, TRIALS, repeat_command, write_best, write_listing
from npag.lab.sweeps.variants import route
from npag.lab.sweeps.work import Grid, Sweep

SAVE_SECONDS = 2


def run_multirun(campaign: Campaign) -> None:
    request = read_request(campaign.loader, campaign.config, campaign.arguments)
    variants = route(request.variants, campaign.compose)
    planned = [plan_job(campaign.compose, variant, k) for k, variant in enumerate(variants)]
    choices = campaign.config.hydra.runtime.choices
    kind = choices.get("experiment") or choices.get("sweep") or ("study" if request.sampler else "grid")
    name = multirun_name(campaign, f"{kind} on {planned[0].spec.problem.name}")
    compare(campaign, request, planned, name, (choices.get("sweep") or "study") if request.sampler else None)


def multirun_name(campaign: Campaign, kind: str) -> str:
    """What the command varies, its kind, and then the other settings that tell it from its neighbours."""
    overrides = OverridesParser.create(campaign.loader).parse_overrides(campaign.arguments)
    said = [o for o in overrides if not is_incidental(o.key_or_group) or o.key_or_group.startswith("suite.")]
    varied = [str(o.input_line) for o in said if o.is_sweep_override()]
    others = [
        str(o.input_line)
        for o in said
        if not o.is_sweep_override() and o.key_or_group not in ("problem", "experiment")
    ]
    return " ".join([*varied, kind, *others])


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
    if not request.sampler and (request.tunings > 1 or request.storage):
        key = "storage" if request.storage else "tunings"
        raise InputError(f"hydra.sweeper.{key} is for tuning, and this is a plain grid. Add sweep=eta_c.")
    if request.storage:
        check_uri(request.storage)
    plans, spec = plan_studies(request, planned, campaign.compose) if request.sampler else [], planned[0].spec
    with campaign.claim(has_studies=bool(plans), family=family, words=words):
        if plans:
            with open_storage(campaign.folder, request.storage, spec.store) as storage:
                begin = functools.partial(campaign.begin, spec, name)
                failure = _tune(campaign, request, plans, storage, begin, suite)
        else:
            grid = Grid(campaign.folder, campaign.ledger, planned, request.value)
            campaign.begin(spec, name, grid.identity(), bool(grid.remaining))
            with _resumable(campaign.folder):
                _work_off(campaign, grid, suite)
                failure = _conclude(campaign, campaign.manifest(grid, suite=suite), {})
        if failure:
            raise InputError(failure)


def _tune(
    campaign: Campaign,
    request: Request,
    plans: list[StudyPlan],
    storage: Storage,
    begin: Callable[[str, bool], None],
    suite: Suite | None,
) -> str | None:
    studies, key = open_studies(storage, plans, campaign.relatives)
    _announce(studies, request)
    sweep = Sweep(campaign.folder, studies)
    _keep_other_summary(campaign.folder, sweep.manifest())
    # Launchers of one study have one parent, and take turns to open it and to summarise it.
    with storage.hold(key):
        begin(key, bool(sweep.remaining))
    with _resumable(campaign.folder):
        _work_off(campaign, sweep, suite)
        with storage.hold(key):
            for study in studies:
                study.fetch()
            reruns = Reruns(campaign, request, studies)
            campaign.work_off(reruns.grid)
            manifest = reruns.added_to(campaign.manifest(sweep, suite=suite))
            return _conclude(campaign, manifest, _commands(campaign, studies, suite), storage)


@contextmanager
def _resumable(folder: Path) -> Iterator[None]:
    try:
        yield
    except BaseException:
        print(f"What has finished is safe in {folder}, and the same command resumes it.")
        raise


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


def _work_off(campaign: Campaign, work: Grid | Sweep, suite: Suite | None) -> None:
    """The manifest and MLflow are kept up to date, so that both can show a multirun that is under way."""
    saved = -math.inf

    def save() -> None:
        nonlocal saved
        if time.monotonic() - saved > SAVE_SECONDS:
            manifest = campaign.manifest(work, suite=suite)
            write_files(campaign.folder, {MANIFEST: manifest.text()})
            if campaign.parent:
                campaign.parent.label(manifest)
            saved = time.monotonic()

    if work.remaining:
        save()
        saved = -math.inf
    try:
        campaign.work_off(work, save)
    except KeyboardInterrupt:
        write_files(campaign.folder, {MANIFEST: campaign.manifest(work, suite=suite).text()})
        raise


def _commands(campaign: Campaign, studies: list[Study], suite: Suite | None) -> dict[str, str]:
    return {
        study.plan.name: shlex.join(["npag", "rerun", str(campaign.folder / str(winner.folder))])
        if suite
        else repeat_command(campaign.config, campaign.compose, study.overrides(winner.params))
        for study in studies
        if (winner := study.record().winner)
    }


def _conclude(
    campaign: Campaign, manifest: Manifest, commands: dict[str, str], storage: Storage | None = None
) -> str | None:
    """Write, log and print the results. Returns why the multirun counts as failed, if it does."""
    folder, failure = campaign.folder, _failure(manifest)
    manifest = campaign.gather(replace(manifest, status="FAILED" if failure else "FINISHED"))
    runs = multirun_runs(folder, manifest)
    if manifest.studies:
        write_best(folder, manifest, commands)
    report = write_report(folder, runs, [manifest])
    write_listing(folder, manifest)
    print(f"\n{row('report', report[0])}")
    if storage:
        print(row("study", dashboard_command(storage)))
    missing = (
        campaign.conclude(manifest, summary_of(folder, manifest, runs), summary_files(folder))
        if campaign.parent
        else []
    )
    methods = tuned_methods(manifest.studies)
    if manifest.suite:
        print(f"\n{standings(runs, manifest.suite, manifest)}")
    elif (rows := winner_rows(methods))[1:]:
        print(f"\nEach study's {manifest.studies[0].value}, where lower is better\n{aligned(rows)}\n")
    gains, doubts = remarks(methods)
    lines = [*gains, *(f"Warning: {text}" for text in doubts), *verdicts(manifest)]
    if storage and MASK in storage.place:
        lines.append(f"To run a command that has {MASK}, put the password in its place.")
    for line in (*lines, *([] if manifest.suite else _how_to_repeat(methods, commands)), *missing):
        print(line)
    return failure


def _how_to_repeat(methods: list[TunedMethod], commands: dict[str, str]) -> Iterator[str]:
    for study in (method.studies[0] for method in reversed(methods)):
        if trial := study.winner:
            whose = f"Best of {study.name}" if methods[1:] else f"Best: {study.name}"
            yield f"\n{whose}, trial {trial.number}, value {trial.value:.5g}. To repeat it:"
            yield commands[study.name]


def _failure(manifest: Manifest) -> str | None:
    """A sweep outlives failed trials unless it has no others. A grid fails with any job, as in Hydra."""
    entries = manifest.jobs + [trial for study in manifest.studies for trial in study.trials]
    failed = [entry for entry in entries if entry.state == "FAIL"]
    if not failed or (manifest.studies and len(failed) < len(entries)):
        return None
    remedy = " hydra.sweeper.retry_failed=true runs them again." if manifest.studies else ""
    return f"{len(failed)} of {len(entries)} runs failed.{remedy} The first: {failed[0].error}"
