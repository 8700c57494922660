"""The cost of one more trial, beyond its solve, against a bare MLflow run with the same points and files.

Both are timed warm, in turns and in one process, so neither pays for an import or for opening the store.
The bare run also logs the trial's parameters, in the same batch as its points.
A trial's cost is the time from one trial's end to the next, which includes Optuna, Hydra and the figure.

    python benchmarks/trial_cost.py
"""

import contextlib
import io
import statistics
import sys
import tempfile
import time
from pathlib import Path

from npag.lab import cli
from npag.lab.storage.outputs import FIGURE, HISTORY, RESULT, SOLUTION, read_result
from npag.lab.tracking.store import open_store

TRIALS, WARM_UP = 40, 10


def bare_seconds(trial: Path) -> float:
    """Log again what the trial logged, in one batch, with nothing but MLflow's client."""
    client = open_store().client
    from mlflow.entities import Param

    run = client.get_run(read_result(trial)["run_id"])
    points = [point for key in run.data.metrics for point in client.get_metric_history(run.info.run_id, key)]
    start = time.perf_counter()
    run_id = client.create_run(run.info.experiment_id).info.run_id
    client.log_batch(run_id, points, [Param(*pair) for pair in run.data.params.items()])
    for name in (HISTORY, SOLUTION, FIGURE, RESULT):
        client.log_artifact(run_id, str(trial / name))
    client.set_terminated(run_id)
    return time.perf_counter() - start


class TrialClock(io.StringIO):
    """Takes the sweep's output. At each trial's line it stops the clock and times a bare run."""

    def __init__(self) -> None:
        super().__init__()
        self.trials: list[float] = []
        self.bare: list[float] = []
        self._start = time.perf_counter()

    def write(self, text: str) -> int:
        if f"/{TRIALS}] " in text:
            elapsed, folder = time.perf_counter() - self._start, Path("sweep", str(len(self.trials)))
            self.trials.append(elapsed - read_result(folder)["seconds"])
            self.bare.append(bare_seconds(folder))
            self._start = time.perf_counter()
        return len(text)


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        contextlib.redirect_stdout(clock := TrialClock()),
    ):
        sys.argv[1:] = [
            "sweep=eta_c",
            "stop.passes=100",
            f"hydra.sweeper.n_trials={TRIALS}",
            "hydra.sweep.dir=sweep",
        ]
        cli.train()
    trial, bare = (statistics.median(times[WARM_UP:]) for times in (clock.trials, clock.bare))
    print(f"one more trial, beyond its solve  {1000 * trial:6.1f} ms")
    print(f"a bare MLflow run                 {1000 * bare:6.1f} ms")
    print(f"ratio                             {trial / bare:6.2f}  (required: at most 3)")


if __name__ == "__main__":
    main()
