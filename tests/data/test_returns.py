"""Dates, prices, gaps and the options that choose among rows and columns."""

import numpy as np
import pandas as pd
import pytest

from npag.data import DataOptions, load_labelled, load_returns
from npag.errors import InputError

PRICES = "Date,A,B\n2020-01-02,100,50\n2020-01-03,110,45\n2020-01-06,99,54\n2020-01-07,99,51.3\n"
CHANGES = [[10, -10], [-10, 20], [0, -5]]


@pytest.mark.parametrize(
    "days",
    [
        ("1999-12-31", "2000-01-03", "2000-02-01"),
        ("2000-01-03T23:00+09:00", "2000-01-03T15:00Z", "2000-01-03T11:00-05:00"),
        ("1/3/2000 12:30 AM", "1/3/2000 9:15 AM", "1/3/2000 12:05 PM"),
        ("31.12.1999", "3.1.2000", "1.2.2000"),
        ("12/31/99", "1/3/00", "2/1/00"),
        ("Jul-26", "Jan-68", "Feb-70"),
        ("31. Dezember 1999", "3. März 2000", "1. Okt. 2000"),
        ("1 juin 2000", "3 juil. 2000", "1 août 2000"),
        ('"December 31st, 1999"', '"Jan. 3, 2000"', '"Sept 1, 2000"'),
        ("31DEC1999", "03JAN2000", "01FEB2000"),
        ("1999-12", "2000-01", "2000-10"),
        ("12/1999", "1/2000", "10/2000"),
        ("1999M12", "2000M1", "2000M10"),
        ("Q4 1999", "Q1 2000", "Q2 2000"),
        ("1999-W52", "2000-W01", "2000-W10"),
        ("1999年12月31日", "2000年1月3日", "2000年10月1日"),
        ("199912", "200001", "200010"),
        ("1999.11", "1999.12", "2000.01"),
        ("36525", "36528", "36557"),
        ("946598400000", "946857600000", "949363200000"),
    ],
    ids=lambda days: days[0],
)
def test_rows_are_put_in_date_order(returns, days):
    lines = [f"{day},{value},-1.5\n" for day, value in zip(days, (-0.5, 0.25, 2.5), strict=True)]
    for order in (lines, lines[::-1]):
        assert returns("Date,A,B\n" + "".join(order)).values[:, 0].tolist() == [-0.5, 0.25, 2.5]


def test_dates_can_be_ignored(returns):
    text = "Date,A\n2020-01-03,1.5\n2020-01-02,-1\n2020-01-02,2\n"
    assert returns(text, dates="ignore").values.ravel().tolist() == [1.5, -1, 2]


def test_dates_in_an_unknown_spelling_are_not_taken_to_be_in_order(returns):
    with pytest.raises(InputError, match=r"line 2, column 'Date'.*data.dates=ignore"):
        returns("Date,A\n3 tammikuuta 2020,101.5\n2 tammikuuta 2020,100\n1 tammikuuta 2020,99\n")


def test_prices_become_percent_returns_and_the_line_says_so(returns):
    header, *lines = PRICES.splitlines(keepends=True)
    data = returns(header + "".join(lines[::-1]))
    np.testing.assert_allclose(data.values, CHANGES, atol=1e-12)
    assert data.summary == (
        "data.csv: 3 rows x 2 columns; 2020-01-03 to 2020-01-07; put in date order; "
        "prices turned into percent returns"
    )
    np.testing.assert_allclose(
        returns(PRICES, scale=0.01, last=2).values, [[-0.1, 0.2], [0, -0.05]], atol=1e-14
    )
    assert returns(PRICES, kind="returns").values[0].tolist() == [100, 50]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ("Date,Open,Close,Volume,Adj Close,High", ("Adj Close",)),
        ("Date,Open,Low,Volume,Close/Last,High", ("Close/Last",)),
        ("Index,X.Open,X.Close,X.Volume,X.Adjusted,X.High", ("X.Adjusted",)),
        ("Price,Open,Low,Volume,Close,High\nTicker,X,X,X,X,X\nDate,,,,,", ("Close",)),
        ("Price,Open,Open,Volume,Close,Volume\nTicker,X,Y,Y,X,X\nDate,,,,,", ("X",)),
    ],
)
def test_quotes_give_one_asset_from_the_closing_price(returns, header, names):
    data = returns(f"{header}\n2020-01-06,1,2,900,99,5\n2020-01-03,1,2,0,110,5\n2020-01-02,1,2,70,100,5\n")
    np.testing.assert_allclose(data.values, [[10], [-10]])
    assert data.names == names


def columns(**series):
    return pd.DataFrame(series).to_csv(index=False)


NOISE = np.random.default_rng(0).normal(size=(2, 60))
WALK = 30 * np.cumprod(1 + NOISE[1] / 100)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (columns(A=NOISE[0], B=WALK), "B looks like prices"),
        (columns(A=NOISE[0], Mois=np.arange(60) % 12 + 1), "Mois looks like prices or counts"),
        (columns(A=1 + NOISE[0] / 100, B=1 + NOISE[1] / 100), "gross returns"),
        (columns(A=np.abs(NOISE[0]), B=np.abs(NOISE[1])), "do not move like prices"),
        ("A,B\n1%,0.02\n-2%,-0.01\n", "A has percent signs but B has none"),
        (columns(A=WALK, Volume=1e5 + NOISE[0]), "Volume looks like a count"),
    ],
    ids=range(6),
)
def test_neither_prices_nor_returns_asks_for_the_kind(returns, text, reason):
    with pytest.raises(InputError, match=f"{reason}.*data.kind=returns"):
        returns(text)
    assert len(returns(text, kind="returns").values) == text.count("\n") - 1


def test_years_with_a_fraction_are_no_asset(returns):
    years = 2000 + np.arange(60)[::-1] / 12
    expected = returns(columns(A=WALK[::-1])).fingerprint
    assert returns(columns(Year=years, A=WALK)).fingerprint == expected
    with pytest.raises(InputError, match=r"data\.index=true"):
        returns(columns(When=years, A=WALK))
    assert returns(columns(When=years, A=WALK), index=True).fingerprint == expected


def test_a_risk_free_rate_is_a_return(returns):
    rate = 0.3 + WALK / 1000
    assert np.array_equal(returns(columns(Market=NOISE[0], RF=rate)).values[:, 1], rate)


@pytest.mark.parametrize("price", [0, -37.6])
def test_one_bad_price_does_not_turn_prices_into_returns(returns, price):
    with pytest.raises(InputError, match=f"line 12, column 'B': the price {price} is not positive"):
        returns(columns(A=WALK, B=np.where(np.arange(60) == 10, price, WALK)))


def test_gaps_in_prices(returns):
    holiday = PRICES.replace("2020-01-06", "2020-01-04,.,.\n2020-01-06")
    np.testing.assert_allclose(returns(holiday).values, CHANGES, atol=1e-12)
    # The move across a gap is not lost: it comes with the next known price.
    gap = PRICES.replace("110,45", "110,")
    np.testing.assert_allclose(returns(gap, missing="zero").values[:, 1], [0, 8, -5])


GAPS = "A,B,C\n1.5,{},-1\n-2,0.5,2\n3,-1.5,0.25\n"


@pytest.mark.parametrize("gap", ["", "NA", "#N/A", "nan", "null", "-", "#DIV/0!", "-99.99", "-999"])
def test_each_policy_for_gaps(returns, gap):
    text = GAPS.format(gap)
    dropped = returns(text)
    assert dropped.values.tolist() == [[-2, 0.5, 2], [3, -1.5, 0.25]]
    assert "dropped 1 incomplete row of 3" in dropped.summary
    narrow = returns(text, missing="drop_columns")
    assert (narrow.values[0].tolist(), narrow.names) == ([1.5, -1], ("A", "C"))
    assert "dropped 1 incomplete column (B)" in narrow.summary
    assert returns(text, missing="zero").values[0].tolist() == [1.5, 0, -1]
    if gap.startswith("-9"):
        assert returns(text, missing="keep").values[0, 1] == float(gap)
    else:
        with pytest.raises(InputError, match="line 2, column 'B': there is no number to keep"):
            returns(text, missing="keep")


def test_the_code_for_a_gap_is_known_in_fractions_and_float32(returns, tmp_path):
    assert len(returns("A,B\n0.01,-0.9999\n-0.02,0.01\n0.03,-0.02\n").values) == 2
    np.save(tmp_path / "r.npy", np.array([[1.5, -99.99], [-2, 1], [3, -2]], dtype=np.float32))
    assert len(returns(tmp_path / "r.npy").values) == 2
    assert len(returns(GAPS.format(-99.98)).values) == 3


def test_losing_over_half_the_rows_needs_a_decision(returns):
    text = "A,B,C\n1,,1\n-1,,\n2,,-1\n1.5,-1,2\n-2,2,-1\n"
    with pytest.raises(InputError, match=r"3 of 5 rows.*B \(3\), C \(1\).*drop_columns.*data.last=2"):
        returns(text)
    for choice in ({"missing": "drop_rows"}, {"last": 2}):
        assert returns(text, **choice).values.tolist() == [[1.5, -1, 2], [-2, 2, -1]]
    assert returns(text, columns=["A", "C"]).values.shape == (4, 2)


def test_columns_by_name_or_count(returns):
    text = "Date,A,7203,C\n2020-01-02,1.5,-2,3\n2020-01-03,-4,5,-6.5\n"
    assert returns(text, columns=2).names == ("A", "7203")
    assert returns(text, columns="c").values.tolist() == [[3], [-6.5]]
    assert returns(text, columns=[7203, "A"]).values.tolist() == [[-2, 1.5], [5, -4]]
    for wanted, message in ((4, "has 3 columns"), (["CC"], "Did you mean 'C'"), (["A", "a"], "twice")):
        with pytest.raises(InputError, match=message):
            returns(text, columns=wanted)


def test_the_fingerprint_follows_the_numbers_alone(returns):
    plain = returns("A,B\n1.5,0\n-2,-1\n").fingerprint
    assert returns("X;Y\n1,5;-0,0\n-2;-1\n").fingerprint == plain
    assert returns("A,B\n1.5,0\n-2,-1.000001\n").fingerprint != plain
    assert returns("A\n1.5\n0\n-2\n-1\n").fingerprint != plain


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *[("kind", "price"), ("missing", "drop"), ("scale", 0), ("scale", float("nan")), ("scale", "2")],
        *[("last", 1), ("last", 2.5), ("section", 0), ("columns", []), ("columns", True), ("classes", [1])],
        *[("classes", [1, 1]), ("classes", 3), ("normalize", None), ("encoding", "klingon"), ("path", "")],
    ],
)
def test_a_bad_option_is_refused_by_name(key, value):
    with pytest.raises(InputError, match=f"data.{key}"):
        DataOptions(**{key: value})


def test_options_and_names_of_the_other_kind_of_data_are_refused(returns):
    with pytest.raises(InputError, match=r"data\.classes does not apply"):
        load_returns("sp500", DataOptions(classes=[1, 2]))
    with pytest.raises(InputError, match="Choose from: digits, mnist, rcv1"):
        load_labelled("sp500")
    with pytest.raises(InputError, match="problem=classification"):
        returns("1 1:0.5\n-1 2:1\n")
