"""Regularisers Psi: convex, with a cheap prox_eta(u) = argmin_y Psi(y) + |y - u|^2 / (2 eta)."""

from npag.prox.ball import L2Ball
from npag.prox.base import Regularizer
from npag.prox.groups import GroupL1
from npag.prox.separable import L1, Box, ElasticNet, NonNegative, Zero
from npag.prox.simplex import Simplex

__all__ = ["L1", "Box", "ElasticNet", "GroupL1", "L2Ball", "NonNegative", "Regularizer", "Simplex", "Zero"]
