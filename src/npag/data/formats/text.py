"""Delimited or space-aligned text to a grid."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain

from npag.data import limits
from npag.data.formats.grid import Grid, make_grid
from npag.data.options import DataOptions
from npag.errors import InputError

_SAMPLE_LINES = 100
_QUOTED = re.compile(r'"[^"]*"')
_FIGURES = re.compile(r"[^\w\n]*\d")
_BARE_FIGURES = re.compile(r"[-+.,0-9eE \t\n]*")
# The parts of a date stay together, and with their time of day.
_TOKEN = re.compile(r'"[^"]*"|(?:\d\d? [A-Z][a-z]{2,8} \d{4}\b|[^ \t\n]+)(?: \d\d?:\d\d[^ \t\n]*)?')
_HINT = re.compile(rb'"?sep=([,;\t|: ])"?\n')
_NO_SEPARATOR = "\x1f"  # for a single column, whose name may hold spaces


def text_separator(where: str, text: bytes, options: DataOptions) -> str:
    if re.match(rb"\s*(?:<(?:!doctype|html|\?xml)|[\[{]\s*[\[{\"])", text[:200], re.IGNORECASE):
        raise InputError(f"{where} is a web page, XML or JSON, not a table. Save the data as CSV.")
    if re.match(rb"(?:\s|%[^\n]*\n)*@relation\s", text[: 1 << 16], re.IGNORECASE):
        raise InputError(
            f"{where} is an ARFF file, which npag does not read. Save it as CSV, from Weka or with "
            "pandas.DataFrame(scipy.io.arff.loadarff(FILE)[0]), or as LIBSVM if it is sparse."
        )
    hint = _HINT.match(text)
    return hint[1].decode() if hint else _find_separator(where, _sample(text), options)


def text_grid(where: str, separator: str, *pieces: tuple[int, bytes]) -> Grid:
    """A grid from runs of whole lines, each with the number of its first."""
    rows = chain.from_iterable(_rows(where, separator, *piece) for piece in pieces)
    return make_grid(where, rows, separator, open_ended=not pieces[-1][1].endswith(b"\n"))


def _rows(where: str, separator: str, first: int, text: bytes) -> Iterator[tuple[int, list[str]]]:
    if first == 1 and (hint := _HINT.match(text)):
        text = text[hint.end() - 1 :]
    lines = _lines(where, text, separator, first)
    return (
        _aligned_rows(lines, first) if separator == " " else _delimited_rows(where, lines, separator, first)
    )


def _lines(where: str, text: bytes, separator: str, first: int) -> Iterator[str]:
    for number, line in enumerate(io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="\n"), first):
        if len(line) > limits.TABLE_COLUMNS:  # count the cells before making an object of each
            most = limits.TABLE_COLUMNS
            cells = len(line.split(None, most)) if separator == " " else line.count(separator) + 1
            limits.check_columns(f"{where}, line {number},", cells)
        yield line


def _sample(text: bytes) -> list[str]:
    """Lines from the start and the middle, so that a long preamble cannot outvote the data."""
    stream = io.BytesIO(text)
    lines = [stream.readline(1 << 16) for _ in range(_SAMPLE_LINES)]
    stream.seek(max(stream.tell(), len(text) // 2))
    lines += [stream.readline(1 << 16) for _ in range(2 * _SAMPLE_LINES)][1:]
    decoded = (line.decode(errors="ignore").rstrip("\n") for line in lines)
    return [line for line in decoded if line.strip()]


def _find_separator(where: str, sample: list[str], options: DataOptions) -> str:
    # Prose has few digits, so the lines vote with theirs. In a table of categories alone, each has one vote.
    votes = [sum(map(str.isdigit, line)) for line in sample]
    least = int(not any(votes))
    lines = [(_QUOTED.sub('""', line), own or least) for line, own in zip(sample, votes, strict=True)]
    half = sum(digits for _, digits in lines) / 2

    def is_usual(pattern: str) -> bool:
        return sum(digits for line, digits in lines if re.search(pattern, line)) > half

    for separator in ";|\t":
        # A tab beside a comma, or at the start of a line, only pads.
        if is_usual(r"(?:^\t*[^\t]|^\t).*(?<![,\t])\t" if separator == "\t" else re.escape(separator)):
            return separator
    if not is_usual(","):
        return " " if is_usual(r"[^ \t][ \t]+[^ \t]") else _NO_SEPARATOR
    if is_usual(r"^ *(?:\S+ +)?(?:[-+]?\d[\d.]*,\d[\d.,]*%? +)+[-+]?\d[\d.]*,\d[\d.,]*%? *$") and not any(
        "," in line and not _FIGURES.match(line) for line, _ in lines
    ):
        return " "
    figures = [line.strip() for line, _ in lines if _FIGURES.match(line)]
    names = [line for line, _ in lines if not _FIGURES.match(line)]
    halves = figures and all(re.fullmatch(r"-?\d+(?:,\d+)?%?", line) for line in figures)
    if halves and not any("," in line for line in names) and options.decimal != "point":
        if not names and options.decimal == "auto":
            raise InputError(
                f"{where}: {figures[0]!r} could be one number or two. Set data.decimal=comma for one column, "
                "or data.decimal=point for two."
            )
        return _NO_SEPARATOR
    return ","


def _aligned_rows(lines: Iterator[str], first: int) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines, first):
        if _BARE_FIGURES.fullmatch(line):
            yield number, line.split()
        else:
            yield number, [token.strip('"') for token in _TOKEN.findall(line)]


def _delimited_rows(
    where: str, lines: Iterator[str], separator: str, first: int
) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = first
    try:
        for row in reader:
            # A name may hold a line break. A cell that holds whole rows has swallowed them.
            if reader.line_num + first - 1 > start and any(
                separator in cell.partition("\n")[2] and re.search(r"\n\W*\d", cell) for cell in row
            ):
                raise InputError(f"{where}, line {start}: a quotation mark is opened and not closed.")
            yield start, row
            start = reader.line_num + first
    except csv.Error as error:
        raise InputError(
            f"{where}, line {start}: a cell does not end; check its quotes ({error})."
        ) from error
