"""The passwords in URIs. They are taken out as a command begins, and put back only to connect.

In between they live in the environment, which child processes inherit and nothing writes down.
"""

import json
import os
import re
from collections.abc import Callable
from typing import Any
from urllib.parse import quote, unquote

VAULT, MASK = "NPAG_SECRET_URIS", "***"

_SCHEME = r"[A-Za-z][\w+.-]*://"
# A setting's URI ends where the setting does, or the next of a list begins. In prose it ends at a space.
_IN_SETTING = re.compile(rf"""{_SCHEME}.+?(?=['"]?(?:,\s*['"]?{_SCHEME}|(?<=['"])[\])]?$|$))""", re.DOTALL)
_IN_PROSE = re.compile(rf"{_SCHEME}\S+")
_INTERPOLATION = re.compile(r"(?<!\\)\$\{.*\}")
_HOST = r"(?:\[[\da-fA-F:.]+\]|[\w.,-]*)(?::\d+)?"
_SECRET_KEY = re.compile(
    r"([?&;][\w.-]*(?:pass|pwd|secret|token|key|sig|auth|credential|odbc)[\w.-]*=)([^&]*)", re.I
)


def conceal(value: Any) -> Any:
    """A setting, or a nest of them, with its secrets masked. `reveal` undoes that."""

    def remember(match: re.Match[str]) -> str:
        uri, masked = match[0], _masked(match[0])
        # An interpolation names a secret, and is none.
        if masked == uri or _INTERPOLATION.search(" ".join([_split(uri)[1], *_secrets(uri)])):
            return uri
        # What follows one will have changed by the time that the secret is put back.
        tail = masked[found.start() :] if (found := _INTERPOLATION.search(masked)) else ""
        if MASK in tail:
            return uri
        known = {masked.removesuffix(tail): uri.removesuffix(tail).replace("\\${", "${")}
        os.environ[VAULT] = json.dumps(_vault() | known)
        return masked

    return _each_text(value, lambda text: _IN_SETTING.sub(remember, text))


def reveal(value: Any) -> Any:
    def restore(text: str) -> str:
        for masked in sorted(_vault(), key=len, reverse=True) if MASK in text else ():
            text = text.replace(masked, _vault()[masked])
        return text

    return _each_text(value, restore)


def redact(text: str) -> str:
    """A message without secrets, even where a library has quoted only a piece of a URI."""
    for uri in _vault().values():
        for secret in _secrets(uri):
            for form in {secret, unquote(secret), quote(unquote(secret), safe="")}:
                text = text.replace(form, MASK) if len(form) > 3 else text
    return _IN_PROSE.sub(lambda match: _masked(match[0]), text)


def well_formed(uri: str) -> str:
    """With its user name and password escaped, or a library would take a piece of them for the host."""
    scheme, login, rest = _split(uri)
    escaped = ":".join(quote(unquote(part), safe="") for part in login.split(":", 1))
    return f"{scheme}{escaped}@{rest}" if login else uri


def without_login(uri: str) -> str:
    scheme, _, rest = _split(uri)
    return scheme + rest


def _split(uri: str) -> tuple[str, str, str]:
    """The scheme, the login and the rest. People do not escape the `@`, `/` or `?` in a login."""
    scheme, slashes, rest = uri.partition("://")
    before_query = rest.partition("?")[0]
    has_query = re.fullmatch(rf"(.*@)?{_HOST}(/[^@]*)?", before_query) and "=" in rest[len(before_query) :]
    login = (before_query if has_query else rest).rpartition("@")[0]
    after = rest[len(login) + 1 :]
    # http://127.0.0.1:5000/a@b has no login, though http://me:5000/a@host has one.
    is_path = re.match(r"/|[\w.-]*/[^:]*$|([\d.]+|localhost):\d+/", login)
    return (scheme + slashes, "", rest) if is_path or not login else (scheme + slashes, login, after)


def _secrets(uri: str) -> list[str]:
    scheme, login, rest = _split(uri)
    password = login.partition(":")[2] or (login.rstrip(":") if scheme.startswith("http") else "")
    return [secret for secret in (password, *(match[2] for match in _SECRET_KEY.finditer(rest))) if secret]


def _masked(uri: str) -> str:
    scheme, login, rest = _split(uri)
    user, _, password = login.partition(":")
    if password:
        login = f"{user}:{MASK}"
    elif login and scheme.startswith("http"):  # a token
        login = MASK
    return scheme + (f"{login}@" if login else "") + _SECRET_KEY.sub(rf"\1{MASK}", rest)


def _vault() -> dict[str, str]:
    return json.loads(os.environ.get(VAULT, "{}"))


def _each_text(value: Any, change: Callable[[str], str]) -> Any:
    if isinstance(value, dict):
        return {key: _each_text(item, change) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(_each_text(item, change) for item in value)
    return change(value) if isinstance(value, str) and "://" in value else value
