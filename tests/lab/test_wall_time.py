"""stop.wall_seconds, on a clock that only the problem's own calls advance."""

import time

import numpy as np
import pytest

import npag
from npag import registry
from npag.engine.halt import Halt
from npag.engine.reference import solve_reference
from tests.lab.support import train


@pytest.fixture
def clock(project, monkeypatch):
    """A problem whose every Jacobian takes a minute. Its compiled steps would take no time at all."""
    now, weights = [1e6], np.array([1.0, 1e3])

    def jacobian(x):
        now[0] += 60
        return 2 * weights * (x - 1)

    def slow():
        return npag.Problem([npag.Level(lambda x: weights @ (x - 1) ** 2, jacobian)], np.zeros(2))

    monkeypatch.setitem(registry._tables["problem"], "slow", slow)
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    return now


def test_the_repeats_share_the_wall_time_and_recording_counts(clock):
    began, limit = clock[0], 60_000
    result = train("problem=slow", "repeats=3", "stop.tol=0", f"stop.wall_seconds={limit}", "tracking=none")
    assert 0.98 * limit < clock[0] - began < 1.01 * limit
    steps = [repeat["iterations"] for repeat in result["repeats"]]
    assert result["status"] == "budget" and "wall time" in result["message"]
    assert len(steps) == 3 and 0.9 * max(steps) < min(steps)


def test_a_limit_that_the_start_uses_up_says_so(clock, capsys):
    result = train("problem=slow", "repeats=2", "stop.wall_seconds=30", "reference=off", "tracking=none")
    assert (result["status"], result["iterations"], len(result["repeats"])) == ("budget", 0, 2)
    assert "no step was taken" in capsys.readouterr().out


def test_a_reference_that_was_cut_short_is_not_returned(monkeypatch):
    halts = []
    monkeypatch.setattr("npag.engine.reference.Halt", lambda: halts.append(Halt()) or halts[0])

    def jacobian(x):
        while halts and not halts[0].is_set():
            time.sleep(0.001)
        return 4 * (x - 1) ** 3

    problem = npag.Problem([npag.Level(lambda x: sum((x - 1) ** 4), jacobian)], np.zeros(2))
    with pytest.raises(TimeoutError):
        solve_reference(problem, deadline=time.monotonic() + 0.01)
