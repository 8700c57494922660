"""Draws docs/figures/bias.png: what each coupled method leaves of a Cox problem's first gap.

python -m benchmarks.bias
"""

import dataclasses

import numpy as np
from matplotlib.figure import Figure

import npag
from benchmarks.survival import subjects
from npag import registry
from npag.lab.report.styles import method_styles

METHODS, DRAWS, FLOOR = ("bsgd", "sox", "msvr_v1", "msvr_v2", "msvr_v3"), (1, 2, 4, 8, 16, 32), 1e-7


def share_left(problem: npag.Problem, name: str, draws: int) -> float:
    """The median of five seeds, with every other setting at its default."""
    first, best = problem.objective(problem.x0), npag.minimize(problem).fun
    estimator = dataclasses.replace(registry.lookup("method", name)().estimator, batch_size=draws)
    ends = [npag.minimize(problem, name, estimator=estimator, seed=seed).fun for seed in range(5)]
    return float(np.median(ends) - best) / (first - best)


def main() -> None:
    problem, figure = npag.problems.cox(*subjects(1400)), Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.subplots()
    for name, style in method_styles(METHODS).items():
        shares = [share_left(problem, name, draws) for draws in DRAWS]
        print(name, *(f"{share:.1e}" for share in shares), flush=True)
        axes.loglog(DRAWS, np.maximum(shares, FLOOR), marker="o", label=name, **style)
    axes.set_xticks(DRAWS, map(str, DRAWS))
    axes.set(xlabel="draws within each block", ylabel=f"share of the first gap left (at least {FLOOR:g})")
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False)
    figure.savefig("docs/figures/bias.png", dpi=110)


if __name__ == "__main__":
    main()
