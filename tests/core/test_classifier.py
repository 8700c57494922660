import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.estimator_checks import check_estimator

from npag.sklearn import NPAGClassifier
from tests.core import toys


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("loss", ["logistic", "logistic_difference", "two_layer"])
def test_it_passes_scikit_learns_checks(loss):
    checks = check_estimator(NPAGClassifier(loss), on_skip=None)
    assert sum(check["status"] == "passed" for check in checks) > 40


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_matrix])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_it_agrees_with_logistic_regression(form, fit_intercept):
    X, y = toys.some_examples()
    X[:, 0] += 2
    theirs = toys.l1_logistic_regression(
        solver="saga", tol=1e-10, max_iter=10**5, fit_intercept=fit_intercept
    )
    ours = NPAGClassifier(tol=1e-9, fit_intercept=fit_intercept).fit(form(X), y)
    assert_allclose(ours.coef_, theirs.fit(X, y).coef_, atol=1e-5)
    assert_allclose(ours.predict_proba(form(X)), theirs.predict_proba(X), atol=1e-5)


def test_it_works_in_a_pipeline_and_a_grid_search():
    grid = {"npagclassifier__l1": [1e-3, 10], "npagclassifier__loss": ["logistic", "two_layer"]}
    search = GridSearchCV(make_pipeline(StandardScaler(), NPAGClassifier()), grid, cv=3)
    search.fit(*load_iris(return_X_y=True))
    assert search.best_params_["npagclassifier__l1"] == 1e-3 and search.best_score_ > 0.9


def test_a_short_budget_warns():
    with pytest.warns(ConvergenceWarning, match="Raise passes"):
        NPAGClassifier(passes=2).fit(*toys.some_examples())


@pytest.mark.parametrize("class_weight", [None, "balanced", {1: 3.0}])
def test_weights_and_an_l2_term_agree_with_logistic_regression(class_weight):
    X, y = toys.some_examples()
    y, weights = (y > 0).astype(int), np.random.default_rng(0).integers(0, 4, len(X))
    repeated = X.repeat(weights, axis=0), y.repeat(weights)
    theirs = LogisticRegression(C=0.5, class_weight=class_weight, tol=1e-12, max_iter=10**4).fit(*repeated)
    total = compute_sample_weight(class_weight, repeated[1]).sum()
    ours = NPAGClassifier(l1=0, l2=2 / total, class_weight=class_weight).fit(X, y, weights)
    assert_allclose(ours.predict_proba(X), theirs.predict_proba(X), atol=1e-6)


def test_a_warm_start_begins_at_the_last_fit_unless_the_classes_differ():
    X, y = load_iris(return_X_y=True)
    classifier = NPAGClassifier(warm_start=True).fit(X, y)
    first = classifier.results_
    for old, new in zip(first, classifier.fit(X, y).results_, strict=True):
        assert new.history.objective[0] == pytest.approx(old.fun) and new.samples < old.samples / 2
    assert classifier.fit(X[50:], y[50:]).results_[0].history.objective[0] == pytest.approx(np.log(2))
