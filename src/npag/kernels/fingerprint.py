"""All that a kernel's machine code depends on, so that a stored kernel is never stale.

It is read from the live objects. The source would be too much, and also too little: numba freezes the globals
that a function reads, which may come from a file or from the environment.
"""

import builtins
import hashlib
import importlib.util
import inspect
import sys
from collections import ChainMap, deque
from collections.abc import Callable, Iterable
from types import BuiltinFunctionType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.datamodel import default_manager
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

from npag.kernels.bytecode import summarize
from npag.kernels.classes import is_ours, methods_of
from npag.kernels.extensions import Extension, extensions, module_of, package_of
from npag.usercode import is_local

# Their versions are in every key, so a name is enough for what they define.
_VERSIONED = ("builtins", "random", "llvmlite", "numba", "numpy")
# These decide how everything is compiled, so every key depends on all of their code.
_COMPILER = ("npag.kernels.classes", "npag.kernels.jit", "npag.kernels.store")
_NAMED = FunctionType | BuiltinFunctionType | type | np.ufunc
_PLAIN = bool | int | float | complex | str | bytes | range | slice | type(...) | np.dtype | None
# The names of these numba types say all about them.
_PLAIN_TYPES = (
    *(types.Array, types.Number, types.Boolean, types.NoneType, types.Record, types.NumPyRandomGeneratorType),
    *(types.UnicodeType, types.StringLiteral, types.SliceType, types.Omitted, type(types.Any)),
)

_first: dict[FunctionType, object] = {}


def _compiler_digest() -> str:
    specs: list[Any] = list(map(importlib.util.find_spec, _COMPILER))
    codes = [summarize(spec.loader.get_code(spec.name)).digest for spec in specs]
    return _digest((codes, numba.__version__, llvmlite.__version__))[:16]


def _digest(facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()


# At import, since the files may be edited while this process runs.
COMPILER_DIGEST = _compiler_digest()


def fingerprint(function: Callable[..., Any], arguments: Iterable[Any]) -> str | None:
    """Of a function, with its arguments' types and its options. None if a change could go unseen."""
    walk = _Walk()
    facts = [COMPILER_DIGEST, walk.describe((function, *arguments)), *walk.definitions()]
    return _digest((facts, walk.edges)) if walk.is_complete else None


class _Walk:
    """A breadth-first search of the functions and classes that a kernel can reach.

    Types are not inferred, so a method counts if any function that is reached reads an attribute of its name.
    """

    def __init__(self) -> None:
        self.is_complete = True
        self.edges: list[int] = []  # names alone would not tell two closures apart
        self._nodes: list[Any] = []
        self._indices: dict[int, int] = {}
        self._queue = deque[Any]()
        self._parts: list[Any] = []
        self._attributes = set[str]()
        self._members_seen = set[object]()
        self._extensions = extensions()

    def definitions(self) -> list[object]:
        facts: list[object] = []
        while self._queue:
            while self._queue:
                facts.append(self._define(self._queue.popleft()))
            facts += self._members()
        return facts

    def describe(self, value: Any) -> object:
        """Data by its content. A function or a class by its name, and its definition joins the queue."""
        if isinstance(value, tuple | list):
            items = [self.describe(item) for item in value]
            return items if type(value) is tuple else (self._reference(type(value)), items)
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            content = hashlib.sha256(value.tobytes()).hexdigest()
            return repr(type(value)), repr(value.dtype), value.shape, value.strides, content
        if isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, _NAMED):
            return self._reference(value)
        if isinstance(value, dict):
            return "dict", self.describe(tuple(value.items()))
        if isinstance(value, set | frozenset):
            return "set", self.describe(tuple(sorted(value, key=repr)))
        if _is_instance(value, types.Type):
            return self._numba_type(value)
        if isinstance(value, ir.Type | ir.Constant) or value is ir.Undefined:
            return "llvm", "undef" if value is ir.Undefined else str(value)
        if isinstance(value, property | staticmethod | classmethod):
            return self.describe((type(value), value.fget if isinstance(value, property) else value.__func__))
        is_library_routine = inspect.isroutine(value) and package_of(value) in _VERSIONED
        if is_library_routine or _is_instance(value, Dispatcher) or _is_instance(value, _Intrinsic):
            return self._reference(value)
        return self._opaque()

    def _reference(self, value: Any) -> object:
        if id(value) not in self._indices:
            self._indices[id(value)] = len(self._nodes)
            self._nodes.append(value)
            self._queue.append(value)
        self.edges.append(self._indices[id(value)])
        return module_of(value), getattr(value, "__qualname__", value.__name__)

    def _opaque(self) -> object:
        # The walk goes on, since `_first` must see every function that is about to be compiled.
        self.is_complete = False
        return "opaque"

    def _numba_type(self, kind: Any) -> object:
        if _is_instance(kind, types.BaseTuple):
            cls = getattr(kind, "instance_class", tuple)
            return self.describe(cls), [self._numba_type(each) for each in kind.types]
        if package_of(type(kind)) == "numba" and any(_is_instance(kind, cls) for cls in _PLAIN_TYPES):
            return str(kind)
        if not is_ours(type(kind)):  # it may hold functions or parts, or be implemented anywhere
            return self._opaque()
        return kind.name, self.describe((type(kind), default_manager._handlers.get(type(kind))))

    def _define(self, node: Any) -> object:
        overloads = self.describe(tuple(map(tuple, self._extensions.by_callable.get(id(node), ()))))
        if _is_instance(node, Dispatcher):
            declared = (
                None if node._can_compile else [(*s.args, s.return_type) for s in node.nopython_signatures]
            )
            settings = node.targetoptions, node.locals, declared, node._compiler.pipeline_class
            return overloads, self.describe((node.py_func, *settings))
        if _is_instance(node, _Intrinsic):
            return overloads, self.describe((node._defn, node._prefer_literal))
        if isinstance(node, type) and issubclass(node, tuple) and hasattr(node, "_fields"):
            return overloads, self._named_tuple(node)
        if module_of(node) in _COMPILER:
            return overloads, self.describe(getattr(node, "__wrapped__", None))
        if package_of(node) in _VERSIONED:
            return overloads
        if isinstance(node, FunctionType):
            return overloads, self._function(node)
        return overloads, self._class(node) if isinstance(node, type) else None

    def _function(self, function: FunctionType) -> object:
        code, start = summarize(function.__code__), len(self.edges)
        self._attributes |= code.attributes
        if any(name.partition(".")[0] not in _VERSIONED for name in code.imports):
            self._opaque()
        read = [self._variable(function, path) for path in code.variables]
        facts = code.digest, read, self.describe((function.__defaults__, function.__kwdefaults__))
        # After a global has changed, numba may link what it compiled with the old value.
        state = facts, [self._nodes[index] for index in self.edges[start:]]
        return facts if _first.setdefault(function, state) == state else self._opaque()

    def _variable(self, function: FunctionType, path: tuple[str, ...]) -> object:
        name, *attributes = path
        cells = dict(zip(function.__code__.co_freevars, function.__closure__ or (), strict=True))
        # Code within the function may read a global that has the name of one of its closure variables.
        scopes = (scope for scope in (function.__globals__, vars(builtins)) if name in scope)
        values = [scope[name] for scope in scopes][:1]
        try:
            values += [cells[name].cell_contents] if name in cells else []
            return [self.describe(_within_modules(value, attributes)) for value in values]
        except (ValueError, AttributeError):  # an empty cell, or a name that the module lacks
            return self._opaque()

    def _class(self, cls: type) -> object:
        members = (
            item for item in vars(cls).items() if callable(item[1]) or not item[0].startswith(("__", "_abc_"))
        )
        return self.describe((cls.__bases__, *members))

    def _named_tuple(self, cls: Any) -> object:
        if getattr(sys.modules.get(cls.__module__), cls.__qualname__, None) is not cls:
            self._opaque()  # another process could not find it
        self._parts.append(cls)
        return cls._fields, methods_of(cls) is None, self.describe(cls.__new__.__defaults__)

    def _members(self) -> list[object]:
        """What is reached by an attribute or an operator, and has not been seen yet."""
        found: dict[object, object] = {}
        for cls in self._parts:
            # An overload may read any member. Methods are compiled as they were when they were registered.
            members = ChainMap(methods_of(cls) or {}, *(dict(vars(base)) for base in cls.__mro__[:-2]))
            for name in sorted(self._attributes.intersection(members).difference(cls._fields)):
                found[self._indices[id(cls)], name] = members[name]
        for name in sorted(self._attributes & self._extensions.by_attribute.keys()):
            found[name] = list(map(tuple, self._extensions.by_attribute[name]))
        for each in filter(self._may_apply, self._extensions.implicit):
            found[id(each)] = tuple(each)
        new = [(key, value) for key, value in found.items() if key not in self._members_seen]
        self._members_seen.update(found)
        return [(None if isinstance(key, int) else key, self.describe(value)) for key, value in new]

    def _may_apply(self, extension: Extension) -> bool:
        """An installed package extends operators for its own types, which most kernels never meet."""
        package = package_of(extension.function)
        spec = getattr(sys.modules.get(package), "__spec__", None)
        return spec is None or is_local(spec) or package in {"npag", *map(package_of, self._nodes)}


def _is_instance(value: Any, cls: type) -> bool:
    """numba's classes are abstract, so `isinstance` would ask each of their hundreds of subclasses."""
    return cls in type(value).__mro__


def _within_modules(value: Any, attributes: list[str]) -> Any:
    for name in attributes:
        if not isinstance(value, ModuleType):
            break
        value = getattr(value, name)
    return value
