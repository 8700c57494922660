"""Running each study's winner again on seeds that it was not tuned on, where its luck is gone."""

from dataclasses import replace

from npag.lab.outputs import read_output
from npag.lab.report.manifest import Fresh, Manifest
from npag.lab.sweeps.campaign import Campaign
from npag.lab.sweeps.plan import plan_job
from npag.lab.sweeps.request import Request, Variant
from npag.lab.sweeps.study import Study
from npag.lab.sweeps.values import repeat_values
from npag.lab.sweeps.work import Grid, contest_of

FRESH = "fresh"
_LEAST_REPEATS, _SEED_OFFSET = 10, 1000


def winners_grid(campaign: Campaign, request: Request, studies: list[Study]) -> tuple[Grid, list[int]]:
    """The reruns, and which study each belongs to."""
    planned, owners = [], []
    for index, study in enumerate(studies if request.fresh_repeats != 0 else ()):
        if winner := study.record().winner:
            overrides = study.overrides(winner.params)
            tuned = plan_job(campaign.compose, Variant({}, overrides)).spec.settings
            repeats = request.fresh_repeats or max(tuned.repeats, _LEAST_REPEATS)
            others = [line for line in overrides if line.partition("=")[0] not in ("seed", "repeats")]
            variant = Variant({}, [*others, f"seed={tuned.seed + _SEED_OFFSET}", f"repeats={repeats}"])
            name = f"{study.plan.name} #{winner.number} on fresh seeds"
            planned.append(
                plan_job(campaign.compose, variant, name=name, place=f"{FRESH}/{study.place(winner.number)}")
            )
            owners.append(index)
    return Grid(campaign.folder, campaign.ledger, planned, request.value, within=FRESH), owners


def with_fresh_runs(campaign: Campaign, manifest: Manifest, grid: Grid, owners: list[int]) -> Manifest:
    studies = list(manifest.studies)
    for index, job in zip(owners, grid.manifest(None).jobs, strict=True):
        if job.state == "COMPLETE" and job.folder:
            output = read_output(campaign.folder / job.folder)
            values = repeat_values(studies[index].value, output.result, output.history)
            fresh = Fresh(job.folder, job.run_id, output.result["seed"], values, repr(contest_of(output)))
            studies[index] = replace(studies[index], fresh=fresh)
    return replace(manifest, studies=studies)
