import csv
import errno
import io
import json
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from npag.errors import InputError
from npag.lab.storage.files import csv_text, json_text
from npag.lab.storage.outputs import Output, read_output, read_solution, write_output

HISTORY = pd.DataFrame({"repeat": [0, 0], "samples": [0, 10], "objective": [0.1 + 0.2, np.inf]})
NAMES = st.text("=+-@' \t\r\n\",;a1é<", max_size=5) | st.sampled_from(["NA", "nan", "007", "1e3", "name"])


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(st.lists(st.tuples(NAMES, st.floats(allow_nan=False, allow_infinity=False)), min_size=1, max_size=6))
def test_any_solution_is_inert_and_reads_back_exactly(tmp_path_factory, solution):
    path = tmp_path_factory.getbasetemp() / "solution.csv"
    text = csv_text(pd.DataFrame(solution, columns=["name", "value"]))
    path.write_bytes(text.encode())
    assert read_solution(path) == solution
    cells = [name for name, _ in csv.reader(io.StringIO(text, newline=""))]
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)


def test_headers_are_inert_and_negative_numbers_stay_numbers():
    table = pd.DataFrame({"=1+1": [-1.5, 2.0], "mixed": [-3, "-x"]})
    assert csv_text(table).splitlines() == ["'=1+1,mixed", "-1.5,-3", "2.0,'-x"]


def test_json_is_strict():
    value = {"a": np.float64("inf"), "b": [float("nan"), np.int64(3)], "c": np.array([1.5])}
    assert json.loads(json_text(value)) == {"a": None, "b": [None, 3], "c": [1.5]}


def test_a_folder_reads_back(tmp_path):
    write_output(tmp_path, Output({"format": 1}, HISTORY, [("a", 1 / 3)]))
    output = read_output(tmp_path)
    pd.testing.assert_frame_equal(output.history, HISTORY, check_exact=True)
    assert (output.result, output.solution) == ({"format": 1}, [("a", 1 / 3)])


@pytest.mark.parametrize("files_that_fit", [0, 1, 2])
def test_a_full_disk_leaves_the_earlier_result_whole(tmp_path, monkeypatch, files_that_fit):
    write_output(tmp_path, Output({"format": 1}, HISTORY, [("a", 1.0)]))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    room = iter(range(files_that_fit))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(InputError, match="No space left on device"):
        write_output(tmp_path, Output({"format": 1, "new": True}, HISTORY[:1], [("b", 2.0)]))
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "first line must be"),
        (b"date,AAPL\n2020,1\n", "first line must be"),
        (b"name,value\na,1\nb,nan\n", "line 3: expected a name and a finite number"),
        (b"name,value\na\n", "line 2"),
        (b"\xff\xfe\x00", "not comma-separated UTF-8"),
    ],
)
def test_a_bad_solution_file_is_refused(tmp_path, content, message):
    (tmp_path / "x.csv").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_solution(tmp_path / "x.csv")


@pytest.mark.parametrize(
    ("content", "message"), [(None, "no result.json"), ("{", "Cannot read"), ('{"format": 2}', "format 2")]
)
def test_a_folder_that_is_not_ours_is_refused(tmp_path, content, message):
    if content:
        (tmp_path / "result.json").write_text(content)
    with pytest.raises(InputError, match=message):
        read_output(tmp_path)
