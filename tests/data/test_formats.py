"""Containers, encodings, typed formats and limits."""

import bz2
import gzip
import io
import lzma
import pickle
import tracemalloc
import zipfile
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io

from npag.data import limits
from npag.errors import InputError
from tests.data.test_dialects import zipped

FRAME = pd.DataFrame(
    [[1.5, -2.25], [-0.5, 0.75], [0.25, -1.5]],
    columns=["Crédit", "=1+1"],
    index=pd.date_range("2020-01-02", periods=3),
)
CSV = FRAME.to_csv()


def made_by(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def peak_memory(action):
    tracemalloc.start()
    try:
        return action(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


WITH_NAMES = {
    "gz": lambda: gzip.compress(CSV.encode()),
    "bz2": lambda: bz2.compress(CSV.encode()),
    "xz": lambda: lzma.compress(CSV.encode()),
    "gz in zip": lambda: zipped(gzip.compress(CSV.encode())),
    "parquet": lambda: made_by(FRAME[::-1].to_parquet),
    "parquet with a time zone": lambda: made_by(FRAME[::-1].tz_localize("Asia/Tokyo").to_parquet),
    "parquet with row numbers": lambda: made_by(FRAME.set_axis([5, 2, 9]).to_parquet),
    "parquet of text": lambda: made_by(FRAME.astype(str).to_parquet),
    "npz": lambda: made_by(
        lambda file: np.savez(file, R=FRAME.values[::-1], names=list(FRAME), dates=FRAME.index[::-1])
    ),
}


@pytest.mark.parametrize("make", WITH_NAMES.values(), ids=WITH_NAMES)
def test_a_format_is_known_by_its_content(returns, save, make):
    data = returns(save(make(), "mes données (2024)/été 数据.DAT"))
    assert (data.values.tolist(), data.names) == (FRAME.values.tolist(), tuple(FRAME))


@pytest.mark.parametrize("array", [FRAME.values.astype(kind) for kind in ("f4", ">f8", "f2")])
def test_arrays_of_any_real_type(returns, array):
    for order in "CF":
        content = made_by(lambda file, order=order: np.save(file, np.asarray(array, order=order)))
        for data in (returns(content), returns(gzip.compress(content))):
            assert data.values.dtype == np.float64
            assert data.values.tolist() == FRAME.values.tolist()


@pytest.mark.parametrize("write", [lambda file, arrays: np.savez(file, **arrays), scipy.io.savemat])
def test_the_matrices_of_a_bundle_are_its_sections(returns, write):
    arrays = {"index": np.ones(3), "daily": FRAME.values, "weekly": 2 * FRAME.values}
    content = made_by(lambda file: write(file, arrays))
    assert "section 1 of 2 (daily)" in returns(content).summary
    assert returns(content, section="weekly").values.tolist() == arrays["weekly"].tolist()


def test_a_date_column_in_an_array_is_no_asset(returns):
    array = np.column_stack([[20200106, 20200103, 20200102], FRAME.values[::-1]])
    assert returns(made_by(lambda file: np.save(file, array))).values.tolist() == FRAME.values.tolist()


def test_a_large_npy_file_stays_mapped_and_unchanged(returns, tmp_path):
    array = np.random.default_rng(0).normal(size=(100_000, 50))
    np.save(tmp_path / "big.npy", array)
    data, peak = peak_memory(lambda: returns(tmp_path / "big.npy"))
    assert peak < array.nbytes / 8  # less than even a mask of it
    assert Path(data.values.filename) == tmp_path / "big.npy" and not data.values.flags.writeable
    assert isinstance(returns(tmp_path / "big.npy", last=1000).values, np.memmap)
    assert np.array_equal(returns(tmp_path / "big.npy", scale=2).values, 2 * array)
    assert np.array_equal(np.load(tmp_path / "big.npy"), array)


def test_a_workbook_with_several_sheets(returns):
    book = openpyxl.Workbook()
    book.active.append(["Read this first"])
    book.create_sheet("Old").append([1, 2])
    book["Old"].sheet_state = "hidden"
    daily, shown = book.create_sheet("Daily"), book.create_sheet("2024")
    for row in ([None, "Our funds"], [], [None, "Date", "A", "B"]):
        daily.append(row)
    for day, *values in ((6, 0.25, -1.5), (3, -0.5, "#N/A"), (2, 1.5, "-2.25"), (7, 1, None)):
        daily.append([None, datetime(2020, 1, day), *values])
    for values in ((0.015, -0.0007), (-0.02, 0.1)):
        shown.append(values)
        for cell in shown[shown.max_row]:
            cell.number_format = "0.00%"
    content = made_by(book.save)

    data = returns(content)
    assert (data.values.tolist(), data.names) == ([[1.5, -2.25], [0.25, -1.5]], ("A", "B"))
    assert "2020-01-02 to 2020-01-06; section 1 of 2 (Daily)" in data.summary
    assert returns(content, section=2024).values.tolist() == [[1.5, -0.07], [-2, 10]]
    daily["C5"] = "oops"
    with pytest.raises(InputError, match="sheet 'Daily', row 5, column 'A': 'oops'"):
        returns(made_by(book.save))


def test_a_guessed_code_page_is_announced_and_can_be_set(returns):
    content = CSV.replace("Crédit", "Газпром").encode("cp1251")
    assert "data.encoding" in returns(content).summary
    assert returns(content, encoding="cp1251").names[0] == "Газпром"
    with pytest.raises(InputError, match="not utf-8 text"):
        returns(content, encoding="utf-8")


def archive_of(*names):
    def write(file):
        with zipfile.ZipFile(file, "w") as archive:
            for name in names:
                archive.writestr(name, CSV)

    return made_by(write)


def test_a_zip_must_hold_one_data_file(returns):
    assert len(returns(archive_of("a.csv", "__MACOSX/._a.csv", "README.txt")).values) == 3
    with pytest.raises(InputError, match=r"holds 2 files \(a.csv, b.csv\)"):
        returns(archive_of("a.csv", "b.csv"))


@pytest.mark.parametrize("form", WITH_NAMES)
def test_a_truncated_binary_file(returns, form):
    with pytest.raises(InputError, match=r"data\.csv is truncated"):
        returns(WITH_NAMES[form]()[:-30])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\xd0\xcf\x11\xe0 old", "Save it as .xlsx"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (b"\x89PNG\0\0", "not in a format"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 1\n", "git lfs pull"),
        (made_by(lambda file: np.save(file, np.ones((2, 2, 2)))), "not a matrix"),
        (made_by(lambda file: np.save(file, np.ones((2, 2), complex))), "complex128"),
        (made_by(lambda file: np.save(file, np.ones((9, 9))))[:-8], "truncated"),
        (
            made_by(lambda file: np.save(file, [[1, -1], [np.inf, 2]])),
            "row 2, column 1: the value is infinite",
        ),
    ],
    ids=range(8),
)
def test_what_cannot_be_read_says_why(returns, content, message):
    with pytest.raises(InputError, match=message):
        returns(content)


def test_a_wrong_path(returns, save):
    with pytest.raises(InputError, match=r"no such file.*Did you mean 'prices.csv'"):
        returns(save(CSV, "prices.csv").with_name("price.csv"))
    with pytest.raises(InputError, match=r"is a folder with no files"):
        returns(save("", "folder/README").parent)


class Toucher:
    """Leaves a file behind if it is ever unpickled."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(returns, tmp_path):
    objects = np.array([Toucher(tmp_path / "ran")])
    files = [made_by(lambda file, write=write: write(file, objects)) for write in (np.save, np.savez)]
    for content in (*files, gzip.compress(files[0]), pickle.dumps(objects)):
        with pytest.raises(InputError, match="pickle"):
            returns(content)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "pack",
    [
        gzip.compress,
        bz2.compress,
        zipped,
        lambda content: zipped(content, "xl/workbook.xml"),
        lambda content: zipped(content, "x.npy"),
        lambda content: made_by(pd.DataFrame({"x": np.frombuffer(content)}).to_parquet),
    ],
    ids=["gz", "bz2", "zip", "xlsx", "npz", "parquet"],
)
def test_too_much_unpacked_is_refused_before_it_is_held(returns, save, monkeypatch, pack):
    returns(CSV)  # so that imports are not measured
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 4 << 20)
    monkeypatch.setattr(limits, "SMALL_BYTES", 1 << 20)
    path = save(pack(bytes(24 << 20)))

    def refuse():
        with pytest.raises(InputError, match=r"too large.*limit of \d MiB"):
            returns(path)

    assert peak_memory(refuse)[1] < 6 << 20


def test_a_mat_file_is_refused_from_its_listing(returns, monkeypatch):
    content = made_by(lambda file: scipy.io.savemat(file, {"x": np.zeros((1000, 1000))}, do_compression=True))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 4 << 20)
    monkeypatch.setattr(scipy.io, "loadmat", lambda *_, **__: pytest.fail("the matrix was loaded"))
    with pytest.raises(InputError, match="too large"):
        returns(content)


def test_a_large_stream_within_the_limit_is_read_whole(returns, monkeypatch):
    monkeypatch.setattr(limits, "SMALL_BYTES", 100)
    assert returns(gzip.compress(CSV.encode())).values.tolist() == FRAME.values.tolist()


def test_the_limit_on_columns(returns, labelled):
    widest = ("1.5," * limits.TABLE_COLUMNS)[:-1] + "\n" + ("-2," * limits.TABLE_COLUMNS)[:-1] + "\n"
    assert returns(widest, header=False).values.shape == (2, limits.TABLE_COLUMNS)
    too_wide = made_by(lambda file: np.save(file, np.ones((2, limits.TABLE_COLUMNS + 1), bool)))
    for content in ("1," + widest, "1 " + widest.replace(",", " "), too_wide):
        with pytest.raises(InputError, match="limit of 100,000 columns"):
            returns(content)
    for index in (limits.SPARSE_COLUMNS + 1, 10**12):
        with pytest.raises(InputError, match="line 2, has more than the limit of 10,000,000 columns"):
            labelled(f"1 1:1\n-1 {index}:1\n")
