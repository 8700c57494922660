"""Multi-level composite stochastic optimisation with nested variance reduction."""

import importlib as _importlib

from npag import estimators, losses, methods, moved, problems, prox, risks, schedules, solvers, theory  # noqa: F401
from npag.coupled.level import Coupled
from npag.engine.method import Method
from npag.engine.minimize import minimize
from npag.engine.result import Progress, Result
from npag.errors import InputError
from npag.kernels.jit import compiled
from npag.levels.base import Constants
from npag.levels.compiled.compiled_level import CompiledLevel
from npag.levels.compiled.row_level import RowLevel
from npag.levels.derivatives import check_derivatives
from npag.levels.problem import Problem
from npag.levels.python.level import Level
from npag.registry import register
from npag.risks.mean import mean
from npag.terms.term import equal, exp, log, sqrt

__all__ = [
    "CompiledLevel",
    "Constants",
    "Coupled",
    "InputError",
    "Level",
    "Method",
    "Problem",
    "Progress",
    "Result",
    "RowLevel",
    "check_derivatives",
    "compiled",
    "equal",
    "estimators",
    "exp",
    "log",
    "losses",
    "mean",
    "minimize",
    "problems",
    "prox",
    "register",
    "risks",
    "schedules",
    "solvers",
    "sqrt",
    "theory",
]


def __getattr__(name: str) -> object:
    # These take seconds to import, and most programs need neither.
    if name in ("lab", "skfolio", "sklearn", "torch"):
        return _importlib.import_module(f"npag.{name}")
    raise AttributeError(f"module 'npag' has no attribute {name!r}")
