"""`npag data`."""

from pathlib import Path

from npag.lab.cli import main
from tests.lab.support import refusal

LONG = "Date,ticker,Adj Close,note\n" + "".join(
    f"2024-01-0{day},{name},{price * 1.1**day},x\n"
    for name, price in (("AAA", 10), ("B B", 70))
    for day in range(1, 8)
)


def test_it_shows_the_layout_the_rows_and_what_was_left_out(project, capsys):
    Path("my=prices.csv").write_text(LONG)
    main(["data", "my=prices.csv", "data.exclude=['B B']", "--rows", "2", "last=3"])
    shown = capsys.readouterr().out
    assert (
        "Layout: long" in shown and "left out B B as asked" in shown and "2024-01-05 to 2024-01-07" in shown
    )
    assert shown.split("\n\n")[1].split() == ["date", "AAA", "2024-01-05", "10", "2024-01-06", "10"]
    assert not Path("outputs").exists()


def test_named_and_labelled_data(project, capsys):
    Path("t.csv").write_text("a,kind,t,dead\n1.5,x,3,1\n2.5,y,4,0\n0.5,x,9,1\n")
    Path("sparse").write_text("1 1:2\n-1 3:1\n")
    for words in (
        ["digits", "data.classes=[3,8]"],
        ["data.path=t.csv", "data.time=t", "data.event=dead"],
        ["sparse"],
    ):
        main(["data", *words])
    shown = capsys.readouterr().out
    assert shown.count("Layout: labelled") == 3 and "label 3 -> -1" in shown and "(time)  (event)" in shown
    assert "data.label, data.target" in refusal("data", "t.csv")
    assert "Did you mean 'data.last'" in refusal("data", "t.csv", "data.lats=3")
    assert "one file" in refusal("data", "t.csv", "solver.eta=1")
