"""Smoothing a command line before Hydra parses it."""

import argparse
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException

from npag.errors import InputError
from npag.lab.process.secrets import conceal
from npag.lab.tracking.address import locate

# Keys that hold a path or a name, and a user's own +key, with a value that is neither quoted nor a list.
_TEXT = re.compile(
    r"""(\+[\w.]+|x0|data\.(?:path|section|label|columns)|tracking\.\w+|hydra\.\w+\.(?:dir|storage))=([^'"\[{].*)"""
)
_OURS = ("config", "config.yaml")
_OF_A_PART = re.compile(r"\+*((?:estimator|solver|schedule)\.(?!name=|source=)\w+)=")
_MAY_COMPARE = re.compile(r"-m$|--multirun$|--config-name=|\+?(sweep|experiment|hydra\.mode)=")

_typed: dict[str, str] = {}


def tidy(arguments: Sequence[str]) -> tuple[list[str], Path | None]:
    """The arguments as Hydra takes them, and the folder that --config-dir names."""
    parser = argparse.ArgumentParser("npag train", add_help=False, allow_abbrev=False)
    parser.add_argument("--config-dir", "-cd", type=Path)
    parser.add_argument("--config-name", "-cn")
    known, others = parser.parse_known_args(without_secrets(arguments))
    # Hydra refuses overrides on both sides of a flag.
    overrides = [argument for argument in others if re.match(r"~|[^-].*=", argument)]
    flags = [argument for argument in others if argument not in overrides]
    flags += [f"--config-name={known.config_name}"] if known.config_name else []
    if known.config_dir is None:
        return [*map(_quote_if_needed, overrides), *flags], None
    folder = known.config_dir.expanduser().absolute()
    if (folder / "config.yaml").is_file() and (folder.name == ".hydra" or known.config_name in _OURS):
        raise InputError(
            f"Hydra would read npag's own config.yaml, and ignore {folder / 'config.yaml'}. To repeat a run, "
            "use `npag rerun FOLDER`. A config of your own needs another name, or a place in experiment/."
        )
    return [*map(_quote_if_needed, overrides), *flags, f"--config-dir={folder}"], folder


def part_key(override: str) -> str | None:
    """The key, if the override sets one of an estimator, a solver or a schedule."""
    return match[1] if (match := _OF_A_PART.match(override)) else None


def loosened(arguments: Sequence[str]) -> list[str]:
    """With "++" before each part's key, if several methods may be compared. `as_typed` undoes that.

    Hydra first composes a multirun with the default parts, and would refuse a key that only others have.
    """
    _typed.clear()
    if any(map(_MAY_COMPARE.match, arguments)):
        _typed.update({f"++{word}": word for word in arguments if part_key(word) and word[0] != "+"})
    return [f"++{word}" if f"++{word}" in _typed else word for word in arguments]


def as_typed(arguments: Sequence[str]) -> list[str]:
    return [_typed.get(word, word) for word in arguments]


def without_secrets(arguments: Sequence[str]) -> list[str]:
    for argument in arguments:
        if re.match(r"\+*tracking\.uri=(?!.*(?:://|\$\{)|.?databricks).*@", argument):
            locate(argument.partition("=")[2])  # refuses it, before Hydra writes down a login with no scheme
    return [_concealed(argument) if "://" in argument else argument for argument in arguments]


def quoted(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def _concealed(override: str) -> str:
    with suppress(HydraException):  # Hydra would undo the escapes in it
        (parsed,) = OverridesParser.create().parse_overrides([override])
        value = getattr(parsed.value(), "text", parsed.value())
        if isinstance(value, str) and value.count("://") == 1:
            masked = conceal(value)
            return override if masked == value else f"{parsed.get_key_element()}={quoted(masked)}"
    return conceal(override)


def _quote_if_needed(override: str) -> str:
    """Hydra's grammar has no place for the accents and brackets of ordinary file names."""
    if match := _TEXT.fullmatch(override):
        try:
            OverridesParser.create().parse_overrides([override])
        except HydraException:
            return f"{match[1]}={quoted(match[2])}"
    return override
