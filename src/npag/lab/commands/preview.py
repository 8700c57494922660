"""`npag data`: what a run would read, without the run."""

import argparse
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException

from npag.data import LABELLED_SETS, RETURN_SETS, DataOptions, Dataset
from npag.data.dataset import listed
from npag.data.load import load
from npag.data.meaning.returns import NotReturns
from npag.data.named import SURVIVAL_SETS
from npag.data.timeline import show_moment
from npag.errors import InputError
from npag.lab.config import groups, schema
from npag.lab.config.arguments import tidy
from npag.lab.process.console import aligned

_COLUMNS = 8
_IF_LABELLED = (
    "If the rows are observations and not dates, name their outcome: data.label, data.target, or data.time "
    "with data.event."
)
_LAYOUTS = {
    "wide": "wide: a row for each period, and a column for each asset",
    "quotes": "quotes: several fields of one asset",
    "fields": "fields: several fields for each asset",
    "long": "long: a row for each date and asset",
    "blocks": "each asset has its own column of dates",
    "folder": "a folder with a file for each asset",
    "labelled": "labelled: a row for each observation, and a column for each feature",
}


def main(argv: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        "npag data",
        description="Show what a run would read from a file, a folder or a named set. Nothing is solved.",
        epilog="Example: npag data prices.csv data.last=250",
    )
    parser.add_argument(
        "words", nargs="+", metavar="FILE [data.KEY=VALUE ...]", help="the keys are those of npag train"
    )
    parser.add_argument("--rows", type=int, default=5, help="how many rows to show; default: %(default)s")
    arguments = parser.parse_intermixed_args(argv)
    print(describe(_read(arguments.words), max(arguments.rows, 1)))


def _read(words: list[str]) -> Dataset:
    values, name, problem = dict[str, Any](), None, None
    for word in words:
        key = word.partition("=")[0].lstrip("+")
        if "=" not in word or key.removeprefix("data.") not in (
            *schema.keys_of(DataOptions),
            "data",
            "problem",
        ):
            if word.startswith("data.") and "=" in word:
                schema.read(schema.keys_of(DataOptions), {key.removeprefix("data."): None}, "data.")
            if name or "path" in values:
                raise InputError(
                    f"npag data takes one file and keys such as data.last=250, but not {word!r}."
                )
            name, values = (
                (word, values)
                if word in RETURN_SETS + LABELLED_SETS + SURVIVAL_SETS
                else (None, values | {"path": word})
            )
        elif key == "data":
            name = _value(word)
        elif key == "problem":
            problem = _value(word)
        else:
            values[key.removeprefix("data.")] = _value(word)
    options = DataOptions(**schema.read(schema.keys_of(DataOptions), values, "data."))
    if problem is not None:
        wants = groups.data_arguments(problem)
        return load(name, options, labelled=wants != ("returns",))
    outcomes = (options.label, options.classes, options.target, options.time, options.event)
    if name in LABELLED_SETS + SURVIVAL_SETS or any(own is not None for own in outcomes):
        return load(name, options, labelled=True)
    try:
        return load(name, options, labelled=False)
    except NotReturns:
        return load(name, options, labelled=True)
    except InputError as error:
        if "data.kind" in str(error) or "holds categories" in str(error):
            raise InputError(f"{error}\n{_IF_LABELLED}") from error
        raise


def _value(word: str) -> Any:
    try:
        (override,) = OverridesParser.create().parse_overrides(tidy([word])[0])
    except HydraException as error:
        raise InputError(
            f"Cannot read {word!r}. Put quotes around a name with unusual characters."
        ) from error
    if override.is_sweep_override():
        raise InputError(f"{word!r} is a sweep. Write a list as [a,b].")
    return override.value()


def describe(dataset: Dataset, rows: int) -> str:
    layout, first, *notes = dataset._parts
    lines = [first, f"Layout: {_LAYOUTS[layout]}", f"Columns: {listed(dataset.names, most=60)}"]
    lines += [f"- {note}" for note in notes] + [f"Warning: {warning}" for warning in dataset.warnings]
    text = "\n".join(
        textwrap.fill(line, 110, subsequent_indent="  ", break_on_hyphens=False) for line in lines
    )

    values = dataset.values[:rows, :_COLUMNS]
    shown = dict(
        zip(dataset.names, (values if isinstance(values, np.ndarray) else values.toarray()).T, strict=False)
    )
    beside = {
        "time": dataset.times,
        "label" if dataset.times is None else "event": dataset.labels,
        "weight": dataset.weights,
    }
    columns = [["row", *map(str, range(1, len(next(iter(shown.values()))) + 1))]]
    if dataset.dates is not None:
        columns = [["date", *map(show_moment, dataset.dates[:rows])]]
    for name, numbers in [
        *((f"({key})", own[:rows]) for key, own in beside.items() if own is not None),
        *shown.items(),
    ]:
        columns.append(
            [name[:20] if name.isprintable() else repr(name[:20]), *(f"{number:.6g}" for number in numbers)]
        )
    more = f"\n  and {len(dataset.names) - _COLUMNS} more columns" * (len(dataset.names) > _COLUMNS)
    return f"{text}\n\n{aligned([list(row) for row in zip(*columns, strict=True)])}{more}"
