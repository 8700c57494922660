"""Finding each plan's study: in the sweep's storage, in the journal of a related command, or nowhere yet."""

import hashlib
import itertools
import shutil
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import optuna

from npag.errors import InputError
from npag.kernels.store import source_digest
from npag.lab.config.groups import METHOD_PARTS
from npag.lab.report.runs import differences
from npag.lab.sweeps.storage import DAMAGE, ELSEWHERE, Journal, Storage
from npag.lab.sweeps.study import CODE, PROBE, RANGE, SEED, Study, StudyPlan, sampler_of, standing


@dataclass(frozen=True)
class _Stored:
    folder: Path
    storage: optuna.storages.BaseStorage
    stored_as: str
    header: dict[str, Any]

    @property
    def name(self) -> str:
        return self.header.get("name", self.stored_as)

    def finished(self) -> list[optuna.trial.FrozenTrial]:
        trials = self.storage.get_all_trials(self.storage.get_study_id_from_name(self.stored_as))
        return list(itertools.takewhile(lambda trial: trial.state.is_finished(), standing(trials)))

    def changes(self, plan: StudyPlan) -> tuple[dict[str, Any], dict[str, Any]]:
        """The keys that differ, now and then. Those of a later npag count only if they are set."""
        then = self.header["definition"]
        given = {line.lstrip("+").partition("=")[0] for line in plan.overrides}
        now = {
            key: value
            for key, value in plan.definition.items()
            if key in then or key in given or key.startswith((RANGE, "regularizer."))
        } | {key: then[key] for key in plan.idle & then.keys()}
        keys = [key for key in now | then if now.get(key) != then.get(key)]
        return {key: now[key] for key in keys if key in now}, {key: then[key] for key in keys if key in then}

    def changed(self, plan: StudyPlan) -> set[str]:
        return set().union(*self.changes(plan))


def open_studies(
    storage: Storage, plans: list[StudyPlan], relatives: Sequence[Path] = ()
) -> tuple[list[Study], str]:
    """The studies, and an id that is the same whenever they are.

    A new study begins with the finished trials of an equal one in the folders `relatives`.
    """
    with storage.hold("studies"):
        return _open(storage, plans, relatives)


def sweep_ids(folder: Path) -> set[str]:
    return {each.header["sweep"] for each in _read_if_sound(folder)}


def _open(storage: Storage, plans: list[StudyPlan], relatives: Sequence[Path]) -> tuple[list[Study], str]:
    stored = _listed(storage)
    found = _match(plans, stored)
    for plan in plans:
        if plan.name not in found:
            _check_new(plan, stored, has_company=bool(found), is_shared=storage.is_shared)
    others = [each for other in relatives if len(found) < len(plans) for each in _read_if_sound(other)]
    sweep_id, studies, donors = uuid.uuid4().hex, [], {}
    for plan in plans:
        if own := found.get(plan.name):
            studies.append(Study(storage, plan, own.stored_as, _resumed(plan, own)))
            continue
        ends = {key: [each.axis.low, each.axis.high] for key, each in plan.space.items()}
        header: dict[str, Any] = {
            "sweep": sweep_id,
            "name": plan.name,
            "definition": plan.definition,
            "ends": ends,
        }
        header |= {"sampler": plan.sampler, "tuning": plan.tuning}
        if donor := _donor(plan, others):
            donors[plan.name], header["ends"] = donor, donor.header["ends"]
        names = itertools.chain([plan.name], (f"{plan.name} (version {k})" for k in itertools.count(2)))
        stored_as = next(name for name in names if name not in {each.stored_as for each in stored})
        studies.append(Study(storage, plan, stored_as, header | {"source": source_digest()}))
    headers = [each.header for each in _listed(storage)]
    for study in studies:
        study.is_alone = len(headers) == 1 and not storage.is_shared
        if donor := donors.get(study.plan.name):
            _adopt(study, donor, storage.folder)
    return studies, _key([study for study in studies if study.plan.tuning == 1], headers)


def _key(studies: list[Study], headers: list[dict[str, Any]]) -> str:
    """Only first tunings count, since more of them extend a sweep as more trials do."""
    first = studies[0].sweep_id
    is_whole = sum(each["sweep"] == first and each.get("tuning", 1) == 1 for each in headers) == len(studies)
    if is_whole and all(study.sweep_id == first for study in studies):
        return first
    return hashlib.sha256(repr(sorted((s.sweep_id, s.number) for s in studies)).encode()).hexdigest()[:32]


def _match(plans: list[StudyPlan], stored: list[_Stored]) -> dict[str, _Stored]:
    """By definition, since a name depends on what else is compared."""
    found: dict[str, _Stored] = {}
    for by_name, plan in itertools.product((True, False), plans):
        for each in stored:
            is_free = plan.name not in found and not any(each is taken for taken in found.values())
            if is_free and (each.name == plan.name or not by_name) and not each.changed(plan):
                found[plan.name] = each
    return found


def _check_new(plan: StudyPlan, stored: list[_Stored], *, has_company: bool, is_shared: bool) -> None:
    """A folder takes more methods and new versions of the user's code. A database takes any study."""
    namesakes = [each for each in stored if each.name == plan.name]
    for each in reversed(namesakes):
        changed = each.changed(plan)
        is_own = all(key.partition(".")[0] in plan.own_groups for key in changed)
        if is_shared or is_own or changed & {CODE, PROBE, SEED}:
            print(
                f"{plan.name} has changed, and is tuned afresh. Its earlier trials are kept. "
                f"Now against then: {differences(*each.changes(plan))}."
            )
            return
    if namesakes:
        raise InputError(
            f"Cannot resume the study of {plan.name} in {namesakes[-1].folder}, "
            f"which differs from this command. "
            f"Now against then: {differences(*namesakes[-1].changes(plan))}. {ELSEWHERE}"
        )
    of_a_method = ("method", *METHOD_PARTS, RANGE, CODE)
    is_apart = (any(not key.startswith(of_a_method) for key in each.changed(plan)) for each in stored)
    if stored and not has_company and not is_shared and all(is_apart):
        raise InputError(
            f"{stored[0].folder} holds a study of {stored[0].name}, "
            f"and this command tunes {plan.name} with other "
            f"settings. {ELSEWHERE}"
        )


def _resumed(plan: StudyPlan, own: _Stored) -> dict[str, Any]:
    header = own.header
    if plan.definition.get(CODE) and CODE not in header["definition"]:
        print(
            f"Warning: the study of {plan.name} does not record your code. "
            f"It resumes as if that were the same."
        )
    if header.get("source") != source_digest() and own.finished():
        print(f"Note: another version of npag began the study of {plan.name}. {ELSEWHERE}")
    if sampler_of(header) != plan.sampler and not plan.grid:
        print(f"Note: the study of {plan.name} goes on with the sampler that began it, {sampler_of(header)}.")
    return header | {"definition": plan.definition}


def _donor(plan: StudyPlan, others: list[_Stored]) -> _Stored | None:
    def is_equal(each: _Stored) -> bool:
        is_known = each.header["definition"].get(CODE) == plan.definition.get(CODE)
        return (
            is_known
            and sampler_of(each.header) == plan.sampler
            and each.header.get("source", source_digest()) == source_digest()
            and not each.changed(plan)
        )

    return max(filter(is_equal, others), key=lambda each: len(each.finished()), default=None)


def _adopt(study: Study, donor: _Stored, folder: Path) -> None:
    for number, trial in enumerate(donor.finished()[: study.plan.n_trials]):
        place = trial.user_attrs.get("npag", {}).get("folder")
        if place and not (donor.folder / place).is_dir():
            break
        if place:
            shutil.copytree(donor.folder / place, folder / study.place(number), dirs_exist_ok=True)
        study.adopt(trial, place and study.place(number))
    if study.finished:
        print(f"{study.plan.name} has been tuned before. {study.finished} trials come from {donor.folder}.")


def _listed(storage: Storage) -> list[_Stored]:
    """A study whose maker was killed at once has no header, and counts as absent."""
    studies = (study for study in storage.optuna.get_all_studies() if "npag" in study.user_attrs)
    return [
        _Stored(storage.folder, storage.optuna, each.study_name, each.user_attrs["npag"]) for each in studies
    ]


def _read_if_sound(folder: Path) -> list[_Stored]:
    with suppress(*DAMAGE):
        return _listed(Journal(folder))
    return []
