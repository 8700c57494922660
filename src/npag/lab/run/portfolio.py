"""What a portfolio's run says of its answer: the return and risks, the limits that bind, and a picture."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from npag import Problem, risks
from npag.lab.process.streams import printable
from npag.prox.sums import polyhedral_terms
from npag.tables.rows import Stream, as_probabilities

_SCENARIOS = 20_000
_MOST_BARS, _ROW, _WIDTH, _NAMES = 30, 22, 640, 190


def describe(problem: Problem, x: np.ndarray, returns: Any, weights: Any) -> dict[str, Any]:
    """result.json's `portfolio`. The figures are for one period, in the data's units, and in sample."""
    is_stream = isinstance(returns, Stream)
    with np.errstate(all="ignore"):
        losses = -((returns.sample(_SCENARIOS) if is_stream else returns) @ x)
        p = as_probabilities(weights, len(losses))
        losses, p = losses[p > 0], p[p > 0]
        figures = {
            "mean": -float(p @ losses),
            "deviation": math.sqrt(risks.Variance().evaluate(losses, p)[0]),
            "semideviation": risks.Semideviation().evaluate(losses, p)[0],
            "cvar_95": risks.CVaR(0.95).evaluate(losses, p)[0],
            "evar_95": risks.EVaR(0.95).evaluate(losses, p)[0],
            "worst_loss": float(losses.max()),
        }
    return figures | {
        "estimated": is_stream,
        "long": float(x[x > 0].sum()),
        "short": float(np.abs(x[x < 0]).sum()),
        "binding": polyhedral_terms(problem.regularizer, len(x)).binding(x, problem.names),
    }


def picture(solution: Sequence[tuple[str, float]], title: str) -> bytes:
    """A bar for each of the largest positions."""
    from PIL import Image, ImageDraw

    from npag.lab.report.lettering import BLACK, BLUE, GREY, save, write

    held = sorted((entry for entry in solution if entry[1]), key=lambda entry: -abs(entry[1]))
    bars, rest = sorted(held[:_MOST_BARS], key=lambda entry: -entry[1]), held[_MOST_BARS:]
    note = f"{len(held)} of {len(solution)} assets are held"
    if rest:
        note += f"; the {len(rest)} smallest, not shown, add up to {_percent(sum(w for _, w in rest))}"
    image = Image.new("L", (_WIDTH, 84 + _ROW * len(bars)))
    write(image, f"Weights: {title}"[:70], _WIDTH / 2, 22, size=15)
    write(image, note, _WIDTH / 2, image.height - 18)
    ends = [0.0, *(weight for _, weight in bars)]
    pen, span = ImageDraw.Draw(image), (min(ends), max(ends) if any(ends) else 1.0)
    zero, *tips = np.interp(ends, span, (_NAMES + 10, _WIDTH - 80)).round().tolist()
    for row, ((name, weight), tip) in enumerate(zip(bars, tips, strict=True)):
        y = 56 + _ROW * row
        pen.rectangle([min(zero, tip), y - 8, max(zero, tip), y + 8], BLUE if weight > 0 else GREY + 70)
        shown = printable(name)
        write(image, shown if len(shown) <= 22 else shown[:21] + "…", _NAMES, y, align=1)
        write(image, _percent(weight), max(zero, tip) + 6, y, align=0)
    pen.line([(zero, 44), (zero, 46 + _ROW * len(bars))], BLACK)
    save(image, file := io.BytesIO())
    return file.getvalue()


def _percent(weight: float) -> str:
    return f"{100 * weight:.3g}%" if abs(weight) < 9 else f"{weight:.3g} times"
