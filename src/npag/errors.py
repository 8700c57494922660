"""The exceptions for mistakes that a user can mend."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad data, a bad setting or parts that do not fit. The message names the cause."""


class NonFiniteError(InputError):
    """A user's function returned NaN or infinity: a mistake at the start, and divergence later."""


def is_outside_domain(error: ArithmeticError | ValueError) -> bool:
    """At a trial point a user's function is free to raise, but a wrong shape is a mistake anywhere."""
    return isinstance(error, NonFiniteError) or not isinstance(error, InputError)


def unknown(what: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest match and the valid choices."""
    choices = sorted(choices)
    nearest = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {what} {name!r}.{hint} Choose from: {', '.join(choices)}.")
