"""Choosing a study's next trial. A sampler keeps no state, so a resumed study goes on as if never stopped."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from statistics import NormalDist
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

Space = Mapping[str, BaseDistribution]
Params = dict[str, Any]
# From the space, the trials so far, the study's seed and those untuned values that lie in the space.
Sampler = Callable[[Space, Sequence[FrozenTrial], int, Params], Params]

_STARTUP_TRIALS = 5
# The standard deviation of the first trials about an untuned value, as a share of its range. It is CMA-ES's.
_SPREAD = 1 / 6


def tpe(space: Space, trials: Sequence[FrozenTrial], seed: int, untuned: Params, startup: int = 10) -> Params:
    """Optuna's TPE, which draws at random until `startup` trials have ended."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
        sampler = optuna.samplers.TPESampler(
            seed=trial_seed(seed, trials), n_startup_trials=startup, multivariate=True, constant_liar=True
        )
    copy = optuna.create_study(sampler=sampler)
    # TPE ignores failed trials, and would go back to a region that crashes.
    copy.add_trials(
        optuna.create_trial(value=math.inf, params=trial.params, distributions=dict(space))
        if trial.state == TrialState.FAIL
        else trial
        for trial in trials
    )
    return copy.ask(dict(space)).params


def sobol(space: Space, trials: Sequence[FrozenTrial], seed: int, untuned: Params) -> Params:
    """The next point of a scrambled Sobol sequence, which spreads more evenly than random points do.

    It is normal about an untuned number, and uniform over any other key's range.
    """
    from scipy.stats import qmc

    points = qmc.Sobol(len(space), rng=np.random.default_rng(seed)).random_base2(len(trials).bit_length())
    shares = dict(zip(space, points[len(trials)].clip(1e-9).tolist(), strict=True))
    for key, value in untuned.items():
        if not isinstance(space[key], CategoricalDistribution):
            share = NormalDist(_share(space[key], value), _SPREAD).inv_cdf(shares[key])
            shares[key] = abs((share + 1) % 2 - 1)  # reflected at the ends, where clipped points would repeat
    return {key: _quantile(space[key], share) for key, share in shares.items()}


def sobol_tpe(space: Space, trials: Sequence[FrozenTrial], seed: int, untuned: Params) -> Params:
    """A few Sobol points, and then TPE."""
    if sum(trial.state.is_finished() for trial in trials) < _STARTUP_TRIALS:
        return sobol(space, trials, seed, untuned)
    return tpe(space, trials, seed, untuned, _STARTUP_TRIALS)


def trial_seed(seed: int, trials: Sequence[FrozenTrial]) -> int:
    return int(np.random.SeedSequence([seed, len(trials)]).generate_state(1)[0])


def _ends(distribution: Any) -> tuple[float, float]:
    margin = 0.5 * isinstance(distribution, IntDistribution)
    return distribution.low - margin, distribution.high + margin


def _share(distribution: Any, value: float) -> float:
    low, high = _ends(distribution)
    if low == high:
        return 0.5
    return math.log(value / low) / math.log(high / low) if distribution.log else (value - low) / (high - low)


def _quantile(distribution: Any, share: float) -> Any:
    if isinstance(distribution, CategoricalDistribution):
        return distribution.choices[int(share * len(distribution.choices))]
    low, high = _ends(distribution)
    value = low * (high / low) ** share if distribution.log else low + share * (high - low)
    value = round(value) if isinstance(distribution, IntDistribution) else float(value)
    return min(max(value, distribution.low), distribution.high)


SAMPLERS: dict[str, Sampler] = {"sobol_tpe": sobol_tpe, "tpe": tpe}
DEFAULT = "sobol_tpe"
