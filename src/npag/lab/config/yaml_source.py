"""A folder of YAML files as a Hydra config source. Hydra has one of its own, but keeps it private."""

import builtins
import re
from pathlib import Path

import yaml
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf

from npag.errors import InputError

_PACKAGE = re.compile(r"(?:\s*#\s*@.*\n)*?\s*#\s*@package +(\S+)")


class YamlSource(ConfigSource):
    """A subclass gives the scheme."""

    def available(self) -> bool:
        return Path(self.path).is_dir()

    def is_group(self, config_path: str) -> bool:
        return Path(self.path, config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        return self.file(config_path).is_file()

    def list(self, config_path: str, results_filter: ObjectType | None) -> builtins.list[str]:
        paths = builtins.list(Path(self.path, config_path).glob("[!_]*"))
        groups = [path.name for path in paths if path.is_dir()]
        configs = [path.stem for path in paths if self.is_config(f"{config_path}/{path.name}")]
        kinds = {ObjectType.GROUP: groups, ObjectType.CONFIG: configs}
        return sorted(set(kinds[results_filter] if results_filter else groups + configs))

    def load_config(self, config_path: str) -> ConfigResult:
        return load_yaml(self.file(config_path), self.provider, self.full_path())

    def file(self, config_path: str) -> Path:
        return Path(self.path, config_path.strip("/").removesuffix(".yaml") + ".yaml")


def load_yaml(path: Path, provider: str = "npag", source: str = "") -> ConfigResult:
    try:
        config, header = OmegaConf.load(path), _PACKAGE.match(path.read_text("utf-8"))
    except (yaml.YAMLError, OSError, UnicodeError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error
    return ConfigResult(provider, source, config, {"package": header[1] if header else None})
