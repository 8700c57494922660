"""What `tests/stored/d5f0e6a/pickles` was made from. Those files name the functions here."""

import numpy as np
import pandas as pd
import scipy.sparse

import npag
from npag import problems, prox, risks

_rng = np.random.default_rng(0)
R = pd.DataFrame(_rng.normal(0.1, 1, (40, 3)), columns=["a", "b", "c"])
X = _rng.normal(size=(40, 3))
Y = np.sign(X @ [1.0, -1.0, 0.5] + _rng.normal(size=40))
TIME, WEIGHTS = _rng.integers(1, 20, 40), _rng.integers(3, size=40)


def squares(x, rows):
    return (rows @ x["w"] - 1) ** 2 / 2


def squares_gradient(x, rows):
    return {"w": (rows @ x["w"] - 1)[:, None] * rows}


def mean_square(x, rows):
    return squares(x, rows).mean()


def mean_square_gradient(x, rows):
    return {"w": squares_gradient(x, rows)["w"].mean(axis=0)}


def inner(x, blocks, rows):
    return (rows - blocks) @ x - 1


def inner_jacobian(x, blocks, rows):
    return rows - blocks


def outer(g, blocks):
    return g * g


def outer_gradient(g, blocks):
    return 2 * g


def some_problems():
    ridge, tree, loss = prox.L2(0.1), {"w": np.zeros(3)}, risks.Loss(squares, squares_gradient, data=X)
    coupled = npag.Coupled(inner, inner_jacobian, outer, outer_gradient, blocks=X[:5], data=X)
    return {
        "portfolio": problems.portfolio(R),
        "stream": problems.portfolio(problems.gaussian_stream(assets=3)),
        "semideviation": problems.semideviation(R),
        "entropic_risk": problems.entropic_risk(R),
        "nested_risk": problems.nested_risk(R, 3),
        "classification": problems.classification(scipy.sparse.csr_array(X), Y, "logistic"),
        "policy_evaluation": problems.policy_evaluation(6, 3),
        "cvar": problems.risk_portfolio(R, risks.CVaR(0.9), 0.5, WEIGHTS, prox.Simplex() + prox.Box(0, 0.6)),
        "gini": problems.risk_portfolio(R, risks.Gini()),
        "robust_fit": problems.robust_fit(X, Y, "logistic", risks.EVaR(0.1), regularizer=ridge),
        "risk_of": problems.risk_of(loss, tree, risks.Extremile(), regularizer=ridge),
        "cox": problems.cox(X, TIME, Y > 0),
        "p_norm_push": problems.p_norm_push(X, Y, regularizer=ridge),
        "average_precision": problems.average_precision(X, Y, regularizer=ridge),
        "level": npag.Problem([npag.Level(mean_square, mean_square_gradient, data=X)], tree),
        "log_mean_exp": npag.Problem([risks.log_mean_exp(loss), npag.Level(np.exp, np.exp)], tree),
        "coupled": npag.Problem([coupled], np.zeros(3), ridge),
    }


def some_settings():
    return [
        risks.CVaR(0.9, shift_cost=0.1),
        risks.EVaR(),
        risks.Entropic(2.0),
        risks.Gini(),
        risks.Extremile(3),
        risks.ExponentialSpectrum(),
        risks.Semideviation(),
        risks.Variance(),
        prox.Simplex() + prox.Box(0, 0.6) + prox.L1(0.1, 0.2),
        prox.Budget(1.0) + prox.Linear([[1.0, 1.0, 0.0]], upper=0.5),
        prox.Part([0], prox.L2(0.5)),
        npag.Constants(1.0, 2.0),
    ]
