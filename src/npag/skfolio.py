"""A portfolio optimiser for skfolio's back-tests and scikit-learn's searches."""

import dataclasses
from typing import Any, Self

import numpy as np
from skfolio.optimization import BaseOptimization
from sklearn.utils.validation import validate_data

from npag.engine.minimize import minimize
from npag.errors import InputError, unknown
from npag.problems import risk_portfolio
from npag.prox import L1, Box, Budget, Regularizer
from npag.risks import CVaR, Risk

__all__ = ["NPAGOptimizer"]


class NPAGOptimizer(BaseOptimization):
    """The portfolio of `npag.problems.risk_portfolio`, as one of skfolio's optimisers.

    Whatever is given for each asset may be one number, a list, or a dict by name.

    Args:
        risk: From `npag.risks`; by default `CVaR(0.95)`. A search can set its fields, as in `risk__level`.
        return_weight: The weight of the mean return.
        min_weights: The least weight of each asset. None is no bound, and a dict leaves the others at 0.
        max_weights: The largest. A dict leaves the others at 1.
        budget: The sum of the weights. None leaves it free.
        transaction_costs: The cost, for each period, of a unit traded away from `previous_weights`. It is
            added to the objective, and taken from the returns of the predicted portfolio.
        regularizer: Further terms from `npag.prox`, such as a `Linear` for sectors.
        method: The name of a method, or an `npag.Method`.
        passes: The budget, in exact gradients. A fit that does not converge within it fails.
        previous_weights: What is held now. A walk-forward test passes on the last fold's weights.
        portfolio_params: Arguments for the `Portfolio` that `predict` returns.
        fallback: What skfolio tries when a fit fails.
        raise_on_failure: If False, a fit that fails warns, and predicts a `FailedPortfolio`.

    Attributes:
        weights_: The portfolio.
        result_: The `npag.Result`.
    """

    def __init__(
        self,
        risk: Risk | None = None,
        *,
        return_weight: float = 0.0,
        min_weights: Any = 0.0,
        max_weights: Any = 1.0,
        budget: float | None = 1.0,
        transaction_costs: Any = 0.0,
        regularizer: Regularizer | None = None,
        method: Any = "auto",
        passes: float = 1000,
        previous_weights: Any = None,
        portfolio_params: dict[str, Any] | None = None,
        fallback: Any = None,
        raise_on_failure: bool = True,
    ) -> None:
        super().__init__(
            portfolio_params=portfolio_params,
            fallback=fallback,
            previous_weights=previous_weights,
            raise_on_failure=raise_on_failure,
        )
        self.risk = risk
        self.return_weight = return_weight
        self.min_weights = min_weights
        self.max_weights = max_weights
        self.budget = budget
        self.transaction_costs = transaction_costs
        self.regularizer = regularizer
        self.method = method
        self.passes = passes

    def set_params(self, **params: Any) -> Self:
        """As in scikit-learn. A key such as `risk__level` replaces the risk with one that has that field."""
        fields = {key[6:]: params.pop(key) for key in list(params) if key.startswith("risk__")}
        super().set_params(**params)
        if fields:
            risk = self.risk or CVaR()
            valid = [field.name for field in dataclasses.fields(risk)]
            for name in fields.keys() - set(valid):
                raise unknown(f"field of {type(risk).__name__}", name, valid)
            self.risk = dataclasses.replace(risk, **fields)
        return self

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the weights from the returns X, whose rows have these probabilities. `y` is ignored."""
        returns = validate_data(self, X, dtype=np.float64)
        names = list(getattr(self, "feature_names_in_", [f"x{i}" for i in range(returns.shape[1])]))
        psi: Regularizer = Box(_filled(self.min_weights, names, 0.0), _filled(self.max_weights, names, 1.0))
        if self.budget is not None:
            psi += Budget(self.budget)
        if self.transaction_costs is not None:
            held = 0.0 if self.previous_weights is None else self.previous_weights
            if isinstance(held, dict):  # an asset may have left since the last fold
                held = (
                    {name: weight for name, weight in held.items() if name in names}
                    if held.keys() & set(names)
                    else held
                )
            psi += L1(self.transaction_costs, held)
        if self.regularizer is not None:
            psi += self.regularizer
        problem = risk_portfolio(
            returns, self.risk or CVaR(), self.return_weight, sample_weight, psi, names=names
        )
        self.result_ = minimize(problem, self.method, passes=self.passes)
        if self.result_.status == "interrupted":
            raise KeyboardInterrupt
        if not self.result_.success:
            raise InputError(f"npag did not converge. {self.result_.message}")
        self.weights_ = self.result_.x
        return self


def _filled(bounds: Any, names: list[str], otherwise: float) -> Any:
    return dict.fromkeys(names, otherwise) | bounds if isinstance(bounds, dict) else bounds
