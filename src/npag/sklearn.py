"""A scikit-learn classifier over the three losses."""

import warnings
from typing import Any, Self

import numpy as np
import scipy.sparse
from scipy.special import expit
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_random_state
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from npag import checks
from npag.engine.method import choose
from npag.engine.minimize import repeat
from npag.engine.result import Result
from npag.engine.settings import Settings
from npag.engine.stopping import is_alarming
from npag.errors import InputError
from npag.problems.classification import Loss, classification
from npag.prox import L1

__all__ = ["NPAGClassifier"]

_DEFAULT_SHARE = 1e-4


class NPAGClassifier(ClassifierMixin, BaseEstimator):
    """A sparse linear classifier. With more than two classes it fits each against the rest.

    Args:
        loss: "logistic", "logistic_difference" or "two_layer", as in `npag.problems.classification`.
        l1: The weight of the l1 penalty; by default one over the number of rows.
        fit_intercept: Whether to fit an intercept, which is not penalised.
        method: The name of a method, or an `npag.Method`.
        passes: The budget, in exact gradients.
        tol: Stop when the gradient mapping has fallen to this share of its first norm. By default the share
            is 1e-4, and the objective must also be within a relative 1e-6 of a stationary value.
        random_state: The seed.

    Attributes:
        classes_: The labels, sorted.
        coef_: One row of weights for two classes, and else one for each class.
        intercept_: One for each row of `coef_`.
        n_iter_: The steps taken for each row.
        results_: The `npag.Result` for each row.
    """

    def __init__(
        self,
        loss: Loss = "logistic",
        l1: float | None = None,
        fit_intercept: bool = True,
        method: Any = "auto",
        passes: float = 1000,
        tol: float | None = None,
        random_state: Any = 0,
    ) -> None:
        self.loss = loss
        self.l1 = l1
        self.fit_intercept = fit_intercept
        self.method = method
        self.passes = passes
        self.tol = tol
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the weights to the rows of X, dense or sparse, and their labels y."""
        checks.sparse_indices("X", X)
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64)
        check_classification_targets(y)
        checks.non_negative("l1", self.l1)
        checks.non_negative("tol", self.tol)
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise InputError(f"y holds one class, {self.classes_[0]}, and a classifier needs two.")
        count, width = X.shape
        weights, centre = np.full(width, 1 / count if self.l1 is None else self.l1), np.zeros(width)
        if self.fit_intercept:
            X, centre, unit = _with_constant(X)
            weights = np.append(weights, 0.0)
        positives = self.classes_[1:] if len(self.classes_) == 2 else self.classes_
        self.results_ = [
            self._solve(X, np.where(y == label, 1, -1), L1(weights.tolist())) for label in positives
        ]
        solutions = np.array([result.x for result in self.results_])
        self.coef_ = solutions[:, :width]
        self.intercept_ = (
            unit * solutions[:, -1] - self.coef_ @ centre if self.fit_intercept else np.zeros(len(positives))
        )
        self.n_iter_ = np.array([result.iterations for result in self.results_])
        return self

    def _solve(self, X: Any, signs: Any, penalty: L1) -> Result:
        problem = classification(X, signs, self.loss, regularizer=penalty)
        seed = int(check_random_state(self.random_state).randint(2**31))
        settings = Settings(
            passes=self.passes,
            seed=seed,
            tol=0.0 if self.tol == 0 else None,
            share=self.tol or _DEFAULT_SHARE,
            certify=self.tol is None,
        )
        (result,) = repeat(problem, choose(self.method), settings)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        if not result.success and (self.tol != 0 or result.status == "diverged"):
            advice = "" if is_alarming(result.message) else " Raise passes."
            warnings.warn(
                f"npag did not converge. {result.message}{advice}", ConvergenceWarning, stacklevel=3
            )
        elif result.success and is_alarming(result.message):
            warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
        return result

    def decision_function(self, X: Any) -> Any:
        """The score of each row: one number for two classes, and else one for each class."""
        check_is_fitted(self)
        checks.sparse_indices("X", X)
        scores = validate_data(self, X, accept_sparse="csr", reset=False) @ self.coef_.T + self.intercept_
        return scores.ravel() if len(self.classes_) == 2 else scores

    def predict(self, X: Any) -> Any:
        """The label of each row."""
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)]

    @available_if(lambda self: self.loss == "logistic")
    def predict_proba(self, X: Any) -> Any:
        """The probability of each class, which only the logistic loss estimates."""
        scores = self.decision_function(X)
        if scores.ndim == 1:
            return expit(np.column_stack([-scores, scores]))
        # In logarithms, so that a row far from every class does not divide zero by zero.
        logs = -np.logaddexp(0.0, -scores)
        odds = np.exp(logs - logs.max(axis=1, keepdims=True))
        return odds / odds.sum(axis=1, keepdims=True)


def _with_constant(X: Any) -> tuple[Any, Any, float]:
    """X with a constant column, what was subtracted from its rows, and that constant.

    A free intercept makes centring and the constant's size a mere change of variables, chosen for speed.
    """
    count, width = X.shape
    if scipy.sparse.issparse(X):
        unit = float(np.sqrt(X.power(2).mean(axis=0).max())) or 1.0
        return scipy.sparse.hstack([X, np.full((count, 1), unit)], format="csr"), np.zeros(width), unit
    centre = X.mean(axis=0)
    unit = float(X.std(axis=0).max()) or 1.0
    return np.column_stack([X - centre, np.full(count, unit)]), centre, unit
