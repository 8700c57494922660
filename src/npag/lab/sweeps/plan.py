"""From a request to the plans of its studies. Whatever can be refused is refused here, before any trial."""

import hashlib
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from npag.engine.minimize import repeat
from npag.engine.settings import Settings
from npag.errors import InputError
from npag.lab.config import groups
from npag.lab.config.arguments import part_key
from npag.lab.config.read import Spec, read_config
from npag.lab.report.manifest import tuning_suffix
from npag.lab.report.runs import is_incidental
from npag.lab.run.instance import is_later_default, load_instance, starting_point
from npag.lab.run.reference import find_reference
from npag.lab.storage.files import flatten
from npag.lab.storage.provenance import start_digest
from npag.lab.sweeps.request import Request, Variant
from npag.lab.sweeps.samplers import DEFAULT, SAMPLERS
from npag.lab.sweeps.space import Dimension
from npag.lab.sweeps.study import CODE, PROBE, RANGE, SEED, StudyPlan
from npag.lab.sweeps.values import check_value

DEFAULT_TRIALS = 40
# Between the seeds of two tunings, and so beyond those of their fresh runs.
_TUNING_STRIDE = 10_000

Compose = Callable[[list[str]], DictConfig]


@dataclass(frozen=True)
class Planned:
    """A variant as it has been read. `place` is its folder within the multirun's, were it to run once."""

    variant: Variant
    name: str
    spec: Spec
    place: str


def plan_job(
    compose: Compose, variant: Variant, number: int = 0, *, name: str = "", place: str = ""
) -> Planned:
    config = compose(variant.overrides)
    spec = read_job(config, number)
    with _as_job(config):
        return Planned(
            variant, name or variant_name(variant, spec), spec, place or str(config.hydra.sweep.subdir)
        )


def plan_studies(request: Request, planned: list[Planned], compose: Compose) -> list[StudyPlan]:
    """For each combination of the compared keys, one study for each tuning."""
    firsts = {each.name: (_plan(request, each, compose), each.spec.settings.seed) for each in planned}
    return [
        _tuning(plan, seed, number)
        for plan, seed in firsts.values()
        for number in range(1, request.tunings + 1)
    ]


def with_settings(overrides: list[str], settings: Mapping[str, float]) -> list[str]:
    others = [line for line in overrides if line.lstrip("+").partition("=")[0] not in settings]
    return [*others, *(f"{key}={value}" for key, value in settings.items())]


def read_job(config: DictConfig, number: int = 0) -> Spec:
    """Read a job's config ahead of its launch. It may refer to the job, as in `seed=${hydra:job.num}`."""
    hydra = config.hydra
    hydra.job.num, hydra.job.id, hydra.runtime.output_dir = number, str(number), hydra.sweep.dir
    with _as_job(config):
        return read_config(config)


@contextmanager
def _as_job(config: DictConfig) -> Iterator[None]:
    previous = HydraConfig.instance().cfg
    HydraConfig.instance().set_config(config)
    try:
        yield
    finally:
        HydraConfig.instance().cfg = previous


def variant_name(variant: Variant, spec: Spec) -> str:
    """The method, and those of the compared keys that its name does not already give."""
    method = str(spec.method.name)
    settings = [
        f"{key}={value}"
        for key, value in variant.fixed.items()
        if key not in ("method", *groups.METHOD_PARTS) or value not in method.split(" + ")
    ]
    return " ".join([method, *settings])


def _plan(request: Request, planned: Planned, compose: Compose) -> StudyPlan:
    variant, name, spec = planned.variant, planned.name, planned.spec
    check_value(request.value, spec.settings)
    space = {key: each for key, each in request.space.items() if not _lacks(spec, key)}
    if absent := [key for key in request.space if key not in space]:
        print(f"Not searched, since {name} has no use for it: {', '.join(absent)}.")
    used = _probe(spec)
    defaults = flatten(spec.config) | used
    definition = _definition(spec, space) | {"hydra.sweeper.value": request.value, SEED: request.seed}
    space = {key: _absolute(key, each, defaults.get(key), key in used) for key, each in space.items()}
    for each in space.values():
        for value in each.axis.ends or each.axis.choices or ():
            read_job(compose([*variant.overrides, each.override(value)]))
    space = {key: _with_limits(each, variant, compose) for key, each in space.items()}
    size = math.prod(
        math.inf if each.axis.choices is None else len(each.axis.choices) for each in space.values()
    )
    wanted = request.n_trials or (size if request.sampler == "grid" else DEFAULT_TRIALS)
    return StudyPlan(
        name,
        variant.fixed,
        variant.overrides,
        space,
        definition,
        request.value,
        n_trials=int(min(wanted, size)),
        grid=request.sampler == "grid" or size <= wanted,
        seed=request.seed,
        start={key: defaults.get(key) for key in space},
        own_groups=tuple(
            group for group in groups.REGISTERED if (spec.config.get(group) or {}).get("source")
        ),
        idle=frozenset(key for key in definition if part_key(f"{key}=")) - spec.method.tunable(),
        sampler=request.sampler if request.sampler in SAMPLERS else DEFAULT,
        files=load_instance(spec).files,
    )


def _with_limits(each: Dimension, variant: Variant, compose: Compose) -> Dimension:
    """Finds the ends beyond which the key takes no value, so that nobody is told to widen those."""
    if each.axis.choices is not None:
        return each
    limits = []
    for edge, sign, end in (("lower", -1, each.axis.low), ("upper", 1, each.axis.high)):
        beyond = end + sign * (1 if isinstance(end, int) else 1e-6 * (abs(end) or 1))
        try:
            read_job(compose([*variant.overrides, f"{each.spelt}={beyond!r}"]))
        except InputError:
            limits.append(edge)
    return replace(each, axis=replace(each.axis, limits=limits))


def _tuning(first: StudyPlan, seed: int, number: int) -> StudyPlan:
    """A later tuning has other seeds for both its sampler and its runs. `seed` is the first one's runs'."""
    if number == 1:
        return first
    if "seed" in first.space:
        raise InputError("Each tuning has a seed of its own, so seed cannot be searched.")
    shift = _TUNING_STRIDE * (number - 1)
    return replace(
        first,
        name=first.name + tuning_suffix(number),
        overrides=with_settings(first.overrides, {"seed": seed + shift}),
        definition=first.definition | {"seed": str(seed + shift), SEED: first.seed + shift},
        seed=first.seed + shift,
        tuning=number,
    )


def _lacks(spec: Spec, key: str) -> bool:
    """Whether `key` is a parameter of other methods and not of this one. A misspelt key is nobody's."""
    group, _, field = key.partition(".")
    if group not in groups.METHOD_PARTS:
        return False
    if key == "solver.eta" and spec.config["solver"].get("L"):  # ProxSARAH's L is 1 / eta, and fixes it
        return True
    known = any(field in groups.schema(group, name) for name in groups.choices(group))
    return known and key not in spec.method.tunable()


def _probe(spec: Spec) -> dict[str, Any]:
    """The parameters that a single run would use. Kernels and reference are then cached for the workers."""
    instance = load_instance(spec)
    find_reference(instance, spec.settings)
    x0 = starting_point(spec, instance.problem)
    (result,) = repeat(instance.problem, spec.method, Settings(samples=1, tol=spec.settings.stop.tol, x0=x0))
    used = result.parameters
    return ({"solver.eta": 1 / used["solver.L"]} if "solver.L" in used else {}) | used


def _absolute(key: str, each: Dimension, unit: Any, is_typed: bool) -> Dimension:
    """`is_typed` says that `unit` has the key's own type, which a config's 1 for 1.0 has not."""
    if not each.relative:
        return each
    if isinstance(unit, bool) or not isinstance(unit, int | float) or not 0 < unit < math.inf:
        raise InputError(
            f"The range of {key} is relative, but a single run's value, {unit}, is not positive."
        )
    return each.scaled(unit, is_whole=is_typed and isinstance(unit, int))


def _definition(spec: Spec, space: dict[str, Dimension]) -> dict[str, Any]:
    """All that a trial's value depends on. The data count by their contents, so their file may move."""
    settings = {
        key: str(value)
        for key, value in flatten(spec.config).items()
        if key not in space and not is_incidental(key)
        if key != "data.path" and not key.endswith(".source")
        if not is_later_default(*key.partition(".")[::2], value)
    }
    instance = load_instance(spec)
    facts = {CODE: spec.code.digest, PROBE: instance.probe, "data.fingerprint": instance.data["fingerprint"]}
    facts["the names"] = hashlib.sha256(repr(instance.problem.names).encode()).hexdigest()[:8]
    facts["the point x0"] = start_digest(starting_point(spec, instance.problem))
    return settings | facts | {RANGE + key: str(each) for key, each in space.items()}
