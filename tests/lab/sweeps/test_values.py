import math

import pandas as pd
import pytest

from npag.lab.sweeps.values import trial_value
from tests.lab.report.samples import decay


def value(name, history, *, budget=800, tol=1e-8, status="budget"):
    repeats = [{"status": status}] * history["repeat"].nunique()
    return trial_value(
        name,
        {"status": status, "repeats": repeats, "parameters": {"stop.samples": budget, "stop.tol": tol}},
        history,
    )


def test_the_default_value_is_the_mean_logarithm_over_the_whole_budget():
    assert value("mean_log_grad", decay(1)) == pytest.approx(-4)
    # Down to the tolerance in half of the budget, and then level: (-4 - 8) / 2.
    assert value("mean_log_grad", decay(2, steps=5)) == pytest.approx(-6)
    assert value("mean_log_grad", pd.concat([decay(1), decay(2, steps=5, repeat=1)])) == pytest.approx(-5)


def test_work_past_the_budget_and_accuracy_past_the_tolerance_earn_nothing():
    assert value("mean_log_grad", decay(1), budget=450) == pytest.approx(-2.25)
    lucky = decay(2, steps=5)
    lucky.loc[4, "grad_mapping_norm"] = 0.0
    assert value("mean_log_grad", lucky) == pytest.approx(-6)
    assert -14 < value("mean_log_grad", lucky, tol=0) < -6


def test_a_run_that_starts_at_the_optimum_has_a_value():
    assert value("mean_log_grad", decay(1, steps=1, start=0.0)) == pytest.approx(-8)
    assert math.isfinite(value("mean_log_grad", decay(1, steps=1, start=0.0), tol=0))


def test_the_other_values():
    assert value("final_gap", decay(0.25)) == pytest.approx(1e-4)
    assert value("samples_to_tol", decay(2.1)) == 400
    assert value("samples_to_tol", decay(0.75)) == pytest.approx(800 * 3)  # two decades short


@pytest.mark.parametrize("name", ["mean_log_grad", "final_gap", "samples_to_tol"])
def test_faster_is_better_and_diverged_is_worst(name):
    values = [value(name, decay(rate)) for rate in (4, 2, 1, 0.5, 0, -1)]
    assert values == sorted(values)
    assert len(set(values)) >= 5
    assert value(name, decay(4), status="diverged") == math.inf > values[-1]
