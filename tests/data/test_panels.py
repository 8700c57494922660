"""Seeded properties: every layout of a panel gives its returns, at once or by following the message."""

import numpy as np
import pandas as pd
import pytest

from npag.errors import InputError
from tests.data.panels import FIELDS, LAYOUTS, advice, in_polish, quotes, random_panel

SEEDS = 6
pytestmark = pytest.mark.filterwarnings("error")


def after_advice(returns, content, may_stop):
    """The first piece of advice must be the right one."""
    try:
        return returns(content)
    except InputError as error:
        assert may_stop, error
        return returns(content, **advice(error)[0])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_panel_in_any_layout(returns, save, layout):
    for seed in range(SEEDS):
        panel = random_panel(np.random.default_rng([seed, len(layout)]))
        content, expected = LAYOUTS[layout](panel), panel.returns
        if isinstance(content, dict):
            content = [save(text, f"{seed}/{name}.csv") for name, text in content.items()][-1].parent
        try:
            data = returns(content)
        except InputError as error:
            # A table whose every name is a field's leaves the choice to the user.
            is_awkward = "are named like one asset's quotes" in str(error)
            assert "Polish" in layout or is_awkward, f"seed {seed}: {error}"
            data = returns(content, **advice(error)[-1 if is_awkward else 0])
        assert sorted(data.names) == sorted(expected), f"seed {seed}"
        np.testing.assert_allclose(data.values, expected[list(data.names)], atol=1e-9, err_msg=f"seed {seed}")
        assert data.dates.tolist() == expected.index.to_pydatetime().tolist()


ONE_ASSET = {
    "Yahoo": lambda q: q.assign(**{"Adj Close": q["Close"], "Close": 1.02 * q["Close"], "Dividends": 0.0}),
    "Bloomberg": lambda q: q.set_axis(["PX_OPEN", "PX_HIGH", "PX_LOW", "PX_LAST", "PX_VOLUME"], axis=1),
    "Stooq": lambda q: q.set_axis(["<OPEN>", "<HIGH>", "<LOW>", "<CLOSE>", "<VOL>"], axis=1),
    "Alpha Vantage": lambda q: q.set_axis(
        [f"{k}. {name.lower()}" for k, name in enumerate(FIELDS, 1)], axis=1
    ),
    "Investing": lambda q: q.rename(columns={"Close": "Price"}).assign(Volume="1.2M", Change="0.5%"),
    "NSE": lambda q: q.assign(**{"Prev Close": q["Close"].shift(), "Last": q["Open"], "Symbol": "X"}),
    "with averages": lambda q: q.assign(mavg=q["Close"].rolling(5).mean(), up=q["High"].cummax()),
    "close and volume": lambda q: q[["Close", "Volume"]],
    "open and close": lambda q: q[["Open", "Close"]],
    "market value": lambda q: pd.DataFrame(
        {"price": q["Close"], "cap": 1e9 * q["Close"], "volume": q["Volume"]}
    ),
    "Polish": in_polish,
    "Polish, close and volume": lambda q: in_polish(q[["Close", "Volume"]]),
    "Polish, no volume": lambda q: in_polish(q[["Close", "Open", "High", "Low"]]),
    "Polish, open and close": lambda q: in_polish(q[["Open", "Close"]]),
}


@pytest.mark.parametrize("source", ONE_ASSET)
def test_one_assets_quotes_are_one_asset(returns, source):
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        own = quotes(rng, pd.bdate_range("2020-01-01", periods=rng.choice([80, 600])))
        data = after_advice(returns, ONE_ASSET[source](own).to_csv(), "Polish" in source)
        np.testing.assert_allclose(data.values, 100 * own[["Close"]].pct_change()[1:], atol=1e-9)


@pytest.mark.parametrize("rows", [12, 40, 500])
def test_assets_that_start_together_and_move_together_stay_assets(returns, rows):
    stops = 0
    for seed in range(10 * SEEDS):
        rng = np.random.default_rng(seed)
        steps = rng.normal(0, 0.01, (rows, rng.integers(2, 9))) + rng.normal(0, 0.01, (rows, 1))
        frame = pd.DataFrame(100 * np.exp(np.cumsum(steps, axis=0)), pd.bdate_range("2020", periods=rows))
        try:
            assert returns(frame.add_prefix("S").to_csv()).values.shape == (rows - 1, frame.shape[1])
        except InputError as error:
            assert advice(error)[-1] == {"layout": "wide"}
            stops += 1
    assert stops <= (SEEDS // 2 if rows < 20 else 0)
