"""Where Hydra finds our configs: in the registry, in users' YAML files, and in sweeps/.

These are Hydra config sources and not entries of its ConfigStore, which is filled whole at every start
and copied to a worker for every trial. A source builds only what is asked for, in whichever process asks.
"""

import builtins
from collections.abc import Callable
from pathlib import Path
from typing import Any, ClassVar, cast

from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import DictConfig, OmegaConf

from npag import registry
from npag.errors import InputError
from npag.lab.config import groups, plugins
from npag.lab.config.schema import config_value, defaults, keys_of
from npag.lab.config.settings import Settings
from npag.lab.config.wording import changed_keys
from npag.lab.config.yaml_source import YamlSource, load_yaml

# A wheel has conf/ and sweeps/ inside the package; a checkout has them beside src/.
_PACKAGE = Path(__file__).resolve().parents[2]
_HOME = _PACKAGE if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1]
CONF, SWEEPS = _HOME / "conf", _HOME / "sweeps"

# An unlisted choice: `estimator=as_in_civr` is that method's estimator with that method's settings.
# Had the method set those values itself, they would outlive a change of estimator.
_PRESET = "as_in_"


def install(config_dir: Path | None) -> None:
    """Put our sources on the search path of the next Hydra to start. `config_dir` is --config-dir."""
    SearchPath.config_dir = config_dir
    plugins.load_installed()
    for plugin in (RegistrySource, PartFileSource, SweepSource, SearchPath):
        Plugins.instance().register(plugin)


class SearchPath(SearchPathPlugin):
    config_dir: ClassVar[Path | None] = None

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for folder in filter(None, (self.config_dir, CONF)):
            search_path.prepend("npag", f"npag-parts://{folder}", SearchPathQuery(provider="main"))
        search_path.append("npag", "npag://registry")
        search_path.append("npag", f"npag-sweeps://{SWEEPS}")


class RegistrySource(ConfigSource):
    """One config for each registered part, and `settings` for the top-level keys."""

    @staticmethod
    def scheme() -> str:
        return "npag"

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        return config_path.strip("/") in ("", *groups.GROUPS)

    def is_config(self, config_path: str) -> bool:
        group, name = _split(config_path)
        if group in groups.METHOD_PARTS and name.startswith(_PRESET):
            group, name = "method", name.removeprefix(_PRESET)
        elif group == "risk" and name.startswith(_PRESET):
            group, name = "problem", name.removeprefix(_PRESET)
        return name in groups.choices(group) if group in groups.GROUPS else (group, name) == ("", "settings")

    def list(self, config_path: str, results_filter: ObjectType | None) -> builtins.list[str]:
        group = config_path.strip("/")
        if results_filter not in (None, ObjectType.CONFIG if group else ObjectType.GROUP):
            return []
        return sorted(groups.choices(group) if group else groups.GROUPS)

    def load_config(self, config_path: str) -> ConfigResult:
        group, name = _split(config_path)
        node = _node(group, name) if group else dict.fromkeys(groups.GROUPS) | defaults(keys_of(Settings))
        return ConfigResult(self.provider, self.full_path(), OmegaConf.create(node), {"package": None})


class PartFileSource(YamlSource):
    """`estimator/NAME.yaml` and the like, ours or a user's: `source` is imported, and keys filled in."""

    @staticmethod
    def scheme() -> str:
        return "npag-parts"

    def is_config(self, config_path: str) -> bool:
        return _split(config_path)[0] in groups.GROUPS and super().is_config(config_path)

    def load_config(self, config_path: str) -> ConfigResult:
        group, stem = _split(config_path)
        path, loaded = self.file(config_path), super().load_config(config_path)
        if not isinstance(own := loaded.config, DictConfig):
            raise InputError(f"{path} must hold keys and values, such as `source: my_{group}.py`.")
        if own.get("source"):
            own.source = str((path.parent / str(own.source)).resolve())
            plugins.load(Path(own.source))
        if "defaults" not in own and not loaded.header["package"]:  # otherwise, an ordinary Hydra config
            name = str(own.get("name", stem))
            if name not in groups.choices(group):
                raise InputError(
                    f"{path} is for the {group} {name!r}, which is not registered. Its `source` must be a "
                    f"Python file with @npag.register({group!r}, {name!r}), or its `name` one of: "
                    f"{', '.join(groups.choices(group))}."
                )
            loaded.config = OmegaConf.merge(_node(group, name), own)
        return loaded


class SweepSource(YamlSource):
    """The files of sweeps/, as the group `sweep`."""

    @staticmethod
    def scheme() -> str:
        return "npag-sweeps"

    def is_group(self, config_path: str) -> bool:
        return config_path.strip("/") in ("", "sweep")

    def is_config(self, config_path: str) -> bool:
        group, name = _split(config_path)
        return group == "sweep" and super().is_config(name)

    def list(self, config_path: str, results_filter: ObjectType | None) -> builtins.list[str]:
        if not config_path.strip("/"):
            return [] if results_filter == ObjectType.CONFIG else ["sweep"]
        files = Path(self.path).glob("*.yaml")
        return [] if results_filter == ObjectType.GROUP else sorted(file.stem for file in files)

    def load_config(self, config_path: str) -> ConfigResult:
        return super().load_config(_split(config_path)[1])


def _node(group: str, name: str) -> dict[str, Any]:
    if group in groups.METHOD_PARTS and name.startswith(_PRESET):
        method = registry.lookup("method", name.removeprefix(_PRESET))()
        return _edited(group, getattr(method, group), lambda key: f"{group}.{key}" in method.tunable())
    if group == "risk" and name.startswith(_PRESET):
        risk = keys_of(registry.lookup("problem", name.removeprefix(_PRESET)))["risk"].default
        return _edited(group, risk, lambda key: True)
    node: dict[str, Any] = {"name": name} | defaults(groups.schema(group, name))
    if group == "problem":
        node["defaults"] = ["_self_", {"override /data@_global_.data": groups.data_for(name)[0]}]
        if "risk" in groups.given_by_lab(name):
            node["defaults"].append({"override /risk@_global_.risk": _PRESET + name})
        if groups.is_for_auto(name):
            node["defaults"].append({"override /solver@_global_.solver": "auto"})
    if group == "method":
        node["defaults"] = [
            "_self_",
            *({f"override /{part}@_global_.{part}": _PRESET + name} for part in groups.METHOD_PARTS),
        ]
    return node


def _edited(group: str, part: Any, is_used: Callable[[str], bool]) -> dict[str, Any]:
    """A preset's part. Edits to that part's file in conf/ apply to the keys that the preset leaves open."""
    node = {"name": groups.registered_name(group, part)} | config_value(part)
    if type(part).__module__.startswith("npag."):
        edited = load_yaml(CONF / group / f"{node['name']}.yaml").config
        for key, value in cast(dict[str, Any], OmegaConf.to_container(edited)).items():
            is_open = is_used(key) and key not in changed_keys(part)
            if is_open or key not in node:  # a misspelt key is refused later, by name
                node[key] = value
    return node


def _split(config_path: str) -> tuple[str, str]:
    group, _, name = config_path.strip("/").removesuffix(".yaml").rpartition("/")
    return group, name
