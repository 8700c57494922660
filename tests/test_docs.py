"""The README's and the guides' code and commands, run as written."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pytest

from npag import registry
from npag.lab.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r'^```(\w+)(?: title="(.*)")?\n((?:.*\n)*?)```$', re.MULTILINE)
PAGES = [
    "README.md",
    *(
        f"docs/{name}.md"
        for name in (
            "python",
            "portfolio",
            "risks",
            "terms",
            "coupled",
            "auto",
            "suite",
            "own-problem",
            "own-method",
            "running",
            "tracking",
            "theory",
        )
    ),
]
COMPARISONS = ("README.md", "docs/suite.md")


@pytest.mark.parametrize(
    "page", [pytest.param(page, marks=[pytest.mark.slow] * (page in COMPARISONS)) for page in PAGES]
)
def test_a_page_runs(page, tmp_path, monkeypatch):
    run_page(page, tmp_path, monkeypatch)


def run_page(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    # What a page registers must not reach other tests.
    monkeypatch.setattr(registry, "_tables", {kind: dict(table) for kind, table in registry._tables.items()})
    shutil.copytree(ROOT / "examples", "examples")
    np.savetxt(
        "returns.csv",
        np.random.default_rng(0).normal(0.1, 1, (200, 3)),
        delimiter=",",
        header="A,B,C",
        comments="",
    )
    names, ran = {"__name__": "page"}, 0
    for language, title, text in BLOCK.findall((ROOT / page).read_text(encoding="utf-8")):
        if title and Path(title).exists():
            assert text == Path(title).read_text()
        elif title:
            Path(title).parent.mkdir(parents=True, exist_ok=True)
            Path(title).write_text(text)
        elif language == "python":
            exec(compile(text, page, "exec"), names)
            ran += 1
        elif language == "bash":
            # The make targets are what runs this test; the wheel check runs their command.
            for words in (
                shlex.split(line, comments=True)
                for line in text.replace("\\\n", " ").splitlines()
                if line.startswith("npag ")
            ):
                finished = len(list(tmp_path.rglob("result.json")))
                main(words[1:])
                assert len(list(tmp_path.rglob("result.json"))) > finished
                ran += 1
    assert ran


def test_the_methods_page_lists_every_preset_and_part():
    text = (ROOT / "docs/methods.md").read_text(encoding="utf-8")
    for kind in ("method", "estimator", "solver"):
        ours = [
            name
            for name in registry.names(kind)
            if registry.lookup(kind, name).__module__.startswith("npag.")
        ]
        assert [name for name in ours if f"`{name}`" not in text] == []
