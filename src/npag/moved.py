"""The paths that released pickles name, and that programs may import."""

import importlib
import sys
from types import ModuleType
from typing import Any

from npag.levels.term import TermLevel
from npag.risks import log_mean_exp
from npag.risks.losses import ScoreLosses
from npag.risks.own_losses import OwnLosses
from npag.risks.term import RiskTerm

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
    "npag.coupled.level._OwnOracle": "_OwnCoupled",
}


class _RiskOracle(RiskTerm):
    """It held its losses and their weights, and becomes the term that reads those."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        old, p = state["losses"], state["p"]
        if isinstance(old, ScoreLosses):
            losses: Any = ScoreLosses(old.table, old.kind, old.targets, p)
        else:
            losses = OwnLosses(old._loss, p, old._layout)
        self.__class__ = RiskTerm  # type: ignore[assignment]
        RiskTerm.__init__(self, state["risk"], losses, state["mean_weight"])


class _LastPoint(tuple[Any, ...]):
    """What an oracle kept of its last evaluation, which nothing reads now."""

    def __new__(cls, *fields: Any) -> "_LastPoint":
        return super().__new__(cls, fields)


_REMOVED: dict[str, dict[str, object]] = {
    "npag.levels.oracle": {"OracleLevel": TermLevel, "Exact": _LastPoint},
    "npag.risks.objective": {"RiskOracle": _RiskOracle, "log_mean_exp": log_mean_exp},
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
for _old, _members in _REMOVED.items():
    _alias(_old, ModuleType(_old))
    vars(sys.modules[_old]).update(_members)
for _old in _OPTIONAL:
    _alias(_old, _Optional(_old))
for _old, _new in _CLASSES.items():
    _path, _, _name = _old.rpartition(".")
    _module = importlib.import_module(_path)
    setattr(_module, _name, getattr(_module, _new))
