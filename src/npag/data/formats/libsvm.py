"""LIBSVM text to a sparse table."""

import io
import math
import re
from collections.abc import Iterator

import numpy as np

from npag.data import limits
from npag.data.table import Table
from npag.errors import InputError

_ROW = re.compile(rb"[^\s:;]+[ \t]+(?:qid|-?\d+):[^\s:,;]+(?:[ \t]+\S*:\S*|\s*$)")
_DATE_AND_TIME = re.compile(rb"\d+[-/.]\d+[-/.]\d+ ")
_WORD_LABEL = re.compile(rb"^[ \t]*([^\s\d#+.:`-][^\s:#]*)", re.MULTILINE)


def is_libsvm(text: bytes) -> bool:
    lines = (line.partition(b"#")[0].strip() for line in text[: 1 << 16].split(b"\n")[:200])
    # A label alone is an empty row, and tells nothing.
    telling = [line for line in lines if re.search(rb"[\s,;|]", line)]
    return 2 * sum(bool(_ROW.match(line) and not _DATE_AND_TIME.match(line)) for line in telling) > len(
        telling
    )


def libsvm_table(where: str, text: bytes) -> Table:
    from sklearn.datasets import load_svmlight_file

    words = _WORD_LABEL.findall(text) if _WORD_LABEL.search(text, 0, 1 << 16) else []
    words = words if words and len(words) == sum(1 for _ in _rows(text)) else []
    if words:
        text = _WORD_LABEL.sub(b"0", text)  # scikit-learn reads only numbers as labels
    try:
        values, labels = load_svmlight_file(io.BytesIO(text), zero_based=True)
    except (ValueError, OverflowError) as error:
        _find_fault(where, text)
        raise InputError(f"{where} is not a valid LIBSVM file: {error}") from error
    too_wide = values.shape[1] > limits.SPARSE_COLUMNS + 1
    if too_wide or not (np.isfinite(values.data).all() and np.isfinite(labels).all()):
        _find_fault(where, text)
    first = 0 if (values.indices == 0).any() else 1
    values = values[:, first:]
    values.eliminate_zeros()
    if not values.nnz:
        raise InputError(f"{where} has no feature that is not zero.")
    labels = np.array([word.decode() for word in words], dtype=object) if words else labels
    names = [str(index) for index in range(first, first + values.shape[1])]
    notes = ["indices from 0"] if first == 0 else []
    return Table(where, values, names, labels=labels, notes=notes)


def _rows(text: bytes) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(io.BytesIO(text), 1):
        if tokens := line.partition(b"#")[0].decode().split():
            yield number, tokens


def _find_fault(where: str, text: bytes) -> None:
    """Raise for the first bad line, which scikit-learn's reader does not name."""
    for number, (label, *pairs) in _rows(text):
        place, previous = f"{where}, line {number}", -1
        if not _is_finite(label):
            raise InputError(f"{place}: the label {label!r} is not one finite number.")
        for pair in pairs:
            index, _, value = pair.partition(":")
            if index == "qid" and previous < 0:
                continue
            if not (index.isdecimal() and len(index) < 100 and value):
                raise InputError(f"{place}: {pair!r} is not index:value. Is the file truncated?")
            if not _is_finite(value):
                raise InputError(f"{place}, column {index}: {value!r} is not a finite number.")
            if int(index) <= previous:
                raise InputError(f"{place}, column {index}: the indices of a row must rise, without repeats.")
            previous = int(index)
            limits.check_columns(f"{place},", previous, sparse=True)


def _is_finite(token: str) -> bool:
    try:
        return token.isascii() and math.isfinite(float(token))
    except ValueError:
        return False
