import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

from examples.my_method.anchored import Anchored
from tests.core import toys

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_jax_example_is_short_and_agrees_with_slsqp():
    assert len((EXAMPLES / "jax_risk.py").read_text().splitlines()) <= 20
    names = runpy.run_path(str(EXAMPLES / "jax_risk.py"))

    def risk(x):
        losses = -names["returns"] @ x
        return losses.mean() + 0.5 * np.cbrt(np.mean(np.maximum(losses - losses.mean(), 0) ** 3))

    budget = {"type": "eq", "fun": lambda x: x.sum() - 1}
    other = optimize.minimize(risk, np.full(10, 0.1), bounds=[(0, 1)] * 10, constraints=budget, tol=1e-13)
    assert names["result"].success
    assert names["result"].fun == pytest.approx(other.fun, abs=1e-8)


def test_the_stream_example_finds_the_closed_form():
    names = runpy.run_path(str(EXAMPLES / "stream.py"))
    assert_allclose(names["result"].x, names["TARGET"] / (1 - names["TARGET"]), rtol=0.02)
    assert names["result"].estimated and "(estimate)" in repr(names["result"])


def test_the_compiled_example_recovers_the_support():
    result = runpy.run_path(str(EXAMPLES / "compiled_level.py"))["result"]
    assert result.success and np.flatnonzero(result.x).tolist() == [0, 1]
    assert_allclose(result.x[:2], [2, -1], atol=0.15)


@pytest.mark.usefixtures("uncompiled")
def test_the_new_estimator_spans_spider_and_svrg():
    problem = toys.portfolio().problem
    for period, sizes, other in ((1, {}, "spider"), (99, {"batch_size": 38, "stage_length": 7}, "svrg")):
        ours = toys.path(problem, 30, estimator=Anchored(period=period, **sizes))[0]
        assert_allclose(ours, toys.path(problem, 30, estimator=other)[0], rtol=0, atol=1e-13)
