"""An edit to a declared file makes another problem, even where no value at the start shows it."""

from pathlib import Path

import pytest

from npag.lab.cli import main
from npag.lab.sweeps import work
from tests.lab.support import edit, refusal, result_of, train, write
from tests.lab.sweeps.support import TRIALS_ONLY, best_of, multirun

SOURCE = """
import numpy as np
import npag

{at_import}

@npag.register("problem", "far")
def far():
    {within}
    def value(x):  # the floor shows only near the answer, far from the start
        return (x[0] - 100) ** 2 + floor * (x[0] > 50)
    return npag.Problem([npag.Level(value, lambda x: 2 * (x - 100))], np.zeros(1), smoothness=2)
"""
READING = {
    "within": 'floor = float(npag.lab.declare_file("in/floor.txt").read_text())',
    "at_import": 'floor = float((npag.lab.declare_file("in") / "floor.txt").read_text())',
}
OWN = ["-cd", "mine", "problem=far", "method=civr", "stop.passes=30", "tracking=none"]
SEARCH = [*OWN, "sweep=eta_c", "hydra.sweeper.n_trials=2", TRIALS_ONLY]


def write_problem(where):
    source = SOURCE.format(**dict.fromkeys(READING, "") | {where: READING[where]})
    write({"mine/far.py": source, "mine/problem/far.yaml": "source: ../far.py", "in/floor.txt": "1"})


@pytest.mark.parametrize("where", READING)
def test_an_edit_is_never_missed(where, project, undrawn, capsys):
    write_problem(where)
    train(*OWN)
    for floor in (1, 2):
        multirun(*OWN, "seed=1", folder="grid")
        multirun(*SEARCH)
        for result in map(result_of, ("grid/0", f"sweep/{best_of()['folder']}")):
            assert (result["objective"], result["reference"]["value"]) == pytest.approx(
                (floor, floor), abs=1e-3
            )
        edit("in/floor.txt", str(floor), "2")
    capsys.readouterr()
    main(["rerun", "run", "tracking=none"])
    assert f"{project}/in" in capsys.readouterr().out


@pytest.mark.parametrize("where", READING)
def test_an_edit_during_a_sweep_stops_it(where, project, monkeypatch):
    write_problem(where)
    tell = work.Sweep.tell
    monkeypatch.setattr(work.Sweep, "tell", lambda *told: (tell(*told), write({"in/floor.txt": "22"})))
    assert "has changed during the sweep" in refusal("train", *SEARCH)


def test_a_missing_file_is_named(project):
    write_problem("within")
    Path("in/floor.txt").unlink()
    assert "Cannot read the declared file in/floor.txt" in refusal("train", *OWN)
