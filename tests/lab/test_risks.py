from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import npag
from npag import problems, prox, registry, risks
from npag.lab.cli import main
from tests.core import toys
from tests.lab.support import client, refusal, train

TABLE = pd.DataFrame(toys.some_returns(150, 4), columns=["A", "B&C", "D", "E"]).assign(p=np.arange(150) % 3)
OWN = ["tracking=none", "problem=risk_portfolio", "data.path=r.csv", "data.weights=p"]


@pytest.fixture(autouse=True)
def table(project):
    TABLE.to_csv(project / "r.csv", index=False)


def test_a_portfolio_under_named_limits_is_described_and_can_be_rerun(capsys):
    limits = ["regularizer=limits", "regularizer.upper=0.3", "regularizer.rules=['A + B&C >= 0.59']"]
    result = train(*OWN, "risk.level=0.9", *limits)
    returns, psi = (
        TABLE.drop(columns="p"),
        prox.Simplex() + prox.Box(0, 0.3) + prox.Linear([1, 1, 0, 0], 0.59),
    )
    expected = npag.minimize(problems.risk_portfolio(returns, risks.CVaR(0.9), 0, TABLE.p, psi))
    assert (result["method"], result["status"]) == ("auto", "converged")
    assert result["objective"] == pytest.approx(expected.fun, rel=1e-6)
    gains, figures = (
        (returns @ pd.read_csv("run/solution.csv").value.to_numpy()).repeat(TABLE.p),
        result["portfolio"],
    )
    assert (figures["mean"], figures["deviation"]) == pytest.approx((gains.mean(), gains.std(ddof=0)))
    assert figures["cvar_95"] == pytest.approx(-np.sort(np.tile(gains, 2))[:15].mean())
    assert (
        figures["binding"][-1] == "at least 0.59: A + B&C" and "limits that bind" in capsys.readouterr().out
    )
    assert len(np.unique(Image.open("run/weights.png"))) > 10
    main(["rerun", "run"])
    assert "same" in capsys.readouterr().out


def test_the_risk_is_part_of_the_problems_identity():
    results = [train(*OWN, *words) for words in ([], ["risk=cvar"], ["risk.level=0.5"], ["risk=gini"])]
    keys = [result["problem"]["key"] for result in results]
    assert (
        keys[0] == keys[1]
        and len(set(keys)) == len({result["reference"]["value"] for result in results}) == 3
    )


def test_a_users_own_risk_and_a_regression():
    Path("mine/risk").mkdir(parents=True)
    Path("mine/risk/cubic.yaml").write_text("source: ../cubic.py")
    Path("mine/cubic.py").write_text(
        "import dataclasses, npag\n@npag.register('risk', 'cubic')\n@dataclasses.dataclass(frozen=True)\n"
        "class Cubic(npag.risks.Spectral):\n    def cumulative(self, t):\n        return t**3\n"
    )
    words = ["tracking=none", "problem=robust_fit", "data.path=r.csv", "data.target=E", "data.exclude=p"]
    result = train("--config-dir", "mine", *words, "risk=cubic", "risk.shift_cost=0.1")
    problem = problems.robust_fit(TABLE.iloc[:, :3], TABLE.E, risk=risks.Extremile(3, shift_cost=0.1))
    assert result["objective"] == pytest.approx(npag.minimize(problem).fun) and result["code"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("risk=cvar", "problem=portfolio takes no risk"),
        ("data.path=r.csv data.weights=p", "cannot use data.weights"),
        ("problem=classification data.path=r.csv data.time=A data.event=p", "cannot use data.time"),
        ("problem=robust_fit data.path=r.csv", "set data.target"),
        ("problem=risk_portfolio risk=gini method=civr", "Use auto or lsvrg"),
        ("problem=risk_portfolio regularizer=limits regularizer.upper=0.01", "cannot all hold"),
    ],
)
def test_what_does_not_fit_is_refused(words, message):
    assert message in refusal("train", "tracking=none", *words.split())


def test_a_coupled_problem_runs_on_its_default_data_and_on_a_file():
    assert [
        train("tracking=none", f"problem={name}", "regularizer=l2")["status"]
        for name in ("cox", "p_norm_push", "average_precision")
    ] == ["converged"] * 3
    TABLE.assign(t=np.arange(150) % 40 + 1, died=np.arange(150) % 3 > 0).to_csv("s.csv", index=False)
    words = ["problem=cox", "data.path=s.csv", "data.time=t", "data.event=died", "data.exclude=p"]
    result = train(*words, "method=msvr_v3", "repeats=2")
    expected = problems.cox(TABLE.iloc[:, :4], np.arange(150) % 40, np.arange(150) % 3 > 0)
    assert result["objective"] == pytest.approx(npag.minimize(expected).fun) and result["run_id"]
    assert "needs the file's columns data.time" in refusal("train", *words[:2])


@pytest.mark.parametrize(("radius", "reason"), [(1, "converged"), (-1, "infeasible")])
def test_the_reason_and_the_constraints_are_stored_and_logged(radius, reason, monkeypatch, capsys):
    def within():
        distance = npag.Level(lambda x: np.sum((x - 3) ** 2), lambda x: 2 * (x - 3))
        size = npag.Level(lambda x: x @ x, lambda x: 2 * x)
        return npag.Problem(distance, np.zeros(1), constraints=[size <= radius], convex=True)

    monkeypatch.setitem(registry._tables["problem"], "within", within)
    result = train("problem=within", "method=auto")
    logged = client().get_run(result["run_id"]).data
    assert result["reason"] == result["repeats"][0]["reason"] == logged.tags["npag.reason"] == reason
    assert result["violation"] == logged.metrics["violation"] == pytest.approx(max(-radius, 0), abs=1e-6)
    if reason == "converged":  # 2 (x - 3) + 2 m x = 0 at x = 1
        assert (
            result["multipliers"] == pytest.approx([2], rel=1e-4) and "multipliers" in capsys.readouterr().out
        )
