"""What the columns of a table with a row for each date are: assets, one asset's quotes, or both at once."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from npag.data.dataset import count, empty_columns, listed
from npag.data.layout import fields
from npag.data.layout.evidence import FEWEST_ROWS, Evidence
from npag.data.options import DataOptions, setting
from npag.data.table import Table
from npag.errors import InputError

# For each asset, its columns and the field that each holds.
Assets = dict[str, dict[int, str]]

_TUPLE = re.compile(r"""\((['"]?)(.*?)\1, (['"]?)(.*)\3\)""")  # how pandas stores a header of two rows


def by_asset(table: Table, options: DataOptions) -> Table:
    """A column for each asset."""
    if options.layout == "wide":
        return table
    header = table.header or _stored_header(table.names)
    assets = _quotes_by_option(table, header, options) or _by_header(table, header, options)
    # One field over the tickers, or one ticker over the fields, leaves the names to the other row.
    if not assets and not table.header:
        table = next((table.renamed(row) for row in header if len(set(row)) == len(row)), table)
    assets = assets or _by_names(table, options)
    if not assets and options.field is not None:
        assets = _by_field(table, header, str(options.field))
    if not assets and options.layout == "fields":
        raise InputError(
            f"{table.where}: say which field to use with data.field, such as Close for `Close AAA`."
        )
    if len(assets) > 1 or (assets and header and len(set(header[0])) > 1 < len(set(header[-1]))):
        return _one_field_each(table, assets, options)
    return _one_asset(table, options) if assets else table


def _stored_header(names: Sequence[str]) -> Sequence[Sequence[str]]:
    if not all(name.startswith("(") for name in names):
        return ()
    matches = [_TUPLE.fullmatch(name[:200]) for name in names]
    return [[match[group] for match in matches if match] for group in (2, 4)] if all(matches) else ()


def _quotes_by_option(table: Table, header: Sequence[Sequence[str]], options: DataOptions) -> Assets:
    is_column = options.field is not None and table.look_up(options.field) is not None
    is_grid = options.field is not None and any(list(row).count(str(options.field)) > 1 for row in header)
    if options.layout == "quotes" or (options.layout == "auto" and is_column and not is_grid):
        return {"": dict(enumerate(table.names))}
    return {}


def _by_header(table: Table, header: Sequence[Sequence[str]], options: DataOptions) -> Assets:
    """Two rows of the header cross: one has the assets, and the other their fields."""
    rows = [row for row in header if 1 < len(set(row)) < len(row)]
    readings = [
        _grouped(assets, names)
        for assets, names in permutations(rows[:4], 2)
        if len(set(zip(assets, names, strict=True))) == len(table.names)
    ]
    if not readings:
        return {}
    if options.field is not None:
        wanted = str(options.field)
        exact = [own for own in readings if wanted in _field_names(own)]
        readings = (
            exact
            or [own for own in readings if wanted.lower() in map(str.lower, _field_names(own))]
            or readings
        )
    evidence = Evidence(table.values)
    claims = [_claim(own) for own in readings]
    kinship = [_kinship(evidence, own) for own in readings]
    by_names, by_numbers = int(np.argmax(claims)), int(np.argmax(kinship))
    if len(readings) == 1 or (
        claims.count(claims[by_names]) == 1 and kinship[by_names] >= kinship[by_numbers]
    ):
        return readings[by_names]
    if kinship[by_numbers] - sorted(kinship)[-2] > 0.5:
        return readings[by_numbers]
    if not any(claims) and not any(kinship) and options.layout == "auto" and options.field is None:
        return {}  # portfolios sorted on two traits, say
    choices = " or ".join(f"({listed(_field_names(own))})" for own in readings[:2])
    best = _field_names(readings[by_names])
    example = next((name for role in fields.PRICES for name in best if fields.role_of(name) == role), best[0])
    if options.field is not None and claims.count(claims[by_names]) == 1:
        return readings[by_names]
    raise InputError(
        f"{table.where}: the header has two rows, and the fields could be {choices}. Name the field to use, "
        f"as in {setting('field', example)}.{fields.AS_ASSETS}"
    )


def _grouped(assets: Sequence[str], names: Sequence[str]) -> Assets:
    grouped: Assets = {}
    for column, (asset, name) in enumerate(zip(assets, names, strict=True)):
        grouped.setdefault(asset, {})[column] = name
    return grouped


def _field_names(assets: Assets) -> list[str]:
    return list(dict.fromkeys(name for own in assets.values() for name in own.values()))


def _claim(assets: Assets) -> float:
    """The share of the fields that are named as fields are, if one is a price or a return."""
    roles = list(map(fields.role_of, _field_names(assets)))
    return sum(map(bool, roles)) / len(roles) if {*fields.PRICES, "return"} & {*roles} else 0.0


def _kinship(evidence: Evidence, assets: Assets) -> float:
    """The share of the assets that have two prices which move as one, or a price and a volume."""
    groups = [list(own)[:8] for own in list(assets.values())[:20]]
    groups = [[column for column in own if evidence.move[column] > 0] for own in groups]
    if evidence.rows < FEWEST_ROWS or not any(groups):
        return 0.0

    def are_kin(a: int, b: int) -> bool:
        is_price = evidence.is_steady[a] and not (evidence.is_whole[a] and evidence.roughness[a] > 0.8)
        is_ordered = evidence.is_below(a, b) or evidence.is_below(b, a) or evidence.rows >= 100
        is_volume = evidence.is_whole[b] and not evidence.is_whole[a] and evidence.is_count(b, a)
        is_twin = (evidence.are_tied(a, b, 1.3) and is_ordered) or evidence.are_parallel(a, b)
        return bool(is_price and (is_twin or is_volume))

    return float(np.mean([any(are_kin(*pair) for pair in permutations(own, 2)) for own in groups if own]))


def _by_names(table: Table, options: DataOptions) -> Assets:
    assets = fields.split_names(table.names)
    if len(assets) == 1 and options.layout == "fields":
        return assets
    if not assets:
        return _closes_among_indicators(table) or _by_numbers(table)
    evidence = Evidence(table.values)
    claimed = {column for own in assets.values() for column in own}
    strays = [
        column
        for column, name in enumerate(table.names)
        if column not in claimed
        and evidence.size[column] > 0
        and not any(fields.mentions(name, asset) for asset in assets)
    ]
    first = next(iter(assets.values()))
    are_signed = all((evidence.negative[list(own)] > 0.1).all() for own in assets.values())
    is_open = evidence.rows >= FEWEST_ROWS and options.field is None and options.layout == "auto"
    may_be_assets = len(assets) == 1 or (is_open and (strays or are_signed))
    if may_be_assets and not any(fields.numbers_agree(evidence, own) for own in assets.values()):
        if strays or len(assets) > 1:
            names = listed(table.called(sorted(claimed)))
            table.notes.append(f"{names} taken as assets, not as quotes (data.layout)")
            return {}
        prices = [column for column, name in first.items() if fields.role_of(name) in fields.PRICES]
        reason = f"{listed(table.called(first))} are named like one asset's quotes, but do not move like them"
        raise fields.which_field(table, reason, prices, fields.AS_ASSETS)
    if options.field is not None and "" not in assets:  # an asset may have that field alone
        alone = fields.split_at(table.names, str(options.field))
        assets |= {asset: own for asset, own in alone.items() if asset not in assets}
    # Beside a whole quote, other columns are its averages and the like. Beside less, they may be assets.
    if len(assets) > 1 or len(first) < 4:
        others = [column for column in strays if _is_another_asset(evidence, column, claimed)]
        if others and options.field is None and options.layout == "auto":
            raise InputError(
                f"{table.where}: {listed(table.called(sorted(claimed)))} look like quotes, but "
                f"{listed(table.called(others))} like another asset's prices. Name the columns to use with "
                "data.columns, or leave it out with "
                f"{setting('exclude', table.called(others))}.{fields.AS_ASSETS}"
            )
    return (
        assets if "" not in assets or len(assets) == 1 else {table.names[min(a)]: a for a in assets.values()}
    )


def _closes_among_indicators(table: Table) -> Assets:
    """Such as `AAA_Close` and `AAA_SMA`, where the close is the only field that is named as one."""
    closes = fields.split_at(table.names, "Close")
    are_theirs = (any(fields.mentions(name, asset) for asset in closes) for name in table.names)
    return closes if 1 < len(closes) < len(table.names) and all(are_theirs) else {}


def _is_another_asset(evidence: Evidence, column: int, quotes: set[int]) -> bool:
    moving = [own for own in sorted(quotes)[:50] if evidence.is_steady[own] and evidence.move[own] > 0]
    if not moving or not evidence.move[column] > 0 or evidence.is_count(column, moving[0]):
        return False
    is_tied = any(evidence.are_tied(column, own, 1.0) for own in moving) and evidence.rows >= 100
    return not is_tied and not any(evidence.are_parallel(column, own) for own in moving)


def _by_numbers(table: Table) -> Assets:
    """One field that is called a price or a return, beside a constant code or among unnamed quotes."""
    named = [
        at for at, name in enumerate(table.names[:30]) if fields.role_of(name) in (*fields.PRICES, "return")
    ]
    if not named or not 1 < len(table.names) <= 30:
        return {}
    evidence = Evidence(table.values)
    has_code = (
        evidence.rows >= FEWEST_ROWS
        and (evidence.is_constant & evidence.is_whole & (evidence.size > 1000)).any()
    )
    bar = evidence.bar()
    is_quote = bar and any(column in bar.inner for column in named)
    return {"": dict(enumerate(table.names))} if is_quote or (has_code and len(named) == 1) else {}


def _by_field(table: Table, header: Sequence[Sequence[str]], field: str) -> Assets:
    if any(set(row) == {field} for row in header):
        return {}
    assets = fields.split_at(table.names, field)
    if not assets:
        table.find(field, "data.field")
    return assets


def _one_asset(table: Table, options: DataOptions) -> Table:
    quotes = table if options.field is not None else table.without(empty_columns(table.values))
    if options.field is not None and quotes.look_up(options.field) is None:
        ((column,), *_) = fields.split_at(table.names, str(options.field)).values() or [(-1,)]
        options = options if column < 0 else replace(options, field=table.names[column])
    column = fields.choose_field(quotes, options)
    others = [name for name in table.names if name != quotes.names[column]]
    table.notes.append(
        f"quotes of one asset (data.layout), of which {quotes.names[column]} is used (data.field)"
        + (f" and not {listed(others)}" if others else "")
    )
    return replace(quotes.take_columns([column]), layout="quotes")


def _one_field_each(table: Table, assets: Assets, options: DataOptions) -> Table:
    empty = set(empty_columns(table.values).tolist())
    live = {asset: {name: at for at, name in own.items() if at not in empty} for asset, own in assets.items()}
    wanted = str(options.field)
    is_new = options.field is not None and not any(
        wanted.lower() in map(str.lower, own) for own in live.values()
    )
    if is_new and (found := fields.split_at(table.names, wanted)):
        live = {asset: {name: at for at, name in own.items()} for asset, own in found.items()}
    # A field that some assets lack would lose them.
    tally = Counter(name for own in live.values() for name in own)
    priced = {name for name in tally if fields.role_of(name) in fields.PRICES}
    most = max((tally[name] for name in priced), default=0)
    usable = [
        name for name in tally if options.field is not None or name not in priced or tally[name] == most
    ]
    columns = [
        next(own[name] for own in sorted(live.values(), key=len, reverse=True) if name in own)
        for name in usable
    ]
    sample = table.take_columns(columns).renamed(usable)
    field = usable[fields.choose_field(sample, options)]
    kept = {asset: own[field] for asset, own in live.items() if field in own}
    claimed = empty.union(*assets.values(), kept.values())
    others = [name for name in tally if name != field]
    others += [name for column, name in enumerate(table.names) if column not in claimed]
    table.notes.append(
        f"fields by asset (data.layout), of which {field} is used (data.field)"
        + (f" and not {listed(others)}" if others else "")
    )
    if lost := [asset for asset in live if asset not in kept]:
        table.notes.append(f"left out {count(len(lost), 'asset')} without it ({listed(lost)})")
    return replace(table.take_columns(list(kept.values())).renamed(list(kept)), layout="fields")
