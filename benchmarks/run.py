"""Prints every comparison and the table of docs/performance.md, and draws its plot."""

import argparse
import importlib
import itertools
import logging
import statistics
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from threadpoolctl import threadpool_limits

from benchmarks.measuring import Row

PARTS = ["logistic", "portfolios", "risks", "survival", "numpy_levels", "kernels", "samples", "processes"]
PLOTTED = ["l1 logistic regression", "semideviation", "mean-variance", "levels in NumPy"]


def advantage(row: Row) -> float:
    return row.theirs / row.ours


def figure(amount: float, unit: str) -> str:
    return f"{1000 * amount:,.1f} ms" if unit == "s" else f"{amount:.0f} {unit}"


def families(rows: list[Row]) -> dict[str, list[Row]]:
    names = dict.fromkeys(row.family for row in rows)
    return {name: [row for row in rows if row.family == name] for name in names}


def table(rows: list[Row]) -> str:
    lines = ["| work | against | cases | geometric mean | worst | best |", "|---" * 6 + "|"]
    for name, family in families(rows).items():
        ratios, peers = list(map(advantage, family)), ", ".join(dict.fromkeys(row.against for row in family))
        spread = (f"{pick(ratios):.2f}" for pick in (statistics.geometric_mean, min, max))
        lines.append(f"| {name} | {peers} | {len(family)} | {' | '.join(spread)} |")
    return "\n".join(lines)


def plot(rows: list[Row], path: Path) -> None:
    shown = {name: family for name, family in families(rows).items() if name in PLOTTED}
    heights = [len(family) + 1 for family in shown.values()]
    canvas = Figure(figsize=(8, 1.5 + 0.21 * sum(heights)), layout="constrained")
    panels = canvas.subplots(len(shown), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
    for axes, (name, family) in zip(panels, shown.items(), strict=True):
        for height, row in zip(itertools.count(0, -1), family):
            colour = "tab:blue" if advantage(row) >= 1 else "tab:orange"
            axes.barh(height, advantage(row) - 1, left=1, color=colour)
            axes.text(
                1.01, height, figure(row.ours, row.unit), va="center", transform=axes.get_yaxis_transform()
            )
        axes.set_yticks(range(0, -len(family), -1), [row.case for row in family])
        axes.set_title(name, loc="left", fontweight="bold", fontsize=10)
        axes.axvline(1, color="black", linewidth=0.8)
        axes.set_xscale("log")
        axes.grid(axis="x", alpha=0.3)
    ticks = [0.03, 0.1, 0.3, 1, 3, 10]
    panels[-1].set_xticks(ticks, map(str, ticks))
    panels[-1].xaxis.set_minor_locator(NullLocator())
    panels[-1].set_xlabel("the peer's time over auto's, which is written at the right")
    path.parent.mkdir(parents=True, exist_ok=True)
    canvas.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=", ".join(PARTS))
    parser.add_argument("--plot", type=Path, default=Path("outputs/performance.png"))
    arguments, rows = parser.parse_args(), []
    logging.getLogger("npag").setLevel(logging.ERROR)  # loose tolerances are tried on purpose
    parts = [importlib.import_module(f"benchmarks.{name}") for name in arguments.parts]
    with threadpool_limits(1):
        for row in itertools.chain.from_iterable(part.rows() for part in parts):
            ours, theirs = figure(row.ours, row.unit), figure(row.theirs, row.unit)
            print(
                f"{row.family}, {row.case}: {ours}; {row.against}: {theirs}; {advantage(row):.2f}", flush=True
            )
            rows.append(row)
    print(f"\nTheirs over ours, so that above 1 we are ahead:\n\n{table(rows)}")
    if any(row.family in PLOTTED for row in rows):
        plot(rows, arguments.plot)
        print(f"\nThe plot is {arguments.plot}.")


if __name__ == "__main__":
    main()
