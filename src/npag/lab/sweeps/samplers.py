"""Choosing a study's next trial. A sampler keeps no state, so a resumed study goes on as if never stopped."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

Space = Mapping[str, BaseDistribution]
Params = dict[str, Any]
# From the space, the trials so far and the study's seed.
Sampler = Callable[[Space, Sequence[FrozenTrial], int], Params]


def cmaes(space: Space, trials: Sequence[FrozenTrial], seed: int) -> Params:
    """CMA-ES for the intervals, and TPE for any key that has choices.

    Optuna's CmaEsSampler learns only from trials that carry its state, and not from failures. So this replays
    the finished trials to the same library, from Optuna's start: the middle, with a sixth of each range.
    """
    from cmaes import CMA

    keys = [key for key, each in space.items() if not isinstance(each, CategoricalDistribution)]
    chosen = tpe(space, trials, seed) if len(keys) < len(space) else {}
    if not keys:
        return chosen
    bounds = np.tile([0.0, 1.0], (len(keys), 1))
    strategy = CMA(np.full(len(keys), 0.5), 1 / 6, bounds, n_max_resampling=10 * len(keys))
    told = [
        (np.array([_share(space[key], trial.params[key]) for key in keys]), _value(trial))
        for trial in trials[1:]  # the first has the untuned settings, and was not drawn
        if trial.state.is_finished()
    ]
    size = strategy.population_size
    for start in range(0, len(told) - size + 1, size):
        generation = told[start : start + size]
        if any(value < math.inf for _, value in generation):
            strategy.tell(generation)
        else:  # there is nothing to rank, so look further afield
            strategy = CMA(strategy.mean, 1 / 3, bounds, n_max_resampling=10 * len(keys))
    strategy.reseed_rng(trial_seed(seed, trials))
    return chosen | {
        key: quantile(space[key], share) for key, share in zip(keys, strategy.ask(), strict=True)
    }


def tpe(space: Space, trials: Sequence[FrozenTrial], seed: int, startup: int = 10) -> Params:
    """Optuna's TPE, which draws at random until `startup` trials have ended."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        sampler = optuna.samplers.TPESampler(
            seed=trial_seed(seed, trials), n_startup_trials=startup, multivariate=True, constant_liar=True
        )
    copy = optuna.create_study(sampler=sampler)
    copy.add_trials(
        optuna.create_trial(value=_value(trial), params=trial.params, distributions=dict(space))
        if trial.state == TrialState.FAIL
        else trial
        for trial in trials
    )
    return copy.ask(dict(space)).params


def trial_seed(seed: int, trials: Sequence[FrozenTrial]) -> int:
    return int(np.random.SeedSequence([seed, len(trials)]).generate_state(1)[0])


def quantile(interval: Any, share: float) -> float:
    """The value that lies this share of the way along the interval."""
    low, high = _ends(interval)
    value = float(low * (high / low) ** share if interval.log else low + share * (high - low))
    return min(
        max(round(value) if isinstance(interval, IntDistribution) else value, interval.low), interval.high
    )


def _share(interval: Any, value: float) -> float:
    low, high = _ends(interval)
    if low == high:
        return 0.5
    return math.log(value / low) / math.log(high / low) if interval.log else (value - low) / (high - low)


def _ends(interval: Any) -> tuple[float, float]:
    margin = 0.5 * isinstance(interval, IntDistribution)
    return interval.low - margin, interval.high + margin


def _value(trial: FrozenTrial) -> float:
    """A failure counts as the worst, or a sampler would go back to a region that crashes."""
    return math.inf if trial.value is None else trial.value


SAMPLERS: dict[str, Sampler] = {"cmaes": cmaes, "tpe": tpe}
DEFAULT = "cmaes"
