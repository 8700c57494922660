"""Results follow the user's code, and any run can be made again."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from npag.lab.cli import main
from tests.core.toys import some_returns
from tests.lab.support import SMALL, client, edit, history_of, refusal, result_of, train, write
from tests.lab.sweeps.support import best_of, multirun, trials_of

OWN = ["--config-dir", "mine", "problem=bowl", "stop.passes=10"]
FILES = {
    "mine/bowl.py": """
from pathlib import Path
import numpy as np
import npag

@npag.register("problem", "bowl")
def bowl(regularizer=None):
    from shapes.floors import FLOOR
    centre, weights = float(Path("centre.txt").read_text()), np.array([1.0, 4.0])
    level = npag.Level(lambda x: weights @ (x - centre) ** 2 + FLOOR, lambda x: 2 * weights * (x - centre))
    if quartic := float(Path("quartic.txt").read_text()):
        value, slope = level.value, level.jacobian
        level = npag.Level(lambda x: value(x) + quartic * sum(x**4), lambda x: slope(x) + 4 * quartic * x**3)
    return npag.Problem([level], np.zeros(2), regularizer, convex=True)
""",
    "mine/shapes/floors.py": "FLOOR = 1.0",
    "mine/slow.py": """
from dataclasses import dataclass
import importlib
import npag

rates = importlib.import_module("rat" + "es")

@npag.register("schedule", "slow")
@dataclass(frozen=True)
class Slow(npag.schedules.Schedule):
    power: float = 1.0

    def shape(self, stage):
        return rates.RATE * stage**-self.power
""",
    "mine/rates.py": "RATE = 0.1",
    "mine/unused.py": "",
    "mine/problem/bowl.yaml": "source: ../bowl.py",
    "mine/schedule/slow.yaml": "source: ../slow.py\npower: 0.5",
    "centre.txt": "2",
    "quartic.txt": "0",
}


@pytest.fixture(autouse=True)
def own_files(project, undrawn):
    write(FILES)


def runs_under(folder):
    return {result_of(path.parent)["started"] for path in Path(folder).rglob("result.json")}


def test_a_run_stores_its_code_and_the_commit_of_the_users_repository():
    git = ["git", "-C", "mine", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "Begin"]):
        subprocess.run([*git, *words], check=True)
    commit = subprocess.check_output([*git, "rev-parse", "HEAD"], text=True).strip()
    first = train(*OWN, "schedule=slow")
    kept = {path.relative_to("run/provenance/code").as_posix() for path in Path("run").rglob("*.py")}
    assert kept == {"bowl.py", "shapes/__init__.py", "shapes/floors.py", "slow.py", "rates.py"}
    tags = client().get_run(first["run_id"]).data.tags
    assert (tags["mlflow.source.git.commit"], tags["npag.code"]) == (commit, first["code"]["hash"])

    Path("mine/unused.py").write_text("edited = True")
    shutil.copytree("mine", "moved")
    moved = train("--config-dir", "moved", *OWN[2:], "schedule=slow", "tracking=none")
    assert (moved["code"]["hash"], moved["versions"]["commit"]) == (first["code"]["hash"], f"{commit}-dirty")


@pytest.mark.slow
def test_an_edit_retunes_what_it_touched_and_keeps_the_old_results(capsys):
    command = [*OWN, "sweep=eta_c", "schedule=inv_sqrt,slow", "hydra.sweeper.n_trials=2", "tracking=none"]
    multirun(*command)
    before = trials_of()
    edit("mine/rates.py", "0.1", "0.9")
    multirun(*command)
    assert "spider + npag + slow has changed" in capsys.readouterr().out
    after, touched = trials_of(), before["schedule"] == "slow"
    assert after[~touched].equals(before[~touched]) and not after["value"].equals(before["value"])
    assert trials_of("sweep/earlier/1").equals(before) and not set(after["folder"][touched]) & set(
        before["folder"]
    )
    main(["report", "sweep/earlier/1"])

    everything = runs_under("sweep")
    edit("mine/rates.py", "0.9", "0.1")
    multirun(*command)
    assert trials_of().equals(before) and runs_under("sweep") == everything


@pytest.mark.parametrize(
    "change",
    [
        ("mine/shapes/floors.py", "1.0", "3.0"),
        ("centre.txt", "2", "5"),
        ("quartic.txt", "0", "9"),
        ("mine/schedule/slow.yaml", "0.5", "0.7"),
    ],
    ids=["imported within a function", "read by the problem", "unseen at the start", "a default"],
)
@pytest.mark.slow
def test_no_kind_of_edit_leaves_a_stale_result(change):
    common, found = [*OWN, "schedule=slow", "tracking=none"], []
    for _ in range(2):
        multirun(*common, "seed=1", folder="grid")
        multirun(*common, "sweep=eta_c", "hydra.sweeper.n_trials=1", "hydra.sweeper.fresh_repeats=0")
        found.append(
            [result_of(folder)["objective"] for folder in ("grid/0", f"sweep/{best_of()['folder']}")]
        )
        if len(found) == 1:
            edit(*change)
    assert found[1] == [train(*common)["objective"]] * 2 != found[0]
    assert result_of("grid/0/earlier/1")["objective"] == found[0][0]
    assert result_of(f"sweep/{best_of('sweep/earlier/1')['folder']}")["objective"] == found[0][1]


def test_columns_that_swap_names_make_another_problem():
    table = pd.DataFrame(some_returns(60, 3) * [1, 5, 5], columns=["A", "B", "C"])
    capped = ["problem=risk_portfolio", "regularizer=limits", "regularizer.rules=['A<=0.1']"]
    for names in ("ABC", "BAC"):
        table.set_axis(list(names), axis=1).to_csv("r.csv", index=False)
        multirun("data.path=r.csv", "tracking=none", "seed=1", *capped, folder="capped")
        multirun("data.path=r.csv", "tracking=none", "seed=1", "method=auto", folder="plain")
        assert abs(result_of("capped/0")["objective_gap"]) < 1e-5
        assert pd.read_csv("capped/0/solution.csv", index_col=0).loc["A", "value"] <= 0.1 + 1e-9
        assert "".join(pd.read_csv("plain/0/solution.csv")["name"]) == names


def test_a_report_pools_no_sweeps_of_other_settings_and_keeps_no_table_of_the_last():
    search = ["sweep=eta_c", "hydra.sweeper.n_trials=1", "hydra.sweeper.fresh_repeats=0", "tracking=none"]
    for seed, length in enumerate((2, 7)):
        multirun(*OWN, *search, f"seed={seed}", f"estimator.stage_length={length}", folder=f"runs/{seed}")
    write({"runs/mlruns/1/artifacts/multirun.json": "{}", "report/tables/mine.csv": ""})
    main(["report", "runs"])
    labels = pd.read_csv("report/tables/tolerances.csv")["run"].unique()
    assert [label.rpartition(", ")[2] for label in labels] == [
        f"estimator.stage_length = {k}" for k in (2, 7)
    ]
    main(["report", "runs/0/0"])
    assert not list(Path("report/tables").glob("winners*")) and Path("report/tables/mine.csv").exists()


def test_a_run_writes_over_no_file_of_the_users():
    write({"run/history.csv": "A,B\n1,-2\n-1,3\n2,1\n"})
    assert "its own data" in refusal("train", "data.path=run/history.csv", "hydra.run.dir=run")
    train(*OWN, "tracking=none")
    assert Path("run/earlier/1/history.csv").read_text().startswith("A,B")


def test_a_report_never_merges_versions():
    for seed in (0, 1):
        train(*OWN, "schedule=slow", "tracking=none", f"seed={seed}", folder=f"runs/{seed}")
    edit("mine/rates.py", "0.1", "0.9")
    train(*OWN, "schedule=slow", "tracking=none", "seed=2", folder="runs/2")
    edit("mine/shapes/floors.py", "1.0", "3.0")
    train(*OWN, "schedule=slow", "tracking=none", "seed=3", folder="runs/3")
    main(["report", "runs"])
    table = pd.read_csv("report/tables/tolerances_1.csv").groupby("run", sort=False)["repeats"].first()
    hashes = [result_of(f"runs/{seed}")["code"]["hash"][:8] for seed in (0, 2)]
    assert table.to_dict() == {
        f"spider + npag + slow, code {h}": n for h, n in zip(hashes, (2, 1), strict=True)
    }
    assert Path("report/tables/tolerances_2.csv").exists()  # another objective, so another figure


@pytest.mark.parametrize("place", [[], ["hydra.sweep.dir=sweep"]], ids=["by command", "named"])
@pytest.mark.slow
def test_adding_or_reordering_methods_tunes_only_what_is_new(place, capsys):
    def tuned(methods):
        main(
            [
                "train",
                *OWN,
                "sweep=eta_c",
                f"method={methods}",
                "hydra.sweeper.n_trials=2",
                "tracking=none",
                *place,
            ]
        )
        lines = capsys.readouterr().out.splitlines()
        assert sum(line.startswith("Best") for line in lines) == len(methods.split(","))
        return {line.split()[1] for line in lines if line.startswith("[") and "fresh" not in line}

    assert tuned("civr") == {"civr"}
    assert tuned("nested_spider,civr") == {"nested_spider"}
    assert tuned("civr,nested_spider") == set()


def test_a_run_is_repeated_from_its_folder_or_from_mlflow_alone(capsys, monkeypatch):
    train(*OWN, "tracking=none", "stop.passes=2", folder="start")
    settings = [
        "method=civr",
        "schedule=slow",
        "regularizer=box",
        "regularizer.lower=-inf",
        "regularizer.upper=1.5",
    ]
    first = train(*OWN, *settings, "solver.eta=0.03", "x0=start", "+note='a, b'", "repeats=2")
    shutil.rmtree("start")
    edit("mine/shapes/floors.py", "1.0", "3.0")
    capsys.readouterr()
    main(["rerun", "run", "hydra.run.dir=again"])
    printed = capsys.readouterr().out
    assert "floors.py has changed" in printed and "to the last digit" in printed
    assert history_of("again")["objective"].equals(history_of("run")["objective"])

    for folder in ("mine", "run"):
        shutil.rmtree(folder)
    main(["rerun", first["run_id"], "hydra.run.dir=third"])
    third = result_of("third")
    assert (third["objective"], third["code"], third["config"]["note"]) == (
        first["objective"],
        first["code"],
        "a, b",
    )
    main(["rerun", "third", "stop.passes=3", "method=nested_spider", "hydra.run.dir=other"])
    other = result_of("other")
    assert (other["method"], other["config"]["stop"]["passes"]) == ("nested_spider", 3)
    assert other["parameters"]["solver.eta"] != 0.03 and other["problem"]["key"] == first["problem"]["key"]


def test_a_rerun_says_when_the_data_or_the_versions_differ(capsys, monkeypatch):
    table = np.random.default_rng(0).normal(0.3, 1, (50, 3))
    np.savetxt("returns.csv", table, delimiter=",")
    train("data.path=returns.csv", "tracking=none")
    np.savetxt("returns.csv", table[1:], delimiter=",")
    edit("run/result.json", f'"numpy": "{np.__version__}"', '"numpy": "1.0"')
    monkeypatch.chdir("mine")
    main(["rerun", "../run"])
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("the data differ", "against 1.0", "The history differs"))


def test_what_cannot_be_repeated_is_refused():
    train(*SMALL, "tracking=none")
    assert "npag rerun" in refusal("train", "--config-dir", "run/.hydra", "--config-name", "config")
    assert "neither a folder nor" in refusal("rerun", "nowhere")
    Path("run/multirun.json").touch()
    assert "is a multirun" in refusal("rerun", "run")
