"""The reader of long texts gives what the general reader gives, in little memory."""

import random

import numpy as np
import pandas as pd
import pytest

from npag.data import DataOptions, reading
from npag.data.layout import bulk
from npag.errors import InputError
from tests.data.test_formats import peak_memory

ODD = [
    "",
    "NA",
    "oops",
    "C",
    "1e3",
    "+2",
    " 3",
    "(4)",
    "5%",
    '"6"',
    '"a\nb"',
    "inf",
    "1,5",
    "1.234",
    "None",
    "0x1",
    "nan(1)",
]
ODD_LINES = ["", "# note", "Total", "Title\nA,B,C", "\nNext table\nA,B,C", ",,,", "Total,1,2,3"]


def some_text(rng):
    draw = np.random.default_rng(rng.getrandbits(32))
    frame = pd.DataFrame(draw.normal(size=(400, 3)).round(rng.choice([0, 2])), columns=list("ABC"))
    frame.index = rng.choice([pd.date_range("2000", periods=400), draw.choice(["x", "y"], 400), range(400)])
    separator = rng.choice(",,;\t ")
    lines = frame.to_csv(
        sep=separator,
        decimal=rng.choice(".,") if separator == ";" else ".",
        float_format="%g",
        index_label="k",
    ).split("\n")
    for _ in range(rng.choice([0, 1, 1, 3])):
        at = rng.randrange(1, 400)
        cells = lines[at].split(separator)
        cells[rng.randrange(len(cells))] = rng.choice(ODD)
        lines[at] = (
            separator.join(cells) if rng.random() < 0.7 else rng.choice(ODD_LINES).replace(",", separator)
        )
    return rng.choice(["", "Title\n\n"]) + "\n".join(lines) + rng.choice(["", "\nSource: us\n"])


def outcome(text):
    try:
        table = reading.read_table("f", text.encode(), DataOptions(), False)
    except InputError as error:
        return str(error)
    cells = {name: own.tolist() for name, own in table.text.items()}
    return table.values.tobytes(), table.names, table.lines.tolist(), cells, table.percent, table.notes


def test_both_readers_give_one_table(monkeypatch):
    taken, read = [], bulk.bulk_table
    monkeypatch.setattr(reading, "bulk_table", lambda *given: taken.append(read(*given)) or taken[-1])
    for seed in range(150):
        text = some_text(random.Random(seed))
        monkeypatch.setattr(bulk, "PIECE_BYTES", 1 << 30)
        expected = outcome(text)
        monkeypatch.setattr(bulk, "PIECE_BYTES", 500)
        assert outcome(text) == expected, f"seed {seed}"
    assert sum(table is not None for table in taken) > 90


@pytest.fixture(scope="module")
def plain_table():
    frame = pd.DataFrame(
        np.random.default_rng(0).normal(size=(20_000, 80)).round(4), pd.date_range("1950", periods=20_000)
    )
    return frame, frame.add_prefix("S").to_csv(lineterminator="\n")


@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_plain_table_takes_little_more_than_its_text_and_its_numbers(returns, save, plain_table, line_end):
    frame, text = plain_table
    path = save(text.replace("\n", line_end))
    data, peak = peak_memory(lambda: returns(path))
    assert np.array_equal(data.values, frame) and peak < 3 * data.values.nbytes


def test_running_out_of_memory_is_a_message(returns, monkeypatch):
    monkeypatch.setattr(reading, "text_grid", lambda *_: np.empty(1 << 50))
    with pytest.raises(InputError, match=r"not enough memory to read .*data\.csv"):
        returns("A,B\n1,2\n")
