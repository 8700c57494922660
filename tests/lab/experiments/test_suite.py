import math
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import yaml

from npag.lab.cli import main
from npag.lab.config.sources import CONF
from npag.lab.report.suite import _starred, _table, passes_to, profile
from tests.lab.support import history_of, refusal, result_of, write
from tests.lab.test_versions import FILES

pytestmark = pytest.mark.usefixtures("project")
SUITE = ["train", "experiment=suite", "repeats=2", "stop.passes=40"]


def ran(capsys):
    return set(re.findall(r"^\[\d+/\d+\] (\w+ on \w+)", capsys.readouterr().out, re.MULTILINE))


def test_the_profile_is_dolan_and_mores():
    needed = {
        "p": {"a": [1, 2, 9], "b": [4, 4, 4]},
        "q": {"a": [3, math.inf, math.inf], "b": [5]},
        "r": {"a": [7]},
    }
    assert profile(needed, "a").tolist() == [1, math.inf, 1]
    assert profile(needed, "b").tolist() == [2, 1, math.inf]


@pytest.mark.slow
def test_the_suite_takes_a_users_part_and_problem_and_runs_only_what_is_new(capsys):
    write(FILES)
    command = [
        *SUITE,
        "-cd",
        "mine",
        "+suite.problems.bowl='problem=bowl'",
        "suite.only=[bowl,mean_variance]",
    ]
    main([*command, "method=auto,nested_spider"])
    assert len(ran(capsys)) == 4
    main([*command, "method=nested_spider,auto", "schedule=slow"])
    assert ran(capsys) == {"slow on bowl", "slow on mean_variance"}

    (folder,) = Path("multirun/suite").iterdir()
    table = pd.read_csv(folder / "tables/passes_1e-05.csv", index_col=0, dtype=str)
    assert (list(table.index), list(table)) == (["bowl", "mean_variance"], ["nested_spider", "auto", "slow"])
    result, history = (read(folder / "mean_variance/nested_spider") for read in (result_of, history_of))
    met = (
        history[history["objective_gap"] <= 1e-5 * history["objective_gap"][0]]
        .groupby("repeat")["samples"]
        .min()
    )
    passes = met.median() / result["problem"]["pass_samples"]
    assert float(table["nested_spider"]["mean_variance"]) == pytest.approx(passes, rel=0.01)
    assert table["auto"]["mean_variance"].endswith("*")
    main(["report", str(folder)])
    assert Path("report/report.html").read_bytes() == (folder / "report.html").read_bytes()
    assert {"profile.pdf", "samples_bowl.png"} <= {path.name for path in (folder / "figures").iterdir()}


@pytest.mark.slow
def test_each_method_gets_the_same_trials_and_an_unfit_one_is_named():
    problems = [
        "suite.only=[mean_variance,mean_variance_stream]",
        "suite.methods=[auto,prox_saga]",
        "tracking=none",
    ]
    main([*SUITE, *problems, "sweep=eta_c", "hydra.sweeper.n_trials=2", "hydra.sweep.dir=tuned"])
    trials = pd.read_csv("tuned/trials.csv").groupby("study").size().to_dict()
    assert trials == {
        "auto on mean_variance": 1,
        "auto on mean_variance_stream": 1,
        "prox_saga on mean_variance": 2,
    }
    page = Path("tuned/report.html").read_text("utf-8")
    assert "<td>unfit</td>" in page and "seeds that it was not tuned on" in page
    assert "*</td>" not in page and "hydra.sweeper.tunings=5" in page


@pytest.mark.slow
def test_the_problems_span_what_the_manual_says():
    main([*SUITE, "method=auto", "repeats=1", "tracking=none", "hydra.sweep.dir=all"])
    names = yaml.safe_load((CONF / "experiment/suite.yaml").read_text())["suite"]["problems"]
    results = [result_of(f"all/{name}/auto") for name in names]
    assert {result["problem"]["depth"] for result in results} >= {1, 2, 3, 4, 8}
    kinds = {(result["problem"]["convex"], result["data"]["rows"] is None) for result in results}
    assert kinds >= {(True, True), (True, False), (False, False)}


@pytest.mark.parametrize(
    ("override", "named"),
    [
        ("problem=classification", "suite.problems.NAME"),
        ("suite.methods=[cvir]", "Did you mean 'civr'"),
        ("suite.only=[logistik]", "Did you mean 'logistic'"),
        ("seed=1,2", "not values of seed"),
    ],
)
def test_a_mistake_is_named_before_any_run(override, named):
    assert named in refusal(*SUITE, override)
    assert not Path("multirun").exists()


@pytest.mark.parametrize(
    ("rival", "cells"),
    [
        ([3.4, 4.2, 3.9], ["3.5*", "3.9*"]),
        ([40, 48, 190], ["3.5*", "48"]),
        ([2, 14, 190], ["3.5*", "14"]),  # too noisy for a test to tell it from the best
        ([1, 3.6, 50], ["3.5*", "3.6"]),
        ([1, 2, 200], ["3.5", "2"]),
        ([3, 3, 9], ["3.5", "3"]),
        ([4.1, 4.2, 4.3], ["3.5*", "4.2"]),
        ([3, 3.6, math.inf], ["3.5*", "3.6 (2 of 3)"]),
        ([3, math.inf, math.inf], ["3.5*", "\N{EN DASH} (1 of 3)"]),
    ],
)
def test_noise_earns_no_star(rival, cells):
    needed = {"p": {"steady": [3, 4, 3.5], "rival": rival}}
    assert _table(needed, SimpleNamespace(methods=list(needed["p"]), unfit={}))[1][1:] == cells


@pytest.mark.parametrize("spread", [0.05, 0.3])
def test_equal_methods_mostly_share_the_star(spread):
    rng = np.random.default_rng(0)
    pairs = ({name: rng.lognormal(2, spread, 5).tolist() for name in "ab"} for _ in range(1000))
    assert np.mean([len(_starred(pair)) == 1 for pair in pairs]) < 0.15


def test_a_run_that_only_dips_below_the_share_has_not_solved_the_problem():
    def run(label, gaps):
        history = pd.DataFrame({"samples": range(len(gaps)), "objective": gaps})
        result = {
            "reference": {"value": 0},
            "repeats": [{"status": "budget"}],
            "problem": {"pass_samples": 1},
        }
        return SimpleNamespace(label=label, problem="p", history=history, result=result, tunings=0)

    runs = [run("stalls", [1, 0.009, 0.02, 0.03, 0.02]), run("solves", [1, 0.009, 0.02, 0.001, 1e-4])]
    assert passes_to(0.01, runs, SimpleNamespace(problems=["p"])) == {
        "p": {"stalls": [math.inf], "solves": [3]}
    }
