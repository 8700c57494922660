import dataclasses
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import pytest
import yaml
from omegaconf import OmegaConf

import npag
from npag import registry
from npag.errors import InputError
from npag.lab.cli import main
from npag.lab.commands.app import compose
from npag.lab.config import group_files, groups, manual, schema, sources
from npag.lab.config.arguments import tidy
from npag.lab.config.read import read_config
from npag.lab.run import single
from tests.lab.support import NPAG, SMALL, refusal

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.usefixtures("project")


def spec(*overrides):
    return read_config(compose(overrides))


@pytest.mark.parametrize("name", registry.names("method"))
def test_each_preset_is_the_registrys(name):
    chosen = spec(f"method={name}")
    assert chosen.method == dataclasses.replace(registry.lookup("method", name)(), name=name)
    assert chosen.notes == []


def test_every_part_survives_the_trip_through_a_config():
    for kind in ("regularizer", *groups.METHOD_PARTS):
        for name in registry.names(kind):
            keys, part = groups.schema(kind, name), registry.lookup(kind, name)
            assert part(**schema.read(keys, schema.defaults(keys), "")) == part()


def test_keys_go_on_top_of_a_preset():
    method = spec("method=civr", "solver.eta=0.01", "estimator.batch_size=8").method
    assert method == npag.Method(
        npag.estimators.Spider(batch_size=8), npag.solvers.ProxGradient(eta=0.01), name="civr"
    )
    assert spec("estimator.batch_size=[8,1]").method.estimator.batch_size == (8, 1)


def test_a_named_part_replaces_the_presets_whole():
    method = spec("method=asc_pg", "estimator=svrg").method
    assert (method.estimator, method.name) == (npag.estimators.Svrg(), "svrg + diminishing + inv_sqrt")


def test_an_idle_key_gets_a_note():
    assert spec("method=civr", "schedule.C=1").notes == ["schedule.C is unused by civr."]
    assert spec("schedule.C=1").notes == []


def test_each_problem_has_its_offline_data():
    found = {
        name: spec(f"problem={name}").data.name
        for name in ("portfolio", "classification", "policy_evaluation")
    }
    assert found == {"portfolio": "sp500", "classification": "digits", "policy_evaluation": "none"}
    assert spec("data=mnist", "problem=classification").data.name == "mnist"


@pytest.mark.parametrize(
    ("annotation", "given", "expected"),
    [
        (float, 1, 1.0),
        (int, 1e6, 1_000_000),
        (str, 2020, "2020"),
        (str | int, 2020, 2020),
        (Sequence[float] | float, [1, 2], (1.0, 2.0)),
        (int | None, None, None),
        (int, 1.5, InputError),
        (int, True, InputError),
        (int, float("inf"), InputError),
        (float, None, InputError),
        (bool, 1, InputError),
        (Sequence[int], "12", InputError),
        (Literal["a"], "b", InputError),
    ],
)
def test_values_take_their_declared_types(annotation, given, expected):
    keys = {"k": schema.Key(annotation, schema.REQUIRED)}
    if expected is InputError:
        with pytest.raises(InputError, match=r"part\.k must be"):
            schema.read(keys, {"k": given}, "part.")
    else:
        assert repr(schema.read(keys, {"k": given}, "part.")["k"]) == repr(expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("estimator=spyder", "Did you mean 'spider'.*svrg"),
        ("estimater=svrg", "Did you mean 'estimator'"),
        ("solver.etta=1", "Choose from: solver.eta, solver.output"),
        ("+solver.etta=1", "Choose from: solver.eta, solver.output"),
        ("solver.eta=-1", "solver.eta must be a positive"),
        ("solver.output=first", "'last' or 'random'"),
        ("solver.eta=1,2", "--multirun"),
        ("stop.passes=0", "stop.passes must be a positive number"),
        ("repeats=0", "repeats must be a whole number, 1 or more"),
        ("seed=${nope}", "Cannot resolve seed"),
        ("reference=inf", "finite"),
        ("regularizer.total=2", "regularizer=NAME"),
        ("data=digits", "does not fit problem=portfolio.*sp500"),
        ("data.path=nope.csv", "nope.csv"),
        ("data.path=", "data.path must be"),
        ("data=synthetic data.assets=0", "data=synthetic: assets"),
        ("data=synthetic problem.risk_aversion=-1", "risk_aversion"),
        ("data=gaussian_stream estimator=saga", "'saga' needs finite sums"),
        ("data=synthetic x0=nope", "nope: No such file"),
        ("tracking.uri=mlruns", "not a tracking URI"),
        ("estimator=null", "must be a string"),
        ("~estimator", "estimator=NAME"),
        ("portfolio", "KEY=VALUE"),
        ("--config-dir nope", "not found"),
        ("hydra.run.dir=mlflow.db/run", "Not a directory"),
    ],
)
def test_bad_input_is_refused_before_any_work(arguments, message, monkeypatch, capsys):
    for work in ("find_reference", "Tracker", "repeat"):
        monkeypatch.delattr(single, work)
    assert re.search(message, refusal("train", *arguments.split()))
    assert capsys.readouterr().err == ""


def test_the_checkouts_command_exits_with_a_message_and_no_traceback(tmp_path):
    command = [sys.executable, "-m", "src.train", "solver.eta=0", f"hydra.run.dir={tmp_path}/run"]
    ended = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert (ended.returncode, ended.stderr) == (1, "Error: solver.eta must be a positive number, not 0.0.\n")


def test_an_untracked_run_imports_nothing_that_it_does_not_need():
    heavy = {"mlflow", "optuna", "sklearn", "skfolio", "matplotlib.pyplot", "tqdm", "jinja2"}
    script = f"import sys, npag.lab.cli; npag.lab.cli.main(); assert not {heavy} & sys.modules.keys()"
    subprocess.run([sys.executable, "-c", script, "train", *SMALL, "tracking=none"], check=True)


def test_help_lists_the_choices_and_examples_that_compose(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["train", "--help"])
    text = capsys.readouterr().out
    assert stop.value.code == 0
    for group in groups.GROUPS:
        assert f"\n{group}: {', '.join(sorted(groups.choices(group)))}\n" in text
    examples = re.findall(r"^npag train (.*=.*)$", text, re.MULTILINE)
    assert len(examples) == 3
    for example in examples:
        spec(*example.replace("-m ", "").split())


def test_cfg_job_prints_the_config_wherever_the_flag_stands(capsys):
    main(["train", "method=civr", "--cfg", "job", "solver.eta=0.5"])
    assert yaml.safe_load(capsys.readouterr().out)["solver"] == {
        "name": "prox_gradient",
        "eta": 0.5,
        "output": "last",
    }
    assert not Path("outputs").exists()


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("npag u", ["ui", "upload"]),
        ("npag train estim", ["estimator.", "estimator="]),
        ("npag train method=civ", ["method=civr", "method=civr_adp"]),
        ("npag train problem=classification problem.lo", ["problem.loss="]),
        ("npag train sweep=e", ["sweep=eta_c"]),
        ("npag report ", []),
    ],
)
def test_completion(line, expected, monkeypatch, capsys):
    monkeypatch.setenv("COMP_LINE", line)
    main(["-sc", "query=bash"])
    assert capsys.readouterr().out.split() == expected


def test_completion_in_bash():
    script = """
        eval "$(npag train -sc install=bash)"
        complete -p npag > /dev/null || exit 1
        COMP_LINE="npag train estimator=svr" COMP_CWORD=2 hydra_bash_completion
        echo "${COMPREPLY[@]}"
    """
    environment = os.environ | {"PATH": f"{Path(NPAG[0]).parent}:{os.environ['PATH']}"}
    assert subprocess.check_output(["bash", "-c", script], env=environment, text=True) == "estimator=svrg\n"


def test_the_config_reference_is_current():
    # In a process of its own, where no test has registered a part.
    page = subprocess.check_output([sys.executable, "-m", manual.__name__], encoding="utf-8")
    assert (ROOT / "docs/config.md").read_text("utf-8") == page, (
        f"python -m {manual.__name__} > docs/config.md"
    )


def test_the_commands_in_the_guide_are_valid():
    commands = re.findall(r"\| `npag train (.*)` \|", (ROOT / "docs/running.md").read_text("utf-8"))
    assert len(commands) > 5
    for command in commands:
        spec(*(word for word in tidy(shlex.split(command))[0] if "=" in word))


def test_conf_shows_each_choice_as_the_registry_has_it():
    files = {
        path: path.read_text("utf-8") for group in groups.GROUPS for path in (sources.CONF / group).iterdir()
    }
    assert files == group_files.texts(), f"python -m {group_files.__name__}"
    for path in files:
        written = OmegaConf.to_container(OmegaConf.load(path))
        assert written == {"name": path.stem} | schema.defaults(groups.schema(path.parent.name, path.stem))


def test_an_edit_to_a_file_in_conf_takes_effect(tmp_path, monkeypatch):
    monkeypatch.setattr(sources, "CONF", Path(shutil.copytree(sources.CONF, tmp_path / "edited")))

    def edit(name, old, new):
        (sources.CONF / name).write_text((sources.CONF / name).read_text().replace(old, new))

    edit("estimator/spider.yaml", "\nbatch_size: null", "\nbatch_size: 8")
    edit("solver/prox_sarah.yaml", "\nL: null", "\nL: 2")
    edit("problem/portfolio.yaml", "l1: 0.01", "l1: 0.5")
    assert spec().method.estimator.batch_size == spec("method=civr").method.estimator.batch_size == 8
    assert spec("method=civr", "estimator.batch_size=4").method.estimator.batch_size == 4
    assert spec("method=prox_sarah_vstp").method.solver == npag.solvers.ProxSarah(steps="variable", L=2)
    assert spec("method=auto").method.estimator == npag.estimators.Spider()
    assert spec().problem.values["l1"] == 0.5
    edit("estimator/spider.yaml", "\nstage_length", "\nstage_lenght")
    with pytest.raises(InputError, match=r"Did you mean 'estimator\.stage_length'"):
        spec("method=civr")
