"""Printing on a stream that cannot encode every character, as when output is redirected on Windows."""

import codecs
import sys
import unicodedata

_HANDLER = "npag.spell"


def printable(name: str) -> str:
    return name if name.isprintable() else repr(name)


def tolerate_any_text() -> None:
    codecs.register_error(_HANDLER, _spell)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure") and stream.errors in ("strict", "surrogateescape"):
            stream.reconfigure(errors=_HANDLER)


def _spell(error: UnicodeError) -> tuple[str | bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    kind, _, letter = unicodedata.name(character, "").rpartition(" ")
    if "\udc80" <= character <= "\udcff":  # a byte of a file's name
        return character.encode("ascii", "surrogateescape"), error.start + 1
    spelt = letter.lower() if kind == "GREEK SMALL LETTER" else {"±": "+/-"}.get(character)
    return spelt or ascii(character)[1:-1], error.start + 1
