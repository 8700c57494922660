"""The samples that `auto` needs, in any units, against the best point of the paper's grid."""

import itertools
import math
import statistics
from collections.abc import Iterator
from typing import Any

import npag
from benchmarks.measuring import Row, real_data
from tests import real_sets
from tests.core.toys import repeat

GRID = list(itertools.product([0.1, 0.01, 1, 1e-3, 1e-4], [0.1, 1, 10, 50]))


def passes_to_optimum(problem: npag.Problem, optimum: float, at_most: float, **settings: Any) -> float:
    """The median over five seeds, to a relative gap of 1e-8."""

    def arrived(progress: npag.Progress) -> bool:
        return progress.objective - optimum <= 1e-8 * abs(optimum)

    results = repeat(problem, 5, jobs=1, passes=at_most, tol=0, callback=arrived, **settings)
    needed = [result.samples if result.status == "interrupted" else math.inf for result in results]
    return statistics.median(needed) / problem.pass_samples


def rows() -> Iterator[Row]:
    folder = real_data()
    for name, (file, *_, optimum, _) in real_sets.PORTFOLIOS.items():
        if file and not folder:
            continue
        returns, best = real_sets.returns(folder, name), 10_000.0
        for eta, C in GRID:
            best = min(best, passes_to_optimum(npag.problems.portfolio(returns), optimum, best, eta=eta, C=C))
        # Scaling the returns and the l1 weight alike leaves the optimal value as it is.
        worst = max(
            passes_to_optimum(npag.problems.portfolio(returns * unit, l1=0.01 * unit), optimum, 10_000)
            for unit in (1, 1e-3, 1e3)
        )
        yield Row("samples for mean-variance", name, "Nested-SPIDER, tuned", worst, best, "passes")
