"""What the first release computed and pickled."""

import pickle
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import npag
from tests.core import released, toys

STORED = Path(__file__).parents[1] / "stored" / "format1"
ITERATES = dict(np.load(STORED / "iterates.npz"))


def unpickled(name):
    return pickle.loads((STORED / "pickles" / f"{name}.pickle").read_bytes())


@pytest.mark.slow
@pytest.mark.parametrize("case", ITERATES)
def test_a_preset_gives_the_same_iterates(case):
    assert_allclose(released.iterates(*case.split()), ITERATES[case], rtol=1e-9, atol=1e-12)


def test_a_result_opens_whole():
    matplotlib.use("agg")
    result = unpickled("result")
    assert isinstance(result, npag.Result) and "mine: budget" in repr(result)
    assert result.fun == result.history.objective.iloc[-1] == -0.04795779060343864
    assert result.fun == pytest.approx(toys.portfolio().problem.objective(result.weights))
    assert len(result.plot().axes[0].lines[0].get_xdata()) == len(result.history)


@pytest.mark.usefixtures("uncompiled")
def test_methods_still_run():
    problem, (mine, auto, theory) = toys.portfolio().problem, unpickled("methods")
    assert_allclose(npag.minimize(problem, mine, passes=20).x, unpickled("result").x, rtol=1e-9)
    assert auto.solver == npag.solvers.Auto() and npag.minimize(problem, auto).success
    assert npag.minimize(problem, theory, passes=5).parameters["schedule.radius"] == 2.0


def test_a_classifier_predicts_and_fits_again():
    X, y = toys.some_examples()
    classifier = unpickled("classifier")
    assert_allclose(classifier.decision_function(X[:2]), [1.68836050884937, -3.8234433477295995])
    assert classifier.results_[0].success
    assert_allclose(clone(classifier).fit(X, y).predict_proba(X), classifier.predict_proba(X), atol=2e-3)


def test_regularisers_and_constants_open():
    prox = npag.prox
    expected = [prox.L1([0.1, 0.2]), prox.Simplex(2.0), prox.GroupL1(), prox.L2Ball(), prox.Box()]
    assert unpickled("settings") == [npag.Constants(1.0, 2.0), *expected]


def test_a_pickle_opens_before_npag_is_imported():
    script = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).method)"
    command = [sys.executable, "-c", script, STORED / "pickles" / "result.pickle"]
    assert subprocess.check_output(command, text=True) == "mine\n"
