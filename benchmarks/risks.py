"""Tail risks under a capped simplex against skfolio and SLSQP, and the memory of a million scenarios."""

import functools
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator

import numpy as np
from scipy import optimize, special
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk

import npag
from benchmarks.measuring import Row, medians, timed
from npag import prox, risks
from npag.data import load_returns

CAP = 0.1
MEASURES = {
    risks.CVaR(): RiskMeasure.CVAR,
    risks.EVaR(): RiskMeasure.EVAR,
    risks.Gini(): RiskMeasure.GINI_MEAN_DIFFERENCE,
}
MEMORY = """
import npag, sys
def solve(returns):
    psi = npag.prox.Simplex() + npag.prox.Box(0, 0.1)
    problem = npag.problems.risk_portfolio(returns, getattr(npag.risks, sys.argv[1])(), regularizer=psi)
    assert npag.minimize(problem).success
    # ru_maxrss would begin at the parent's peak.
    return int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0]) / 1024
stream = npag.problems.gaussian_stream(assets=100)
before = solve(stream.sample(1000))
print(solve(stream.sample(10**6)) - before)
"""


def ours(R: np.ndarray, risk: risks.Risk) -> np.ndarray:
    return npag.minimize(
        npag.problems.risk_portfolio(R, risk, regularizer=prox.Simplex() + prox.Box(0, CAP))
    ).x


def skfolio(R: np.ndarray, risk: risks.Risk) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return MeanRisk(risk_measure=MEASURES[risk], max_weights=CAP).fit(R).weights_


def slsqp(R: np.ndarray, risk: risks.Risk) -> np.ndarray:
    """EVaR is smooth in x and t, once the returns are scaled."""
    R, width = R / R.std(), R.shape[1]

    def evar(z: np.ndarray) -> tuple[float, np.ndarray]:
        exponents = R @ z[:-1] / -z[-1]
        logarithm = special.logsumexp(exponents)
        q, level = np.exp(exponents - logarithm), logarithm - np.log(0.05 * len(R))
        return z[-1] * level, np.append(-q @ R, level - q @ exponents)

    budget = optimize.LinearConstraint(np.append(np.ones(width), 0), 1, 1)
    start, bounds = np.append(np.full(width, 1 / width), 1), [(0, CAP)] * width + [(1e-3, None)]
    return optimize.minimize(
        evar, start, jac=True, method="SLSQP", bounds=bounds, constraints=budget, tol=1e-6
    ).x[:-1]


def compared(case: str, R: np.ndarray, risk: risks.Risk, their_rows: int | None = None) -> Iterator[Row]:
    """The peers get fractions, on which skfolio is quickest. Our answer must be within 1e-5 of theirs."""
    part, answers = R[-(their_rows or len(R)) :], {}

    def keeping(peer: Callable[..., np.ndarray]) -> None:
        answers[peer] = peer(part, risk)

    peers = {"skfolio": skfolio} | ({"SLSQP": slsqp} if risk == risks.EVaR() else {})
    timers = {name: timed(functools.partial(keeping, peer)) for name, peer in peers.items()}
    mine = timed(functools.partial(ours, R, risk))
    seconds = medians(
        {"ours": lambda: np.median([mine() for _ in range(5)])} | timers, 1 if R.size > 1e6 else 5
    )
    for name, peer in peers.items():
        assert risk.value(part @ -ours(part, risk)) <= risk.value(part @ -answers[peer]) * (1 + 1e-5)
        yield Row(f"{type(risk).__name__} against {name}", case, name, seconds["ours"], seconds[name])


def rows() -> Iterator[Row]:
    default, large = (
        load_returns().values / 100,
        npag.problems.gaussian_stream(assets=50).sample(50_000) / 100,
    )
    for risk in (risks.CVaR(), risks.EVaR()):
        yield from compared("S&P 500, 8,312 x 20", default, risk)
        yield from compared("50,000 x 50", large, risk)
    yield from compared("ours on 8,312 rows, theirs on 300", default, risks.Gini(), 300)
    for name in ("CVaR", "EVaR", "Gini"):
        peak = float(subprocess.check_output([sys.executable, "-c", MEMORY, name]))
        yield Row("memory of 1,000,000 x 100", name, "the data alone", peak, 8e8 / 2**20, "MiB")
