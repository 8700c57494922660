import math
import statistics
from dataclasses import replace

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser

from npag.errors import InputError
from npag.lab.sweeps.samplers import SAMPLERS
from npag.lab.sweeps.space import dimension
from npag.lab.sweeps.storage import JOURNAL, open_storage
from npag.lab.sweeps.studies import open_studies
from npag.lab.sweeps.study import StudyPlan


def plan(*lines, n_trials, grid=False):
    space = {
        each.key_or_group: dimension(each) for each in OverridesParser.create().parse_overrides(list(lines))
    }
    return StudyPlan(
        "mine", {}, [], space, {"l1": "0.1"}, "mean_log_grad", n_trials, grid, seed=0, start=None
    )


def opened(folder, plan):
    with open_storage(folder, None, None) as storage:
        (study,), _ = open_studies(storage, [plan])
    return study


def finish(folder, plan, score=lambda params: params["x"]):
    folder.mkdir(exist_ok=True)
    study = opened(folder, plan)
    while trial := study.ask():
        study.tell(trial.number, score(trial.params))
    return [(trial.state, trial.params, trial.value) for trial in study.record().trials]


def test_a_journal_cut_anywhere_resumes_to_the_same_study(tmp_path):
    searched = plan("x=tag(log,interval(0.01,100))", "n=int(interval(1,9))", n_trials=13)
    whole = finish(tmp_path, searched)
    assert len({params["x"] for _, params, _ in whole}) == 13
    journal = (tmp_path / JOURNAL).read_bytes()
    ends = [index + 1 for index, byte in enumerate(journal) if byte == ord("\n")]
    for cut in [0, *(end - torn for end in ends[:6] + ends[-7:] for torn in (0, 9))]:
        (tmp_path / JOURNAL).write_bytes(journal[:cut])
        (tmp_path / f"{JOURNAL}.lock").touch()  # as a killed optuna-dashboard might leave
        assert finish(tmp_path, searched) == whole


@pytest.mark.parametrize("bad", [math.inf, None], ids=["diverged", "failed"])
@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_sampler_learns_to_avoid_bad_trials(tmp_path, bad, sampler):
    # A blind sampler would stay in the sound quarter of the range a quarter of the time.
    def score(params):
        return abs(params["x"] - 0.125) if params["x"] < 0.25 else bad

    trials = finish(tmp_path, replace(plan("x=interval(0,1)", n_trials=50), sampler=sampler), score)
    assert statistics.mean(params["x"] < 0.25 for _, params, _ in trials[20:]) > 0.5


@pytest.mark.parametrize("grid", [True, False])
def test_no_point_of_a_finite_space_is_tried_twice(tmp_path, grid):
    searched = plan("x=range(4)", "y=choice(a,'b c',[1,2],true)", n_trials=7, grid=grid)
    finish(tmp_path, searched)
    trials = finish(tmp_path, replace(searched, n_trials=16))
    study = opened(tmp_path, searched)
    spelt = {tuple(study.overrides(params)) for _, params, _ in trials}
    assert spelt == {(f"x={x}", f"y={y}") for x in range(4) for y in ("a", "'b c'", "[1,2]", "True")}


def test_a_damaged_journal_is_refused_and_kept(tmp_path):
    (tmp_path / JOURNAL).write_text("notes\nof mine\n")
    with pytest.raises(InputError, match="Cannot read the study"):
        opened(tmp_path, plan("x=interval(0,1)", n_trials=1))
    assert (tmp_path / JOURNAL).read_text() == "notes\nof mine\n"


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_sampler_closes_in_on_the_optimum_of_a_mixed_space(tmp_path, sampler):
    def score(params):
        return abs(math.log10(params["x"]) - 1) + abs(params["n"] - 30) / 20 + (params["c"] != "b")

    searched = plan("x=tag(log,interval(1e-4,1e4))", "n=int(interval(1,100))", "c=choice(a,b)", n_trials=60)
    trials = finish(tmp_path, replace(searched, sampler=sampler), score)
    assert {type(params["n"]) for _, params, _ in trials} == {int}
    # The median of blind draws is about 4.
    assert statistics.median(value for *_, value in trials[-15:]) < 1.5
