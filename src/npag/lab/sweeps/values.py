"""A trial's value. Lower is better, and a run with a diverged repeat is worst."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from npag.errors import InputError
from npag.lab.config.settings import Settings
from npag.lab.report.curves import split_repeats

# This far below its start a gradient mapping is rounding error, which must not rank two runs.
ROUNDING = 1e-14


def mean_log_grad(rows: pd.DataFrame, budget: float, tol: float) -> float:
    """The mean over the whole budget of log10 of the gradient-mapping norm.

    A run that stops early keeps its last value, and no value counts as lower than the tolerance.
    So converging sooner is rewarded, and happening to overshoot the tolerance is not.
    """
    samples, norms = rows["samples"].to_numpy(float), rows["grad_mapping_norm"].to_numpy(float)
    logs = np.log10(np.maximum(norms, max(tol, ROUNDING * norms[0], np.finfo(float).tiny)))
    grid = np.concatenate([[0], samples[samples < budget], [budget]])
    return float(np.trapezoid(np.interp(grid, samples, logs), grid) / budget)


def final_gap(rows: pd.DataFrame, budget: float, tol: float) -> float:
    return float(rows["objective_gap"].iloc[-1])


def samples_to_tol(rows: pd.DataFrame, budget: float, tol: float) -> float:
    """A run that misses the tolerance is charged the budget, and the budget again for each decade missed."""
    met = rows["samples"][rows["grad_mapping_norm"] <= tol]
    if len(met):
        return float(min(met.iloc[0], budget))
    return budget * (1 + math.log10(rows["grad_mapping_norm"].min() / tol))


VALUES: dict[str, Callable[[pd.DataFrame, float, float], float]] = {
    value.__name__: value for value in (mean_log_grad, final_gap, samples_to_tol)
}


def passes_if_generous(name: str, result: dict[str, Any], history: pd.DataFrame) -> float | None:
    """The passes in which all of a run's repeats converged, if that leaves the named value little to go by.

    Every run that converges has about the same final gap. The mean logarithm is mostly the tolerance's once
    a run needs under a quarter of its budget. The samples to the tolerance tell runs apart on any budget.
    """
    budget, tol, needed = result["parameters"].get("stop.samples"), result["parameters"]["stop.tol"], 0.0
    for number, rows in split_repeats(history).items():
        norms = rows["grad_mapping_norm"]
        met = rows["samples"][norms <= max(tol, 100 * ROUNDING * norms.iloc[0])].tolist()
        met += [rows["samples"].iloc[-1]] if result["repeats"][number]["status"] == "converged" else []
        needed = max(needed, min(met, default=math.inf))
    share = {"final_gap": 1.0, "mean_log_grad": 0.25}.get(name, 0.0)
    return needed / result["problem"]["pass_samples"] if budget and needed < share * budget else None


def check_value(name: str, settings: Settings) -> None:
    """Refuse a value that runs with these settings cannot have."""
    stop = settings.stop
    if name == "final_gap" and settings.reference == "off":
        raise InputError("hydra.sweeper.value=final_gap needs a reference, and reference is off.")
    if name != "final_gap" and (stop.seconds or stop.wall_seconds) and not (stop.passes or stop.samples):
        raise InputError(
            f"hydra.sweeper.value={name} needs a sample budget: set stop.passes or stop.samples."
        )
    if name == "samples_to_tol" and stop.tol == 0:
        raise InputError("hydra.sweeper.value=samples_to_tol needs a stop.tol above 0.")


def trial_value(name: str, result: dict[str, Any], history: pd.DataFrame) -> float:
    """The mean of the named value over a run's repeats."""
    if result["status"] == "diverged":
        return math.inf
    return float(np.mean(repeat_values(name, result, history)))


def repeat_values(name: str, result: dict[str, Any], history: pd.DataFrame) -> list[float]:
    budget, tol = result["parameters"].get("stop.samples"), result["parameters"]["stop.tol"]
    values = [
        math.inf if result["repeats"][number]["status"] == "diverged" else VALUES[name](rows, budget, tol)
        for number, rows in split_repeats(history).items()
    ]
    return [value if math.isfinite(value) else math.inf for value in values]
