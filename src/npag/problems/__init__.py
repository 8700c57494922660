"""The built-in problems."""

from npag.problems.average_precision import average_precision
from npag.problems.classification import classification
from npag.problems.cox import cox
from npag.problems.entropic_risk import entropic_risk
from npag.problems.nested_risk import nested_risk
from npag.problems.p_norm_push import p_norm_push
from npag.problems.policy_evaluation import policy_evaluation
from npag.problems.portfolio import portfolio
from npag.problems.returns import gaussian_stream
from npag.problems.risk_problem import risk_of, risk_portfolio, robust_fit
from npag.problems.semideviation import semideviation

__all__ = [
    "average_precision",
    "classification",
    "cox",
    "entropic_risk",
    "gaussian_stream",
    "nested_risk",
    "p_norm_push",
    "policy_evaluation",
    "portfolio",
    "risk_of",
    "risk_portfolio",
    "robust_fit",
    "semideviation",
]
