"""Solvers: rules that turn an estimate of the gradient into a step."""

from typing import Any

from npag.registry import lookup
from npag.solvers.base import Solver
from npag.solvers.nasa import Nasa
from npag.solvers.normalized import NPAG
from npag.solvers.prox_gradient import Delayed, Diminishing, ProxGradient
from npag.solvers.prox_sarah import ProxSarah

__all__ = ["NPAG", "Auto", "Delayed", "Diminishing", "Nasa", "ProxGradient", "ProxSarah", "Solver"]


def __getattr__(name: str) -> Any:
    # Auto is no step rule, and lives above this folder, but users choose it as a solver.
    if name == "Auto":
        return lookup("solver", "auto")
    raise AttributeError(f"module 'npag.solvers' has no attribute {name!r}")
