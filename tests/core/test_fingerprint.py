"""An edit to anything that a kernel compiles changes its key, and no other edit does."""

import dis
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import npag
from npag.kernels import bytecode, classes
from npag.kernels.fingerprint import fingerprint

HELPERS = '''
"""Helpers."""
import numba
import numpy as np
from numba.extending import intrinsic, lower_builtin, overload, overload_method
from numba.extending import register_jitable, type_callable
from npag.kernels.jit import inner, loop

OFFSET = 0.25
TABLE = np.array([1.0, 2.0])
SETTINGS = {"power": 2}
UNREAD = 7

class Options:
    _extra = 0

@numba.njit(fastmath=False)
def jitted(x, step=3.0):
    return x + step

@numba.njit
def declared(x):
    return x

@inner
def inlined(x):
    return x * TABLE[1]

@loop
def looped(x):
    """Halve."""
    return inlined(x) / 2

@register_jitable
def jitable(x):
    return x - 11

def stub(x):
    raise NotImplementedError

@overload(stub, jit_options={"boundscheck": False})
def _stub(x):
    power = SETTINGS["power"] + Options._extra
    return lambda x: x**power

@overload_method(numba.types.Float, "nudged")
def _nudged(x):
    return lambda x: x + 13

def _emit(builder, x):
    return builder.fadd(x, x)

@intrinsic
def twice(_, x):
    return x(x), lambda context, builder, signature, args: _emit(builder, args[0])

def by_hand(x):
    raise NotImplementedError

type_callable(by_hand)(lambda context: lambda x: x)

@lower_builtin(by_hand, numba.types.Float)
def _by_hand(context, builder, signature, args):
    return builder.fsub(args[0], args[0])

def scaling(factor):
    return numba.njit(lambda x: factor * x)

first, second = scaling(17.0), scaling(19.0)
third = first

def for_python(x):
    return x + 23
'''
PARTS = '''
from typing import NamedTuple
import npag
import edited_helpers as helpers
from edited_helpers import by_hand, first, jitable, looped, second, stub, third, twice

class Pair(NamedTuple):
    left: float
    right: float

@npag.compiled
class Leaf(NamedTuple):
    weight: float

    def scaled(self, x):
        return self.weight * self.shifted(x)

    def shifted(self, x):
        return x + 29

    def uncalled(self, x):
        return x + 31

@npag.compiled
class Root(NamedTuple):
    """A part."""
    leaves: tuple

    def value(self, x):
        pair = Pair(helpers.jitted(x) + helpers.declared(x), looped(x) + helpers.OFFSET)
        extended = jitable(x) + stub(x) + x.nudged() + twice(x) + by_hand(x)
        return self.leaves[0].scaled(pair.left) + pair.right + extended + first(x) + second(x) * third(x)
'''
NOTICED = {
    "a callee in another file": ("x + step", "x - step"),
    "a default argument": ("step=3.0", "step=4.0"),
    "a callee's options": ("fastmath=False", "fastmath=True"),
    "a module's constant": ("0.25", "0.5"),
    "a constant's type": ("x + 29", "x + 29.0"),
    "an entry of an array": ("[1.0, 2.0]", "[1.0, 2.5]"),
    "a loop": ("inlined(x) / 2", "inlined(x) / 3"),
    "a loop's callee": ("TABLE[1]", "TABLE[0]"),
    "a callee that is no longer compiled": ("@inner", ""),
    "a jitable function": ("x - 11", "x - 12"),
    "an overload": ("x**power", "x * power"),
    "what an overload reads": ('"power": 2', '"power": 3'),
    "a class's attribute that it reads": ("_extra = 0", "_extra = 1"),
    "an overload's options": ('"boundscheck": False', '"boundscheck": True'),
    "an overloaded method": ("x + 13", "x + 14"),
    "an intrinsic": ("_emit(builder, args[0])", "args[0]"),
    "an intrinsic's callee": ("fadd", "fmul"),
    "lowering by hand": ("fsub", "fdiv"),
    "a closure variable": ("19.0", "18.0"),
    "which of two closures is called": ("third = first", "third = second"),
    "a method of a nested part": ("self.weight * self", "self.weight + self"),
    "a method that only that one calls": ("x + 29", "x + 30"),
    "the order of a tuple's fields": ("left: float\n    right", "right: float\n    left"),
}
IGNORED = {
    "a docstring": ("Halve.", "Take a half."),
    "a new docstring": ("def shifted(self, x):", 'def shifted(self, x):\n        """Shift."""'),
    "a class's docstring": ("A part.", "The root."),
    "comments and line numbers": ("    return x + step", "    # Why.\n\n    return x + step"),
    "an annotation": ("def inlined(x):", "def inlined(x: float) -> float:"),
    "a function that no kernel calls": ("x + 23", "x + 24"),
    "a method that this kernel does not call": ("x + 31", "x + 32"),
    "a constant that it does not read": ("UNREAD = 7", "UNREAD = 8"),
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import the two modules afresh, after an edit, and return a part."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    # A new process would not have the method that an earlier version registered.
    registered = numba.core.typing.templates.builtin_registry.attributes

    def run(old="", new=""):
        assert not old or (HELPERS + PARTS).count(old) == 1
        for template in registered:
            if getattr(template, "_attr", None) == "nudged":
                template._attr = "retired"
        for name, text in (("edited_helpers", HELPERS), ("edited_parts", PARTS)):
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        parts = importlib.import_module("edited_parts")
        return parts.Root((parts.Leaf(1.0),))

    yield run
    del sys.modules["edited_helpers"], sys.modules["edited_parts"]


def key(part):
    return fingerprint(type(part).value, (numba.typeof(part), numba.float64))


@pytest.mark.parametrize("edit", NOTICED)
def test_an_edit_to_compiled_code_changes_the_key(load, edit):
    before, after = key(load()), key(load(*NOTICED[edit]))
    assert None not in (before, after) and before != after


@pytest.mark.parametrize("edit", IGNORED)
def test_another_edit_keeps_the_key(load, edit):
    assert key(load()) == key(load(*IGNORED[edit])) is not None


def test_a_callees_declared_signature_is_in_the_key(load):
    old, new = "\ndef declared", '("{0}({0})")\ndef declared'
    assert len({None, key(load(old, new.format("float32"))), key(load(old, new.format("float64")))}) == 3


def test_compiling_does_not_change_the_key(load):
    part = load()
    before = key(part)
    assert numba.njit(lambda part: part.value(1.0))(part) == 35.25 + 7 + 17 + 19 * 17
    assert key(part) == before


@pytest.mark.parametrize(
    "edit",
    [
        ('SETTINGS["power"]', "len(vars(np))"),
        ('{"power": 2}', '__import__("os").environ'),
        ('    power = SETTINGS["power"] + Options._extra', "    from edited_helpers import UNREAD as power"),
    ],
)
def test_a_kernel_whose_changes_could_go_unseen_has_no_key(load, edit):
    assert key(load(*edit)) is None


def test_a_method_that_is_handed_a_function_has_no_key(load):
    part, function = load(), sys.modules["edited_helpers"].jitted
    assert fingerprint(type(part).value, (numba.typeof(part), numba.typeof(function))) is None


def test_a_kernel_has_no_key_once_a_global_has_changed(load):
    """numba may already have compiled a callee with the old value."""
    part = load()
    assert key(part)
    sys.modules["edited_helpers"].TABLE[1] = 5.0
    assert key(part) is None


def test_every_method_of_ours_can_be_stored():
    ours = list(filter(classes.is_ours, classes._methods))
    methods = [method for cls in ours for method in classes.methods_of(cls).values()]
    assert len(methods) > 100
    assert [method for method in methods if not fingerprint(method, ())] == []


def test_operands_are_read_as_dis_reads_them():
    """With closures, and with more names and constants than one byte can number."""
    terms = " + ".join(f"name{k}.member{k}({k}.5, x, y)" for k in range(200))
    waiting = [compile(f"def f(x, z):\n    y = z\n    return x, lambda: {terms}", "", "exec")]
    for code in waiting:
        waiting += [each for each in code.co_consts if isinstance(each, type(code))]
        resolved = {*dis.hasconst, *dis.hasname, *dis.hasfree, dis.opmap["LOAD_DEREF"]}
        assert list(bytecode._instructions(code)) == [
            (each.opname, each.argval if each.opcode in resolved else each.arg or 0)
            for each in dis.get_instructions(code)
            if each.opname != "EXTENDED_ARG"
        ]
    assert len(waiting) == 3


USE = """
import numpy as np
from npag.kernels import parts, store, vectors
from npag.kernels.rows import DenseRows
x, scores = np.array([1.0, 2.0]), np.zeros(1)
parts.runnable(DenseRows(np.array([[3.0, 4.0]]))).project(np.zeros(1, dtype=int), x, scores, x[:0], scores)
print(scores[0], vectors.dot(x, x))
print(*(len(native.stats.cache_misses) for native in store._dispatchers.values()))
"""


def test_an_edit_to_npag_compiles_again_just_the_kernels_that_it_reaches(tmp_path):
    shutil.copytree(
        Path(npag.__file__).parent, tmp_path / "npag", ignore=shutil.ignore_patterns("lab", "data")
    )

    def use(*edits):
        for file, old, new in edits:
            path = tmp_path / "npag" / file
            assert old in path.read_text()
            path.write_text(path.read_text().replace(old, new))
            shutil.rmtree(path.parent / "__pycache__", ignore_errors=True)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
        printed = subprocess.check_output([sys.executable, "-c", USE], cwd=tmp_path, env=environment)
        return list(map(float, printed.split()))

    assert use() == [11, 5, 1, 1]
    assert use(
        ("kernels/lanes.py", "The sum of the lanes.", "Their sum.\n\n    "),
        ("kernels/jit.py", "One source for compiled and plain runs.", "One source.\n"),
        ("kernels/vectors.py", "1e-280 <", "1e-270 <"),
        ("engine/stage.py", "return t + 1", "return t + 2"),
    ) == [11, 5, 0, 0]
    assert use(("kernels/lanes.py", "ir.DoubleType()(-0.0)", "ir.DoubleType()(100.0)")) == [111, 5, 1, 0]
    assert use(("kernels/jit.py", '"forceinline": True', '"forceinline": False')) == [111, 5, 1, 1]
