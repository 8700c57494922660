"""An Optuna study, written so that a kill at any moment loses and repeats nothing."""

import itertools
import posixpath
import re
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from npag.errors import InputError
from npag.lab.report.manifest import Axis, Entry, StudyRecord
from npag.lab.storage.outputs import RESULT
from npag.lab.sweeps.samplers import DEFAULT, SAMPLERS
from npag.lab.sweeps.space import Dimension
from npag.lab.sweeps.storage import Storage

FRESH = "fresh"
RANGE = "the range of "
# When one of these keys of a definition changes, the same command begins a new study beside the old.
CODE, PROBE, SEED = "the code", "the problem", "hydra.sweeper.seed"
_RETRIES = "npag.retries"
# In a shared study: the folder of a trial's launcher, and that of the last to write a summary.
_HOME = "npag.home"


@dataclass(frozen=True)
class StudyPlan:
    """What one study searches. Only a plan with an equal `definition` may resume it."""

    name: str
    fixed: dict[str, Any]
    overrides: list[str]
    space: dict[str, Dimension]
    definition: dict[str, Any]
    value: str
    n_trials: int
    grid: bool
    seed: int
    # The untuned values, which are tried first.
    start: dict[str, Any] | None
    # The groups whose choices come from the user's own files.
    own_groups: tuple[str, ...] = ()
    # The keys of its parts that the method ignores, and so may differ on resuming.
    idle: frozenset[str] = frozenset()
    sampler: str = DEFAULT
    tuning: int = 1
    # The digests of the files that the problem declares.
    files: dict[str, str] = field(default_factory=dict)


class Study:
    """Hands out trials until the plan has its number: first those that a killed sweep left, then new ones.

    `stored_as` is its name in the storage, which may hold several versions of one plan.
    """

    def __init__(self, storage: Storage, plan: StudyPlan, stored_as: str, header: dict[str, Any]) -> None:
        self.plan, self._storage, self.sweep_id = plan, storage, header["sweep"]
        self._study = optuna.create_study(
            storage=storage.optuna, study_name=stored_as, direction="minimize", load_if_exists=True
        )
        if self._study.user_attrs.get("npag") != header:
            self._study.set_user_attr("npag", header)
        self.number = storage.optuna.get_study_id_from_name(stored_as)
        # The stored ends, because those derived from the data may round otherwise on another machine.
        self.space = {key: _with_ends(each, *header["ends"][key]) for key, each in plan.space.items()}
        self._sampler = SAMPLERS[sampler_of(header)]
        self.is_alone = False

    def place(self, number: int) -> str:
        """A trial's folder within the sweep's."""
        name = re.sub(r"[^\w.=-]+", "_", self.plan.name)[:100]
        return str(number) if self.is_alone else f"{self.number}-{name}/{number}"

    def adopt(self, trial: FrozenTrial, folder: str | None) -> None:
        """Take over a finished trial of an equal study."""
        copy = self._trial(trial.params, trial.state, trial.value)
        copy.user_attrs["npag"] = trial.user_attrs.get("npag", {}) | {"folder": folder}
        self._study.add_trial(copy)

    def retry_failed(self) -> None:
        """Optuna cannot reopen a trial, so a new one takes the place of each."""
        with self._storage.hold("trials"):
            for trial in self._trials():
                if trial.state == TrialState.FAIL:
                    again = self._trial(trial.params, TrialState.RUNNING)
                    again.user_attrs[_RETRIES] = trial.number
                    self._study.add_trial(again)

    @property
    def finished(self) -> int:
        return sum(trial.state.is_finished() for trial in self._trials())

    @property
    def remaining(self) -> int:
        trials = self._trials()
        return max(self.plan.n_trials, len(trials)) - sum(trial.state.is_finished() for trial in trials)

    def ask(self) -> FrozenTrial | None:
        """A launcher holds a lock for each trial that it runs, so a free one has been abandoned."""
        with self._storage.hold("trials"):
            trials = self._trials()
            for trial in trials:
                if trial.state == TrialState.RUNNING and self._storage.acquire(self._lock(trial.number)):
                    return trial
            if len(trials) >= self.plan.n_trials:
                return None
            # Drawn aside and stored at once: `Study.ask` would write a line for each parameter.
            self._study.add_trial(self._trial(self._draw(trials), TrialState.RUNNING))
            self._storage.acquire(self._lock((new := self._trials()[-1]).number))
            return new

    def tell(self, number: int, value: float | None, **facts: str | None) -> None:
        """Finish a trial; a value of None fails it. `facts` are the other fields of its `Entry`."""
        storage = self._storage
        with storage.hold("trials"):
            trial_id = storage.optuna.get_trial_id_from_study_id_trial_number(self.number, number)
            storage.optuna.set_trial_user_attr(trial_id, "npag", facts)
            if storage.is_shared:
                storage.optuna.set_trial_user_attr(trial_id, _HOME, str(storage.folder))
            self._study.tell(number, value, TrialState.FAIL if value is None else TrialState.COMPLETE)
            storage.release(self._lock(number))

    def check_files(self, result: Mapping[str, Any]) -> None:
        """Refuse a run on another version of a declared file."""
        for path, digest in result["problem"].get("files", {}).items():
            if self.plan.files.get(path, digest) != digest:
                raise InputError(f"{path} has changed during the sweep. The same command tunes afresh on it.")

    def overrides(self, params: dict[str, Any]) -> list[str]:
        return self.plan.overrides + [each.override(params[key]) for key, each in self.space.items()]

    def record(self) -> StudyRecord:
        trials = [
            Entry(t.number, t.state.name, params=t.params, value=t.value, **t.user_attrs.get("npag", {}))
            for t in self._trials()
        ]
        axes = {key: each.axis for key, each in self.space.items()}
        plan = self.plan
        code = plan.definition.get(CODE)
        return StudyRecord(plan.name, plan.fixed, plan.value, axes, trials, code, tuning=plan.tuning)

    def fetch(self) -> None:
        """Copy into our folder the runs that other launchers made, if this machine sees their folders."""
        own = self._storage.folder
        places = [
            (Path(trial.user_attrs[_HOME]), trial.user_attrs["npag"]["folder"])
            for trial in self._trials()
            if _HOME in trial.user_attrs and trial.state == TrialState.COMPLETE
        ]
        if home := self._study.user_attrs.get(_HOME):
            reruns = Path(home, FRESH, posixpath.dirname(self.place(0))).glob("*")
            places += [(Path(home), rerun.relative_to(home)) for rerun in reruns]
        for home, place in places:
            theirs, ours = (folder / place / RESULT for folder in (home, own))
            if theirs.is_file() and not ours.exists():
                shutil.copytree(theirs.parent, ours.parent, dirs_exist_ok=True)
        if self._storage.is_shared:
            self._study.set_user_attr(_HOME, str(own))

    def _lock(self, number: int) -> str:
        return f"trial {self.sweep_id} {self.number} {number}"

    def _trials(self) -> list[FrozenTrial]:
        return standing(self._study.get_trials(deepcopy=False))

    def _trial(self, params: dict[str, Any], state: TrialState, value: float | None = None) -> FrozenTrial:
        distributions = {key: each.distribution for key, each in self.space.items()}
        return optuna.create_trial(state=state, value=value, params=params, distributions=distributions)

    def _draw(self, trials: list[FrozenTrial]) -> dict[str, Any]:
        tried = [trial.params for trial in trials]
        if not self.plan.grid:
            space = {key: each.distribution for key, each in self.space.items()}
            untuned = {k: v for k, v in (self.plan.start or {}).items() if _holds(self.space[k].axis, v)}
            params = self._sampler(space, trials, self.plan.seed) | ({} if trials else untuned)
            if params not in tried or any(each.axis.choices is None for each in self.space.values()):
                return params
        points = itertools.product(*(each.axis.choices or [] for each in self.space.values()))
        untried = (dict(zip(self.space, point, strict=True)) for point in points)
        return next(params for params in untried if params not in tried)


def sampler_of(header: Mapping[str, Any]) -> str:
    """A study keeps the sampler that began it. Those that name none are from when there was one."""
    return header.get("sampler", "tpe")


def standing(trials: list[FrozenTrial]) -> list[FrozenTrial]:
    """Without the failures that have been tried again."""
    retried = {trial.user_attrs.get(_RETRIES) for trial in trials}
    return [trial for trial in trials if trial.number not in retried]


def _with_ends(each: Dimension, low: float, high: float) -> Dimension:
    return Dimension(each.spelt, replace(each.axis, low=low, high=high), each.texts)


def _holds(axis: Axis, value: Any) -> bool:
    if axis.choices is not None:
        return value in axis.choices
    return type(value) is type(axis.low) and axis.low <= value <= axis.high
