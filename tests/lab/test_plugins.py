import os
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
import yaml
from omegaconf import OmegaConf

from npag import registry
from npag.lab.cli import main
from npag.lab.config import plugins
from npag.lab.config.read import read_config
from tests.lab.support import NPAG, SMALL, refusal, result_of, train, write

GUIDE = (Path(__file__).parents[2] / "docs/running.md").read_text("utf-8")
GUIDE_FILES = dict(re.findall(r'```\w+ title="(.*?)"\n(.*?)```', GUIDE, re.DOTALL))

PARTS = """
from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import npag


@npag.register("problem", "bowl")
def bowl(centre: float = 2.0, regularizer=None):
    level = npag.Level(lambda x: ((x - centre) ** 2).sum() + 1, lambda x: 2 * (x - centre))
    return npag.Problem([level], np.zeros(3), regularizer, convex=True)


@npag.register("estimator", "my_estimator")
@dataclass(frozen=True)
class MyEstimator(npag.estimators.Spider):
    rate: float = 0.5


@npag.register("solver", "my_solver")
@dataclass(frozen=True)
class MySolver(npag.solvers.NPAG):
    pass


@npag.register("regularizer", "my_regularizer")
@dataclass(frozen=True)
class MyRegularizer(npag.prox.L1):
    weight: float = 1.0


@npag.register("method", "my_method")
def my_method():
    return npag.Method(MyEstimator(rate=0.25), MySolver())
"""


pytestmark = pytest.mark.usefixtures("project")


def write_parts(source=PARTS):
    choices = [
        "problem/bowl",
        *(f"{kind}/my_{kind}" for kind in ("estimator", "solver", "regularizer", "method")),
    ]
    write({"mine/parts.py": source} | {f"mine/{choice}.yaml": "source: ../parts.py" for choice in choices})


def config(capsys, *overrides):
    main(["train", "--config-dir", "mine", *overrides, "--cfg", "job"])
    return yaml.safe_load(capsys.readouterr().out)


def test_the_guides_example_runs():
    write(GUIDE_FILES)
    result = train(*re.search("npag train (--config-dir .*)", GUIDE)[1].split(), *SMALL, "tracking=none")
    assert (result["method"], result["status"]) == ("spider + npag + slow_decay", "converged")
    assert result["parameters"]["schedule.power"] == 0.4


def test_every_kind_of_part_joins_from_a_users_folder():
    write_parts()
    parts = ["problem=bowl", "problem.centre=3", "regularizer=my_regularizer", "estimator=my_estimator"]
    result = train("--config-dir", "mine", *parts, "solver=my_solver", "estimator.rate=0.1", "tracking=none")
    # Each of three coordinates ends at 2.5: the centre, less half the l1 weight.
    assert result["objective"] == pytest.approx(1 + 3 * (0.5**2 + 2.5))
    assert (result["method"], result["parameters"]["estimator.rate"]) == (
        "my_estimator + my_solver + inv_sqrt",
        0.1,
    )
    assert "estimator.rate must be a number" in refusal("train", "-cd", "mine", *parts, "estimator.rate=x")


def test_an_edited_problem_does_not_get_the_old_reference():
    for shift in (1, 5):
        write_parts(PARTS.replace(".sum() + 1", f".sum() + {shift}.{'0' * shift}"))
        result = train("--config-dir", "mine", "problem=bowl", "tracking=none")
        assert result["reference"]["value"] == pytest.approx(shift)


def test_a_users_presets_variants_and_overlays(capsys):
    write_parts()
    write(
        {
            "mine/estimator/big.yaml": "name: spider\nbatch_size: 500",
            "mine/estimator/plain.yaml": "defaults: [svrg, _self_]\nbatch_size: 7",
            "mine/experiment/mine.yaml": "# @package _global_\ndefaults:\n- override /method: civr\n"
            "- override /problem: classification\nsolver: {eta: 2}\nreference: off",
        }
    )
    assert config(capsys, "method=my_method")["estimator"]["rate"] == 0.25
    assert config(capsys, "estimator=big", "estimator.stage_length=2")["estimator"]["batch_size"] == 500
    assert config(capsys, "estimator=plain")["estimator"]["name"] == "svrg"
    overlay = config(capsys, "experiment=mine")
    assert (overlay["solver"]["name"], overlay["solver"]["eta"], overlay["data"]["name"]) == (
        "prox_gradient",
        2,
        "digits",
    )


def test_a_worker_that_gets_only_the_composed_config_imports_the_source(capsys):
    write_parts()
    composed = OmegaConf.create(config(capsys, "method=my_method"))
    plugins.begin_command()
    assert "my_method" not in registry.names("method")
    assert read_config(composed).method.estimator.rate == 0.25


@pytest.mark.parametrize(
    ("yaml_text", "python", "message"),
    [
        ("source: nope.py", "", "nope.py is not a Python file"),
        ("source: ../mistake.py", "x = 1\nundefined", "mistake.py, line 2: NameError"),
        ("source: ../mistake.py", "def", "SyntaxError"),
        ("source: ../mistake.py", "", "@npag.register('estimator', 'new')"),
        ("name: spider\nbatch_sise: 3", "", "Did you mean 'estimator.batch_size'"),
        ("source: [", "", "Cannot read"),
        ("- a list", "", "must hold keys and values"),
    ],
)
def test_mistakes_in_a_plugin_are_named(yaml_text, python, message):
    write({"mine/estimator/new.yaml": yaml_text, "mine/mistake.py": python})
    assert message in refusal("train", "--config-dir", "mine", "estimator=new")


@pytest.mark.slow
def test_a_users_file_and_an_installed_package_both_load_in_parallel_workers(tmp_path):
    with zipfile.ZipFile(wheel := tmp_path / "outside-1.0-py3-none-any.whl", "w") as archive:
        archive.writestr("outside/__init__.py", GUIDE_FILES["mine/slow_decay.py"])
        for name, text in {
            "METADATA": "Metadata-Version: 2.1\nName: outside\nVersion: 1.0\n",
            "WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
            "entry_points.txt": "[npag.plugins]\noutside = outside\n",
            "RECORD": "",
        }.items():
            archive.writestr(f"outside-1.0.dist-info/{name}", text)
    install = ["pip", "install", "-q", "--offline", "--no-cache", "--python", sys.executable]
    subprocess.run([sys.executable, "-m", "uv", *install, "--target", tmp_path / "site", wheel], check=True)
    write_parts()
    arguments = [
        "--config-dir",
        "mine",
        "-m",
        "method=my_method",
        "schedule=slow_decay",
        "schedule.power=0.1,0.2",
    ]
    arguments += [
        *SMALL,
        "tracking=none",
        "hydra/launcher=joblib",
        "hydra.launcher.n_jobs=2",
        "hydra.sweep.dir=grid",
    ]
    subprocess.run(
        [*NPAG, "train", *arguments], env=os.environ | {"PYTHONPATH": str(tmp_path / "site")}, check=True
    )
    assert result_of("grid/0")["code"]["files"].keys() == {"outside", "parts"}
    used = [result_of(path.parent)["parameters"] for path in Path("grid").rglob("result.json")]
    assert sorted((found["schedule.power"], found["estimator.rate"]) for found in used) == [
        (0.1, 0.25),
        (0.2, 0.25),
    ]
