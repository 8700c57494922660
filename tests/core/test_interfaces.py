"""The named interfaces between parts."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.testing import assert_allclose

import npag
from tests.core import toys

MISFITS = """
import npag
from npag.engine.run import Run
from npag.levels.base import LevelKernel

class Odd:
    def update(self, estimate: object) -> None: ...
    def advance(self, x: object) -> None: ...
    def apply(self, u: object) -> None: ...

class MyEstimator(npag.estimators.Estimator):
    def tracker(self, task: object) -> Odd: return Odd()  # misfit
class MySolver(npag.solvers.Solver):
    def rule(self, prox: object, size: int, eta: float) -> Odd: return Odd()  # misfit
class MyRegularizer(npag.prox.Regularizer):
    def kernel(self, size: int) -> Odd: return Odd()  # misfit
npag.RowLevel([[1.0]], Odd())  # misfit
npag.CompiledLevel(Odd())  # misfit
kernel: LevelKernel = Odd()  # misfit
run: Run = Odd()  # misfit
"""


def test_mypy_catches_each_part_that_does_not_fit():
    command = [sys.executable, "-m", "mypy", "--config-file=pyproject.toml", "--cache-dir=.cache/mypy"]
    script = Path(__file__).parents[2] / ".cache" / "misfits.py"
    script.parent.mkdir(exist_ok=True)
    script.write_text(MISFITS)
    printed = subprocess.run([*command, script], cwd=script.parents[1], capture_output=True, text=True).stdout
    found = {int(line.split(":")[1]) for line in printed.splitlines() if ": error:" in line}
    assert found == {k for k, line in enumerate(MISFITS.splitlines(), 1) if line.endswith("# misfit")}, (
        printed
    )


@npag.compiled
class Square(NamedTuple):
    def value(self, score, target, below):
        return ((score - target) ** 2,)

    def slopes(self, score, target, below):
        return ((2 * (score - target), 0.0),)


@npag.compiled
class Whole(NamedTuple):
    def update(self, estimate, h, point, now):
        estimate[:] = 0.0
        h.add_mean(estimate, 1.0, point, now.rng, now.restart_batch_size)


@npag.compiled
class Positive(NamedTuple):
    def apply(self, u, eta):
        for i in range(len(u)):
            u[i] = max(u[i], 0.0)


def test_compiled_parts_need_no_field():
    @dataclass(frozen=True)
    class Exact(npag.estimators.Estimator):
        def tracker(self, task):
            return Whole()

    class AtLeastZero(npag.prox.Regularizer):
        def value(self, x):
            return 0.0 if min(x) >= 0 else np.inf

        def kernel(self, size):
            return Positive()

    problem = npag.Problem([npag.RowLevel(np.eye(3), Square(), [1, -2, 3])], np.zeros(3), AtLeastZero())
    assert toys.unstarted_run(problem, estimator=Exact()).is_compiled
    assert_allclose(npag.minimize(problem, estimator=Exact()).x, [1, 0, 3], atol=1e-6)
