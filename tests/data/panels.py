"""One panel of prices, written in the layouts that vendors and libraries use."""

import io
import re
import shlex
from dataclasses import dataclass

import numpy as np
import pandas as pd

from npag.lab.commands.preview import _value

TICKERS = [
    *(
        "AAPL",
        "BRK-B",
        "BF.B",
        "LOW",
        "OPEN",
        "CLOSE",
        "HIGH",
        "NA",
        "T",
        "7203",
        "0700.HK",
        "^GSPC",
        "BTC-USD",
    ),
    *("Close Brothers", "Open Text", "Price (T. Rowe)", "Société Générale", "VOL", "EURUSD=X", "TRUE", "ID"),
]
FIELDS = ["Open", "High", "Low", "Close", "Volume"]


@dataclass
class Panel:
    quotes: dict[str, pd.DataFrame]

    @property
    def closes(self):
        return pd.DataFrame({name: own["Close"] for name, own in self.quotes.items()}).rename_axis("Date")

    @property
    def returns(self):
        return 100 * self.closes.dropna().pct_change().iloc[1:]

    @property
    def by_ticker(self):
        return pd.concat(self.quotes, axis=1, names=["Ticker", "Price"], sort=True).rename_axis("Date")

    @property
    def by_field(self):
        return self.by_ticker.swaplevel(axis=1).sort_index(axis=1)

    @property
    def long(self):
        return pd.concat(self.quotes, names=["Ticker", "Date"]).reset_index()


def quotes(rng, days, level=None):
    """Each day is a path of prices, so its low and high are real ones."""
    steps = rng.normal(0, rng.uniform(0.003, 0.03) / 4, (len(days), 16))
    level = level or 10 ** rng.uniform(0.5, 4)
    path = (level * np.exp(np.cumsum(steps).reshape(steps.shape))).round(4)
    volume = (10 ** rng.uniform(5, 7) * rng.lognormal(0, 0.4, len(days))).round()
    columns = [path[:, 0], path.max(axis=1), path.min(axis=1), path[:, -1], volume]
    return pd.DataFrame(dict(zip(FIELDS, columns, strict=True)), index=days.rename("Date"))


def random_panel(rng, assets=None):
    days = pd.date_range("2021-03-01", periods=int(rng.choice([28, 60, 400])))
    level, found = rng.choice([None, None, 100]), {}
    for name in rng.choice(TICKERS, assets or rng.integers(2, 6), replace=False).tolist():
        own = days if rng.random() < 0.2 else days[days.day_of_week < 5]
        own = own[rng.integers(3) if rng.random() < 0.3 else 0 :]
        found[name] = quotes(
            rng, own.delete(rng.integers(3, len(own) - 1)) if rng.random() < 0.2 else own, level
        )
    return Panel(found)


def saved(write, **options):
    write(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def flat(frame, form):
    return frame.set_axis([form.format(*pair) for pair in frame.columns], axis=1)


def failed(panel):
    gone = pd.DataFrame(np.nan, panel.closes.index, ["Adj Close", *FIELDS])
    return Panel(panel.quotes | {"GONE": gone})


def blocks(panel):
    parts = [own[["Close", "Volume"]].reset_index().astype({"Date": str}) for own in panel.quotes.values()]
    body = pd.concat([part.set_axis(["Date", "PX_LAST", "PX_VOLUME"], axis=1) for part in parts], axis=1)
    return ",".join(f"{name},," for name in panel.quotes) + "\n" + body.to_csv(index=False)


def in_polish(frame):
    names = ["Otwarcie", "Najwyzszy", "Najnizszy", "Zamkniecie", "Wolumen"]
    return frame.rename(columns=dict(zip(FIELDS, names, strict=True)))


def stamped(frame, zone):
    return frame.set_axis((frame.index + pd.Timedelta(hours=16)).tz_localize(zone))


ZONES = ["Asia/Tokyo", "America/New_York", "UTC", "Australia/Sydney", "Pacific/Honolulu"]
# Each gives a file's content, or a folder's.
LAYOUTS = {
    "wide": lambda p: p.closes.to_csv(),
    "wide, newest first, a row twice": lambda p: pd.concat([p.closes, p.closes[-1:]])[::-1].to_csv(),
    "wide, Feather": lambda p: saved(p.closes.reset_index().to_feather),
    "wide, with codes": lambda p: p.closes.to_csv().replace(
        "\n", "\nCode" + ",905001" * len(p.quotes) + "\n", 1
    ),
    "by field": lambda p: p.by_field.to_csv(),
    "by ticker": lambda p: p.by_ticker.to_csv(),
    "by field, one failed": lambda p: failed(p).by_field.to_csv(),
    "by ticker, one failed": lambda p: failed(p).by_ticker.to_csv(),
    "closes, one failed": lambda p: failed(p).by_field[["Close"]].to_csv(),
    "close and volume": lambda p: p.by_field[["Close", "Volume"]].to_csv(),
    "by field, merged cells": lambda p: saved(p.by_field.to_excel),
    "by ticker, merged cells": lambda p: saved(failed(p).by_ticker.to_excel),
    "by field, Parquet": lambda p: saved(p.by_field.to_parquet),
    "closes, Parquet": lambda p: saved(p.by_field[["Close"]].to_parquet),
    "by ticker, in Polish": lambda p: in_polish(p.by_ticker).to_csv(),
    "Close_AAA": lambda p: flat(p.by_field, "{}_{}").to_csv(),
    "AAA.Close": lambda p: flat(p.by_ticker, "{}.{}").to_csv(),
    "a date for each asset": blocks,
    "long": lambda p: p.long.to_csv(index=False),
    "long, by date": lambda p: p.long.sort_values("Date")[["Date", "Close", "Ticker"]].to_csv(),
    "long, shuffled": lambda p: p.long.sample(frac=1, random_state=0).to_csv(
        sep=";", decimal=",", index=False
    ),
    "long, Stata": lambda p: saved(p.long.to_stata, write_index=False, version=118),
    "long, in Polish": lambda p: in_polish(p.long).to_csv(index=False),
    "melted": lambda p: p.long.melt(["Date", "Ticker"]).to_csv(index=False),
    "folder": lambda p: {name: own.to_csv() for name, own in p.quotes.items()},
    "folder, in Polish": lambda p: {name: in_polish(own)[::-1].to_csv() for name, own in p.quotes.items()},
    "folder, in several time zones": lambda p: {
        name: stamped(own, zone).to_csv() for (name, own), zone in zip(p.quotes.items(), ZONES, strict=False)
    },
}


def advice(message):
    """The settings that a message offers, as a shell and then Hydra would read them."""
    words = re.findall(r"""("data\.\w+=[^"]+"|data\.\w+=(?:\[.*?\]|[\w.-]*\w))""", str(message))
    words = [shlex.split(word)[0] for word in words]
    return [{word.partition("=")[0].removeprefix("data."): _value(word)} for word in words]
