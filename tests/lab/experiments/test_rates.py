import numpy as np
import pandas as pd
import pytest

from npag import problems
from npag.lab.cli import main
from npag.lab.experiments.rate_studies import utility
from npag.lab.experiments.rates import mean_table, slope_table
from tests.lab.support import client, refusal

pytestmark = pytest.mark.usefixtures("project")


@pytest.mark.slow
def test_the_quick_setting_measures_slopes_under_the_bounds(project):
    fewer = ["paper.rates.precision.estimators=[spider,minibatch]", "paper.rates.rows.estimators=[spider]"]
    main(["train", "experiment=rates", "paper.quick=true", *fewer, "hydra.sweep.dir=out"])
    runs, slopes = pd.read_csv("out/rates.csv"), pd.read_csv("out/slopes.csv")
    assert len(runs) == 4 * 2 * 2
    assert runs.reached.all()
    assert (runs.samples < runs.predicted).all()
    slope = slopes.set_index(["study", "estimator"]).slope
    assert 1 < slope["precision", "spider"] < 3
    assert slope["precision", "minibatch"] - slope["precision", "spider"] == pytest.approx(1, abs=0.25)
    assert slope["rows", "spider"] == pytest.approx(0.5, abs=0.2)
    assert 0 < slope["depth", "spider"] < 4
    store = client()
    (run,) = store.search_runs([store.get_experiment_by_name("npag").experiment_id])
    assert run.data.metrics["slope_by_rows/spider"] == pytest.approx(slope["rows", "spider"])
    assert "Fitted slopes" in (project / "out" / "report.html").read_text()


def test_a_point_that_missed_its_precision_is_left_out_of_the_fit():
    runs = pd.DataFrame(
        {"study": "rows", "estimator": "spider", "repeat": number, "value": n, "iterations": 7 * n}
        | {"samples": 3 * n**0.5 if n < 1000 else 1, "reached": n < 1000 or number == 0}
        for n in (4, 16, 100, 1000)
        for number in range(2)
    )
    (fit,) = slope_table(mean_table(runs)).to_dict("records")
    assert (fit["slope"], fit["iterations_slope"], fit["points"]) == pytest.approx((0.5, 1, 3))


@pytest.mark.parametrize("as_table", [False, True])
def test_the_one_level_problem_has_true_constants_and_a_true_closed_form(as_table):
    stream = problems.gaussian_stream(assets=5)
    rows = stream.sample(200_000)
    problem = utility(rows if as_table else stream)
    (stated,), x = problem.constants(), problem.x0

    def gradients(x):
        return (2 * rows @ x - 1)[:, None] * rows

    assert problem.gradient(x) == pytest.approx(gradients(x).mean(axis=0), rel=0.02)
    ratio = np.sqrt(((gradients(x) - gradients(0 * x)) ** 2).sum(axis=1).mean())
    assert 0.9 * stated.smoothness < ratio <= 1.01 * stated.smoothness
    assert as_table or np.sqrt(gradients(-x).var(axis=0).sum()) <= stated.jacobian_deviation


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("stop.passes=3", "sets stop.passes itself"),
        ("paper.rates.depth.values=[3]", "at least two"),
        ("paper.rates.precision.estimators=[saga]", "'saga'"),
    ],
)
def test_mistakes_are_refused(override, message):
    assert message in refusal("train", "experiment=rates", override)
