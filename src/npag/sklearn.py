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
from npag.engine.method import choose, has_step_size
from npag.engine.minimize import repeat
from npag.engine.result import Result
from npag.engine.settings import Settings
from npag.errors import InputError, unknown
from npag.levels.problem import Problem
from npag.problems.classification import Loss, classification
from npag.prox import L1, L2, Regularizer
from npag.tables.rows import as_probabilities

__all__ = ["NPAGClassifier"]

# The last digits cost `auto` a step or two, and a preset most of its run.
_PRESET_SHARE, _AUTO_SHARE = 1e-4, 1e-11


class NPAGClassifier(ClassifierMixin, BaseEstimator):
    """A sparse linear classifier. With more than two classes it fits each against the rest.

    Args:
        loss: "logistic", "logistic_difference" or "two_layer", as in `npag.problems.classification`.
        l1: The weight of the l1 penalty; by default one over the number of rows, or over their
            total weight.
        fit_intercept: Whether to fit an intercept, which is not penalised.
        method: The name of a method, or an `npag.Method`.
        passes: The budget, in exact gradients.
        tol: Stop when the gradient mapping has fallen to this share of its first norm. By default the
            objective must be within a relative 1e-6 of a stationary value.
        random_state: The seed.
        l2: The weight of |coef|^2 / 2.
        class_weight: A dict from labels to weights, or "balanced", which gives every class the same total.
        warm_start: Whether `fit` starts from the last fit's weights, if the classes and columns are the same.

    Attributes:
        classes_: The labels, sorted.
        coef_: One row of weights for two classes, and else one for each class.
        intercept_: One for each row of `coef_`.
        n_iter_: The steps taken for each row.
        results_: The `npag.Result` for each row.
    """

    classes_: Any
    coef_: Any
    intercept_: Any
    # For classifiers that were pickled before they had these.
    l2, class_weight, warm_start = 0.0, None, False

    def __init__(
        self,
        loss: Loss = "logistic",
        l1: float | None = None,
        fit_intercept: bool = True,
        method: Any = "auto",
        passes: float = 1000,
        tol: float | None = None,
        random_state: Any = 0,
        l2: float = 0.0,
        class_weight: Any = None,
        warm_start: bool = False,
    ) -> None:
        self.loss = loss
        self.l1 = l1
        self.fit_intercept = fit_intercept
        self.method = method
        self.passes = passes
        self.tol = tol
        self.random_state = random_state
        self.l2 = l2
        self.class_weight = class_weight
        self.warm_start = warm_start

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the weights to the rows of X, dense or sparse, and their labels y.

        A row's `sample_weight` counts as that many copies of it.
        """
        checks.sparse_indices("X", X)
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64)
        check_classification_targets(y)
        for name in ("l1", "l2", "tol"):
            checks.non_negative(name, getattr(self, name))
        classes, index = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise InputError(f"y holds one class, {classes[0]}, and a classifier needs two.")
        (count, width), weights = X.shape, _row_weights(sample_weight, self.class_weight, classes, index)
        is_warm = self.warm_start and hasattr(self, "coef_") and self.coef_.shape[1] == width
        is_warm, self.classes_ = is_warm and np.array_equal(classes, self.classes_), classes
        centre, unit, penalised = np.zeros(width), 1.0, np.ones(width)
        if self.fit_intercept:
            (X, centre, unit), penalised = _with_constant(X), np.append(penalised, 0.0)
        l1 = 1 / (count if weights is None else weights.sum()) if self.l1 is None else self.l1
        penalty: Regularizer = L1((l1 * penalised).tolist())
        if self.l2:
            penalty += L2((self.l2 * penalised).tolist())
        positives = classes[1:] if len(classes) == 2 else classes
        starts = [None] * len(positives)
        if is_warm:
            constants = (self.intercept_ + self.coef_ @ centre) / unit
            starts = list(np.column_stack([self.coef_, constants])[:, : X.shape[1]])
        self.results_ = []
        for label, start in zip(positives, starts, strict=True):
            problem = classification(
                X, np.where(y == label, 1, -1), self.loss, regularizer=penalty, weights=weights
            )
            self.results_.append(self._solve(problem, start))
        solutions = np.array([result.x for result in self.results_])
        self.coef_ = solutions[:, :width]
        self.intercept_ = (
            unit * solutions[:, -1] - self.coef_ @ centre if self.fit_intercept else np.zeros(len(positives))
        )
        self.n_iter_ = np.array([result.iterations for result in self.results_])
        return self

    def _solve(self, problem: Problem, start: Any) -> Result:
        method = choose(self.method)
        seed = int(check_random_state(self.random_state).randint(2**31))
        settings = Settings(
            passes=self.passes,
            seed=seed,
            x0=start,
            tol=0.0 if self.tol == 0 else None,
            share=self.tol or (_PRESET_SHARE if has_step_size(method) else _AUTO_SHARE),
            certify=self.tol is None,
        )
        (result,) = repeat(problem, method, settings)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        if not result.success and (self.tol != 0 or result.status == "diverged"):
            advice = "" if result._is_alarming else " Raise passes."
            warnings.warn(
                f"npag did not converge. {result.message}{advice}", ConvergenceWarning, stacklevel=3
            )
        elif result.success and result._is_alarming:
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


def _row_weights(given: Any, class_weight: Any, classes: Any, index: Any) -> Any:
    """None, if every row has the weight 1."""
    if given is None and class_weight is None:
        return None
    weights: Any = np.ones(len(index))
    if given is not None:
        weights = weights * given if np.isscalar(given) else np.asarray(given, dtype=np.float64)
        if weights.shape != index.shape:
            raise InputError(f"sample_weight has the shape {weights.shape}, and X has {len(index)} rows.")
        as_probabilities(weights, len(index), "sample_weight")
    totals = np.bincount(index, weights)
    if isinstance(class_weight, dict):
        # A fold may lack a class, so a strange label is an error only if a class goes without a weight.
        if (strange := class_weight.keys() - set(classes.tolist())) and len(class_weight) - len(
            strange
        ) < len(classes):
            raise unknown("class in class_weight", next(iter(strange)), map(str, classes))
        for weight in class_weight.values():
            checks.non_negative("A class's weight", weight)
        weights = weights * np.array([class_weight.get(label, 1.0) for label in classes.tolist()])[index]
    elif class_weight is not None:
        checks.one_of("class_weight", class_weight, ["balanced"])
        weights = weights * (totals.sum() / np.count_nonzero(totals)) / np.where(totals > 0, totals, 1)[index]
    if np.count_nonzero(np.bincount(index, weights)) < 2:
        raise InputError("The weights leave only one class, and a classifier needs two.")
    return weights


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
