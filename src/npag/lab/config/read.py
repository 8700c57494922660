"""Reading a composed config into typed objects. Whatever can be refused without data is refused here."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

import npag
from npag import registry
from npag.auto.solver import Auto
from npag.errors import InputError
from npag.lab.config import groups, plugins, schema
from npag.lab.config.settings import Settings, Tracking
from npag.lab.process.secrets import conceal, reveal
from npag.lab.tracking.address import Address, locate
from npag.usercode import Code


@dataclass(frozen=True)
class Choice:
    """A group's choice, and the values of its keys."""

    name: str
    values: dict[str, Any]


@dataclass(frozen=True)
class Spec:
    """All that a config asks for. `folder` is where its relative paths start.

    `config` has its secrets masked. `code` is the user's, and `problem_code` its part in the objective.
    """

    problem: Choice
    data: Choice
    regularizer: Choice | None
    risk: Choice | None
    method: npag.Method
    settings: Settings
    tracking: Tracking | None
    folder: Path
    config: dict[str, Any]
    notes: list[str]
    code: Code
    problem_code: Code

    @property
    def store(self) -> Address | None:
        return locate(self.tracking.uri, self.folder) if self.tracking else None

    def path(self, given: str | Path) -> Path:
        return self.folder / Path(given).expanduser()


def read_config(cfg: DictConfig) -> Spec:
    masked = conceal(_resolve(cfg))
    masked.pop("suite", None)  # which runs there are is no setting of one
    config = reveal(masked)
    # A worker on a cluster gets the composed config, and has imported nothing.
    files = {
        group: plugins.load(Path(config[group]["source"]))
        for group in groups.REGISTERED
        if isinstance(config.get(group), dict) and config[group].get("source")
    }
    optional = {
        group: _choice(group, config) for group in ("regularizer", "risk", "method") if config.get(group)
    }
    problem, data, tracking = (_choice(group, config) for group in ("problem", "data", "tracking"))
    parts = {group: _choice(group, config) for group in groups.METHOD_PARTS}
    method, notes = _method(optional.get("method"), parts)
    regularizer, risk = optional.get("regularizer"), optional.get("risk")
    _check_fit(problem, data, regularizer, risk)
    if risk:
        build("risk", risk)
    if regularizer:
        build("regularizer", regularizer)
        l1 = groups.schema("problem", problem.name).get("l1")
        if l1 and problem.values["l1"] != l1.default:
            notes.append(f"problem.l1 is unused: regularizer={regularizer.name} replaces the problem's own.")
    spec = Spec(
        problem,
        data,
        regularizer,
        risk,
        method,
        _settings(config),
        Tracking(**tracking.values) if tracking.name == "mlflow" else None,
        Path(HydraConfig.get().runtime.cwd) if HydraConfig.initialized() else Path.cwd(),
        masked,
        notes,
        _code(config, files, groups.REGISTERED),
        _code(config, files, groups.OBJECTIVE),
    )
    spec.store  # noqa: B018  (refuses a bad URI)
    return spec


def build(group: str, choice: Choice) -> Any:
    return registry.lookup(group, choice.name)(**choice.values)


def _code(config: dict[str, Any], files: dict[str, str], wanted: Sequence[str]) -> Code:
    chosen = [group for group in wanted if config.get(group)]
    modules = [registry.lookup(group, config[group]["name"]).__module__ for group in chosen]
    return plugins.code_of([*modules, *(files[group] for group in chosen if group in files)])


def _resolve(cfg: DictConfig) -> dict[str, Any]:
    task = OmegaConf.masked_copy(cfg, [str(key) for key in cfg if key != "hydra"]) if "hydra" in cfg else cfg
    try:
        config: Any = OmegaConf.to_container(task, resolve=True)
    except OmegaConfBaseException as error:
        raise InputError(f"Cannot resolve {error.full_key}: {str(error).splitlines()[0]}") from error
    return config


def _choice(group: str, config: dict[str, Any]) -> Choice:
    node = config.get(group)
    if not isinstance(node, dict) or "name" not in node:
        raise InputError(f"Choose the {group} with {group}=NAME, from: {', '.join(groups.choices(group))}.")
    name = str(node["name"])
    ours = ("name", "source") if group in groups.REGISTERED else ("name",)
    values = {key: value for key, value in node.items() if key not in ours}
    return Choice(name, schema.read(groups.schema(group, name), values, f"{group}."))


def _settings(config: dict[str, Any]) -> Settings:
    keys = schema.keys_of(Settings)
    values = {key: config[key] for key in keys if key in config}  # others are the user's own, from +key=
    if values.get("reference") is False:  # YAML reads `off` as false
        values["reference"] = "off"
    return Settings(**schema.read(keys, values, ""))


def _method(preset: Choice | None, choices: dict[str, Choice]) -> tuple[npag.Method, list[str]]:
    """The method, under the preset's name while it has the preset's parts, and a note for each idle key."""
    parts = {group: build(group, choice) for group, choice in choices.items()}
    base = build("method", preset) if preset else None
    if preset and all(type(part) is type(getattr(base, group)) for group, part in parts.items()):
        name = preset.name
    elif isinstance(parts["solver"], Auto):
        name = "auto"
    else:
        name = " + ".join(choice.name for choice in choices.values())
    method = npag.Method(**parts, name=name)
    idle = [
        f"{group}.{key}"
        for group, part in parts.items()
        for key, value in choices[group].values.items()
        if value != _unset(part, getattr(base, group, None), key) and f"{group}.{key}" not in method.tunable()
    ]
    return method, [f"{key} is unused by {name}." for key in idle]


def _unset(part: Any, preset: Any, key: str) -> Any:
    """The value that the key has if the user leaves it alone."""
    return getattr(preset, key) if type(preset) is type(part) else schema.keys_of(type(part))[key].default


def _check_fit(problem: Choice, data: Choice, regularizer: Choice | None, risk: Choice | None) -> None:
    fitting = groups.data_for(problem.name)
    if data.name not in fitting:
        raise InputError(
            f"data={data.name} does not fit problem={problem.name}, which takes: {', '.join(fitting)}."
        )
    if regularizer and "regularizer" not in schema.keys_of(registry.lookup("problem", problem.name)):
        raise InputError(
            f"problem={problem.name} has no `regularizer` argument, so its own cannot be replaced."
        )
    given = groups.given_by_lab(problem.name)
    if risk and "risk" not in given:
        raise InputError(f"problem={problem.name} takes no risk. Use problem=risk_portfolio or robust_fit.")
    if data.values.get("weights") is not None and "weights" not in given:
        raise InputError(
            f"problem={problem.name} cannot use data.weights. Leave it unset, or use a problem that has "
            "weights, such as risk_portfolio, robust_fit or classification."
        )
    is_regression = problem.name == "robust_fit" and problem.values["loss"] == "squared"
    if (
        is_regression
        and data.values["path"]
        and all(data.values[key] is None for key in ("target", "label", "classes"))
    ):
        raise InputError(
            "problem.loss=squared needs the column to predict: set data.target=NAME, or data.target=-1 for "
            "the last. For two classes, set problem.loss=logistic."
        )
    if "time" not in groups.data_arguments(problem.name):
        for key in ("time", "event"):
            if data.values.get(key) is not None:
                raise InputError(f"problem={problem.name} cannot use data.{key}, which is for problem=cox.")
    elif data.values["path"] and None in (data.values["time"], data.values["event"]):
        raise InputError(
            f"problem={problem.name} needs the file's columns data.time=NAME and data.event=NAME."
        )
