"""The config groups: their choices, and the keys of each choice."""

from collections.abc import Callable
from typing import Any

from npag import data, problems, registry
from npag.data.named import SURVIVAL_SETS
from npag.errors import InputError, unknown
from npag.lab.config.schema import REQUIRED, Schema, keys_of
from npag.lab.config.settings import Synthetic, Tracking
from npag.risks import Risk

METHOD_PARTS = ("estimator", "solver", "schedule")
REGISTERED = ("problem", "risk", "regularizer", "method", *METHOD_PARTS)
# The choices that make up the objective, but for its data.
OBJECTIVE = REGISTERED[:3]
GROUPS = ("problem", "data", *REGISTERED[1:], "tracking")

# By the arguments that a problem takes: the data that fit it, the offline default first.
_DATA_FOR = {
    ("returns",): ("sp500", *data.RETURN_SETS, "synthetic", "gaussian_stream"),
    ("X", "y"): ("digits", *data.LABELLED_SETS),
    ("X", "time", "event"): SURVIVAL_SETS,
    (): ("none",),
}


def choices(group: str) -> list[str]:
    if group == "data":
        return list(dict.fromkeys(name for names in _DATA_FOR.values() for name in names))
    return ["mlflow", "none"] if group == "tracking" else list(registry.names(group))


def declarations(group: str, name: str) -> list[Callable[..., Any]]:
    """The classes or functions whose arguments are this choice's keys."""
    if group in REGISTERED:
        return [registry.lookup(group, name)]
    if name not in choices(group):
        raise unknown(group, name, choices(group))
    others: dict[str, list[Any]] = {
        "none": [],
        "mlflow": [Tracking],
        "gaussian_stream": [problems.gaussian_stream],
        "synthetic": [Synthetic, problems.gaussian_stream],
    }
    return others.get(name, [data.DataOptions])


def schema(group: str, name: str) -> Schema:
    keys = {key: value for source in declarations(group, name) for key, value in keys_of(source).items()}
    supplied = (*data_arguments(name), *given_by_lab(name)) if group == "problem" else ()
    if group == "problem" and not declarations(group, name)[0].__module__.startswith("npag."):
        supplied = tuple(
            set(supplied) - {"weights"}
        )  # a user's may be a setting, which data.weights replaces
    return {key: value for key, value in keys.items() if key not in supplied}


def given_by_lab(problem: str) -> list[str]:
    """The arguments that come from other groups. A `risk` whose default is no `Risk` is a plain setting."""
    keys = keys_of(registry.lookup("problem", problem))
    has_risk = "risk" in keys and isinstance(keys["risk"].default, Risk)
    return [name for name in ("regularizer", "names", "weights") if name in keys] + ["risk"] * has_risk


def is_for_auto(problem: str) -> bool:
    """Whether the default parts might not fit it, as for a risk that needs a sort, or a coupled problem."""
    is_coupled = getattr(registry.lookup("problem", problem), "is_coupled", False)
    return is_coupled or "event" in data_arguments(problem) or "risk" in given_by_lab(problem)


def data_arguments(problem: str) -> tuple[str, ...]:
    keys = keys_of(registry.lookup("problem", problem))
    required = tuple(name for name, key in keys.items() if key.default is REQUIRED)
    if required not in _DATA_FOR:
        raise InputError(
            f"Problem {problem!r} needs {', '.join(required)}. Only its data may lack a default, "
            "and must be named `returns`, or `X, y`, or `X, time, event`."
        )
    return required


def data_for(problem: str) -> list[str]:
    """The choices of `data` that fit a problem, its default first."""
    return list(dict.fromkeys(_DATA_FOR[data_arguments(problem)]))


def registered_name(kind: str, part: object) -> str:
    for name in registry.names(kind):
        if registry.lookup(kind, name) is type(part):
            return name
    raise InputError(f"A method uses the {kind} {type(part).__name__}, which is not registered.")
