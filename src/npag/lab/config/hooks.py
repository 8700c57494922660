"""What must happen to a config before Hydra writes it into an output folder."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf, read_write

from npag.errors import InputError
from npag.lab.process.secrets import conceal
from npag.lab.storage import earlier
from npag.lab.storage.files import flatten


class BeforeRun(Callback):
    def on_run_start(self, config: DictConfig, **_: Any) -> None:
        conceal_config(config)
        with suppress(InputError):  # the run will meet that too
            earlier.keep(Path(config.hydra.run.dir))


def conceal_config(config: DictConfig) -> None:
    """Mask the secrets that came from a YAML file. A launcher's keys stay, since it reads them."""
    values: Any = OmegaConf.to_container(config)
    hydra = values.pop("hydra")
    ours = {
        "job": {"env_set": hydra["job"]["env_set"]},
        "sweeper": {"storage": hydra.get("sweeper", {}).get("storage")},
    }
    with read_write(config), read_write(config.hydra):
        for key, value in (flatten(values) | flatten(ours, "hydra.")).items():
            if "://" in str(value) and (masked := conceal(value)) != value:
                OmegaConf.update(config, key, masked, merge=False)
