"""What a user's function gave back, as an array of real numbers."""

from typing import Any

import numpy as np

from npag.errors import InputError


def real_array(who: str, returned: Any) -> Any:
    try:
        array = np.asarray(returned.toarray() if hasattr(returned, "toarray") else returned)
    except ValueError:  # ragged
        array = np.asarray(None)
    if array.dtype.kind not in "fiub":
        raise InputError(f"{who} returned {returned!r:.80}; expected an array of real numbers.")
    return array


def shaped_array(who: str, returned: Any, shape: tuple[int, ...], advice: str) -> Any:
    array = real_array(who, returned)
    if array.shape != shape:
        raise InputError(f"{who} returned shape {array.shape}; expected {shape}. {advice}")
    return array
