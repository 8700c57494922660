"""The figures, launched as a user launches them."""

import numpy as np
import pandas as pd
import pytest

import npag
from npag import data
from npag.lab.cli import main
from tests.core.toys import repeat
from tests.lab.support import client, history_of, refusal, result_of

pytestmark = pytest.mark.usefixtures("project")

PORTFOLIO_RIVALS = ("civr", "civr_adp", "c_saga", "vrsc_pg")


def launch(name, *overrides):
    main(["train", f"experiment={name}", "paper.quick=true", *overrides, "hydra.sweep.dir=out"])
    return pd.read_csv("out/summary.csv").set_index(["panel", "method"])


def only(panel, *dropped):
    """Overrides that leave a figure one panel, less some methods."""
    other = {"long_step": "short_step", "short_step": "long_step"}[panel]
    return [f"~paper.panels.{other}", *(f"~paper.panels.{panel}.methods.{method}" for method in dropped)]


def returns_file(path, rows, assets):
    table = npag.problems.gaussian_stream(assets).sample(rows)
    pd.DataFrame(table).add_prefix("asset").to_csv(path, index=False)


@pytest.mark.parametrize(("name", "eta", "L"), [("figure1", 1, 1), ("figure2", 100, 0.01)])
def test_a_classification_figure_has_the_papers_settings(project, name, eta, L):
    summary = launch(name, "tracking=none")
    assert len(summary) == 10
    for loss, method in summary.index:
        result = result_of(f"out/{loss}/{method}")
        used, rows = result["parameters"], result["data"]["rows"]
        assert (result["method"], result["problem"]["parameters"]["loss"]) == (method, loss)
        if "sarah" in method:
            assert (used["solver.L"], used["estimator.batch_size"]) == (L, 1)
        else:
            powers = (1 / 2, 1 / 2) if method == "prox_spider" else (2 / 3, 1 / 3)
            sizes = [used["estimator.batch_size"], used["estimator.stage_length"]]
            assert sizes == [np.ceil(rows**power) for power in powers]
            assert (used["solver.eta"], used["schedule.C"]) == (eta, 10)
        finals = [each["grad_mapping_norm"] for each in result["repeats"]]
        assert summary.grad_mapping_norm[loss, method] == pytest.approx(np.median(finals))
    assert (project / "out" / "figures" / f"{name}.pdf").stat().st_size > 5000


def test_figure3_reads_a_file_for_each_panel_and_logs_to_mlflow(project):
    returns_file(project / "my returns.csv", 300, 6)
    returns_file(project / "other.csv", 200, 4)
    summary = launch(
        "figure3", "industry38.path=my returns.csv", "industry38.columns=5", "industry49.path=other.csv"
    )
    shapes = [result_of(f"out/{panel}/civr")["data"] for panel in ("industry38", "industry49")]
    assert [(each["rows"], each["columns"]) for each in shapes] == [(300, 5), (200, 4)]
    assert summary.eta.tolist() == [0.1, *[0.01] * 4, *[0.0001] * 5]
    assert summary.C.dropna().tolist() == [1, 50]

    store = client()
    runs = store.search_runs([store.get_experiment_by_name("npag").experiment_id])
    (parent,) = (run for run in runs if "mlflow.parentRunId" not in run.data.tags)
    assert [run.info.status for run in runs] == ["FINISHED"] * 11
    assert sum(name.startswith("grad_mapping_norm/") for name in parent.data.metrics) == 10
    files = {artifact.path for artifact in store.list_artifacts(parent.info.run_id)}
    assert {"report.html", "summary.csv", "figures"} <= files


def test_figure4_counts_the_repeats_that_diverge(project):
    summary = launch(
        "figure4", "tracking=none", "stop.passes=30", "paper.panels.long_step.methods.civr.eta=5"
    )
    assert summary.diverged["long_step", "civr"] == 2
    assert summary.diverged["short_step"].sum() == 0
    page = (project / "out" / "report.html").read_text()
    assert "<td>CIVR, η = 5</td><td>2/2</td>" in page
    assert "quick setting" in page


def test_retuning_takes_the_best_of_the_grid_on_another_seed():
    steps = [0.0001, 0.01, 10.0]
    grid = f"+paper.grid.eta={steps}".replace(" ", "")
    dropped = ("nested_spider", *PORTFOLIO_RIVALS[1:])
    summary = launch("figure4", "tracking=none", "paper.retune=true", grid, *only("long_step", *dropped))
    trials = [result_of(f"out/tuning/long_step/civr/{k}") for k in range(3)]
    assert [(trial["parameters"]["solver.eta"], trial["seed"]) for trial in trials] == [
        (eta, 1) for eta in steps
    ]
    assert trials[2]["status"] == "diverged"
    assert trials[1]["grad_mapping_norm"] < trials[0]["grad_mapping_norm"]
    final = result_of("out/long_step/civr")
    assert (summary.eta.item(), final["parameters"]["solver.eta"], final["seed"]) == (0.01, 0.01, 0)


def test_a_curve_is_the_plain_run_with_its_settings():
    launch("figure4", "tracking=none", *only("short_step", *PORTFOLIO_RIVALS))
    problem = npag.problems.portfolio(data.load_returns("sp500", data.DataOptions()).values)
    alone = npag.minimize(problem, "nested_spider", eta=0.01, C=50, passes=4, tol=0)
    first = history_of("out/short_step/nested_spider").query("repeat == 0")
    assert first.objective.to_numpy() == pytest.approx(alone.history.objective.to_numpy(), rel=1e-12)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["experiment=figure3", "data.path=a.csv"], "industry38.path and industry49.path"),
        (["experiment=figure3", "industry49.path=absent.csv"], "absent.csv"),
        (["experiment=figure4", "solver.eta=1"], "paper.panels.long_step.methods.nested_spider.eta"),
        (["experiment=figure1", "problem.loss=logistic"], "sets problem.loss"),
        (["experiment=figure4", "seed=1,2"], "takes no seed=1,2"),
        (["experiment=figure4", "paper.retune=maybe"], "paper.retune must be true or false"),
        (["experiment=figure4", "paper.panels.long_step.methods.civr.eta=fast"], "civr.eta must be a number"),
        (["experiment=figure4", "+paper.grid.step=[1]"], "'step'"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(project, overrides, message):
    assert message in refusal("train", *overrides, "paper.quick=true", "hydra.sweep.dir=out")
    assert not (project / "out").exists()


@pytest.mark.slow
def test_normalising_saves_the_long_step_on_real_returns(real_data):
    options = data.DataOptions(
        real_data / "french/ind49_daily_vw_1991_2024_derived.csv", last=2552, columns=38
    )
    problem = npag.problems.portfolio(data.load_returns(None, options).values)

    def runs(method, **settings):
        return repeat(problem, 20, method=method, passes=400, **settings)

    for result in runs("nested_spider", eta=0.1, C=1):
        assert result.success
        assert result.fun == pytest.approx(-0.007429172074305, rel=1e-9)
    assert sum(result.status == "diverged" for result in runs("civr", eta=0.1)) >= 8
    for ours, theirs in zip(runs("nested_spider", eta=0.01, C=50), runs("civr", eta=0.01), strict=True):
        assert ours.history.grad_mapping_norm.to_numpy() == pytest.approx(
            theirs.history.grad_mapping_norm, rel=0.01
        )
