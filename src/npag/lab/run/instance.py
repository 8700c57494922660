"""The problem that a config names, built on its data. The last few stay in memory for the next trial."""

from __future__ import annotations

import hashlib
import json
import logging
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

import npag
from npag import data, problems, registry
from npag.data.load import load
from npag.errors import InputError
from npag.lab.config import groups
from npag.lab.config.read import Choice, Spec, build
from npag.lab.config.schema import config_value, keys_of
from npag.lab.config.settings import Synthetic
from npag.lab.run import declared
from npag.lab.storage import outputs
from npag.levels.problem import evaluator
from npag.prox.base import feasible

_KEPT = 2


@dataclass(frozen=True)
class _Data:
    arguments: tuple[Any, ...]
    names: Any
    about: dict[str, Any]
    weights: Any = None


@dataclass(frozen=True)
class Instance:
    """`about` and `data` are result.json's `problem` and `data`. `references` is filled by reference.py.

    `probe` is a few of the problem's values. They show a change that its config cannot, as of a file that a
    user's code reads, or of the columns that a limit names. `files` has the declared files' digests.
    """

    problem: npag.Problem
    about: dict[str, Any]
    data: dict[str, Any]
    probe: str | None
    returns: _Data | None  # the data, if the problem is a portfolio's
    files: dict[str, str]
    stamps: list[Any]
    references: dict[int, Any] = field(default_factory=dict)


_datasets: dict[str, _Data] = {}
_instances: dict[Any, Instance] = {}


def load_instance(spec: Spec) -> Instance:
    values = dict(spec.data.values)
    if values.get("path"):
        values["path"] = spec.path(values["path"])
    wanted = _digest(spec.data.name, values, _stamp(values.get("path") or None))
    dataset = _recall(_datasets, wanted, lambda: _load_data(spec.data.name, values))
    code = spec.problem_code.digest
    # A user's function is a new object in each command, and may read files of its own.
    chosen = _digest(wanted, spec.problem, spec.regularizer, spec.risk, code)
    key = chosen, registry.lookup("problem", spec.problem.name)
    if key in _instances and _instances[key].stamps != [_stamp(Path(path)) for path in _instances[key].files]:
        del _instances[key]
    return _recall(_instances, key, lambda: _build(spec, dataset))


def starting_point(spec: Spec, problem: npag.Problem) -> np.ndarray | None:
    """The point in the file that `x0` names. Its names may come in any order."""
    if spec.settings.x0 is None:
        return None
    path = spec.path(spec.settings.x0)
    if path.is_dir() and (path / outputs.CHECKPOINT).exists():
        entries = outputs.read_output(path).solution
        logging.getLogger("npag").info("x0 is the checkpoint of the unfinished run in %s.", path)
    else:
        path = path / outputs.SOLUTION if path.is_dir() else path
        entries = outputs.read_solution(path)
    names = problem.names
    if [name for name, _ in entries] == names:
        return np.array([value for _, value in entries])
    given = dict(entries)
    if len(given) == len(entries) == len(names) and given.keys() == set(names):
        return np.array([given[name] for name in names])
    missing, extra = [name for name in names if name not in given], sorted(given.keys() - set(names))
    detail = "".join(
        f" {label}: {', '.join(map(repr, found[:5]))}{', ...' if found[5:] else ''}."
        for label, found in (("Not in the file", missing), ("Not in the problem", extra))
        if found
    )
    raise InputError(
        f"x0: {path} does not fit. It has {len(entries)} values, "
        f"and the problem has {len(names)} variables.{detail}"
    )


def _build(spec: Spec, dataset: _Data) -> Instance:
    choice, code = spec.problem, spec.problem_code.digest
    function = registry.lookup("problem", choice.name)
    parts = {group: own for group in ("regularizer", "risk") if (own := getattr(spec, group))}
    extra = {"names": dataset.names, "weights": dataset.weights}
    extra |= {group: build(group, own) for group, own in parts.items()}
    accepted = {key: extra[key] for key in groups.given_by_lab(choice.name) if extra.get(key) is not None}
    arguments = dict(zip(groups.data_arguments(choice.name), dataset.arguments, strict=True))
    with declared.collecting(spec.problem_code.sources) as files:
        problem = function(**arguments, **choice.values | accepted)
    if not isinstance(problem, npag.Problem):
        raise InputError(f"problem={choice.name} must return an npag.Problem, not {type(problem).__name__}.")
    parameters = dict(choice.values)
    for group, own in parts.items():
        values = {key: value for key, value in own.values.items() if not is_later_default(group, key, value)}
        parameters[group] = {"name": own.name} | values
    goes_by_names = extra.get("regularizer", problem.regularizer) is not problem.regularizer
    probe = _probe(problem) if code or goes_by_names or not function.__module__.startswith("npag.") else None
    if files:
        probe = f"{probe}, with files {_digest(list(files.values()))[:8]}"
    about = {
        "name": choice.name,
        "parameters": parameters,
        "pass_samples": problem.pass_samples,
        "depth": problem.depth,
        "convex": problem.convex,
        "key": _digest(choice.name, parameters, dataset.about["fingerprint"], *filter(None, (code, probe))),
    }
    about |= {"files": files} if files else {}
    returns, stamps = dataset if "returns" in arguments else None, [_stamp(Path(path)) for path in files]
    return Instance(problem, about, dataset.about, probe, returns, files, stamps)


def is_later_default(group: str, key: str, value: Any) -> bool:
    """A key that format 1 lacked is left out at its default, so that stored runs and studies still match."""
    return (group, key, value) == ("regularizer", "center", 0)


def _probe(problem: npag.Problem) -> str:
    """At the start and beside it, since many terms vanish at zero, and the prox near and far."""
    x0, regularizer, rng = problem.x0, problem.regularizer, np.random.default_rng(0)
    weights, direction = rng.uniform(1, 2, len(x0)), rng.normal(size=len(x0)) * (np.abs(x0).max() or 1.0)
    evaluate, figures = evaluator(problem), list[Any]()
    with np.errstate(all="ignore"):
        for share in (0.0, 0.01, 1.0):
            with suppress(ArithmeticError, ValueError) if share else nullcontext():  # outside the domain
                value, gradient = evaluate(x := feasible(regularizer, x0 + share * direction))
                figures += [value, np.abs(gradient) @ weights, regularizer.value(x)]
        for share in (-1e4, -1.0, 1.0, 1e4):
            with suppress(ArithmeticError, ValueError):
                figures.append(np.abs(regularizer.prox(x0 + share * direction, 1e-3)) @ weights)
    # Processors agree on seven digits.
    return f"{figures[0]:.7g} at the start, and {_digest([f'{each:.7g}' for each in figures])[:8]} beside it"


def _load_data(name: str, values: dict[str, Any]) -> _Data:
    if name == "none":
        return _Data((), None, _about(name, None, None, None, None))
    if name in ("synthetic", "gaussian_stream"):
        return _generate(name, values)
    labelled = name not in data.RETURN_SETS
    dataset = load(name, data.DataOptions(**values), labelled=labelled)
    label = Path(values["path"]).name if values.get("path") else name
    rows, columns = dataset.values.shape
    about = _about(label, rows, columns, dataset.fingerprint, dataset.summary)
    outcomes = [each for each in (dataset.times, dataset.labels) if each is not None]
    return _Data((dataset.values, *outcomes), dataset.names, about, dataset.weights)


def _generate(name: str, values: dict[str, Any]) -> _Data:
    model = {key: value for key, value in values.items() if key in keys_of(problems.gaussian_stream)}
    sample = Synthetic(values["rows"], values["spread"]) if name == "synthetic" else None
    rows = sample.rows if sample else None
    try:
        stream = problems.gaussian_stream(**model)
    except InputError as error:
        raise InputError(f"data={name}: {error}") from error
    size = f"{rows} rows" if rows else "an endless stream"
    summary = f"{name}: {size} of Gaussian returns on {model['assets']} assets"
    # A key at its default is left out, so that stored fingerprints still match.
    named = {key: value for key, value in values.items() if (key, value) != ("spread", 1)}
    about = _about(name, rows, model["assets"], _digest(name, named), summary)
    if sample is None:
        return _Data((stream,), None, about)
    table = stream.sample(sample.rows, model["seed"])
    table *= np.geomspace(1, sample.spread, stream.width)
    return _Data((table,), None, about)


def _about(
    name: str, rows: int | None, columns: int | None, fingerprint: str | None, summary: str | None
) -> dict[str, Any]:
    return {"name": name, "rows": rows, "columns": columns, "fingerprint": fingerprint, "summary": summary}


def _recall(kept: dict[Any, Any], key: Any, make: Any) -> Any:
    if key not in kept:
        while len(kept) >= _KEPT:
            del kept[next(iter(kept))]
        kept[key] = make()
    return kept[key]


def _stamp(path: Path | None) -> list[tuple[int, int]]:
    """Changes when the file, or a file in the folder, does."""
    try:
        files = [] if path is None else sorted(path.rglob("*")) if path.is_dir() else [path]
        return [(status.st_mtime_ns, status.st_size) for status in map(Path.stat, files)]
    except OSError:
        return []  # the reader will say what is wrong


def _digest(*parts: Any) -> str:
    def expand(value: Any) -> Any:
        return vars(value) if isinstance(value, Choice) else config_value(value)

    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=expand).encode()).hexdigest()[:16]
