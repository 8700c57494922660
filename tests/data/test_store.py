"""The cache of parsed data."""

import os

import numpy as np
import pytest

from npag.data import reading, store

TEXT = "A,<b>\n1.5,-2\n-1,3\n"
SPARSE = "1 1:3 4:4\n-1 2:1\n"


@pytest.fixture
def parses(monkeypatch):
    calls, read_table = [], reading.read_table
    monkeypatch.setattr(reading, "read_table", lambda *arguments: calls.append(1) or read_table(*arguments))
    return calls


def contents(data):
    values = data.values if isinstance(data.values, np.ndarray) else data.values.toarray()
    labels = None if data.labels is None else data.labels.tolist()
    return type(data.values), values.tolist(), labels, data.names, data.summary, data.fingerprint


def test_a_second_read_parses_nothing_and_gives_the_same(returns, labelled, parses):
    assert contents(returns(TEXT)) == contents(returns(TEXT))
    assert contents(labelled(SPARSE)) == contents(labelled(SPARSE))
    assert len(parses) == 2


def test_an_edit_is_seen_even_at_the_same_size_and_time(returns, save):
    path = save(TEXT)
    before = path.stat()
    returns(path)
    save(TEXT.replace("1.5", "2.5"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert returns(path).values[0, 0] == 2.5


def test_options_and_code_are_part_of_the_key(returns, parses, monkeypatch):
    returns(TEXT)
    assert returns(TEXT, scale=2).values[0, 0] == 3
    monkeypatch.setattr(store, "_code_digest", lambda: b"another version")
    returns(TEXT)
    assert len(parses) == 3


@pytest.mark.parametrize(
    "spoil",
    [
        lambda content: b"",
        lambda content: content[:-40],
        lambda content: content.replace(np.float64(1.5).tobytes(), np.float64(9.5).tobytes()),
        lambda content: content.replace(b"(2, 2)", b"(1, 2)"),
    ],
)
def test_a_damaged_entry_is_replaced(returns, parses, cache, spoil):
    expected = contents(returns(TEXT))
    (entry,) = (cache / "parsed").iterdir()
    entry.write_bytes(spoil(entry.read_bytes()))
    assert contents(returns(TEXT)) == contents(returns(TEXT)) == expected
    assert len(parses) == 2


def test_an_unwritable_cache_is_harmless(returns, cache):
    cache.write_text("a file where the folder should be")
    assert returns(TEXT).values.tolist() == [[1.5, -2], [-1, 3]]


def test_the_cache_is_bounded_and_keeps_what_was_used_last(returns, parses, cache, monkeypatch):
    returns(TEXT)
    (entry,) = (cache / "parsed").iterdir()
    monkeypatch.setattr(store, "MOST_BYTES", int(3.5 * entry.stat().st_size))
    for scale in range(2, 8):
        os.utime(entry, (0, 0))
        returns(TEXT)
        returns(TEXT, scale=scale)
    assert len(parses) == 7
    assert len(list((cache / "parsed").iterdir())) == 3
