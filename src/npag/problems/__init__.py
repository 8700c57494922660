"""The built-in problems."""

from npag.problems.classification import classification
from npag.problems.entropic_risk import entropic_risk
from npag.problems.nested_risk import nested_risk
from npag.problems.policy_evaluation import policy_evaluation
from npag.problems.portfolio import portfolio
from npag.problems.returns import gaussian_stream
from npag.problems.risk_problem import risk_of, risk_portfolio, robust_fit
from npag.problems.semideviation import semideviation

__all__ = [
    "classification",
    "entropic_risk",
    "gaussian_stream",
    "nested_risk",
    "policy_evaluation",
    "portfolio",
    "risk_of",
    "risk_portfolio",
    "robust_fit",
    "semideviation",
]
