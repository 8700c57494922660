"""What a multirun's command line and sweep file ask for."""

import itertools
import math
from dataclasses import dataclass, fields
from typing import Any

from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, ValueType
from omegaconf import DictConfig, OmegaConf

from hydra_plugins.npag_sweeper import SweeperConfig
from npag.errors import InputError, unknown
from npag.lab.process.secrets import conceal
from npag.lab.sweeps import samplers
from npag.lab.sweeps.space import MOST_CHOICES, Dimension, choices, dimension
from npag.lab.sweeps.values import VALUES

SAMPLERS = (*samplers.SAMPLERS, "grid")


@dataclass(frozen=True)
class Variant:
    """One combination of the compared keys: a job of a plain grid, or the base of one study."""

    fixed: dict[str, Any]
    overrides: list[str]


@dataclass(frozen=True)
class Request:
    """`sampler` is None for a plain grid. The rest after `space` are the keys of `hydra.sweeper`."""

    variants: list[Variant]
    space: dict[str, Dimension]
    sampler: str | None
    n_trials: int | None
    value: str
    seed: int
    max_batch_size: int | None
    fresh_repeats: int | None
    retry_failed: bool
    tunings: int
    storage: str | None


def read_request(loader: ConfigLoader, config: DictConfig, arguments: list[str]) -> Request:
    settings = config.hydra.sweeper
    _check(settings)
    parser = OverridesParser.create(loader)
    params: Any = OmegaConf.to_container(settings.params)
    stored = {o.key_or_group: o for o in parser.parse_overrides(_lines(params))}
    given = {o.key_or_group: o for o in parser.parse_overrides(arguments)}
    overrides = stored | given  # so a key fixed on the command line stays fixed
    intervals = [o.input_line for o in overrides.values() if o.is_interval_sweep()]
    sampler = settings.sampler or (samplers.DEFAULT if intervals or settings.n_trials else None)
    if sampler == "grid" and intervals:
        raise InputError(
            f"A grid cannot cover {intervals[0]}. Use choice(), or hydra.sweeper.sampler={samplers.DEFAULT}."
        )
    groups = config.hydra.runtime.choices

    def searched(override: Override) -> bool:
        return override.is_sweep_override() and override.value_type != ValueType.SIMPLE_CHOICE_SWEEP

    space = {
        key: dimension(override)
        for key, override in overrides.items()
        if sampler and override.is_sweep_override() and (key not in groups or override.is_interval_sweep())
        if searched(override) or (key in stored and searched(stored[key]))
    }
    if space.keys() & groups.keys():
        raise InputError(f"{min(space.keys() & groups.keys())} takes names, and not an interval.")
    variants = _variants([override for key, override in overrides.items() if key not in space])
    others = ("n_trials", "value", "seed", "max_batch_size", "fresh_repeats", "retry_failed", "tunings")
    return Request(
        variants,
        space,
        sampler,
        storage=conceal(settings.storage) or None,
        **{key: settings[key] for key in others},
    )


def _check(settings: DictConfig) -> None:
    known = [f"hydra.sweeper.{field.name}" for field in fields(SweeperConfig)]
    for key in sorted({f"hydra.sweeper.{key!s}" for key in settings} - set(known)):
        raise unknown("key", key, known[1:])
    if settings.sampler not in (None, *SAMPLERS):
        raise unknown("hydra.sweeper.sampler", settings.sampler, SAMPLERS)
    if settings.value not in VALUES:
        raise unknown("hydra.sweeper.value", settings.value, VALUES)
    for key, least in (
        ("n_trials", 1),
        ("max_batch_size", 1),
        ("seed", 0),
        ("fresh_repeats", 0),
        ("tunings", 1),
    ):
        if settings[key] is not None and settings[key] < least:
            raise InputError(f"hydra.sweeper.{key} must be at least {least}, not {settings[key]}.")


def _lines(params: dict[str, Any], prefix: str = "") -> list[str]:
    """`+hydra.sweeper.params.solver.eta=...` arrives nested, and a YAML file's dotted key does not."""
    lines = []
    for key, value in params.items():
        if isinstance(value, dict):
            lines += _lines(value, f"{prefix}{key}.")
        else:
            lines.append(f"{prefix}{key}={'null' if value is None else value}")
    return lines


def _variants(overrides: list[Override]) -> list[Variant]:
    options = [
        [
            Variant({override.key_or_group: value}, [f"{override.get_key_element()}={text}"])
            for value, text in choices(override)
        ]
        if override.is_sweep_override()
        else [Variant({}, [str(override.input_line)])]
        for override in overrides
    ]
    if (count := math.prod(map(len, options))) > MOST_CHOICES:
        raise InputError(f"These overrides make {count} combinations, and the limit is {MOST_CHOICES}.")
    return [
        Variant(
            {key: value for part in parts for key, value in part.fixed.items()},
            [line for part in parts for line in part.overrides],
        )
        for parts in itertools.product(*options)
    ]
