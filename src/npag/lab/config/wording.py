"""What docstrings say of a choice and its keys, for the config reference and the files in conf/."""

import inspect
import json
import re
from collections.abc import Callable, Sequence
from typing import Any

from npag.lab.config.schema import config_value, keys_of


def meanings_of(declarations: Sequence[Callable[..., Any]]) -> dict[str, str]:
    """The entries of the docstring's `Args:` or `Attributes:` section, and of its base classes'."""
    owners = [owner for each in declarations for owner in reversed(getattr(each, "__mro__", [each]))]
    meanings = {}
    for owner in owners:
        docstring = inspect.cleandoc(owner.__doc__ or "")
        for name, text in re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", docstring, re.MULTILINE):
            meanings[name] = " ".join(text.split())
    return meanings


def summary(declaration: Callable[..., Any]) -> str:
    return " ".join(inspect.cleandoc(declaration.__doc__ or "").partition("\n\n")[0].split())


def literal(value: Any) -> str:
    value = config_value(value)
    return value if isinstance(value, str) else json.dumps(value).replace("Infinity", "inf")


def changed_keys(part: Any) -> dict[str, Any]:
    """The part's settings that are not at their defaults."""
    return {
        name: getattr(part, name)
        for name, key in keys_of(type(part)).items()
        if getattr(part, name) != key.default
    }
