import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from skfolio import RiskMeasure
from skfolio.datasets import load_sp500_dataset
from skfolio.model_selection import WalkForward, cross_val_predict
from skfolio.optimization import EqualWeighted, MeanRisk
from sklearn.model_selection import GridSearchCV

from npag import InputError, prox, risks
from npag.skfolio import NPAGOptimizer

RETURNS = load_sp500_dataset().pct_change().iloc[-500:, :8]
FOLDS = WalkForward(train_size=300, test_size=60)


def test_a_back_test_with_costs_equals_skfolios_own():
    shared = {"min_weights": -0.1, "max_weights": {"CVX": 0.1}, "transaction_costs": 1e-3}
    ours = NPAGOptimizer(risks.CVaR(0.9), regularizer=prox.Linear({"pair": ["AAPL", "AMD"]}, 0.15), **shared)
    theirs = MeanRisk(
        risk_measure=RiskMeasure.CVAR, cvar_beta=0.9, linear_constraints=["AAPL + AMD >= 0.15"], **shared
    )
    ours, theirs = (cross_val_predict(model, RETURNS, cv=FOLDS) for model in (ours, theirs))
    assert len(ours) == 3
    assert_allclose([each.weights for each in ours], [each.weights for each in theirs], atol=2e-3)
    assert_allclose(ours.returns, theirs.returns, atol=1e-4)


def test_a_search_sets_the_risks_own_fields():
    search = GridSearchCV(NPAGOptimizer(), {"risk__level": [0.5, 0.95], "max_weights": [0.2, 1]}, cv=FOLDS)
    best = pickle.loads(pickle.dumps(search.fit(RETURNS).best_estimator_))
    assert len(set(search.cv_results_["mean_test_score"])) == 4
    assert best.risk == risks.CVaR(search.best_params_["risk__level"])
    assert best.predict(RETURNS).cvar > 0
    with pytest.raises(InputError, match="Did you mean 'level'"):
        best.set_params(risk__levels=0.9)


def test_a_failed_fit_raises_or_falls_back():
    with pytest.raises(InputError, match="did not converge"):
        NPAGOptimizer(passes=2).fit(RETURNS)
    assert_allclose(
        NPAGOptimizer(max_weights=0.1, fallback=EqualWeighted()).fit(RETURNS).weights_, np.full(8, 1 / 8)
    )
