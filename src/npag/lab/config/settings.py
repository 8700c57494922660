"""The keys that belong to a run and not to one of its parts. docs/config.md quotes these docstrings."""

import math
from dataclasses import dataclass, field
from typing import Literal

from npag import checks
from npag.errors import InputError


@dataclass(frozen=True)
class Stop:
    """A run ends at whichever limit comes first. With no budget set, it may take 1000 passes.

    Attributes:
        passes: The budget, in exact gradients' worth of samples.
        samples: The budget in samples.
        seconds: Each repeat's budget in seconds of solving, without loading, compiling and recording.
        tol: The gradient-mapping norm at which to stop. Null also requires the objective to be within a
            relative 1e-6 of a stationary value, and 0 runs the whole budget.
        wall_seconds: A limit by the clock on the whole run, with all its repeats and all that `seconds`
            leaves out.
    """

    passes: float | None = None
    samples: int | None = None
    seconds: float | None = None
    tol: float | None = None
    wall_seconds: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            (checks.non_negative if name == "tol" else checks.positive)(f"stop.{name}", value)


@dataclass(frozen=True)
class Settings:
    """The keys at the top of the config.

    Attributes:
        seed: The seed of the sampling.
        repeats: How many independent streams to run.
        jobs: Threads for the repeats; null uses every core. Results do not depend on it.
        x0: An earlier `solution.csv`, or its folder, to start from.
        reference: The value that the gap is measured against: solved for, none, or your own.
        reference_passes: The most exact gradients that `reference=auto` may take.
        record_every: Samples between recorded points; null leaves it to the solver.
        track_error: Also record the true error of the gradient estimate.
    """

    stop: Stop = field(default_factory=Stop)
    seed: int = 0
    repeats: int = 1
    jobs: int | None = None
    x0: str | None = None
    reference: float | Literal["auto", "off"] = "auto"
    reference_passes: int = 2000
    record_every: int | None = None
    track_error: bool = False

    def __post_init__(self) -> None:
        checks.whole("seed", self.seed, at_least=0)
        for name in ("repeats", "jobs", "reference_passes", "record_every"):
            checks.whole(name, getattr(self, name))
        if isinstance(self.reference, float) and not math.isfinite(self.reference):
            raise InputError(f"reference must be auto, off or a finite number, not {self.reference}.")


@dataclass(frozen=True)
class Tracking:
    """Log the run to MLflow.

    Attributes:
        uri: The store. Null means `MLFLOW_TRACKING_URI`, or else `./mlflow.db`.
        experiment: The experiment's name. Null means `MLFLOW_EXPERIMENT_NAME`, or else `npag`.
        run_name: Null names the run after its method and problem.
        parent_run_id: A run to nest this one under. A multirun sets it.
    """

    uri: str | None = None
    experiment: str | None = None
    run_name: str | None = None
    parent_run_id: str | None = None

    def __post_init__(self) -> None:
        if self.experiment is not None and not 0 < len(self.experiment.strip()) <= 250:
            raise InputError("tracking.experiment must have between 1 and 250 characters.")


@dataclass(frozen=True)
class Synthetic:
    """A fixed sample of `gaussian_stream`.

    Attributes:
        rows: How many rows to draw.
        spread: The last column's unit over the first's. Above 1, the table is badly scaled.
    """

    rows: int = 2000
    spread: float = 1.0

    def __post_init__(self) -> None:
        checks.positive("data.spread", self.spread)
        if self.rows < 2:
            raise InputError(f"data.rows must be at least 2, not {self.rows}.")
