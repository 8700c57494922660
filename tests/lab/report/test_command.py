import csv
import json
import re
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest

from npag.lab.cli import main
from npag.lab.report.runs import curves_of
from npag.lab.report.sources import find
from tests.lab.report.samples import write_run
from tests.lab.support import refusal


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, text):
        self.texts.append(text)


def test_the_table_gives_the_work_to_each_tolerance():
    write_run(Path("runs/a"), "fast", [1.01, 2.01, -1])
    write_run(Path("runs/b"), "slow", [0.26], reference=-1e-3)
    main(["report", "runs", "--tolerances", "1e-4,1e-2", "-o", "out"])
    table = pd.read_csv("out/tables/tolerances.csv").fillna(-1)
    assert table.iloc[:, :7].to_numpy().tolist() == [
        ["fast", 1e-2, 3, 1, 2, -1, -1],  # no mean over the lucky repeats alone
        ["fast", 1e-4, 3, 1, 2, -1, -1],
        ["slow", 1e-2, 1, 0, 1, 800, 4],
        ["slow", 1e-4, 1, 0, 0, -1, -1],
    ]
    latex = Path("out/tables/tolerances.tex").read_text()
    assert r"fast & 1/3 & 2 of 3 & -- & 2 of 3 & -- \\" in latex
    assert r"slow & 0/1 & 800 & 4 & -- & -- \\" in latex
    figures = {path.name for path in Path("out/figures").iterdir()}
    assert figures == {"samples.png", "samples.pdf", "seconds.png", "seconds.pdf"}
    page = Page("out/report.html")
    assert [link[:22] for link in page.links] == ["data:image/png;base64,"] * 2
    assert any("different references" in text for text in page.texts)


def test_names_stay_text_everywhere():
    names = ["=1+1", "<script>alert(1)</script>", "$x_1$", "_a", r"[50%] \input{x} & #^~"]
    for number, name in enumerate(names):
        write_run(Path(f"runs/{number}"), name, [1], data="<script>$_.csv")
    main(["report", "runs"])
    page = Page("report/report.html")
    assert "script" not in page.tags
    assert {*names, "read <script>$_.csv"} <= set(page.texts)
    with Path("report/tables/tolerances.csv").open(newline="") as file:
        assert list(dict.fromkeys(row["run"] for row in csv.DictReader(file))) == ["'=1+1", *names[1:]]
    rows = Path("report/tables/tolerances.tex").read_text().split("\\midrule\n")[1].splitlines()[:-2]
    assert [re.split(r"(?<!\\)&", row)[0].strip() for row in rows] == [
        "=1+1",
        r"\textless{}script\textgreater{}alert(1)\textless{}/script\textgreater{}",
        r"\$x\_1\$",
        r"\_a",
        r"{[}50\%] \textbackslash{}input\{x\} \& \#\textasciicircum{}\textasciitilde{}",
    ]


def test_labels_say_what_differs_and_seeds_are_pooled():
    runs = [(0.1, 0, [1, 1]), (0.1, 1, [1, -1]), (0.123456, 0, [1]), (0.123456, 0, [1])]
    for number, (eta, seed, rates) in enumerate(runs):
        overrides = ["method=civr", "stop.passes=5", f"solver.eta={eta}", f"seed={seed}", f"jobs={number}"]
        write_run(Path(f"runs/{number}"), "civr", rates, overrides=overrides, seed=seed)
    curves = curves_of(find("runs").runs)
    legends = ["civr, η = 0.1 (1 of 4 diverged)", "civr, η = 0.123", "civr, η = 0.123 #2"]
    assert [curve.legend for curve in curves] == legends
    assert curves[0].diverged == {3}


@pytest.mark.parametrize(
    ("change", "named"),
    [({"l1": 0.5}, "problem.l1 is 0.01 against 0.5"), ({"data": "b.csv"}, "data.fingerprint")],
)
def test_different_problems_or_data_are_not_overlaid(change, named):
    folders = write_run(Path("runs/a"), "civr", [1]), write_run(Path("runs/b"), "civr", [1], **change)
    for sources in (folders, ["runs"]):
        message = refusal("report", *sources)
        assert named in message
        assert all(folder in message for folder in folders)
    assert not Path("report").exists()


def test_results_from_python_are_told_apart_by_their_first_point():
    for name, start in (("a", "1.0,1.0,1.0"), ("b", "2.0,2.0,1.0")):
        folder = Path(write_run(Path(name), "civr", [1]))
        result = json.loads((folder / "result.json").read_text())
        (folder / "result.json").write_text(json.dumps(result | {"problem": {"name": None, "key": None}}))
        (folder / "history.csv").write_text(
            (folder / "history.csv").read_text().replace("1.0,1.0,1.0", start)
        )
    assert "objective 1 with gradient mapping 1 against objective 2" in refusal("report", "a", "b")


def test_bad_sources_are_refused_by_name():
    Path("empty").mkdir()
    assert "empty holds no finished run" in refusal("report", "empty")
    assert "nowhere is neither a folder nor" in refusal("report", "nowhere")
    assert "no MLflow store" in refusal("report", "0" * 32)
    assert not Path("mlflow.db").exists()
    history = Path(write_run(Path("cut"), "civr", [1]), "history.csv")
    whole = history.read_text()
    for text, named in (
        ("repeat,samples\n0,0\n", "grad_mapping_norm"),
        (whole.splitlines()[0], "no rows"),
        (whole.replace("0.5", "half"), "seconds"),
    ):
        history.write_text(text)
        assert named in refusal("report", "cut")
    Path("cut/multirun.json").write_text('{"format": 2}')
    assert "format 2" in refusal("report", "cut")
