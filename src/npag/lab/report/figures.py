"""A run's `convergence.png`.

Every run and every trial draws one. Matplotlib would take longer to import than the default run takes to
solve, and longer to draw than a trial takes to log, so this one figure is drawn with Pillow.
"""

import math
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
from PIL import Image, ImageDraw

from npag.lab.report import curves
from npag.lab.report.lettering import BLACK, BLUE, GRID, save, stamp, write

WIDTH, HEIGHT = 900, 380
# Around each panel's frame, in pixels.
LEFT, RIGHT, TOP, BOTTOM = 76, 24, 48, 52
# Pillow does not smooth lines, so curves are drawn this many times too large, and then shrunk.
ZOOM = 2
BAND, THIN = 26, 70


def save_convergence(
    history: pd.DataFrame, path: Path | IO[bytes], title: str, diverged: Iterable[int] = ()
) -> None:
    """Draw the gradient mapping and the gap against samples, from the columns of `history.csv`.

    The repeats numbered in `diverged`, and any that end on a non-finite row, are marked as diverged.
    """
    run = curves.Curve(
        textwrap.shorten(title, 80, placeholder="..."), history, curves.overflowed(history).union(diverged)
    )
    picture = Image.new("L", (WIDTH, HEIGHT))
    write(picture, run.legend, WIDTH / 2, TOP / 2, size=15)
    columns = curves.shown_columns([run])
    width = WIDTH // len(columns)
    for index, column in enumerate(columns):
        _panel(picture, run, column, index * width + LEFT, width - LEFT - RIGHT)
    save(picture, path)


def _panel(picture: Image.Image, run: curves.Curve, column: str, left: int, width: int) -> None:
    bottom, pen = HEIGHT - BOTTOM, ImageDraw.Draw(picture)
    repeats = curves.split_repeats(run.history)
    limits = curves.log_limits(list(repeats.values()), "samples", column)
    write(picture, curves.AXIS_LABELS["samples"], left + width / 2, bottom + 36)
    write(picture, curves.AXIS_LABELS[column], left - 60, (TOP + bottom) / 2, upright=True)
    if limits is None:
        write(picture, "no positive values", left + width / 2, (TOP + bottom) / 2)
    else:
        most = 1.03 * max(float(run.history["samples"].max()), 1)
        scale = _Scale(left, width, most, limits)
        for tick in curves.decade_ticks(limits):
            y = round(scale.points([0], [tick])[0][1])
            pen.line([(left, y), (left + width, y)], GRID)
            write(picture, curves.power_label(tick), left - 6, y, align=1)
        for tick in _round_steps(most):
            x = round(scale.points([tick], [limits[0]])[0][0])
            pen.line([(x, TOP), (x, bottom)], GRID)
            write(picture, curves.short_count(tick), x, bottom + 14)
        _draw_repeats(picture, repeats, run.diverged, column, scale)
    pen.line([(left, TOP), (left, bottom), (left + width, bottom)], BLACK)


class _Scale:
    """From samples and values to pixels."""

    def __init__(self, left: int, width: int, most: float, limits: tuple[float, float]) -> None:
        self.left, self.width, self.most, self.limits = left, width, most, limits

    def points(self, across: np.ndarray | list, up: np.ndarray | list) -> np.ndarray:
        x = np.interp(across, (0, self.most), (self.left, self.left + self.width))
        y = np.interp(np.log10(up), np.log10(self.limits), (HEIGHT - BOTTOM, TOP))
        return np.column_stack([x, y])


def _draw_repeats(
    picture: Image.Image,
    repeats: dict[int, pd.DataFrame],
    diverged: frozenset[int],
    column: str,
    scale: _Scale,
) -> None:
    corner = (scale.left - 8, TOP - 8)  # with room for a cross on the frame
    layer = Image.new("L", (ZOOM * (scale.width + 16), ZOOM * (HEIGHT - BOTTOM - TOP + 16)))
    pen = ImageDraw.Draw(layer)

    def path(across: np.ndarray, up: np.ndarray) -> list[float]:
        return (ZOOM * (scale.points(across, up) - corner)).ravel().tolist()

    sound = [rows for number, rows in repeats.items() if number not in diverged]
    if mean := curves.band(sound, "samples", column):
        pen.polygon(path(mean.x, mean.low) + path(mean.x[::-1], mean.high[::-1]), BAND)
        line = path(mean.x, mean.mean)
        pen.line(line + line[-2:], BLUE, 2 * ZOOM)
        pen.circle(line[-2:], 3 * ZOOM, BLUE)
    for number in diverged:
        points = curves.positive_points(repeats[number], "samples", column)
        if line := path(*curves.until_off_scale(*points, scale.limits[1])):
            pen.line(line + line[-2:], THIN, ZOOM)
            (x, y), arm = line[-2:], 4 * ZOOM
            for slope in (arm, -arm):
                pen.line([(x - arm, y - slope), (x + arm, y + slope)], BLUE, 2 * ZOOM)
    stamp(picture, layer.reduce(ZOOM), corner)


def _round_steps(most: float) -> list[float]:
    """Up to six ticks from zero, 1, 2 or 5 times a power of ten apart."""
    unit = 10 ** max(math.floor(math.log10(most / 5)), 0)
    step = next(unit * factor for factor in (1, 2, 5, 10) if most / (unit * factor) < 6)
    return [step * index for index in range(int(most / step) + 1)]
