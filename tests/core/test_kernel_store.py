"""Stored kernels are never stale, and no fault of their folder costs more than time."""

import errno
import functools
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest
import scipy.sparse

import npag
from npag.kernels import jit, store
from npag.kernels.parts import runnable
from npag.sklearn import NPAGClassifier

PART = """
import os
from typing import NamedTuple
import npag
import {helper} as helper

FACTOR = float(os.environ["FACTOR"])

@npag.compiled
class Part(NamedTuple):
    weight: float

    def value(self, x):
        return FACTOR * self.weight * helper.shifted(x)
"""
HELPER = "import numba\n@numba.njit\ndef shifted(x):\n    return x + {shift}\n"
USE = """
import importlib, sys
from npag.kernels import parts, store
print(*(parts.runnable(importlib.import_module(name).Part(1.0)).value(1.0) for name in sys.argv[1:]))
print(sum(len(native.stats.cache_misses) for native in store._dispatchers.values()))
"""


def test_a_users_kernel_compiles_once_and_again_after_any_change(tmp_path):
    def use(*modules, factor=1):
        environment = {"FACTOR": str(factor), "NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
        command = [sys.executable, "-B", "-c", USE, *modules]
        printed = subprocess.check_output(command, cwd=tmp_path, env=os.environ | environment)
        return list(map(float, printed.split()))

    for name, shift in (("one", 1), ("two", 5)):
        (tmp_path / f"{name}.py").write_text(PART.format(helper=f"{name}_helper"))
        (tmp_path / f"{name}_helper.py").write_text(HELPER.format(shift=shift))
    assert [use("one"), use("two")] == [[2, 1], [6, 1]]
    assert use("one", "two") == [2, 6, 0]  # two classes of one name, each stored by another process
    assert use("one", factor=3) == [6, 1]
    (tmp_path / "one_helper.py").write_text(HELPER.format(shift=2))
    assert use("one", "two") == [3, 6, 1]


@npag.compiled
class Inner(NamedTuple):
    shift: float

    def value(self, x):
        return x + self.shift


@npag.compiled
class Outer(NamedTuple):
    inner: Inner

    def once(self, x):
        return self.inner.value(x)

    def twice(self, x):
        return self.inner.value(self.inner.value(x))


def test_a_new_kernel_links_the_methods_that_another_has_stored(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert runnable(Outer(Inner(1.0))).once(1.0) == 2
    monkeypatch.setattr(jit, "_method", functools.cache(jit._method.__wrapped__))  # as in a new process
    assert runnable(Outer(Inner(1.0))).twice(1.0) == 3
    stats = jit._method(numba.typeof(Inner(1.0)), "value").stats
    assert (len(stats.cache_hits), len(stats.cache_misses)) == (1, 0)


def doubled(x):
    return 2 * x


@pytest.fixture
def compile_afresh(tmp_path, monkeypatch):
    """As a new process would. Returns whether it had to compile."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "kernels"))

    def run():
        monkeypatch.setattr(store, "_dispatchers", {})
        store._folder.cache_clear()
        store._prune.cache_clear()
        native = store.dispatcher(doubled)
        assert native(1.5) == 3
        return bool(native.stats.cache_misses)

    return run


def test_a_damaged_kernel_is_compiled_again(tmp_path, compile_afresh):
    assert [compile_afresh(), compile_afresh()] == [True, False]
    (file,) = tmp_path.rglob("*.kernel")
    whole = file.read_bytes()
    for damaged in (b"", whole[:20], whole[:-1], whole[:2000] + bytes(500) + whole[2500:]):
        file.write_bytes(damaged)
        assert [compile_afresh(), compile_afresh()] == [True, False]


def test_a_folder_that_cannot_be_written_costs_only_time(tmp_path, compile_afresh, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "kernels").write_text("a file in the folder's place")
    assert [compile_afresh(), compile_afresh()] == [True, True]
    (tmp_path / "kernels").unlink()
    monkeypatch.setattr(Path, "write_bytes", full)
    assert [compile_afresh(), compile_afresh()] == [True, True]


def test_kernels_of_old_versions_are_pruned(tmp_path, compile_afresh):
    ages = {f"npag-{str(days)[0] * 16}": days for days in (1, 2, 3, 90)} | {"another-program": 400}
    for name, days in ages.items():
        (folder := tmp_path / "kernels" / name).mkdir(parents=True)
        (folder / "kernel").touch()
        os.utime(folder, (time.time() - 86400 * days,) * 2)
    compile_afresh()
    assert [days for name, days in ages.items() if (tmp_path / "kernels" / name).exists()] == [1, 2, 400]


def test_kernels_that_are_long_unused_or_too_many_are_pruned(tmp_path, compile_afresh, monkeypatch):
    (folder := tmp_path / "kernels" / f"npag-{store.COMPILER_DIGEST}").mkdir(parents=True)
    for days in (1, 2, 3, 90):
        (folder / f"{days}.old").write_bytes(bytes(100))
        os.utime(folder / f"{days}.old", (time.time() - 86400 * days,) * 2)
    compile_afresh()
    assert sorted(path.stem for path in folder.glob("*.old")) == ["1", "2", "3"]
    next(folder.glob("*.kernel")).unlink()
    monkeypatch.setattr(store, "_FOLDER_BYTES", 250)
    compile_afresh()
    assert sorted(path.stem for path in folder.glob("*.old")) == ["1", "2"]


@npag.compiled
class Mistaken(NamedTuple):
    def value(self, x):
        return doubled(x)  # which is not compiled


def test_a_mistake_in_a_users_kernel_shows_its_cause_and_line_first():
    with pytest.raises(npag.InputError) as error:
        runnable(Mistaken()).value(1.0)
    first, second, _ = str(error.value).splitlines()
    assert f"test_kernel_store.py, line {Mistaken.value.__code__.co_firstlineno + 1}: Untyped global" in first
    assert "return doubled(x)" in second


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "lil"])
@pytest.mark.parametrize("index", [-1, 10**8])
def test_a_sparse_matrix_that_points_outside_itself_is_refused(layout, index):
    sound = scipy.sparse.csr_matrix(np.random.default_rng(0).normal(size=(6, 4)))
    X, y = sound.asformat(layout, copy=True), np.array([1, -1] * 3)
    {"coo": lambda: X.row, "lil": lambda: X.rows[0]}.get(layout, lambda: X.indices)()[0] = index
    for use in (
        lambda: npag.problems.portfolio(X),
        lambda: npag.problems.classification(X, y),
        lambda: npag.Level(np.sum, np.sum, data=(X, y)),
        lambda: NPAGClassifier().fit(X, y),
        lambda: NPAGClassifier().fit(sound, y).predict(X),
    ):
        with pytest.raises(npag.InputError, match="damaged sparse matrix"):
            use()


@npag.compiled
class Overrunning(NamedTuple):
    beyond: float

    def add_value(self, y, row, weight, out):
        if y[0] < self.beyond:
            raise ValueError("outside the domain")
        out[0] += weight * y[0]

    def add_jacobian(self, y, row, weight, out):
        out[5 if y[0] != 7 else 0] += weight


def test_a_compiled_level_cannot_write_past_its_jacobian():
    with pytest.raises(npag.InputError, match="a Jacobian of 1"):
        npag.Problem([npag.CompiledLevel(Overrunning(100.0))], [1.0])
    with pytest.raises(IndexError):  # at a point that no rehearsal could have foreseen
        npag.Problem([npag.CompiledLevel(Overrunning(-np.inf))], [7.0]).gradient([8.0])
