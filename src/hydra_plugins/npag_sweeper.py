"""npag's sweeper. Hydra imports this file at the start of every Hydra app, so the work is imported late."""

from dataclasses import dataclass, field
from typing import Any

from hydra.core.config_store import ConfigStore
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig


@dataclass
class SweeperConfig:
    """The keys of `hydra.sweeper`."""

    _target_: str = "hydra_plugins.npag_sweeper.NpagSweeper"
    params: dict[str, Any] = field(default_factory=dict)
    sampler: str | None = None
    n_trials: int | None = None
    value: str = "mean_log_grad"
    max_batch_size: int | None = None
    seed: int = 0
    fresh_repeats: int | None = None
    retry_failed: bool = False
    tunings: int = 1
    storage: str | None = None


ConfigStore.instance().store(group="hydra/sweeper", name="npag", node=SweeperConfig, provider="npag")


class NpagSweeper(Sweeper):
    """Runs plain grids and Optuna studies, each as one MLflow parent with a report."""

    def __init__(self, **_settings: Any) -> None:
        """The settings are read from the whole config, which `setup` receives."""

    def setup(self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig) -> None:
        self._job = (hydra_context, task_function, config)

    def sweep(self, arguments: list[str]) -> None:
        from npag.lab.sweeps.campaign import Campaign

        campaign = Campaign(*self._job, arguments)
        if "paper" in campaign.config or "suite" in campaign.config:  # they plan their own runs
            from npag.lab.experiments import run_experiment

            run_experiment(campaign)
        else:
            from npag.lab.sweeps.multirun import run_multirun

            run_multirun(campaign)
