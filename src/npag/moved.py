"""The paths that released pickles name, and that programs may import."""

import importlib
import sys
from types import ModuleType

_MODULES = {
    "npag.problems.base": "npag.levels.base",
    "npag.problems.compiled_level": "npag.levels.compiled.compiled_level",
    "npag.problems.constants": "npag.levels.bounds",
    "npag.problems.derivatives": "npag.levels.derivatives",
    "npag.problems.level": "npag.levels.python.level",
    "npag.problems.problem": "npag.levels.problem",
    "npag.problems.row_level": "npag.levels.compiled.row_level",
    "npag.solvers.auto": "npag.auto.solver",
    "npag.solvers.method": "npag.engine.method",
    "npag.solvers.minimize": "npag.engine.minimize",
    "npag.solvers.reference": "npag.engine.reference",
    "npag.solvers.result": "npag.engine.result",
    "npag.levels.compiled_level": "npag.levels.compiled.compiled_level",
    "npag.levels.layout": "npag.terms.pytree",
    "npag.levels.level": "npag.levels.python.level",
    "npag.levels.row_level": "npag.levels.compiled.row_level",
    "npag.levels.rows": "npag.tables.rows",
}
# These import JAX or PyTorch, so they are opened only when a pickle asks.
_OPTIONAL = {
    "npag.levels.with_jax": ("npag.levels.python.with_jax", "JaxFunction"),
    "npag.levels.with_torch": ("npag.levels.python.with_torch", "TorchFunction"),
}
_CLASSES = {
    "npag.levels.base.Place": "LevelShape",
    "npag.levels.layout.Layout": "TreeDef",
}


def _alias(path: str, module: ModuleType) -> None:
    package, _, name = path.rpartition(".")
    sys.modules[path] = module
    setattr(importlib.import_module(package), name, module)


class _Optional(ModuleType):
    def __getattr__(self, name: str) -> object:
        path, cls = _OPTIONAL[self.__name__]
        if name != cls:
            raise AttributeError(name)
        return getattr(importlib.import_module(path), cls)


for _old, _new in _MODULES.items():
    _alias(_old, importlib.import_module(_new))
for _old in _OPTIONAL:
    _alias(_old, _Optional(_old))
for _old, _new in _CLASSES.items():
    _path, _, _name = _old.rpartition(".")
    setattr(sys.modules[_path], _name, getattr(sys.modules[_path], _new))
