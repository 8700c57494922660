"""Which sampler tunes best: the table of docs/sweeps.md.

Each sampler searches the ranges of `sweep=eta_c`, from the untuned run, in several independent tunings. The
winners of the first 12 and of all 40 trials are then scored on fresh seeds.

    python -m benchmarks.samplers [TUNINGS] [SAMPLER ...]
"""

import logging
import math
import sys
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import optuna
import pandas as pd
from optuna.distributions import FloatDistribution
from optuna.trial import FrozenTrial
from scipy.stats import qmc

import npag
from npag.lab.commands.app import compose
from npag.lab.config.read import read_config
from npag.lab.run.instance import load_instance
from npag.lab.sweeps import samplers
from npag.lab.sweeps.values import mean_log_grad

CASES = {
    "mean-variance": "problem=portfolio method=nested_spider",
    "ill-scaled": "problem=portfolio data=synthetic data.spread=100 method=prox_svrg",
    "logistic": "problem=classification problem.loss=logistic method=prox_spider",
    "entropic": "problem=entropic_risk method=nested_spider",
    "semideviation": "problem=semideviation data=synthetic method=nested_spider",
    "depth 4": "problem=nested_risk problem.depth=4 data=synthetic method=smvr",
    "cox": "problem=cox method=sox",
}
RANGES = {"solver.eta": (0.01, 300), "schedule.C": (0.001, 30)}
PASSES, BUDGETS, FRESH_SEEDS = 30, (12, 40), 5
FIRST_SEED = 100


def of_optuna(make: Callable[[int], optuna.samplers.BaseSampler]) -> Callable[[], samplers.Sampler]:
    """These samplers keep state, so each tuning has one study, which is told of each new trial."""

    def begin() -> samplers.Sampler:
        kept: dict[str, Any] = {}

        def suggest(space: samplers.Space, trials: Sequence[FrozenTrial], seed: int) -> samplers.Params:
            if kept:
                # They fit the values, and a diverged trial has none.
                worst = max(trial.value for trial in trials if trial.value < math.inf)
                kept["study"].tell(kept["asked"], min(trials[-1].value, worst))
            else:
                kept["study"] = optuna.create_study(sampler=make(samplers.trial_seed(seed, trials)))
                kept["study"].add_trials(trials)
            kept["asked"] = kept["study"].ask(dict(space))
            return kept["asked"].params

        return suggest

    return begin


def sobol(space: samplers.Space, trials: Sequence[FrozenTrial], seed: int) -> samplers.Params:
    points = qmc.Sobol(len(space), rng=np.random.default_rng(seed)).random_base2(len(trials).bit_length())
    return {
        key: samplers.quantile(space[key], share)
        for key, share in zip(space, points[len(trials)], strict=True)
    }


def sobol_then_tpe(space: samplers.Space, trials: Sequence[FrozenTrial], seed: int) -> samplers.Params:
    return sobol(space, trials, seed) if len(trials) < 5 else samplers.tpe(space, trials, seed, startup=5)


RIVALS: dict[str, Callable[[], samplers.Sampler]] = {
    "cmaes": lambda: samplers.cmaes,
    "tpe": lambda: samplers.tpe,
    "sobol_then_tpe": lambda: sobol_then_tpe,
    "random": of_optuna(lambda seed: optuna.samplers.RandomSampler(seed)),
    "optunas_cmaes": of_optuna(lambda seed: optuna.samplers.CmaEsSampler(seed=seed)),
    "gp": of_optuna(lambda seed: optuna.samplers.GPSampler(seed=seed, n_startup_trials=4)),  # needs PyTorch
}


class Case:
    def __init__(self, overrides: str) -> None:
        spec = read_config(compose([*overrides.split(), "tracking=none"]))
        self.problem, self.method = load_instance(spec).problem, spec.method
        used = npag.minimize(self.problem, self.method, samples=1).parameters
        self.untuned, self.tol = {key: used[key] for key in RANGES if key in used}, used["stop.tol"]
        self.space = {
            key: FloatDistribution(*(end * unit for end in RANGES[key]), log=True)
            for key, unit in self.untuned.items()
        }

    def value(self, params: dict[str, float], seed: int) -> float:
        given = {key.partition(".")[2]: value for key, value in params.items()}
        result = npag.minimize(self.problem, self.method, passes=PASSES, tol=self.tol, seed=seed, **given)
        if result.status == "diverged":
            return math.inf
        return mean_log_grad(result.history, result.parameters["stop.samples"], self.tol)

    def fresh_value(self, params: dict[str, float], tuning: int) -> float:
        return float(np.mean([self.value(params, 1000 * (1 + k) + tuning) for k in range(FRESH_SEEDS)]))

    def gains(self, sampler: samplers.Sampler, tuning: int) -> list[float]:
        """For each budget, how far below the untuned run the winner is on fresh seeds."""
        trials: list[FrozenTrial] = []
        while len(trials) < max(BUDGETS):
            params = sampler(self.space, trials, tuning) if trials else self.untuned
            value = self.value(params, tuning)
            trials.append(optuna.create_trial(value=value, params=params, distributions=self.space))
        winners = (min(trials[:count], key=lambda trial: trial.value).params for count in BUDGETS)
        untuned = self.fresh_value(self.untuned, tuning)
        return [untuned - self.fresh_value(params, tuning) for params in winners]


def main() -> None:
    tunings, names = int(sys.argv[1]) if sys.argv[1:] else 20, sys.argv[2:] or list(RIVALS)
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    rows = []
    for title, overrides in CASES.items():
        case = Case(overrides)
        for name in names:
            found = np.array(
                [case.gains(RIVALS[name](), tuning) for tuning in range(FIRST_SEED, FIRST_SEED + tunings)]
            )
            print(title, name, found.mean(axis=0).round(3), np.median(found, axis=0).round(3), flush=True)
            rows += [
                (count, name, title, tuning, gain)
                for tuning, gains in enumerate(found)
                for count, gain in zip(BUDGETS, gains, strict=True)
            ]
    gains = pd.DataFrame(rows, columns=["trials", "sampler", "problem", "tuning", "gain"])
    # A winner that diverges on a fresh seed would not be used, and so has gained nothing.
    gains["gain"] = gains["gain"].replace(-math.inf, 0.0)
    table = gains.pivot_table("gain", ["trials", "sampler"], "problem")
    by_tuning = gains.groupby(["trials", "sampler", "tuning"])["gain"].mean().groupby(["trials", "sampler"])
    print(table.assign(mean=by_tuning.mean(), standard_error=by_tuning.sem()).round(3).to_string())


if __name__ == "__main__":
    main()
