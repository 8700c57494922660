"""Market data with the faults that downloads have, and the advice that messages give."""

import numpy as np
import pandas as pd
import pytest

from npag.errors import InputError
from tests.data.panels import advice, quotes, saved

DAYS = pd.bdate_range("2024-01-02", periods=24, name="Date")
QUOTES = {
    name: quotes(np.random.default_rng(seed), DAYS, level)
    for seed, (name, level) in enumerate({"AAA": 100, "BBB": 50, "CCC": 200}.items())
}
PRICES = pd.DataFrame({name: own["Close"] for name, own in QUOTES.items()})
RETURNS = 100 * PRICES.pct_change()[1:]
LONG = PRICES.reset_index().melt("Date", var_name="ticker", value_name="close")


def changed(frame, row, column, value):
    frame = frame.astype(object)
    frame.iloc[row, column] = value
    return frame


def crsp():
    frame = (RETURNS / 100).reindex(DAYS).astype(object).fillna("C").set_axis([10001, 10002, 10003], axis=1)
    frame = frame.reset_index().melt("Date", var_name="PERMNO", value_name="RET")[["PERMNO", "Date", "RET"]]
    return frame.assign(
        Date=frame["Date"].dt.strftime("%Y%m%d"),
        TICKER=LONG["ticker"],
        RCRDDT=np.where(frame.index % 20 == 3, "20240301", ""),
        PRC=LONG["close"] * np.where(frame.index % 7, 1, -1),
        RETX=frame["RET"],
        SHROUT=1000 + frame.index // 12,
        vwretd=np.tile(np.sin(np.arange(24)) / 100, 3),
    )


def test_crsp_with_its_codes(returns):
    data = returns(crsp().to_csv(index=False), scale=100)
    np.testing.assert_allclose(data.values, RETURNS)
    assert data.names == tuple(PRICES) and "such as C taken as missing" in data.summary
    by_price = returns(crsp().to_csv(index=False), field="PRC", asset_column="PERMNO")
    np.testing.assert_allclose(by_price.values, RETURNS)
    assert by_price.names == ("10001", "10002", "10003")
    coded = changed(changed(crsp(), 5, 2, -66.0), 30, 2, "B").to_csv(index=False)
    np.testing.assert_allclose(returns(coded, scale=100).values, RETURNS.drop(DAYS[[5, 6]]))
    one = crsp()[:24][["PERMNO", "Date", "RET"]].to_csv(index=False)
    np.testing.assert_allclose(returns(one, scale=100).values, RETURNS[["AAA"]])


def test_crsps_codes_are_returns_in_a_file_of_percent(returns):
    assert returns(changed(RETURNS, 3, 1, -66.0).to_csv()).values[3, 1] == -66


def test_a_coin_beside_stocks_loses_no_move(returns):
    days = pd.date_range("2024-01-01", periods=40)
    coin = pd.Series(100 * 1.01 ** np.arange(40), days)
    frame = pd.DataFrame({"COIN": coin, "STOCK": (coin / 2)[days.day_of_week < 5]})
    data = returns(frame.to_csv())
    np.testing.assert_allclose(np.prod(1 + data.values / 100, axis=0), 1.01**39)
    assert "passing over 10 rows without a price for STOCK" in data.summary
    assert returns(frame.to_csv(), last=7).values.tolist() == data.values[-7:].tolist()


def test_zeros_before_a_listing_and_a_column_of_codes(returns):
    text = changed(PRICES, slice(4), 1, 0).to_csv()
    np.testing.assert_allclose(returns(text).values, RETURNS[4:])
    np.testing.assert_allclose(returns(text, last=5).values, RETURNS[-5:])
    data = returns(RETURNS.assign(BBB=-99.99).to_csv())
    assert data.names == ("AAA", "CCC") and "empty column (BBB)" in data.summary


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/New_York"])
@pytest.mark.parametrize("hour", [0, 8, 22])
def test_dates_are_shown_as_the_file_has_them(returns, zone, hour):
    frame = PRICES.set_axis((DAYS + pd.Timedelta(hours=hour)).tz_localize(zone))
    for content in (frame.to_csv(), saved(frame.to_parquet)):
        data = returns(content)
        assert "; 2024-01-03" in data.summary and data.dates[0] == DAYS[1] + pd.Timedelta(hours=hour)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (changed(PRICES, slice(5, None), 0, 1.0).to_csv(), "line 7, column 'AAA': the price is 1/\\d"),
        (changed(LONG, 30, 2, 5000.0)[::-1].to_csv(), "line 43, column 'BBB': the price is [\\d.]+ times"),
        (changed(RETURNS, 2, 1, -150).to_csv(), "line 4, column 'BBB': the return -150 is below -100%"),
        (
            changed(RETURNS / 100, 2, 1, -1.5).to_csv(),
            "line 4, .* -1.5 is below -100%, if these are fractions",
        ),
    ],
    ids=range(4),
)
def test_an_impossible_value_is_kept_with_a_warning(returns, text, warning):
    for _ in ("parsed", "cached"):
        with pytest.warns(UserWarning) as caught:
            data = returns(text)
        assert pd.Series([str(caught[0].message), data.summary]).str.contains(warning).all()
        assert len(data.values) == 23


def reused_ticker():
    frame = LONG.assign(permno=LONG["ticker"].map({"AAA": 11, "BBB": 12, "CCC": 13}))
    frame["ticker"] = np.where(frame["Date"] < DAYS[12], frame["ticker"], np.roll(frame["ticker"], 24))
    return frame[["permno", "Date", "ticker", "close"]]


def ranked():
    """A list of the dearest assets, whose places change hands."""
    frame = LONG.assign(close=LONG["close"] / LONG.groupby("ticker")["close"].transform("first") * 100)
    return frame.assign(rank=frame.groupby("Date")["close"].rank(method="first").astype(int)).iloc[
        :, [0, 3, 1, 2]
    ]


def in_utc():
    zones = {"AAA": "Asia/Tokyo", "BBB": "Europe/Paris", "CCC": "America/New_York"}
    stamps = [DAYS.tz_localize(zone).tz_convert("UTC") for zone in zones.values()]
    return LONG.assign(Date=stamps[0].append(stamps[1:]))


AAA = QUOTES["AAA"]
CHANGES = LONG.groupby("ticker")["close"].pct_change()
# A file, the options given, the place of the right advice among those offered, and the answer.
STOPS = {
    "no header": (AAA.to_csv(header=False), {}, 0, RETURNS[["AAA"]]),
    "a volume among prices": (PRICES.assign(Stück=AAA["Volume"]).to_csv(), {}, 0, RETURNS),
    "a volume, though prices were promised": (
        PRICES.assign(V=AAA["Volume"]).to_csv(),
        {"kind": "prices"},
        0,
        RETURNS,
    ),
    "a spread among prices": (PRICES.assign(**{"A, B": np.linspace(-3, 5, 24)}).to_csv(), {}, 0, RETURNS),
    "a price among returns": (RETURNS.assign(Index=PRICES["AAA"]).to_csv(), {}, 0, RETURNS),
    "an asset beside a quote": (
        AAA[["Close", "Volume"]].assign(B=PRICES["BBB"]).to_csv(),
        {},
        0,
        RETURNS[["AAA"]],
    ),
    "tickers named as fields": (PRICES.set_axis(["OPEN", "LOW", "CLOSE"], axis=1).to_csv(), {}, 1, RETURNS),
    "a return without its name": (
        AAA.assign(Chg=RETURNS["AAA"])[1:].to_csv(),
        {"kind": "returns"},
        1,
        RETURNS[["AAA"]],
    ),
    "a corrected row": (pd.concat([PRICES[5:6] * 1.01, PRICES[::-1]]).to_csv(), {}, 1, RETURNS),
    "a bad date, newest first": (PRICES[::-1].to_csv().replace("2024-01-10", "soon"), {}, 1, RETURNS),
    "a bad date in a long table": (LONG.to_csv().replace("2024-01-10", "soon"), {}, 0, RETURNS),
    "a bad cell": (changed(PRICES.assign(D=PRICES["AAA"]), 3, 3, "oops").to_csv(), {}, 0, RETURNS),
    "tickers that change hands": (reused_ticker().to_csv(index=False), {}, 0, RETURNS),
    "a rank beside the ticker": (ranked().to_csv(index=False), {}, 0, RETURNS),
    "a return and a price, neither called so": (
        LONG.assign(r1m=100 * CHANGES).rename(columns={"close": "p"}).to_csv(index=False),
        {},
        0,
        RETURNS,
    ),
    "the market's return": (
        LONG.assign(Return=np.tile(RETURNS.mean(axis=1).reindex(DAYS), 3)).to_csv(index=False),
        {},
        0,
        RETURNS,
    ),
    "returns on two calendars": (
        LONG.assign(ret=CHANGES).drop(index=range(2, 24, 4)).to_csv(index=False),
        {},
        0,
        100 * PRICES.drop(DAYS[2::4]).pct_change()[1:],
    ),
    "an asset whose name holds a ticker": (
        pd.concat(
            [AAA.add_prefix("C."), QUOTES["BBB"].add_prefix("F."), PRICES["CCC"].rename("GSPC")], axis=1
        ).to_csv(),
        {},
        0,
        RETURNS[["AAA", "BBB"]],
    ),
    "numbered periods": (
        LONG.assign(Date=LONG.index % 24)
        .rename(columns={"Date": "k"})
        .sort_values("k", kind="stable")
        .to_csv(index=False),
        {},
        2,
        RETURNS,
    ),
    "a late listing": (changed(PRICES, slice(16), 1, np.nan).to_csv(), {}, 3, RETURNS[16:]),
    "a monthly price": (
        changed(PRICES, np.arange(24) % 4 > 0, 1, np.nan).to_csv(),
        {},
        2,
        100 * PRICES[::4].pct_change()[1:],
    ),
    "flat names in another language": (
        pd.concat(
            [
                own.iloc[:, :4].set_axis(
                    [f"{name} {field}" for field in ("Erst", "Hoch", "Tief", "Schluss")], axis=1
                )
                for name, own in QUOTES.items()
            ],
            axis=1,
        ).to_csv(),
        {},
        0,
        RETURNS,
    ),
}


@pytest.mark.parametrize(("text", "given", "place", "expected"), STOPS.values(), ids=STOPS)
def test_following_the_advice_gives_the_right_answer(returns, text, given, place, expected):
    with pytest.raises(InputError) as stop:
        returns(text, **given)
    np.testing.assert_allclose(returns(text, **given | advice(stop.value)[place]).values, expected)


UNIX = DAYS.as_unit("ms").astype("int64")
HOURS = pd.DatetimeIndex([day + pd.Timedelta(hours=hour) for day in DAYS[:6] for hour in (9, 10, 11, 12)])
MONTHS = pd.date_range("2001-05-01", periods=24, freq="MS")
BY_ASSET = pd.concat(QUOTES, names=["Ticker"])
# A file that needs no option, and the assets in it.
READ = {
    "Unix time, long": (LONG.assign(Date=np.tile(UNIX, 3)).rename(columns={"Date": "w"}).to_csv(), [*PRICES]),
    "Unix time, last and newest first": (PRICES.assign(ts=UNIX // 1000)[::-1].to_csv(index=False), [*PRICES]),
    "Unix time beside dates": (PRICES.assign(ts=UNIX + 60_000).to_csv(), [*PRICES]),
    **{
        f"a time such as {clock}": (
            AAA.assign(Day=HOURS.strftime("%Y%m%d"), Time=HOURS.strftime(clock))[::-1].to_csv(index=False),
            ["AAA"],
        )
        for clock in ("%H%M%S", "%H%M", "%H:%M")
    },
    "months by name": (
        PRICES.assign(Y=MONTHS.year, M=MONTHS.strftime("%b"))[::-1].to_csv(index=False),
        [*PRICES],
    ),
    "merged tickers": (saved(BY_ASSET.to_excel), [*PRICES]),
    "merged dates": (saved(BY_ASSET.swaplevel().sort_index().to_excel), [*PRICES]),
    "a row for each field": (pd.concat(QUOTES, axis=1).stack().to_csv(), [*PRICES]),
    "a cumulative return": (
        LONG.assign(cum_return=CHANGES.groupby(LONG["ticker"]).cumsum()).to_csv(index=False),
        [*PRICES],
    ),
    "an adjusted close that one asset lacks": (
        LONG.assign(adj_close=LONG["close"].where(LONG["ticker"] != "BBB")).to_csv(index=False),
        [*PRICES],
    ),
    **{
        name: (AAA.mul(np.repeat([4, 1], 12), axis=0).assign(**{name: AAA["Close"]}).to_csv(), ["AAA"])
        for name in ("closeadj", "Adjusted Price")
    },
    "an hour of closing for each asset": (
        LONG.assign(Time=LONG["ticker"].map({"AAA": 1600, "BBB": 1730, "CCC": 1500})).to_csv(index=False),
        [*PRICES],
    ),
    "a price in other money": (AAA.assign(InflationAdjustedPrice=PRICES["BBB"]).to_csv(), ["AAA"]),
    "an average for each ticker": (
        LONG.to_csv(index=False) + "Average,AAA,1\nAverage,BBB,2\nAverage,CCC,3\n",
        [*PRICES],
    ),
    "closes and their indicators": (
        PRICES.add_suffix("_Close").join(PRICES.cummax().add_suffix("_top")).to_csv(),
        [*PRICES],
    ),
    "a month's name beside whole dates": (PRICES.assign(M=MONTHS.strftime("%b")).to_csv(), [*PRICES]),
    "a last ticker called SUM": (LONG.replace("CCC", "SUM").set_index("ticker").to_csv(), [*PRICES]),
    "portfolios named like quotes": (
        RETURNS[["AAA", "BBB", "CCC", "BBB", "AAA"]]
        .set_axis(["Low Vol", "Low Price", "High Vol", "High Price", "Market"], axis=1)
        .to_csv(),
        ["AAA", "BBB", "CCC", "BBB", "AAA"],
    ),
}


@pytest.mark.parametrize(("content", "assets"), READ.values(), ids=READ)
def test_a_layout_is_read_with_no_option(returns, content, assets):
    np.testing.assert_allclose(returns(content).values, RETURNS[assets])


def test_an_asset_may_have_only_the_field_that_is_used(returns):
    frame = PRICES.add_suffix("_Close").assign(AAA_Volume=AAA["Volume"], BBB_Volume=QUOTES["BBB"]["Volume"])
    np.testing.assert_allclose(returns(frame.to_csv(), field="Close").values, RETURNS)


def test_tables_that_no_option_can_mend_are_refused(returns):
    with pytest.raises(InputError, match="no two of AAA, BBB, CCC have a number on the same date"):
        returns(in_utc().pivot(index="Date", columns="ticker", values="close").to_csv())
    with pytest.raises(InputError, match="'Ticker' holds categories"):
        returns(BY_ASSET.droplevel("Date").to_csv())
    with pytest.raises(InputError, match="no, m could name the rows of a long table"):
        returns(
            pd.DataFrame({"r": CHANGES, "no": LONG.index // 24 + 10001, "m": LONG.index % 24 + 420}).to_csv()
        )


def test_an_eastern_midnight_in_utc_is_warned_of(returns):
    with pytest.warns(UserWarning, match="AAA, BBB is stamped late on Sundays"):
        returns(in_utc().to_csv(index=False))


def test_columns_that_come_in_twins_are_warned_of(returns):
    frame = pd.concat([PRICES.add_suffix("(P)"), 7 * PRICES.add_suffix("(RI)")], axis=1).sort_index(axis=1)
    with pytest.warns(UserWarning, match="moves as one with a neighbour"):
        returns(frame.to_csv())


def test_assets_are_never_chained_into_one(returns):
    np.testing.assert_allclose(returns(LONG.to_csv(index=False), dates="ignore").values, RETURNS)
    with pytest.raises(InputError, match="different dates"):
        returns(LONG[3:].to_csv(index=False), dates="ignore")
    with pytest.raises(InputError, match=r"Unknown data\.columns entry 'close'"):
        returns(LONG.to_csv(index=False), columns=["close"])
    with pytest.raises(InputError, match="jumps where 'ticker' changes from 'AAA' to 'BBB'"):
        returns(pd.concat([LONG[:12], LONG[36:48]]).to_csv(index=False))
    with pytest.raises(InputError, match=r"data\.asset_column") as stop:
        returns(LONG[["Date", "close"]].to_csv(index=False))
    assert "duplicates" not in str(stop.value)


def test_hours_are_not_assets(returns):
    own = quotes(np.random.default_rng(0), pd.date_range("2020", periods=240, freq="8h"))
    frame = own.assign(Hour=own.index.hour).set_axis(own.index.date)
    with pytest.raises(InputError, match="look like one asset's"):
        returns(frame.to_csv())


def test_assets_are_chosen_by_their_own_names(returns, save):
    grid = pd.concat(QUOTES, axis=1).swaplevel(axis=1).to_csv()
    folder = [save(own.to_csv(), f"folder/{name}.csv") for name, own in QUOTES.items()][-1].parent
    for content in (grid, LONG.to_csv(), folder):
        np.testing.assert_allclose(returns(content, columns=["CCC", "aaa"]).values, RETURNS[["CCC", "AAA"]])
        assert returns(content, exclude="BBB").names == ("AAA", "CCC")
        with pytest.raises(InputError, match=r"Unknown data\.exclude entry 'BBC'"):
            returns(content, exclude=["BBC"])
    for content in (grid, folder):
        np.testing.assert_allclose(
            returns(content, field="open").values[:, 0], 100 * AAA["Open"].pct_change()[1:]
        )
    assert returns(grid, columns=["Close AAA", "Low BBB"]).names == ("Close AAA", "Low BBB")


def test_a_folder_with_clutter_a_failed_download_and_a_fault(returns, save):
    folder = [save(own.to_csv(), f"folder/{name}.csv") for name, own in QUOTES.items()][-1].parent
    for name, content in {".DS_Store": b"\0", "README.md": "# Prices", "GONE.csv": "Date,Close\n"}.items():
        save(content, f"folder/{name}")
    assert "a folder of 3 files; " in (data := returns(folder)).summary and "(GONE.csv)" in data.summary
    save(changed(QUOTES["BBB"], 3, 3, "oops").to_csv(), "folder/BBB.csv")
    with pytest.raises(InputError, match=r"folder/BBB\.csv, line 5, column 'Close'") as stop:
        returns(folder)
    assert returns(folder, **advice(stop.value)[-1]).names == ("AAA", "CCC")
    save(QUOTES["BBB"][:7].to_csv(date_format="%d/%m/%Y"), "folder/BBB.csv")
    with pytest.raises(InputError, match="day or its month first") as stop:
        returns(folder, missing="drop_rows")
    np.testing.assert_allclose(
        returns(folder, missing="drop_rows", **advice(stop.value)[0]).values, RETURNS[:6]
    )


def test_rows_take_weights(returns):
    data = returns(RETURNS.assign(p=np.arange(23))[::-1].to_csv(), weights="p", last=5)
    assert (data.names, data.weights.tolist()) == (tuple(PRICES), [18, 19, 20, 21, 22])
    assert data.fingerprint != returns(RETURNS.to_csv(), last=5).fingerprint
    with pytest.raises(InputError, match=r"line 2, column 'p': data\.weights cannot be negative"):
        returns(RETURNS.assign(p=-1.0).to_csv(), weights="p")


@pytest.mark.parametrize("at", [1, 2, 3])
def test_a_blank_line_within_a_header_of_several_rows_changes_nothing(returns, at):
    lines = pd.concat(QUOTES, axis=1).swaplevel(axis=1).to_csv().splitlines()
    data = returns("\n".join([*lines[:at], "  ", *lines[at:]]))
    assert data.names == tuple(PRICES)
    np.testing.assert_allclose(data.values, RETURNS)


def test_an_accent_stored_in_two_ways_names_one_asset(returns):
    text = LONG.to_csv().replace("BBB", "Nestl\u00e9").replace("Nestl\u00e9", "Nestle\u0301", 9)
    assert returns(text).names == ("AAA", "Nestl\u00e9", "CCC")
