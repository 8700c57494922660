"""Regularisers Psi: convex, with a cheap prox_eta(u) = argmin_y Psi(y) + |y - u|^2 / (2 eta)."""

from npag.prox import limits  # noqa: F401  (which registers itself)
from npag.prox.ball import L2Ball
from npag.prox.base import Regularizer
from npag.prox.groups import GroupL1
from npag.prox.linear import Budget, Linear
from npag.prox.separable import L1, L2, Box, ElasticNet, NonNegative, Zero
from npag.prox.simplex import Simplex
from npag.prox.sums import Part, Sum

__all__ = [
    "L1",
    "L2",
    "Box",
    "Budget",
    "ElasticNet",
    "GroupL1",
    "L2Ball",
    "Linear",
    "NonNegative",
    "Part",
    "Regularizer",
    "Simplex",
    "Sum",
    "Zero",
]
