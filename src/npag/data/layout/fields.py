"""The fields of a quote: what their names claim, whether the numbers agree, and which one to use."""

import re
from collections.abc import Sequence

from npag.data.dataset import listed
from npag.data.layout.evidence import FEWEST_ROWS, Evidence
from npag.data.options import DataOptions, setting
from npag.data.table import Table
from npag.errors import InputError

_ROLES = {
    "adjusted": r"adj(?:usted)?[ ._]*close|adjusted$"
    r"|^(?:adj(?:usted)?[ ._]*(?:closing[ ._]*)?price|close[ ._]*adj(?:usted)?)$",
    "close": r"close(?:/last)?",
    "open": "open",
    "high": "high",
    "low": "low",
    "volume": r"vol(?:ume)?",
    "return": r"ret(?:urns?)?",
    "last": "last|price",
}
PRICES = ("adjusted", "close", "last")
_WORD = "|".join(f"(?P<{role}>{words})" for role, words in _ROLES.items())
_BEFORE, _AFTER = r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z][a-z]))", r"(?:(?![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
_ANYWHERE = re.compile(f"{_BEFORE}(?i:{_WORD}){_AFTER}")
_SHAPES = [
    re.compile(rf"(?s)\W*(?P<field>(?i:{_WORD})){_AFTER}(?P<asset>.*)"),
    re.compile(rf"(?s)(?P<asset>.*?){_BEFORE}(?P<field>(?i:{_WORD}))\W*"),
]
AS_ASSETS = " If each column is an asset, set data.layout=wide."
_JOINTS = " _.:/|-*<>"


def role_of(name: str) -> str | None:
    found = {match.lastgroup for match in _ANYWHERE.finditer(name[:200])}
    return next((role for role in _ROLES if role in found), None)


def split_names(names: Sequence[str]) -> dict[str, dict[int, str]]:
    """For each asset, its columns and their fields, where names are such as `AAA.Close` or `Close_AAA`.

    All the names are split one way. An asset needs a price and one more field, so `Close Brothers` is none.
    """
    if not _ANYWHERE.search("\n".join(names)):
        return {}
    readings = []
    for shape in _SHAPES:
        assets: dict[str, dict[int, str]] = {}
        for column, name in enumerate(names):
            if match := shape.fullmatch(re.sub(r"^\d+[a-z]?\. ", "", name[:200])):
                assets.setdefault(match["asset"].strip(_JOINTS), {})[column] = match["field"]
        roles = {asset: set(map(role_of, fields.values())) for asset, fields in assets.items()}
        readings.append({a: assets[a] for a in assets if len(roles[a]) > 1 and roles[a] & set(PRICES)})
    return max(readings, key=lambda assets: (sum(map(len, assets.values())), -len(assets)))


def split_at(names: Sequence[str], field: str) -> dict[str, dict[int, str]]:
    """The same for a field that the user has named, in any language."""
    word, joint = re.escape(field), f"[{re.escape(_JOINTS)}]+"
    readings = []
    for shape in (f"{word}{joint}(.+)", f"(.+?){joint}{word}"):
        found = {column: re.fullmatch(shape, name, re.IGNORECASE) for column, name in enumerate(names)}
        readings.append({match[1]: {column: field} for column, match in found.items() if match})
    return max(readings, key=len)


def mentions(name: str, asset: str) -> bool:
    """Whether a column's name has the asset's as a word, as `C_SMA` has C and `GSPC` has not."""
    is_inside = bool(asset) and asset in name
    return is_inside and re.search(f"{_BEFORE}{re.escape(asset)}(?![A-Z]{{2}}|[a-z])", name) is not None


def numbers_agree(evidence: Evidence, fields: dict[int, str]) -> bool:
    """Whether columns with these names behave as one asset's. LOW and OPEN are tickers too."""
    at = {role_of(name): column for column, name in reversed(fields.items())}
    price = next(at[role] for role in ("close", "last", "adjusted") if role in at)
    if evidence.rows < FEWEST_ROWS:
        return len(at) > 2 or "volume" in at or "adjusted" in at
    if evidence.negative[price] > 0.1:
        return False

    def is_range(low: int, high: int) -> bool:
        is_flat = evidence.is_constant[low] and evidence.is_constant[high]
        return evidence.is_below(low, high) and bool(is_flat or evidence.are_tied(low, high))

    decisive = [
        "low" in at and "high" in at and is_range(at["low"], at["high"]),
        "volume" in at and evidence.is_count(at["volume"], price),
        "return" in at and (evidence.negative[at["return"]] > 0 or not evidence.is_steady[at["return"]]),
        at.get("adjusted", price) != price and evidence.are_parallel(price, at["adjusted"]),
    ]
    pairs = {"low": (at.get("low"), price), "high": (price, at.get("high"))}
    others = [
        is_range(*pairs[role]) if role in pairs else evidence.are_tied(column, price)  # type: ignore[arg-type]
        for role, column in at.items()
        if column != price
    ]
    return any(decisive) or all(others)


def choose_field(quotes: Table, options: DataOptions, *, is_long: bool = False) -> int:
    """The column to use among one asset's fields, which are in date order."""
    if options.field is not None:
        return quotes.find(options.field, "data.field")
    if len(quotes.names) == 1:
        return 0
    evidence, roles = Evidence(quotes.values), list(map(role_of, quotes.names))
    columns = range(len(roles))
    signed = [column for column in columns if evidence.negative[column] > 0.1]
    order = {
        "returns": ("return", *PRICES),
        "prices": PRICES,
        # A long table's returns usually hold the dividends and splits that its raw prices lack.
        "auto": ("adjusted", "return", "close", "last") if is_long else (*PRICES, "return"),
    }[options.kind]
    for role in order:
        named = [column for column in columns if roles[column] == role]
        if role != "return":  # yesterday's close is not today's
            lagged = [a for a in named if any(_is_lag(evidence, a, b) for b in columns if b != a)]
            named = [column for column in named if column not in lagged]
        elif options.kind == "auto":
            prices = [column for column in columns if roles[column] in PRICES]
            named = [a for a in named if not _spans_many_rows(evidence, a, prices)]
        words = [len(re.findall(r"[A-Z]+[a-z]*|[a-z]+", quotes.names[column])) for column in named]
        named = [column for column, own in zip(named, words, strict=True) if own == min(words)]
        if named and options.kind == "returns" and role != "return" and signed and named[0] not in signed:
            raise which_field(quotes, "data.kind=returns, but no field is called so", signed)
        if len(named) > 1:
            raise which_field(quotes, "several fields could hold the prices or returns", named)
        if named:
            return named[0]
    moving = [column for column in columns if not evidence.is_constant[column]]
    if len(moving) == 1 and evidence.rows >= FEWEST_ROWS:
        return moving[0]
    choices = likely(evidence)
    if is_long and options.kind != "prices" and len(roles) <= 100:
        changes = [a for a in signed if any(evidence.is_change(a, b) for b in choices)]
        choices = list(dict.fromkeys(changes + choices))
    raise which_field(quotes, "no field's name shows that it holds the prices or returns", choices)


def _spans_many_rows(evidence: Evidence, returns: int, prices: list[int]) -> bool:
    """Whether a return drifts, as the year's so far does, while a price beside it moves otherwise."""
    moving = [price for price in prices if evidence.move[price] > 0.002]
    is_smooth = evidence.rows >= 20 and evidence.roughness[returns] < 0.7
    return bool(moving and is_smooth and not any(evidence.is_change(returns, price) for price in moving))


def likely(evidence: Evidence) -> list[int]:
    """The columns that could be a return or a closing price, the likeliest first."""
    if bar := evidence.bar():
        inner = bar.inner[::-1]
        inner.sort(key=lambda a: any(evidence.follows(a, b) for b in bar.inner if b != a))
        others = [own for own in range(len(evidence.size)) if own not in (bar.low, bar.high, *inner)]
        return inner + [own for own in others if evidence.are_parallel(inner[0], own)]
    counts = evidence.counts().tolist()
    columns = [own for own, size in enumerate(evidence.size) if size > 0 and own not in counts]
    columns = sorted(columns, key=lambda own: (evidence.is_constant[own], evidence.is_whole[own]))
    return columns or list(range(len(evidence.size)))


def _is_lag(evidence: Evidence, a: int, b: int) -> bool:
    is_equal = evidence.now[:, a] == evidence.before[:, b]
    return bool(evidence.rows >= FEWEST_ROWS and is_equal.mean() > 0.9 and evidence.follows(a, b))


def which_field(quotes: Table, reason: str, columns: list[int], otherwise: str = "") -> InputError:
    names = quotes.called(columns)
    example = setting("field", names[0].removeprefix("column "))
    choices = f" It could be: {listed(names)}." if len(names) > 1 else ""
    return InputError(
        f"{quotes.where}: {reason}. Name the field to use, as in {example}.{choices}{otherwise}"
    )
