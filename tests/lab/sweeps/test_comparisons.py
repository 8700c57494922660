"""Independent tunings, the untuned run, and the keys of one method among others."""

import re
import shlex
import shutil
from pathlib import Path

import pandas as pd
import pytest

from npag.lab.cli import main
from npag.lab.report.manifest import read_manifest
from tests.lab.support import SMALL, refusal, result_of, train
from tests.lab.sweeps.support import TRIALS_ONLY, best_of, multirun, trials_of

pytestmark = pytest.mark.usefixtures("project", "undrawn")
BRIEF = [*SMALL, "stop.passes=10", "tracking=none"]


def ran(folder="sweep"):
    return [result_of(path.parent) for path in sorted(Path(folder).glob("*/result.json"))]


@pytest.mark.slow
def test_the_printed_command_adds_independent_tunings_and_gives_a_verdict(capsys):
    search = ["sweep=eta_c", "method=civr,scgd", "hydra.sweeper.n_trials=2", "hydra.sweeper.fresh_repeats=2"]
    multirun(*search, *BRIEF)
    printed, first = capsys.readouterr().out, trials_of()
    assert "is ahead" not in printed
    command = re.search("would settle it:\n(.*)", printed)[1]
    main(shlex.split(command.replace("tunings=5", "tunings=3"))[1:])
    printed, trials = capsys.readouterr().out, trials_of()
    assert "Over 3 independent tunings of up to 2 trials" in printed and "civr is ahead of scgd." in printed
    assert "civr #0" not in printed and trials[trials["study"].isin(first["study"])].reset_index(
        drop=True
    ).equals(first)
    own = trials[(trials["method"] == "civr") & (trials["number"] == 1)]
    seeds = [result_of(f"sweep/{folder}")["seed"] for folder in own["folder"]]
    fresh = [result_of(f"sweep/{each['fresh']['folder']}")["seed"] for each in best_of()["studies"].values()]
    assert own["solver.eta"].nunique() == 3 and len({*seeds, *fresh}) == 6
    curves = pd.read_csv("sweep/tables/tolerances.csv").groupby("run")["repeats"].first()
    assert curves.to_dict() == {"civr, 3 tunings": 6, "scgd, 3 tunings": 6}


def test_the_untuned_run_is_the_default_on_the_fresh_seeds_and_a_generous_budget_is_named(capsys):
    common = [*SMALL, "method=civr", "tracking=none"]
    multirun("sweep=eta_c", *common, "hydra.sweeper.n_trials=2", "hydra.sweeper.fresh_repeats=2")
    printed = capsys.readouterr().out
    plain = train(*common, "seed=1000", "repeats=2")
    assert result_of(f"sweep/{best_of()['untuned']['folder']}")["objective"] == plain["objective"]
    passes = int(re.search(r"too generous .* Try stop.passes=(\d+)", printed)[1])
    assert passes < plain["samples"] / plain["problem"]["pass_samples"]
    multirun(
        "sweep=eta_c", *common, "hydra.sweeper.n_trials=1", f"stop.passes={passes}", TRIALS_ONLY, folder="b"
    )
    assert "too generous" not in capsys.readouterr().out


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ("estimator=spider,storm estimator.forgetting=0.5", [None, 0.5]),
        ("estimator.forgetting=0.5,0.25 estimator=storm,spider", [0.5, None, 0.25]),
        ("method=auto,civr solver.eta=0.1", [None, 0.1]),
        ("method=civr,nested_spider schedule.C=1,2", [None, 1, 2]),
        ("method=civr schedule.C=1,2", [None, None]),  # which a note calls unused, as in a single run
    ],
)
def test_a_key_goes_to_the_methods_that_have_it(overrides, expected):
    multirun(*BRIEF, *overrides.split())
    key = re.search(r"\w+\.\w+(?==)", overrides)[0]
    results = ran()
    used = [None if key in each["derived"] else each["parameters"].get(key) for each in results]
    assert used == expected
    assert not any(word.startswith("+") for each in results for word in each["overrides"])
    assert pd.read_csv("sweep/tables/tolerances.csv")["run"].nunique() == len(expected)


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ("estimator=spider,storm estimator.forgeting=0.5", "Did you mean 'estimator.forgetting'"),
        ("estimator=spider,svrg estimator.forgetting=0.5,1", "Unknown key 'estimator.forgetting'"),
        ("experiment=suite method=civr estimator.forgetting=0.5", "Unknown key 'estimator.forgetting'"),
        ("estimator=spider,storm estimator.forgetting=7", "estimator.forgetting must"),
        ("sweep=eta_c +hydra.sweeper.n_trails=3", "Did you mean 'hydra.sweeper.n_trials'"),
        ("sweep=eta_c hydra.sweeper.tunings=0", "at least 1"),
        ("seed=1,2 hydra.sweeper.tunings=3", "this is a plain grid"),
        ("sweep=eta_c hydra.sweeper.storage=study.db", "takes postgresql://"),
    ],
)
def test_a_mistake_in_a_comparison_is_named_before_any_run(overrides, named):
    assert named in refusal("train", "-m", *overrides.split())
    assert not Path("multirun").exists()


@pytest.mark.slow
def test_an_ablation_of_ones_own_estimator_in_the_suite_is_one_command():
    shutil.copytree(Path(__file__).parents[3] / "examples/my_method", "mine")
    chosen = ["method=nested_spider", "estimator=anchored", "estimator.period=2,8", "suite.only=[mine]"]
    problem = f"+suite.problems.mine='{' '.join(SMALL)}'"
    multirun(
        "-cd", "mine", "experiment=suite", *chosen, problem, "repeats=2", "stop.passes=10", "tracking=none"
    )
    table = pd.read_csv("sweep/tables/passes_1e-02.csv", index_col=0)
    assert list(table) == ["nested_spider", "anchored period=2", "anchored period=8"]
    assert [each["parameters"].get("estimator.period") for each in ran("sweep/mine")] == [2, 8, None]


@pytest.mark.slow
def test_each_method_searches_its_own_batches_and_weights(capsys):
    search = ["sweep=steps_batches_weights", "hydra.sweeper.n_trials=2", TRIALS_ONLY]
    multirun(*search, *BRIEF, "method=nested_spider,smvr,scgd")
    trials = trials_of()
    searched = {
        name: {key.partition(".")[2] for key in rows.dropna(axis=1) if key.startswith("estimator.")}
        for name, rows in trials.groupby("method")
    }
    assert searched == {
        "nested_spider": {"batch_size"},
        "smvr": {"batch_size", "forgetting"},
        "scgd": {"batch_size", "decay"},
    }
    axes = read_manifest(Path("sweep")).studies[1].axes
    assert [axes[f"estimator.{key}"].limits for key in ("batch_size", "forgetting")] == [["lower"], ["upper"]]
    assert "estimator.forgetting, 1, lies" not in capsys.readouterr().out
    assert set(trials["state"]) == {"COMPLETE"} and trials["estimator.batch_size"][0] == 15  # the untuned one
