"""An Optuna study in a journal file, written so that a kill at any moment loses and repeats nothing."""

import itertools
import math
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import optuna
from optuna.storages.journal import JournalStorage
from optuna.trial import FrozenTrial, TrialState

from npag.lab.report.manifest import Axis, Entry, StudyRecord
from npag.lab.sweeps.space import Dimension

JOURNAL = "study.log"
RANGE = "the range of "
# When one of these keys of a definition changes, the same command begins a new study beside the old.
CODE, PROBE, SEED = "the code", "the problem", "hydra.sweeper.seed"
_RETRIES = "npag.retries"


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
    # Tried first, so that tuning never ends worse than not tuning.
    start: dict[str, Any] | None
    # The groups whose choices come from the user's own files.
    own_groups: tuple[str, ...] = ()


class Study:
    """Hands out trials until the plan has its number: first those that a killed sweep left, then new ones.

    `stored_as` is its name in the journal, which may hold several versions of one plan.
    """

    def __init__(
        self, storage: JournalStorage, plan: StudyPlan, stored_as: str, header: dict[str, Any]
    ) -> None:
        self.plan, self._storage, self.sweep_id = plan, storage, header["sweep"]
        self._study = optuna.create_study(
            storage=storage, study_name=stored_as, direction="minimize", load_if_exists=True
        )
        if self._study.user_attrs.get("npag") != header:
            self._study.set_user_attr("npag", header)
        self.number = storage.get_study_id_from_name(stored_as)
        # The stored ends, because those derived from the data may round otherwise on another machine.
        self.space = {key: _with_ends(each, *header["ends"][key]) for key, each in plan.space.items()}
        self._unfinished = [trial for trial in self._trials() if trial.state == TrialState.RUNNING]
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
        for trial in self._trials():
            if trial.state == TrialState.FAIL:
                again = self._trial(trial.params, TrialState.RUNNING)
                again.user_attrs[_RETRIES] = trial.number
                self._study.add_trial(again)
                self._unfinished.append(self._trials()[-1])

    @property
    def finished(self) -> int:
        return sum(trial.state.is_finished() for trial in self._trials())

    @property
    def remaining(self) -> int:
        return max(self.plan.n_trials, len(self._trials())) - self.finished

    def ask(self) -> FrozenTrial | None:
        if self._unfinished:
            return self._unfinished.pop(0)
        trials = self._trials()
        if len(trials) >= self.plan.n_trials:
            return None
        # Drawn aside and stored as one line of the journal: `Study.ask` would write one for each parameter.
        self._study.add_trial(self._trial(self._draw(trials), TrialState.RUNNING))
        return self._trials()[-1]

    def tell(self, number: int, value: float | None, **facts: str | None) -> None:
        """Finish a trial; a value of None fails it. `facts` are the other fields of its `Entry`."""
        trial_id = self._storage.get_trial_id_from_study_id_trial_number(self.number, number)
        self._storage.set_trial_user_attr(trial_id, "npag", facts)
        self._study.tell(number, value, TrialState.FAIL if value is None else TrialState.COMPLETE)

    def overrides(self, params: dict[str, Any]) -> list[str]:
        return self.plan.overrides + [each.override(params[key]) for key, each in self.space.items()]

    def record(self) -> StudyRecord:
        trials = [
            Entry(t.number, t.state.name, params=t.params, value=t.value, **t.user_attrs.get("npag", {}))
            for t in self._trials()
        ]
        axes = {key: each.axis for key, each in self.space.items()}
        return StudyRecord(
            self.plan.name, self.plan.fixed, self.plan.value, axes, trials, self.plan.definition.get(CODE)
        )

    def _trials(self) -> list[FrozenTrial]:
        return standing(self._study.get_trials(deepcopy=False))

    def _trial(self, params: dict[str, Any], state: TrialState, value: float | None = None) -> FrozenTrial:
        distributions = {key: each.distribution for key, each in self.space.items()}
        return optuna.create_trial(state=state, value=value, params=params, distributions=distributions)

    def _draw(self, trials: list[FrozenTrial]) -> dict[str, Any]:
        tried = [trial.params for trial in trials]
        if not self.plan.grid:
            start = self.plan.start
            if not trials and start and all(_holds(self.space[k].axis, v) for k, v in start.items()):
                return start
            params = self._suggest(trials)
            if params not in tried or any(each.axis.choices is None for each in self.space.values()):
                return params
        points = itertools.product(*(each.axis.choices or [] for each in self.space.values()))
        untried = (dict(zip(self.space, point, strict=True)) for point in points)
        return next(params for params in untried if params not in tried)

    def _suggest(self, trials: list[FrozenTrial]) -> dict[str, Any]:
        # Seeded by the trial's number: a resumed study goes on as if it had never stopped.
        seed = int(np.random.SeedSequence([self.plan.seed, len(trials)]).generate_state(1)[0])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            sampler = optuna.samplers.TPESampler(seed=seed, multivariate=True, constant_liar=True)
        copy = optuna.create_study(sampler=sampler)
        # TPE ignores failed trials, and would go back to a region that crashes.
        copy.add_trials(
            self._trial(t.params, TrialState.COMPLETE, math.inf) if t.state == TrialState.FAIL else t
            for t in trials
        )
        return copy.ask({key: each.distribution for key, each in self.space.items()}).params


def standing(trials: list[FrozenTrial]) -> list[FrozenTrial]:
    """Without the failures that have been tried again."""
    retried = {trial.user_attrs.get(_RETRIES) for trial in trials}
    return [trial for trial in trials if trial.number not in retried]


def _with_ends(each: Dimension, low: float, high: float) -> Dimension:
    return Dimension(each.spelt, Axis(each.axis.choices, low, high, each.axis.log), each.texts)


def _holds(axis: Axis, value: Any) -> bool:
    if axis.choices is not None:
        return value in axis.choices
    return type(value) is type(axis.low) and axis.low <= value <= axis.high
