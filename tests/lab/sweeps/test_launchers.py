"""Each launcher runs a user's own parts, loses a worker, and leaves one MLflow parent."""

from pathlib import Path

import pytest

from tests.lab.support import NPAG, client, read_until, started
from tests.lab.sweeps.support import TRIALS_ONLY, family, multirun, multirun_apart, statuses, trials_of

pytestmark = [pytest.mark.usefixtures("project"), pytest.mark.slow]


def faults(*names):
    return [f"problem.fault=choice({','.join(names)})", "hydra.sweeper.sampler=grid", TRIALS_ONLY]


def check_only_the_killed_trial_failed():
    trials = trials_of().set_index("problem.fault")
    assert trials["state"].to_dict() == {
        name: "FAIL" if name == "kill" else "COMPLETE" for name in trials.index
    }
    assert trials["error"]["kill"] == "its worker was killed"
    parent, children = family(client())
    assert statuses([parent, *children]).count("FINISHED") == len(trials)
    assert "KILLED" in statuses(children)
    assert "mine + npag" in Path("sweep/report.html").read_text("utf-8")


def test_joblib_workers_stay_warm_and_change_no_result(own_parts):
    # Later trials depend on the batches, since the sampler learns from these.
    arguments = [*own_parts, "sweep=eta_c", "hydra.sweeper.n_trials=7", "repeats=2", TRIALS_ONLY]
    multirun_apart(*arguments, "hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
    builds = Path("builds").read_text().splitlines()
    assert 1 <= len(builds) == len(set(builds)) <= 2
    assert statuses(family(client())[1]) == ["FINISHED"] * 7
    multirun(*arguments, "jobs=1", "tracking=none", folder="serial")
    assert trials_of()["value"].equals(trials_of("serial")["value"])


def test_joblib_loses_a_worker_and_the_bystander_is_run_again(own_parts):
    Path("await_bystander").touch()
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    multirun_apart(*own_parts, *faults("bystander", "kill", "none"), *launcher)
    check_only_the_killed_trial_failed()


def test_submitit_loses_a_worker_and_tries_that_job_alone_again(own_parts):
    Path("await_bystander").touch()
    launcher = ["hydra/launcher=submitit_local", "hydra.sweeper.max_batch_size=2"]
    multirun_apart(*own_parts, *faults("kill", "bystander"), *launcher)
    check_only_the_killed_trial_failed()
    assert sorted(Path("builds").read_text().split()[1::2]) == ["bystander", "kill", "kill"]


def test_a_job_that_is_pre_empted_runs_again(own_parts):
    # submitit requeues a job only if it has not nearly used up its time.
    launcher = ["hydra/launcher=submitit_local", "hydra.launcher.timeout_min=600"]
    multirun_apart(*own_parts, *faults("SIGUSR2", "SIGTERM"), *launcher)
    assert trials_of()["state"].tolist() == ["COMPLETE"] * 2
    assert statuses(family(client())[1]) == ["FINISHED"] * 2 + ["KILLED"] * 2


def test_workers_run_the_code_as_it_was_at_launch(own_parts):
    arguments = [*own_parts, "-m", "seed=1,2", "tracking=none", "hydra.sweep.dir=sweep"]
    launcher, text = (
        ["hydra/launcher=submitit_local", "hydra.sweeper.max_batch_size=1"],
        Path("mine/faulty.py").read_text(),
    )
    with started(*NPAG, "train", *arguments, *launcher) as process:
        read_until(process, "Output folder")
        Path("mine/faulty.py").write_text("raise SystemExit('half written')")
        Path("mine/estimator/mine.yaml").write_text("source: [")
        printed = process.communicate(timeout=300)[0]
    assert process.returncode == 0, printed
    assert [Path(f"sweep/{k}/provenance/code/faulty.py").read_text() for k in (0, 1)] == [text] * 2
