import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image

from npag.lab.report.curves import Curve, band
from npag.lab.report.figures import save_convergence
from npag.lab.report.manifest import Axis, Entry, StudyRecord
from npag.lab.report.panels import comparison_figure, draw_curves, render
from npag.lab.report.ranking import warnings
from npag.lab.report.search_map import search_figure
from tests.lab.report.samples import decay

pytestmark = pytest.mark.filterwarnings("error")

AWKWARD = {
    "one row": decay(1, steps=1),
    "no repeat column": decay(1).drop(columns="repeat"),
    "no gap": decay(1).assign(objective_gap=np.nan),
    "zero gap": decay(1).assign(objective_gap=0.0),
    "negative gap": decay(1).assign(objective_gap=[1, 0.1, 0, -1e-17, 1e-17, -1, -1, -1, -1]),
    "all zero": decay(1).assign(objective_gap=0.0, grad_mapping_norm=0.0),
    "overflow": decay(1).assign(
        grad_mapping_norm=[1, 1e9, 1e100, 1e200, 1e308, 1e308, np.inf, np.nan, np.nan]
    ),
    "subnormal": decay(1).assign(grad_mapping_norm=5e-324),
    "never finite": decay(1, steps=1).assign(grad_mapping_norm=np.nan, objective_gap=np.nan),
}


def picture(history, title="", **options):
    save_convergence(history, file := io.BytesIO(), title, **options)
    return np.asarray(Image.open(file).convert("RGB")).astype(int)


def test_the_mean_is_geometric_and_a_finished_repeat_keeps_its_value():
    mean = band([decay(1, steps=5), decay(3, steps=2)], "samples", "grad_mapping_norm")
    assert mean.x.tolist() == [0, 100, 200, 300, 400]
    assert np.log10(mean.mean) == pytest.approx([0, -2, -2.5, -3, -3.5])
    assert np.log10(mean.low) == pytest.approx([0, -3, -3, -3, -4])
    assert np.log10(mean.high) == pytest.approx([0, -1, -2, -3, -3])


def test_diverged_repeats_are_counted_crossed_and_kept_out_of_the_mean():
    history = pd.concat([decay(1), decay(-10, repeat=1), decay(-15, repeat=2)])
    axes = Figure().add_subplot()
    (handle,) = draw_curves(axes, [Curve("civr", history, frozenset({1, 2}))], "samples", "grad_mapping_norm")
    assert handle.get_label() == "civr (2 of 3 diverged)"
    assert np.log10(axes.lines[0].get_ydata()) == pytest.approx(-np.arange(9))
    crosses = [line.get_xydata()[0].tolist() for line in axes.lines if line.get_marker() == "x"]
    assert crosses == [[100, axes.get_ylim()[1]]] * 2
    assert axes.get_ylim()[1] <= 1e4


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_histories_are_drawn(name):
    history = AWKWARD[name]
    assert picture(history).min() == 0  # the frame, at least
    for diverged in (frozenset(), frozenset({0})):
        figure = comparison_figure([Curve(name, history, diverged)], "samples")
        figure.savefig(io.BytesIO(), format="raw", dpi=30)
        assert len(figure.axes) == (2 if history["objective_gap"].notna().any() else 1)


def test_a_runs_own_figure_shows_a_steady_rate_as_a_falling_line():
    pixels = picture(decay(1).assign(objective_gap=np.nan))
    rows, columns = np.nonzero(pixels[..., 2] - pixels[..., 0] > 100)
    assert np.ptp(columns) > 0.8 * pixels.shape[1]
    assert np.ptp(rows) > 0.6 * pixels.shape[0]
    assert np.corrcoef(columns, rows)[0, 1] > 0.999  # rows count downwards


def test_a_runs_own_figure_counts_its_diverged_repeats_in_the_title():
    history = pd.concat([decay(1), decay(-2, repeat=1)])
    heading = slice(0, 36)
    marked = picture(history, "civr", diverged=[1])[heading]
    assert (marked == picture(decay(1), "civr (1 of 2 diverged)")[heading]).all()
    assert (marked != picture(history, "civr")[heading]).any()


def test_a_runs_own_figure_needs_no_matplotlib(tmp_path):
    code = "import sys, npag.lab.report.figures; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_labels_stay_text_and_the_pdf_has_no_type_3_font():
    labels = ["_hidden", r"$\nonsense{$", "a$b$c", "株価"]
    figure = comparison_figure([Curve(label, decay(1)) for label in labels], "seconds")
    pdf = render(figure, "pdf")
    assert [text.get_text() for text in figure.legends[0].get_texts()] == labels
    assert b"/CIDFontType2" in pdf
    assert b"/Type3" not in pdf


def study(axes, *trials):
    entries = [
        Entry(
            number,
            "FAIL" if value is None else "COMPLETE",
            params=dict(zip(axes, at, strict=True)),
            value=value,
        )
        for number, (value, *at) in enumerate(trials)
    ]
    return StudyRecord("mine", {}, "mean_log_grad", axes, entries)


def test_the_map_places_each_kind_of_trial():
    wide = Axis(low=1e-4, high=1e4, log=True)
    axes = {"schedule.C": wide, "solver.eta": wide, "estimator.kind": Axis(["$a_{", "b"])}
    trials = (-3.0, 1, 2, "b"), (-1.0, 3, 4, "b"), (np.inf, 5, 6, "$a_{"), (None, 7, 8, "b")
    figure = search_figure(study(axes, *trials))
    plane = figure.axes[0]
    assert (plane.get_xlabel(), plane.get_ylabel(), plane.get_xscale()) == ("η", "C", "log")
    assert plane.collections[0].get_offsets().tolist() == [[2, 1], [4, 3]]
    marks = {line.get_marker(): line.get_xydata().tolist() for line in plane.lines}
    assert marks == {"*": [[2, 1]], "x": [[6, 5]], "+": [[8, 7]]}
    assert render(figure, "png").startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("axis", "best", "edge"),
    [
        (Axis(low=1e-4, high=1.0, log=True), 1.2e-4, "lower"),
        (Axis(low=1e-4, high=1.0, log=True), 0.01, None),
        (Axis(low=1e-4, high=1.0, log=True), 0.7, "upper"),
        (Axis(low=1e-4, high=1.0), 0.01, "lower"),
        (Axis([10, 0.1, 1]), 10, "upper"),
        (Axis([10, 0.1, 1]), 1, None),
        (Axis([1]), 1, None),
        (Axis(["last", "random"]), "last", None),
        (Axis([True, False]), True, None),
    ],
)
def test_a_best_point_on_the_edge_is_a_warning(axis, best, edge):
    found = warnings("mine", [study({"solver.eta": axis}, (-1.0, best))])
    assert [f"on the {edge} edge" in warning for warning in found] == ([True] if edge else [])
