"""The `data.*` settings."""

import math
import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, get_args, get_origin, get_type_hints

from npag.errors import InputError, unknown


@dataclass(frozen=True)
class DataOptions:
    """How to read a data set. `None` and `"auto"` leave the choice to the file or the named set.

    Attributes:
        path: A file, or a folder with a file for each asset or with IDX files, to read in place of the named
            set.
        kind: Whether the numbers are returns or prices.
        scale: A factor on every value, applied after prices have become percent returns.
        missing: What to do about gaps. `auto` drops incomplete rows unless over half would go.
        section: Which table, sheet or array: a number from 1, or part of its title.
        last: Keep this many of the latest rows.
        columns: The assets or features to keep: names, or how many from the left.
        label: The column or array of class labels: a name, or a number from 1 (-1 is the last column).
        classes: The two classes to keep. The first becomes -1 and the second +1.
        normalize: Scale each row of classification data to unit norm.
        header: Whether the table has a row of column names.
        index: Whether the first column labels the rows instead of holding data.
        dates: How to read 01/02/2024. `ignore` keeps the rows in the file's order, and `newest_first`
            reverses it.
        decimal: The decimal mark.
        encoding: The text encoding, such as `cp1251`.
        layout: What the columns of returns or prices are: assets (`wide`), the fields of one asset
            (`quotes`), several fields for each asset (`fields`), or a row for each date and asset (`long`).
        field: The field that holds the prices or returns, such as `Close`: a name, or a number from 1.
        asset_column: The column of a long table that names the assets.
        date_column: The column that holds the dates, or the periods' numbers.
        duplicates: Which row to use when a date has several that differ. `auto` stops.
        exclude: Columns or assets to leave out.
        keep: Columns that are data, though they look like identifiers.
        categories: Columns to turn into indicators, though they hold numbers or very many categories.
        target: The column or array of a numeric target, in place of `label`.
        time: The column of survival times. It needs `event`.
        event: The column that says whether each time ended in the event, or was censored.
        weights: The column of the rows' weights.
    """

    path: str | None = None
    kind: Literal["auto", "returns", "prices"] = "auto"
    scale: float = 1.0
    missing: Literal["auto", "drop_rows", "drop_columns", "zero", "keep"] = "auto"
    section: int | str | None = None
    last: int | None = None
    columns: int | str | Sequence[str | int] | None = None
    label: int | str | None = None
    classes: Sequence[str | float] | None = None
    normalize: bool = True
    header: bool | None = None
    index: bool | None = None
    dates: Literal["auto", "day_first", "month_first", "ignore", "newest_first"] = "auto"
    decimal: Literal["auto", "point", "comma"] = "auto"
    encoding: str | None = None
    layout: Literal["auto", "wide", "quotes", "fields", "long"] = "auto"
    field: int | str | None = None
    asset_column: int | str | None = None
    date_column: int | str | None = None
    duplicates: Literal["auto", "first", "last"] = "auto"
    exclude: str | Sequence[str | int] = ()
    keep: str | Sequence[str | int] = ()
    categories: str | Sequence[str | int] = ()
    target: int | str | None = None
    time: int | str | None = None
    event: int | str | None = None
    weights: int | str | None = None

    def __post_init__(self) -> None:
        for key, hint in get_type_hints(DataOptions).items():
            if get_origin(hint) is Literal and getattr(self, key) not in get_args(hint):
                raise unknown(f"data.{key}", getattr(self, key), get_args(hint))
        if self.path is not None:
            object.__setattr__(self, "path", str(self.path))
        for key in ("columns", "classes"):
            if _is_list(getattr(self, key)):
                object.__setattr__(self, key, tuple(getattr(self, key)))
        for key in ("exclude", "keep", "categories"):
            given = getattr(self, key)
            object.__setattr__(self, key, tuple(given) if _is_list(given) else (given,) * (given is not None))
            entries = getattr(self, key)
            self._require(
                key, all(_is_whole(own) or isinstance(own, str) for own in entries), "a list of names"
            )

        scale_is_number = isinstance(self.scale, Real) and not isinstance(self.scale, bool)
        self._require("scale", scale_is_number and 0 < self.scale < math.inf, "a positive number")
        self._require("path", self.path != "" and "\0" not in (self.path or ""), "a file or a folder")
        self._require("last", _is_whole(self.last, 2), "a number of rows, at least 2")
        self._require(
            "section",
            _is_whole(self.section, 1) or isinstance(self.section, str),
            "a number from 1, or part of a title",
        )
        self._require(
            "columns",
            _is_whole(self.columns, 1) or (isinstance(self.columns, str | tuple) and len(self.columns) > 0),
            "a list of names, or how many from the left",
        )
        for key in ("label", "field", "asset_column", "date_column", "target", "time", "event", "weights"):
            given = getattr(self, key)
            self._require(key, _is_whole(given) or isinstance(given, str), "a name, or a column's number")
        self._require(
            "classes",
            isinstance(self.classes, tuple) and len(self.classes) == len(set(map(str, self.classes))) == 2,
            "two different classes, as in data.classes=[1,9]",
        )
        for key in ("normalize", "header", "index"):
            self._require(key, isinstance(getattr(self, key), bool), "true or false")
        self._require("encoding", _is_encoding(self.encoding), "a text encoding, such as cp1251")

    def _require(self, key: str, holds: bool, expected: str) -> None:
        value = getattr(self, key)
        if not holds and not (value is None and getattr(DataOptions, key) is None):
            raise InputError(f"data.{key} must be {expected}, not {value!r}.")


def setting(key: str, value: str | list[str]) -> str:
    """An option as advice gives it: ready to paste, through a shell, to Hydra."""

    def word(name: str) -> str:
        is_plain = re.fullmatch(r"[A-Za-z_][\w.-]*|[1-9]\d*|0", name, re.ASCII)
        if is_plain and name.lower() not in ("true", "false", "null", "nan", "inf"):
            return name
        return "'" + name.replace("'", "\\'") + "'"

    text = f"data.{key}=" + (word(value) if isinstance(value, str) else f"[{','.join(map(word, value))}]")
    if "'" not in text:
        return text
    return shlex.quote(text) if re.search(r'["$`!\\]', text) else f'"{text}"'


def _is_list(value: object) -> bool:
    return hasattr(value, "__iter__") and not isinstance(value, str | bytes | os.PathLike)


def _is_whole(value: object, least: float = -math.inf) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def _is_encoding(name: str | None) -> bool:
    try:
        "a".encode(str(name))
    except (LookupError, ValueError):
        return False
    return True
