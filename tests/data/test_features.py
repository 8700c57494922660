"""Categories, identifiers, targets, times and weights in labelled tables."""

import io

import numpy as np
import pandas as pd
import pytest

from npag.errors import InputError
from tests.data.panels import advice, saved

RNG = np.random.default_rng(0)
ROWS = 60
FRAME = pd.DataFrame(
    {"score": RNG.integers(1, 9, ROWS), "size": RNG.normal(3, 1, ROWS).round(2), "y": [0, 1] * 30}
)
FEATURES = FRAME[["score", "size"]]
AS_WRITTEN = {"label": "y", "normalize": False}


def beside(name, column, place=0):
    frame = FRAME.copy()
    frame.insert(place, name, column)
    return frame.to_csv(index=False)


@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("PatientID", RNG.permutation(ROWS) + 7),
        ("subject_id", np.repeat(RNG.integers(100, 999, 20), 3)),
        ("Nummer", RNG.integers(15_600_000, 15_700_000, ROWS)),
        ("MRN", RNG.integers(10**7, 10**8, ROWS)),
        ("PatientNo", np.arange(ROWS) * 7 % ROWS + 1),
        ("Surname", [f"name {k % 50}" for k in range(ROWS)]),
    ],
    ids=range(6),
)
def test_an_identifier_is_left_out_or_asked_about(labelled, name, column, place):
    text = beside(name, column, place)
    try:
        data = labelled(text, **AS_WRITTEN)
    except InputError as error:
        assert name == "MRN"
        data = labelled(text, **AS_WRITTEN, **advice(error)[0])
    assert data.values.tolist() == FEATURES.values.tolist() and name in data.summary
    assert any(own.startswith(name) for own in labelled(text, keep=name, **AS_WRITTEN).names)


def test_a_grid_stays_a_feature_and_a_rank_does_with_a_warning(labelled):
    assert "dose" in labelled(beside("dose", 100 + 2 * np.arange(ROWS), 1), **AS_WRITTEN).names
    with pytest.warns(UserWarning, match="'place' never repeats"):
        assert "place" in labelled(beside("place", np.arange(ROWS) * 7 % ROWS, 1), **AS_WRITTEN).names


def test_an_income_stays_a_feature(labelled):
    income = RNG.lognormal(11, 0.6, ROWS).round()
    with pytest.warns(UserWarning, match="'income' is far larger"):
        assert labelled(beside("income", income, 1), **AS_WRITTEN).values[:, 1].tolist() == income.tolist()
    assert not labelled(beside("income", income, 1), keep="income", **AS_WRITTEN).warnings
    assert "paid" in labelled(beside("paid", RNG.integers(0, 50, ROWS)), **AS_WRITTEN).names


def test_categories_become_indicators(labelled):
    frame = FRAME.assign(sex=RNG.choice(["m", "f"], ROWS), garage=RNG.choice(["None", "a b", "10-19"], ROWS))
    expected = pd.get_dummies(frame.drop(columns="y"), prefix_sep="=", dtype=float)
    typed = frame.astype({"sex": "category"})
    for content in (frame.to_csv(), saved(typed.to_feather), saved(typed.to_stata), saved(typed.to_parquet)):
        data = labelled(content, **AS_WRITTEN)
        assert sorted(data.names) == sorted(expected)
        assert data.values.tolist() == expected[list(data.names)].values.tolist()
    frame.loc[3, "sex"] = "?"
    assert len(labelled(frame.to_csv(), **AS_WRITTEN).values) == ROWS - 1
    assert labelled(frame.to_csv(), categories="score", columns=["score"], **AS_WRITTEN).names[0] == "score=1"


@pytest.mark.parametrize("gap", ["", "NA", "?"])
@pytest.mark.parametrize("rows", [[0, 1], [20, 21, 22], [58, 59]], ids=str)
def test_a_row_without_any_number_is_still_a_row(labelled, rows, gap):
    frame = pd.DataFrame({"sex": ["m", "f", "f"] * 20, "size": FRAME["size"], "y": ["no", "yes"] * 30})
    frame.loc[rows, "size"] = np.nan
    for content in (frame.to_csv(index=False, na_rep=gap), saved(frame.to_excel, index=False, na_rep=gap)):
        data = labelled(content, missing="zero", **AS_WRITTEN)
        assert data.values[:, 2].tolist() == frame["size"].fillna(0).tolist()


@pytest.mark.parametrize("header", [True, False])
def test_a_table_of_categories_alone(labelled, header):
    frame = pd.DataFrame({"grade": ["Good", "Poor", "Average"] * 20, "wet": True, "y": ["e", "p"] * 30})
    data = labelled(frame.to_csv(index=False, header=header), label=-1, normalize=False)
    assert data.labels.tolist() == [-1, 1] * 30
    assert data.values[:, :3].tolist() == pd.get_dummies(frame["grade"]).values.tolist()


def test_the_index_of_joined_tables_is_no_feature(labelled):
    assert labelled(pd.concat([FRAME, FRAME[:25]]).to_csv(), **AS_WRITTEN).names == tuple(FEATURES)


def test_numbers_among_categories_need_a_decision(labelled):
    text = beside("doors", ["2", "4", "5more"] * 20)
    with pytest.raises(InputError, match="line 4, column 'doors'") as stop:
        labelled(text, **AS_WRITTEN)
    assert labelled(text, **AS_WRITTEN, **advice(stop.value)[1]).names[:3] == (
        "doors=2",
        "doors=4",
        "doors=5more",
    )


def test_labels_in_single_quotes(labelled):
    text = FRAME.assign(y=["'-1'", "'1'"] * 30).to_csv(index=False)
    assert labelled(text, label="y", classes=[-1, 1]).labels.tolist() == [-1, 1] * 30


def test_a_numeric_target_with_weights(labelled):
    frame = FRAME.assign(y=RNG.normal(size=ROWS), w=RNG.random(ROWS))
    frame.loc[5, "y"] = np.nan
    np.savez(bundle := io.BytesIO(), X=FEATURES.values, y=frame["y"], w=frame["w"])
    for content in (frame.to_csv(), bundle.getvalue()):
        data, known = labelled(content, target="y", weights="w", missing="zero"), frame.dropna()
        assert data.values.tolist() == known[["score", "size"]].values.tolist()
        assert (data.labels.tolist(), data.weights.tolist()) == (known["y"].tolist(), known["w"].tolist())
    assert labelled("2.5 1:1\n-3 2:4\n", target="y").labels.tolist() == [2.5, -3]
    with pytest.raises(InputError, match=r"line 2, column 'z': 'a' is not a number, as data\.target needs"):
        labelled(beside("z", ["a", "b"] * 30), target="z")


@pytest.mark.parametrize(
    ("name", "values", "place"),
    [
        ("died", (0, 1), None),
        ("died", ("No", "Yes"), None),
        ("status", (1, 2), 0),
        ("censored", (1, 0), 1),
        ("CNSR", (1, 0), 1),
        ("state", ("living", "dead"), 1),
    ],
)
def test_times_and_events(labelled, name, values, place):
    frame = FEATURES.assign(days=np.arange(ROWS), arm=["b", "a", "c"] * 20, **{name: list(values) * 30})
    options = {"time": "days", "event": name}
    if place is not None:
        with pytest.raises(InputError, match="the censored one and then the event") as stop:
            labelled(frame.to_csv(), **options)
        options |= advice(stop.value)[place]
    data = labelled(frame.to_csv(), **options)
    assert (data.labels.tolist(), data.times.tolist()) == ([0, 1] * 30, list(range(ROWS)))
    assert (
        data.names == ("score", "size", "arm=b", "arm=c")
        and data.values[:, :2].tolist() == FEATURES.values.tolist()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "size"}, "go together"),
        ({"label": "y", "target": "size"}, "not both"),
        ({"target": "y", "weights": "y"}, "name one column"),
        ({"label": "y", "layout": "long"}, "does not apply"),
    ],
)
def test_outcomes_that_do_not_fit(labelled, options, message):
    with pytest.raises(InputError, match=message):
        labelled(FRAME.to_csv(), **options)


def test_arff_is_refused_by_name(labelled):
    with pytest.raises(InputError, match="ARFF"):
        labelled("% a note\n\n@RELATION t\n@attribute a numeric\n@data\n{0 1}\n", label=-1)
