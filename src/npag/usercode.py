"""The code behind a user's module: its text, its local imports, and the versions of its packages."""

import ast
import functools
import hashlib
import importlib.util
import sys
import sysconfig
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import metadata
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import FunctionType, ModuleType

# Every run records their versions, and an upgrade of one is no edit to the user's method.
_RECORDED = {"npag", "numpy", "scipy", "numba"}


@dataclass(frozen=True)
class Source:
    """A module's text. A package with no `__init__.py` has none."""

    name: str
    path: str
    text: bytes
    is_package: bool = False

    @property
    def file(self) -> str:
        """Its place in a copy of the code."""
        return self.name.replace(".", "/") + ("/__init__.py" if self.is_package else ".py")


@dataclass(frozen=True)
class Code:
    """The modules `roots`, with what they import. A module whose text cannot be had is in `unreadable`."""

    roots: tuple[str, ...] = ()
    sources: dict[str, Source] = field(default_factory=dict)
    packages: dict[str, str] = field(default_factory=dict)
    unreadable: tuple[str, ...] = ()

    @property
    def digest(self) -> str | None:
        """Equal for equal code, wherever it lies. Code that cannot be read is new in every process."""
        if not self.roots:
            return None
        texts = sorted((name, source.text) for name, source in self.sources.items())
        facts = texts, sorted(self.packages.items()), self.unreadable and _this_process()
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]

    def __or__(self, other: "Code") -> "Code":
        return Code(
            tuple(dict.fromkeys(self.roots + other.roots)),
            self.sources | other.sources,
            self.packages | other.packages,
            self.unreadable + other.unreadable,
        )


def gather(modules: Iterable[str]) -> Code:
    """The code of these modules. It imports nothing, and follows imports within functions too."""
    roots = tuple(dict.fromkeys(name for name in modules if _top(name) != "npag"))
    own = set(map(_top, roots))
    sources: dict[str, Source] = {}
    packages: dict[str, str] = {}
    waiting, seen = list(roots), set[str]()
    while waiting:
        name = waiting.pop()
        if name in seen or _top(name) in _RECORDED:
            continue
        seen.add(name)
        top = _find(_top(name))
        if top and not is_local(top) and _top(name) not in sys.stdlib_module_names:
            packages[_top(name)] = _version(_top(name))
        if not top or not (is_local(top) or _top(name) in own) or not (spec := _find(name)):
            continue
        waiting += [name.rpartition(".")[0]] if "." in name else []
        if (source := read_source(spec, name)) and source.path.endswith(".py"):
            sources[name] = source
            waiting += [*_imports(source), *_held(name)]
        elif source:  # an extension, which can be told apart but not shipped
            packages[name] = hashlib.sha256(source.text).hexdigest()[:16]
    return Code(roots, sources, packages, tuple(name for name in roots if name not in sources))


def is_local(spec: ModuleSpec) -> bool:
    """Whether the module is neither installed nor Python's own, and so may be edited at any time."""
    place = spec.origin if spec.has_location else next(iter(spec.submodule_search_locations or ()), None)
    if place is None or _top(spec.name) == "npag":
        return False
    path = Path(place)
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return not is_installed and not path.is_relative_to(sysconfig.get_path("stdlib"))


def read_source(spec: ModuleSpec, name: str) -> Source | None:
    folders = list(spec.submodule_search_locations or ())
    if not spec.has_location:
        return Source(name, str(Path(folders[0], "__init__.py")), b"", True) if folders else None
    read = getattr(spec.loader, "get_data", lambda path: Path(path).read_bytes())
    try:
        return Source(name, str(spec.origin), read(spec.origin), bool(folders))
    except OSError:
        return None


def _find(name: str) -> ModuleSpec | None:
    module = sys.modules.get(name)
    if spec := getattr(module, "__spec__", None):
        return spec
    if module is not None:  # a script
        file = getattr(module, "__file__", None)
        return importlib.util.spec_from_file_location(name, file) if file else None
    parent = _find(name.rpartition(".")[0]) if "." in name else None
    folders = list(parent.submodule_search_locations or ()) if parent else None
    if "." in name and not folders:
        return None
    for finder in sys.meta_path:
        # Within a package that is not imported, a folder with no `__init__.py` is found only by a plain name.
        asked = name.rpartition(".")[2] if finder is PathFinder else name
        with suppress(ImportError, ValueError, AttributeError, KeyError):
            if spec := finder.find_spec(asked, folders):
                spec.submodule_search_locations = list(spec.submodule_search_locations or ()) or None
                return spec
    return None


def _imports(source: Source) -> Iterator[str]:
    """The names that may be modules that it imports."""
    package = source.name if source.is_package else source.name.rpartition(".")[0]
    try:
        tree = ast.parse(source.text)
    except (SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            named = (getattr(argument, "value", None) for argument in node.args[:1])
            yield from (name for name in named if isinstance(name, str) and name[:1] not in ("", "."))


def _held(name: str) -> Iterator[str]:
    """The local modules that its variables come from, which finds those imported by a computed name."""
    for value in list(getattr(sys.modules.get(name), "__dict__", {}).values()):
        if isinstance(value, ModuleType | FunctionType | type):
            origin = str(value.__name__ if isinstance(value, ModuleType) else value.__module__)
            spec = getattr(sys.modules.get(origin), "__spec__", None)
            if spec and is_local(spec) and not origin.startswith(f"{name}."):
                yield origin


@functools.cache
def _version(package: str) -> str:
    with suppress(metadata.PackageNotFoundError):
        return metadata.version(package)
    return ", ".join(map(metadata.version, sorted(set(_distributions().get(package, [])))))


_distributions = functools.cache(metadata.packages_distributions)
_this_process = functools.cache(uuid.uuid4)


def _top(name: str) -> str:
    return name.partition(".")[0]
