"""What a run shows: its progress, and a summary."""

from __future__ import annotations

import logging
import math
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any

from npag.lab.process.streams import printable
from npag.lab.storage.outputs import Output

if TYPE_CHECKING:
    from npag import Progress

log = logging.getLogger("npag")

_LINE_SECONDS = 5.0
_LARGEST = 5


@contextmanager
def progress_display(repeats: int) -> Iterator[Callable[[Progress], None]]:
    """A thread-safe callback that draws a bar on a terminal, and elsewhere prints a line now and then."""
    fractions, lock = [0.0] * repeats, threading.Lock()
    with _bar() if sys.stderr.isatty() else _lines() as show:

        def update(point: Progress) -> None:
            gap = "" if math.isnan(point.objective_gap) else f", gap {point.objective_gap:.1e}"
            with lock:
                fractions[point.repeat] = min(point.fraction, 1.0)
                show(sum(fractions) / repeats, f"gradient mapping {point.grad_mapping_norm:.1e}{gap}")

        yield update


@contextmanager
def _bar() -> Iterator[Callable[[float, str], None]]:
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    layout = "{percentage:3.0f}% of budget |{bar}| {elapsed} {desc}"
    with tqdm(total=1.0, bar_format=layout, leave=False, miniters=0, dynamic_ncols=True) as bar:

        def show(fraction: float, text: str) -> None:
            bar.set_description_str(text, refresh=False)
            bar.update(fraction - bar.n)

        with logging_redirect_tqdm():
            yield show


@contextmanager
def _lines() -> Iterator[Callable[[float, str], None]]:
    due: float | None = None

    def show(fraction: float, text: str) -> None:
        nonlocal due
        now = time.monotonic()
        if due is None:  # a short run needs no such line, however long it took to compile
            due = now + 1
        elif now >= due:
            due = now + _LINE_SECONDS
            log.info("%3.0f%% of budget: %s", 100 * fraction, text)

    yield show


@contextmanager
def jobs_bar(total: int) -> Iterator[Callable[[int], None]]:
    """On a terminal, a bar that stays under whatever is printed.

    The callback takes the jobs that have ended.
    """
    if not sys.stderr.isatty() or not total:
        yield lambda ended: None
        return
    from tqdm import tqdm
    from tqdm.contrib import DummyTqdmFile

    layout = "{n_fmt}/{total_fmt} jobs |{bar}| {elapsed}, about {remaining} left"
    with (
        tqdm(
            total=total, bar_format=layout, leave=False, miniters=0, mininterval=0, dynamic_ncols=True
        ) as bar,
        redirect_stdout(DummyTqdmFile(sys.stdout)),
    ):
        yield lambda ended: bar.update(ended - bar.n)


def summary(output: Output) -> str:
    result = output.result
    repeats, reference = result["repeats"], result["reference"]
    rows = {"status": f"{result['status']}: {result['message']}"}
    if len(repeats) > 1:
        statuses = [repeat["status"] for repeat in repeats]
        counts = ", ".join(f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses))
        rows["repeats"] = f"{counts}; the figures are means"
    rows["objective"] = _number(result["objective"], ".12g") + (
        " (an estimate)" if result["estimated"] else ""
    )
    if reference:
        rows["gap"] = (
            f"{_number(result['objective_gap'], '.2e')} ({reference['kind']}: {reference['value']:.12g})"
        )
    rows["gradient mapping"] = _number(result["grad_mapping_norm"], ".2e")
    if result["multipliers"]:
        rows["violation"] = _number(result["violation"], ".2e")
        shown = ", ".join(_number(each, ".4g") for each in result["multipliers"][:_LARGEST])
        rows["multipliers"] = shown + ", ..." * (len(result["multipliers"]) > _LARGEST)
    per_pass = result["problem"]["pass_samples"]
    passes = f" ({result['samples'] / per_pass:,.1f} passes)" if per_pass else ""
    rows["samples"] = f"{result['samples']:,.0f}{passes} in {result['seconds']:.3g} s"
    nonzero = sorted((entry for entry in output.solution if entry[1]), key=lambda entry: -abs(entry[1]))
    rows["non-zero"] = f"{len(nonzero)} of {len(output.solution)}"
    if nonzero:
        rows["largest"] = ", ".join(f"{printable(name)} {value:.4g}" for name, value in nonzero[:_LARGEST])
    lines = [row(label, text) for label, text in rows.items()]
    return "\n".join(lines + (_portfolio(result["portfolio"]) if "portfolio" in result else []))


def _portfolio(figures: dict[str, Any]) -> list[str]:
    def listed(**labels: str) -> str:
        return ", ".join(f"{label} {_number(figures[key], '.4g')}" for key, label in labels.items())

    where = "estimated" if figures["estimated"] else "in sample"
    lines = [
        row("invested", listed(long="long", short="short") if figures["short"] else listed(long="long")),
        row(
            "return a period",
            f"{listed(mean='mean', deviation='deviation', semideviation='downside')} ({where})",
        ),
        row("tail loss", listed(cvar_95="95% CVaR", evar_95="95% EVaR", worst_loss="worst")),
    ]
    for number, limit in enumerate(figures["binding"]):
        lines.append(row("" if number else "limits that bind", textwrap.shorten(printable(limit), 200)))
    return lines


def row(label: str, text: object) -> str:
    return f"  {label:<17} {text}"


def aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, cells, widths)).rstrip() for cells in rows)


def _number(value: float | None, style: str) -> str:
    return "not finite" if value is None else format(value, style)
