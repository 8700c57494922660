"""A verdict on tuned methods is wrong as rarely as it says, and finds a real lead."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from optuna import create_trial
from optuna.distributions import FloatDistribution

import npag
from npag.lab.report.curves import settling_row
from npag.lab.report.manifest import Axis, Entry, Fresh, Manifest, StudyRecord, tuning_suffix
from npag.lab.report.ranking import gain, tuned_methods, verdicts, warnings
from npag.lab.report.significance import lead, leads, mean_interval
from npag.lab.sweeps.samplers import DEFAULT, SAMPLERS
from npag.lab.sweeps.values import mean_log_grad

AXES = {"solver.eta": Axis(low=1, high=100, log=True)}


def tuning(fresh, untuned=None, eta=10):
    return StudyRecord(
        "",
        {},
        "mean_log_grad",
        AXES,
        [Entry(0, "COMPLETE", "0", params={"solver.eta": eta}, value=0.0)],
        fresh=Fresh("fresh", None, 1000, list(fresh), "one problem"),
        untuned=untuned and Fresh("untuned", None, 1000, list(untuned), "one problem"),
    )


def sweep(**methods):
    studies = [
        replace(study, name=name + tuning_suffix(number), tuning=number)
        for name, tunings in methods.items()
        for number, study in enumerate(tunings, start=1)
    ]
    return Manifest(
        None, studies=studies, command="npag train -m sweep=eta_c 'a=b c' hydra.sweeper.tunings=2"
    )


def claims(manifest):
    return [line for line in verdicts(manifest) if "is ahead of" in line]


@pytest.fixture(scope="module")
def real_tunings():
    """Independent tunings by the default sampler, each with its winner on fresh seeds.

    "costly" is the same method with a third of the passes, as if each of its samples cost three.
    """
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 5))
    problem = npag.problems.classification(X, np.sign(X.sum(axis=1) + rng.normal(size=200)), loss="logistic")
    untuned = {"eta": npag.minimize(problem, "civr", samples=1).parameters["solver.eta"]}
    space = {"eta": FloatDistribution(untuned["eta"] / 100, untuned["eta"] * 300, log=True)}

    def value(passes, seed, eta):
        result = npag.minimize(problem, "civr", eta=eta, passes=passes, seed=seed, tol=0)
        diverged = result.status == "diverged"
        return math.inf if diverged else mean_log_grad(result.history, passes * problem.pass_samples, 0)

    def tune(passes, seed):
        trials = []
        while len(trials) < 5:
            params = SAMPLERS[DEFAULT](space, trials, seed) if trials else untuned
            trials.append(
                create_trial(value=value(passes, seed, **params), params=params, distributions=space)
            )
        best = min(trials, key=lambda trial: trial.value).params
        return tuning([value(passes, 1000 * k + seed, **best) for k in range(1, 11)])

    return {"civr": [tune(15, seed) for seed in range(40)], "costly": [tune(5, seed) for seed in range(10)]}


@pytest.mark.parametrize(("methods", "tunings"), [(2, 3), (2, 5), (6, 5)])
def test_a_method_is_rarely_called_different_from_itself(real_tunings, methods, tunings):
    rng, pool = np.random.default_rng(0), real_tunings["civr"]
    draws = (rng.choice(len(pool), (methods, tunings), replace=False) for _ in range(1000))
    sweeps = (sweep(**{f"m{k}": [pool[i] for i in own] for k, own in enumerate(drawn)}) for drawn in draws)
    assert np.mean([bool(claims(each)) for each in sweeps]) <= 0.07  # 5%, and three standard errors


def test_the_repeats_of_one_tuning_would_call_a_method_different_from_itself(real_tunings):
    pairs = itertools.combinations([study.fresh.values for study in real_tunings["civr"]], 2)
    assert np.mean([lead(*pair)[1] < 0.05 for pair in pairs]) > 0.4


def test_a_clearly_better_method_is_found(real_tunings):
    rng = np.random.default_rng(0)
    found = [
        claims(
            sweep(**{name: list(rng.choice(pool, 5, replace=False)) for name, pool in real_tunings.items()})
        )
        for _ in range(100)
    ]
    assert found.count(["civr is ahead of costly."]) >= 90 and ["costly is ahead of civr."] not in found


@pytest.mark.parametrize("count", [1, 2])
def test_few_tunings_claim_nothing_and_give_the_command(count):
    lines = verdicts(sweep(a=[tuning([-9, -9.1])] * count, b=[tuning([0, 0.1])] * count))
    assert "do not show that one method beats another" in lines[0]
    assert lines[1:] == ["npag train -m sweep=eta_c 'a=b c' hydra.sweeper.tunings=5"]


def test_one_diverged_repeat_is_no_lead_and_divergence_in_every_tuning_is():
    sound = [tuning([k / 10, k / 10]) for k in range(5)]
    assert not claims(sweep(a=sound, b=[*sound[1:], tuning([0, math.inf])]))
    far = [tuning([9]), tuning([9.1]), tuning([math.inf])]
    assert claims(sweep(a=sound[:3], b=far)) == ["a is ahead of b."]  # diverging protects no method
    assert not claims(sweep(a=[*sound * 4, tuning([math.inf])], b=far[:2] * 10 + far[:1]))
    assert claims(sweep(a=sound, b=[tuning([0, math.inf])] * 5)) == ["a is ahead of b."]
    assert not claims(sweep(a=[tuning([math.inf])] * 5, b=[tuning([math.inf])] * 5))


def test_an_unfair_comparison_claims_nothing():
    good, poor = ([tuning([level + k / 10]) for k in range(3)] for level in (0, 9))
    assert claims(sweep(a=good, b=poor))
    longer = [replace(study, trials=[*study.trials, Entry(1, "FAIL")]) for study in good]
    reason, command = verdicts(sweep(a=longer, b=poor))
    assert "more trials" in reason and "hydra.sweeper.n_trials=2" in command
    whole = [replace(study, axes={"solver.eta": Axis([10])}) for study in poor]  # which has no more to try
    assert "a lost 3 of its trials" in verdicts(sweep(a=longer, b=whole))[-1]
    hurried = [replace(study, fresh=replace(study.fresh, is_cut_short=True)) for study in poor]
    assert "stop.wall_seconds ended" in verdicts(sweep(a=good, b=hurried))[0]


def test_methods_on_different_problems_are_not_compared():
    other = replace(tuning([5]), fresh=Fresh("fresh", None, 1000, [5], "another problem"))
    assert verdicts(sweep(a=[tuning([k]) for k in (0, 0.1, 0.2)], b=[other] * 3)) == []


def test_the_statistics_are_scipys():
    rng = np.random.default_rng(0)
    for _ in range(50):
        first, second = rng.normal(0, 1, rng.integers(2, 12)), rng.normal(1, 2, rng.integers(2, 12))
        welch = scipy.stats.ttest_ind(first, second, equal_var=False)
        assert lead(first, second) == (welch.statistic < 0, pytest.approx(welch.pvalue))
        interval = scipy.stats.ttest_1samp(first, 0).confidence_interval()
        assert mean_interval(first) == pytest.approx(tuple(interval))


def test_a_lead_must_be_clearer_when_more_methods_are_compared():
    samples = {"a": [0, 1, 2, 3], "b": [3, 4, 5, 6]}
    assert 0.05 / 10 < lead(*samples.values())[1] < 0.05
    assert leads([samples], pairs=1) == [{("a", "b")}] and leads([samples], pairs=10) == [set()]


@pytest.mark.parametrize(
    ("untuned", "said"),
    [
        ([-3, -2.1, -0.9], "Tuning gained 1 for a, a factor of 10 in"),
        ([-4.3, -2.5, -2], "gained nothing measurable"),
        ([-4, -3, -2], "gained nothing measurable"),
        ([-5, -4.1, -2.9], "worse, so keep its defaults"),
        ([-4, math.inf, -2], "0 times tuned, 1 untuned"),
    ],
)
def test_the_gain_is_judged_seed_by_seed(untuned, said):
    (method,) = tuned_methods(sweep(a=[tuning([-4, -3, -2], untuned)]).studies)
    assert said in gain(method)


def test_gains_that_vary_between_tunings_are_listed():
    (method,) = tuned_methods(sweep(a=[tuning([-k, -k], [0, 0.001]) for k in (0.4, 0.3, 0.02)]).studies)
    assert "gained 0.4, 0.3, 0.021, which vary too much" in gain(method)


def test_edges_are_counted_over_the_tunings():
    (text,) = warnings("a", [tuning([0], eta=eta) for eta in (99, 10, 95)])
    assert text.startswith("a, in 2 of 3 tunings: the best solver.eta lies on the upper edge")


@pytest.mark.parametrize(
    ("levels", "has_converged", "settled"),
    [
        ([9, 5, 1, 1, 0.5, 0.9, 0.2], False, 2),
        ([9, 1, 3, 1, 0.5, 0.9, 0.2], False, 3),  # the first dip does not count
        ([9, 1, 3, 1, 0.5, 0.9, 2], False, None),
        ([9, 3, 2, 3, 2, 4, 1], False, None),  # a dip just as the run ends
        ([9, 3, 2, 3, 2, 4, 1], True, 6),
        ([9, 7, 5, 4, 3, 2, 1], False, 6),
        ([9, 1, 1, 1, 1, 1, math.nan], False, None),
    ],
)
def test_a_target_is_met_once_the_run_stays_below_it(levels, has_converged, settled):
    rows = pd.DataFrame({"samples": range(len(levels)), "gap": levels})
    row = settling_row(rows, rows["gap"], 1, has_converged)
    assert (None if row is None else row["samples"]) == settled
