"""The runs whose iterates `tests/stored/format1/iterates.npz` holds, as the first release computed them."""

import npag
from tests.core import toys

PROBLEMS = {
    "classification": lambda: toys.classification().problem,
    "portfolio": lambda: toys.portfolio().problem,
    "network": lambda: toys.network(2).problem,
    "nested_risk": lambda: toys.nested_risk().problem,
    "stream": lambda: npag.problems.portfolio(npag.problems.gaussian_stream(assets=4)),
}


def iterates(problem, method):
    """Every tenth of the first forty, which span several stages."""
    return toys.path(PROBLEMS[problem](), 40, method, seed=3)[0][9::10]
