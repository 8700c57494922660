"""Running each study's winner again on seeds that it was not tuned on, with the untuned method beside it."""

import posixpath
from contextlib import suppress
from dataclasses import replace

from hydra.errors import HydraException

from npag.engine.stopping import OUT_OF_TIME
from npag.errors import InputError
from npag.lab.report.manifest import Fresh, Manifest, StudyRecord
from npag.lab.storage.outputs import holds_run, read_output
from npag.lab.sweeps.campaign import Campaign
from npag.lab.sweeps.plan import Planned, plan_job, with_settings
from npag.lab.sweeps.request import Request, Variant
from npag.lab.sweeps.study import FRESH, Study
from npag.lab.sweeps.values import passes_if_generous, repeat_values
from npag.lab.sweeps.work import Grid

_LEAST_REPEATS, _SEED_OFFSET = 10, 1000


class Reruns:
    """`grid` has the runs. They become the `fresh` and the `untuned` of their studies' records."""

    def __init__(self, campaign: Campaign, request: Request, studies: list[Study]) -> None:
        self._campaign, self._request, self._studies = campaign, request, studies
        planned = {
            (index, field): job
            for index, study in enumerate(studies if request.fresh_repeats != 0 else ())
            for field, job in self._plan(study).items()
        }
        self._fields = list(planned)
        self.grid = Grid(campaign.folder, campaign.ledger, list(planned.values()), request.value, FRESH)

    def added_to(self, manifest: Manifest) -> Manifest:
        studies = list(manifest.studies)
        for (index, field), job in zip(self._fields, self.grid.manifest().jobs, strict=True):
            if job.state == "COMPLETE" and job.folder:
                output = read_output(self._campaign.folder / job.folder)
                self._studies[index].check_files(output.result)
                is_cut = any(each["message"] == OUT_OF_TIME.message for each in output.result["repeats"])
                values = repeat_values(studies[index].value, output.result, output.history)
                fresh = Fresh(job.folder, job.run_id, output.result["seed"], values, str(job.contest), is_cut)
                studies[index] = replace(studies[index], **{field: fresh})  # type: ignore[arg-type]
        return replace(manifest, studies=list(map(self._with_passes_needed, studies)))

    def _plan(self, study: Study) -> dict[str, Planned]:
        if not (winner := study.record().winner):
            return {}
        compose, name, place = (
            self._campaign.compose,
            study.plan.name,
            f"{FRESH}/{study.place(winner.number)}",
        )
        tuned = plan_job(compose, Variant({}, study.overrides(winner.params))).spec.settings
        repeats = self._request.fresh_repeats or max(tuned.repeats, _LEAST_REPEATS)
        settings: dict[str, float] = {"seed": tuned.seed + _SEED_OFFSET, "repeats": repeats}
        if tuned.stop.wall_seconds:  # which the repeats share
            settings["stop.wall_seconds"] = tuned.stop.wall_seconds * repeats / tuned.repeats

        def rerun(overrides: list[str], name: str, place: str) -> Planned:
            variant = Variant({}, with_settings(overrides, settings))
            return plan_job(compose, variant, name=f"{name} on fresh seeds", place=place)

        jobs = {"fresh": rerun(study.overrides(winner.params), f"{name} #{winner.number}", place)}
        if study.space:
            with suppress(InputError, HydraException):  # a searched key may have no default
                beside = posixpath.join(posixpath.dirname(place), "untuned")
                jobs["untuned"] = rerun(study.plan.overrides, f"{name} untuned", beside)
        return jobs

    def _with_passes_needed(self, study: StudyRecord) -> StudyRecord:
        run = study.fresh or study.winner
        if not (study.axes and run and holds_run(folder := self._campaign.folder / str(run.folder))):
            return study
        output = read_output(folder)
        return replace(study, passes_needed=passes_if_generous(study.value, output.result, output.history))
