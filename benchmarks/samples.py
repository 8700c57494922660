"""The samples that `auto` needs, in any units, against the best point of the paper's grid."""

import itertools
import math
import statistics
from collections.abc import Iterator
from typing import Any

import npag
from benchmarks.measuring import Row, data_folder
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
    for name, (*_, optimum, _) in real_sets.PORTFOLIOS.items():
        returns, best = real_sets.returns(data_folder(), name), (10_000.0, math.nan, math.nan)
        for eta, C in GRID:
            passes = passes_to_optimum(npag.problems.portfolio(returns), optimum, best[0], eta=eta, C=C)
            best = min(best, (passes, eta, C))
        # Scaling the returns and the l1 weight alike leaves the optimal value as it is.
        ours = [
            passes_to_optimum(npag.problems.portfolio(returns * unit, l1=0.01 * unit), optimum, 10_000)
            for unit in (1, 1e-3, 1e3)
        ]
        yield Row(
            f"`auto`, passes to a relative 1e-8, {name} times 1, 1e-3, 1e3",
            ", ".join(f"{passes:.0f}" for passes in ours),
            f"the grid's best, eta {best[1]:g} and C {best[2]:g}",
            f"{best[0]:.0f}",
            f"at most {max(ours) / best[0]:.2f} times as many",
        )
