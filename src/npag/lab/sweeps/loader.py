"""Composing trials' configs quickly. Hydra takes longer to compose one than a small trial takes to solve."""

import pickle
import re
from typing import Any

import cloudpickle
from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from npag.lab.config.hooks import conceal_config
from npag.lab.config.schema import keys_of
from npag.lab.config.settings import Settings

# An override that changes one value, and so cannot change which files are composed.
_VALUE = re.compile(rf"(?!hydra\.searchpath)({'|'.join(keys_of(Settings).keys() - {'stop'})}|\w+(\.\w+)+)=")


class TrialLoader:
    """Stands in for Hydra's loader: composes once for each choice of groups, and then only sets values.

    So a YAML file is read when the multirun begins, and by no worker.
    """

    def __init__(self, loader: ConfigLoader) -> None:
        self._loader = loader
        self._composed: dict[tuple[str, ...], bytes] = {}
        self._batch: set[tuple[str, ...]] = set()

    def prepare(self, master_config: DictConfig, batch: list[list[str]]) -> None:
        """Compose what these jobs need. That alone is sent to their workers."""
        self._batch = {self._base(master_config, _split(overrides)[0]) for overrides in batch}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_composed": {key: self._composed[key] for key in self._batch}}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # pickle looks for hooks before `_loader` exists
            raise AttributeError(name)
        return getattr(self._loader, name)

    def load_sweep_config(self, master_config: DictConfig, sweep_overrides: list[str]) -> DictConfig:
        rest, values = _split(sweep_overrides)
        config = pickle.loads(self._composed[self._base(master_config, rest)])
        settled: Any = OmegaConf.to_container(master_config.hydra.sweep)
        config.hydra.sweep.dir = settled["dir"]
        hydra, parsed = config.hydra, OverridesParser.create().parse_overrides(sweep_overrides)
        try:
            for override in (each for each in parsed if each.input_line in values):
                OmegaConf.update(config, override.key_or_group, override.value())
        except OmegaConfBaseException:  # Hydra words the error
            return self._loader.load_sweep_config(master_config, sweep_overrides)
        own = [override for override in parsed if not override.is_hydra_override()]
        hydra.overrides.task = [override.input_line for override in own]
        hydra.overrides.hydra.extend([line for line in values if line.startswith("hydra.")])
        if not OmegaConf.has_resolver("hydra_override_dirname"):  # with which Hydra 1.4 derives it
            naming = hydra.job.config.override_dirname
            named = sorted(
                str(each.input_line) for each in own if each.key_or_group not in naming.exclude_keys
            )
            hydra.job.override_dirname = naming.item_sep.join(named).replace("=", naming.kv_sep)
        OmegaConf.copy_cache(master_config, config)
        return config

    def _base(self, master_config: DictConfig, overrides: list[str]) -> tuple[str, ...]:
        key = tuple(overrides)
        if key not in self._composed:
            config = self._loader.load_sweep_config(master_config, overrides)
            # Hydra copies a job's config four times, so it loses what no job reads: multirun.yaml has it.
            with open_dict(config.hydra):
                for unused in ("help", "hydra_help", "hydra_logging", "sweeper"):
                    del config.hydra[unused]
            runtime = config.hydra.runtime
            runtime.config_sources = []
            runtime.choices = {
                group: name for group, name in runtime.choices.items() if "hydra/" not in group
            }
            conceal_config(config)
            # Loading is several times quicker than a deep copy. Plain pickle refuses a plugin's schema,
            # because Hydra's scan for plugins defines it twice.
            self._composed[key] = cloudpickle.dumps(config)
        return key


def _split(overrides: list[str]) -> tuple[list[str], list[str]]:
    """Those that need composing, and plain values. One that precedes an addition or a deletion is no such."""
    fence = max((k for k, line in enumerate(overrides) if line[0] in "+~"), default=-1)
    values = [line for line in overrides[fence + 1 :] if _VALUE.match(line)]
    return [line for k, line in enumerate(overrides) if k <= fence or not _VALUE.match(line)], values
