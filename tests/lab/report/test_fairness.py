import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from npag.lab.cli import main
from npag.lab.report.curves import Curve
from npag.lab.report.panels import comparison_figure
from npag.lab.report.styles import curve_styles
from npag.lab.report.tolerances import (
    printed_rows,
    spanning_tolerances,
    tolerance_table,
    verdicts_at_fixed_settings,
)
from npag.lab.sweeps.values import repeat_values
from tests.lab.report.samples import decay
from tests.lab.support import history_of, result_of
from tests.lab.sweeps.support import QUICK, best_of, multirun


def curve(label, rates, tol=None):
    repeats = [{"status": "converged" if tol else "budget"} for _ in rates]
    history = pd.concat(decay(rate, repeat=number) for number, rate in enumerate(rates))
    return Curve(
        label, history, results=({"method": label, "parameters": {"stop.tol": tol}, "repeats": repeats},)
    )


def test_tolerances_are_those_that_every_run_was_allowed_to_reach():
    curves = [curve("stops", [0.7, 0.7], tol=3e-6), curve("goes on", [1.5, 1.5])]
    assert min(spanning_tolerances(curves)) == 1e-5
    assert printed_rows(tolerance_table(curves, [1e-9]))[0][2] == "stopped"


def test_the_table_shows_the_spread_and_no_milliseconds():
    quick = curve("quick", [1.01, 2.01])
    quick.history["seconds"] /= 1000
    assert printed_rows(tolerance_table([quick], [1e-4])) == [["quick", "0/2", "300 ± 140", "< 0.1"]]
    assert "too few to rank" in comparison_figure([quick], "seconds").axes[0].get_xlabel()
    assert "may be luck" in verdicts_at_fixed_settings([quick, curve("far", [0.51] * 9)], [1e-4], most=20)[0]
    curves = [curve("quick", [1.01, 2.01, 1.4]), curve("close", [1.01, 1.4, 1.4]), curve("far", [0.51] * 9)]
    about, *found = verdicts_at_fixed_settings(curves, [1e-4], most=20)
    assert "3 pairs" in about and "tuning could change the order" in about
    assert found[0] == "Chance could explain the difference between quick and close."


def test_a_method_keeps_its_colour_whatever_its_company():
    seen = {}
    for methods in (["civr"], ["auto", "mine", "civr"], ["mine", "nasa"], ["civr", "auto", "nasa", "mine"]):
        styles = curve_styles(methods)
        assert len({style["color"] for style in styles}) == len(methods)
        assert all(seen.setdefault(name, style) == style for name, style in zip(methods, styles, strict=True))
    assert len({str(style) for style in curve_styles(["civr"] * 6 + ["auto"] + list("abcdefg"))}) == 14


@pytest.mark.usefixtures("undrawn")
def test_winners_are_reported_on_fresh_seeds(project, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    multirun("sweep=eta_c", *QUICK, "method=civr,nested_spider", "hydra.sweeper.n_trials=1", "tracking=none")
    printed, page = capsys.readouterr(), Path("sweep/report.html").read_text("utf-8")
    assert "2/2 jobs" in printed.err  # the bar
    for study in best_of()["studies"].values():
        folder = f"sweep/{study['fresh']['folder']}"
        fresh, tuned = result_of(folder), result_of(f"sweep/{study['folder']}")
        assert fresh["seed"] != tuned["seed"] and fresh["config"]["solver"] == tuned["config"]["solver"]
        values = repeat_values("mean_log_grad", fresh, history_of(folder))
        assert len(set(values)) == 10 and study["fresh"]["value"] == pytest.approx(np.mean(values))
    assert set(pd.read_csv("sweep/tables/tolerances.csv")["repeats"]) == {10}
    for text in (printed.out, page):
        assert "do not show that one method beats another" in text and "is ahead" not in text
        assert "Tuning gained nothing measurable for civr" in text  # its one trial is the untuned run
    for shown in ("npag train -m sweep=eta_c", f"numpy {np.__version__}", "solver.eta=", "10 converged"):
        assert shown in page
    main(["report", "sweep", "--tolerances", "1e-30"])
    assert "stopped" in Path("report/tables/tolerances.tex").read_text()
