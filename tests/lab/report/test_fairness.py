import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.stats

from npag.lab.cli import main
from npag.lab.report.curves import Curve
from npag.lab.report.panels import comparison_figure
from npag.lab.report.spread import is_within_spread
from npag.lab.report.styles import curve_styles
from npag.lab.report.tolerances import close_calls, printed_rows, spanning_tolerances, tolerance_table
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


def test_the_spread_is_judged_by_welchs_test():
    rng = np.random.default_rng(0)
    pairs = [
        (rng.normal(0, 1, rng.integers(2, 12)), rng.normal(1.5, 2, rng.integers(2, 12))) for _ in range(200)
    ]
    expected = [scipy.stats.ttest_ind(*pair, equal_var=False).pvalue > 0.05 for pair in pairs]
    assert [is_within_spread(*pair) for pair in pairs] == expected and 20 < sum(expected) < 180
    assert is_within_spread([1, 1], [1, 1]) and not is_within_spread([1, 1], [2, 2])


def test_tolerances_are_those_that_every_run_was_allowed_to_reach():
    curves = [curve("stops", [0.7, 0.7], tol=3e-6), curve("goes on", [1.5, 1.5])]
    assert min(spanning_tolerances(curves)) == 1e-5
    assert printed_rows(tolerance_table(curves, [1e-9]))[0][2] == "stopped"


def test_the_table_shows_the_spread_and_no_milliseconds():
    quick = curve("quick", [1.01, 2.01])
    quick.history["seconds"] /= 1000
    assert printed_rows(tolerance_table([quick], [1e-4])) == [["quick", "0/2", "300 ± 140", "< 0.1"]]
    assert "too few to rank" in comparison_figure([quick], "seconds").axes[0].get_xlabel()
    (call,) = close_calls([quick, curve("close", [1.01, 1.4]), curve("far", [0.51] * 9)], [1e-4])[:1]
    assert "between quick and close is within the spread" in call


def test_a_method_keeps_its_colour_whatever_its_company():
    seen = {}
    for methods in (["civr"], ["auto", "mine", "civr"], ["mine", "nasa"], ["civr", "auto", "nasa", "mine"]):
        styles = curve_styles(methods)
        assert len({style["color"] for style in styles}) == len(methods)
        assert all(seen.setdefault(name, style) == style for name, style in zip(methods, styles, strict=True))
    assert len({str(style) for style in curve_styles(["civr"] * 6 + ["auto"] + list("abcdefg"))}) == 14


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
    # Untuned, the two take the same steps.
    assert "is within the spread" in printed.out and "is within the spread" in page
    for shown in ("npag train -m sweep=eta_c", f"numpy {np.__version__}", "solver.eta=", "10 converged"):
        assert shown in page
    main(["report", "sweep", "--tolerances", "1e-30"])
    assert "stopped" in Path("report/tables/tolerances.tex").read_text()
