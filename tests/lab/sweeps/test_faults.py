import errno
import os
import signal
from pathlib import Path

import pytest

from npag.lab.cli import main
from npag.lab.storage import files
from tests.lab.support import NPAG, client, refusal, result_of, started
from tests.lab.sweeps.support import QUICK, best_of, family, multirun, multirun_apart, statuses, trials_of

pytestmark = pytest.mark.usefixtures("project", "undrawn")
SEARCHED = ["number", "state", "value", "solver.eta", "schedule.C"]


@pytest.mark.slow
def test_a_sweep_killed_half_way_is_finished_by_the_same_command(own_parts):
    command = ["train", "-m", *own_parts, "sweep=eta_c", "hydra.sweeper.n_trials=12"]
    Path("stop_in_6").write_text(str(int(signal.SIGKILL)))
    with started(*NPAG, *command) as process:
        printed = process.communicate(timeout=300)[0]
    assert process.returncode == -signal.SIGKILL, printed
    (folder,) = Path("multirun").glob("*/*")
    before = {path: path.stat().st_mtime_ns for path in folder.glob("*/result.json")}
    assert len(before) == 6
    assert statuses(client().search_runs(["1"])) == ["FINISHED"] * 6 + ["RUNNING"] * 2

    main(command)
    assert trials_of(folder)["state"].tolist() == ["COMPLETE"] * 12
    assert all(path.stat().st_mtime_ns == time for path, time in before.items())
    parent, children = family(client())
    assert statuses([parent, *children]) == ["FINISHED"] * 15 + ["KILLED"]  # with the two on fresh seeds
    multirun(*command[2:], "tracking=none", folder="undisturbed")
    assert trials_of(folder)[SEARCHED].equals(trials_of("undisturbed")[SEARCHED])


@pytest.mark.slow
def test_sigterm_stops_the_whole_sweep_and_its_trial_is_run_again(own_parts):
    arguments = [*own_parts, "sweep=eta_c", "hydra.sweeper.n_trials=3"]
    Path("stop_in_1").write_text(str(int(signal.SIGTERM)))
    with pytest.raises(SystemExit) as stop:
        multirun(*arguments)
    assert stop.value.code == 128 + signal.SIGTERM
    first, children = family(client())
    assert statuses([first, *children]) == ["FINISHED", "KILLED", "KILLED"]
    main(["report", "sweep"])
    assert "Trials finished: 1." in Path("report/report.html").read_text("utf-8")
    multirun(*arguments)
    assert trials_of()["state"].tolist() == ["COMPLETE"] * 3
    assert family(client())[0].info.run_id == first.info.run_id


def test_a_trial_that_raises_fails_alone(own_parts):
    multirun(*own_parts, "problem.fault=choice(raise,none)", "hydra.sweeper.sampler=grid")
    trials = trials_of()
    assert trials["state"].tolist() == ["FAIL", "COMPLETE"]
    assert "out of luck" in trials["error"][0]
    assert "&lt;b&gt;out of luck" in Path("sweep/report.html").read_text("utf-8")
    assert statuses(family(client())[1]) == ["FAILED"] + ["FINISHED"] * 3

    Path("mended").touch()
    arguments = [
        *own_parts,
        "problem.fault=choice(raise,none)",
        "hydra.sweeper.sampler=grid",
        "tracking=none",
    ]
    multirun(*arguments)
    assert trials_of()["state"].tolist() == ["FAIL", "COMPLETE"]
    multirun(*arguments, "hydra.sweeper.retry_failed=true")
    assert trials_of().set_index("problem.fault")["state"].to_dict() == {
        "none": "COMPLETE",
        "raise": "COMPLETE",
    }


@pytest.mark.slow
def test_a_trial_that_kills_its_process_fails_at_the_second_try(own_parts):
    arguments = [*own_parts, "problem.fault=choice(kill,none)", "hydra.sweeper.sampler=grid", "tracking=none"]
    with started(*NPAG, "train", "-m", *arguments, "hydra.sweep.dir=sweep") as process:
        assert process.wait(timeout=300) == -signal.SIGKILL
    multirun_apart(*arguments)
    assert trials_of()[["state", "error"]].fillna("").to_numpy().tolist() == [
        ["FAIL", "its worker was killed"],
        ["COMPLETE", ""],
    ]
    assert Path("killed").read_text() == "xx"


def test_an_interrupted_grid_resumes_and_a_finished_one_starts_anew(own_parts, capsys):
    command = ["train", "-m", *own_parts, "solver.eta=0.01,0.02,0.03", "seed=${hydra:job.num}"]
    Path("stop_in_1").write_text(str(int(signal.SIGTERM)))
    with pytest.raises(SystemExit):
        main(command)
    (folder,) = Path("multirun").glob("*/*")
    first = result_of(folder / "0")
    main(command)
    assert "1 of the 3 jobs have been run" in capsys.readouterr().out
    assert list(Path("multirun").glob("*/*")) == [folder] and result_of(folder / "0") == first
    assert [result_of(folder / str(number))["seed"] for number in range(3)] == [0, 1, 2]
    assert result_of(folder / "1/earlier/1")["status"] == "interrupted"
    assert statuses(family(client())[1]) == ["FINISHED"] * 3 + ["KILLED"]
    main(command)
    assert len(list(Path("multirun").glob("*/*"))) == 2


def test_a_sweep_with_no_result_says_so(own_parts, capsys):
    arguments = ["sweep=eta_c", "hydra.sweeper.n_trials=2", "tracking=none"]
    assert "2 of 2 runs failed" in refusal("train", *own_parts, *arguments, "problem.fault=raise")
    multirun(*QUICK, *arguments, "method=civr", "solver.eta=interval(1000,2000)")  # divergence is a result
    assert "no trial ended without diverging" in capsys.readouterr().out.splitlines()[-1]
    assert best_of() == {"params": {}, "value": None}


def test_a_full_disk_stops_the_sweep_and_uses_up_no_trial(monkeypatch):
    arguments = ["sweep=eta_c", *QUICK, "hydra.sweeper.n_trials=3", "tracking=none", "hydra.sweep.dir=sweep"]
    replace = Path.replace

    def full(path, target):
        if Path(target).parent.name == "1":
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return replace(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(files.Path, "replace", full)
        patch.setattr("tempfile.tempdir", str(Path.cwd()))
        assert "No space left" in refusal("train", *arguments)
    main(["train", *arguments])
    assert trials_of()["state"].tolist() == ["COMPLETE"] * 3


def test_a_launcher_that_cannot_start_uses_up_no_trial(monkeypatch):
    arguments = ["sweep=eta_c", *QUICK, "hydra.sweeper.n_trials=2", "tracking=none", "hydra.sweep.dir=sweep"]
    with monkeypatch.context() as patch:
        patch.setenv("PATH", "")  # so that no real SLURM is found
        assert "The launcher cannot run jobs" in refusal("train", *arguments, "hydra/launcher=submitit_slurm")
    main(["train", *arguments])
    assert trials_of()["state"].tolist() == ["COMPLETE"] * 2
