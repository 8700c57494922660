"""What release d5f0e6a pickled."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import npag
from npag.engine.method import choose
from tests.core import pickled

FOLDER = Path(__file__).parents[1] / "stored" / "d5f0e6a" / "pickles"


def unpickled(name):
    return pickle.loads((FOLDER / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", unpickled("results"))
def test_a_problem_opens_and_gives_its_old_result(name):
    problem, old = unpickled("problems")[name], unpickled("results")[name]
    assert isinstance(old, npag.Result) and f"auto: {old.status}" in repr(old)
    assert old.fun == old.history.objective.iloc[-1] == pytest.approx(problem.objective(old.x), rel=1e-12)
    again = npag.minimize(problem)
    assert again.status == old.status and again.names == old.names and type(again.x) is type(old.x)
    assert again.fun == pytest.approx(old.fun, rel=1e-2 if problem.is_stream else 1e-6)


def test_an_old_problem_takes_a_preset_as_a_new_one_does():
    old, new = unpickled("problems"), pickled.some_problems()
    for name, method in (("risk_of", "lsvrg"), ("coupled", "sox")):
        ours, theirs = (npag.minimize(each[name], method, passes=10).vector for each in (new, old))
        assert ours.any() and (ours == theirs).all()


def test_a_jax_level_opens_from_its_old_module():
    problem, old = unpickled("jax"), unpickled("results")["level"]
    assert npag.minimize(problem).fun == pytest.approx(old.fun, rel=1e-9)


def test_methods_settings_and_progress_open():
    methods, progress = unpickled("methods"), unpickled("progress")
    assert len(methods) > 10 and all(method == choose(name) for name, method in methods.items())
    assert list(map(repr, unpickled("settings"))) == list(map(repr, pickled.some_settings()))
    assert isinstance(progress, npag.Progress) and progress.fraction == 1


def test_a_classifier_predicts_and_fits_again():
    classifier = unpickled("classifier")
    again = clone(classifier).fit(pickled.X, pickled.Y)
    assert_allclose(again.predict_proba(pickled.X), classifier.predict_proba(pickled.X), atol=1e-6)


def test_a_portfolio_optimiser_predicts_and_fits_again():
    optimizer = unpickled("optimizer")
    assert_allclose(optimizer.predict(pickled.R).returns, np.asarray(pickled.R) @ optimizer.weights_)
    assert_allclose(clone(optimizer).fit(pickled.R).weights_, optimizer.weights_, atol=1e-5)
