"""Series of several assets, put side by side on the dates of them all."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from npag.data import limits
from npag.data.dataset import count, listed
from npag.data.options import DataOptions
from npag.data.table import Table, column_names
from npag.data.timeline import Timeline
from npag.errors import InputError


def in_date_order(table: Table) -> Table:
    keys = table.timeline.keys if table.timeline else np.zeros(1)
    if (keys[1:] >= keys[:-1]).all():
        return table
    table.notes.append("put in date order")
    return table.take_rows(np.argsort(keys, kind="stable"))


def one_row_each(
    table: Table, keys: np.ndarray, options: DataOptions, of: Sequence[str] = ()
) -> np.ndarray | slice:
    """Which rows stay, if sorted `keys` may not repeat. `of` names each row's asset."""
    repeats = np.flatnonzero(keys[1:] == keys[:-1]) + 1
    if not repeats.size or not table.timeline:
        return slice(None)
    later, earlier = table.values[repeats], table.values[repeats - 1]
    differing = repeats[((later != earlier) & ~(np.isnan(later) & np.isnan(earlier))).any(axis=1)]
    if differing.size and options.duplicates == "auto":
        row = int(differing[0])
        advice = "Mend it, or choose between such rows with data.duplicates=first or data.duplicates=last."
        if 4 * len(differing) > len(keys) and len(keys) > 8:
            advice = (
                f"So are {len(differing)} rows. If they are different assets, name the column that tells "
                "them apart with data.asset_column. If they are times of day, write those beside the dates."
            )
        asset = f" for {of[row]}" if len(of) else ""
        raise InputError(
            f"{table.place(row)}: the date {table.timeline.show(row)} is there twice{asset}, with other "
            f"numbers. {advice}"
        )
    kept = f", keeping the {options.duplicates}" if differing.size else " with the same numbers"
    table.notes.append(f"dropped {count(len(repeats), 'repeated date')}{kept}")
    return np.delete(np.arange(len(keys)), repeats - (options.duplicates == "last"))


def spread(series: Table, assets: np.ndarray, names: Sequence[str], options: DataOptions) -> Table:
    """From one column of numbers, where row i is of the asset `names[assets[i]]`, to a column for each."""
    assert series.timeline is not None
    timeline = _by_day(series.timeline, assets)
    if timeline is not series.timeline:
        _warn_of_eastern_midnights(series, assets, names)
    _, first, rows = np.unique(timeline.keys, return_index=True, return_inverse=True)
    limits.check_columns(series.where, len(names))
    limits.check_size(f"{series.where}, with a column for each asset,", 8 * len(first) * len(names))
    cells = rows * len(names) + assets
    order = np.argsort(cells, kind="stable")
    series = series.take_rows(order)
    kept = one_row_each(series, cells[order], options, np.array(names, object)[assets[order]].tolist())
    series, cells = series.take_rows(kept), cells[order][kept]

    values, lines = np.full((len(first), len(names)), np.nan), np.zeros((len(first), len(names)), np.int32)
    values.flat[cells], lines.flat[cells] = series.values[:, 0], series.lines
    text: dict[str, np.ndarray] = {}
    for written in series.text.values():
        for at in np.flatnonzero(np.isnan(series.values[:, 0]) & (written != "")).tolist():
            row, column = divmod(int(cells[at]), len(names))
            if names[column] not in text:
                text[names[column]] = np.full(len(first), "", object)
            text[names[column]][row] = written[at]
    percent = frozenset(names if series.names[0] in series.percent else ())
    return replace(
        series,
        values=values,
        names=names,
        lines=lines,
        text=text,
        percent=percent,
        header=(),
        timeline=timeline[first],
    )


def _by_day(timeline: Timeline, assets: np.ndarray) -> Timeline:
    """Daily series share their days, whatever hour and time zone each is stamped with."""
    if not timeline.is_calendar or timeline.keys.dtype == "datetime64[M]":
        return timeline
    days = timeline.clock.astype("datetime64[D]")
    if (days == timeline.keys).all():
        return timeline

    def pairs(moments: np.ndarray) -> int:
        return len(np.unique(np.unique(moments, return_inverse=True)[1] * (assets.max() + 1) + assets))

    is_daily = pairs(days) == pairs(timeline.keys)
    return Timeline(days.astype(timeline.keys.dtype), timeline.written) if is_daily else timeline


def _warn_of_eastern_midnights(series: Table, assets: np.ndarray, names: Sequence[str]) -> None:
    """In UTC, Tokyo's Monday begins on Sunday afternoon. A market may also really trade on Sundays."""
    assert series.timeline is not None
    days = series.timeline.clock.astype("datetime64[D]")
    is_late = series.timeline.clock - days >= np.timedelta64(11, "h")
    sundays, fridays = (
        np.bincount(assets, own) / np.maximum(np.bincount(assets), 1)
        for own in (np.is_busday(days, "Sun") & is_late, np.is_busday(days, "Fri"))
    )
    early = [names[at] for at in np.flatnonzero(sundays > np.maximum(0.05, 1.5 * fridays)).tolist()]
    if early and (fridays > 0.1).any():
        series.warnings.append(
            f"{listed(early)} is stamped late on Sundays, and seldom on Fridays (if those are its exchange's "
            "midnights in UTC, it is matched a day early: write its local dates)"
        )


def gather(where: str, parts: dict[str, Table], options: DataOptions) -> Table:
    """Dated tables as one. A table of one asset gives it its own name, and assets of one name are joined."""
    lines = [part.timeline for part in parts.values() if part.timeline]
    _require_one_calendar(where, parts, options)
    columns = [
        (title if len(part.names) == 1 and part.layout != "long" else name, part, column)
        for title, part in parts.items()
        for column, name in enumerate(part.names)
    ]
    places = {name: at for at, name in enumerate(dict.fromkeys(name for name, _, _ in columns))}
    pieces = [part.take_columns([column]).take_rows(slice(None)) for _, part, column in columns]
    sizes = [len(piece.values) for piece in pieces]
    own = [piece.timeline for piece in pieces if piece.timeline]
    is_written = all(line.written is not None for line in lines)
    timeline = Timeline(
        np.concatenate([line.keys for line in own]),
        np.concatenate([np.asarray(line.written) for line in own]) if is_written else None,
        np.concatenate([line.clock for line in own]),
    )
    text = {}
    if any(piece.text for piece in pieces):
        cells = [next(iter(piece.text.values()), np.full(len(piece.values), "", object)) for piece in pieces]
        text = {"value": np.concatenate(cells)}
    series = Table(
        where,
        np.concatenate([piece.values for piece in pieces]),
        ["value"],
        np.concatenate([np.ravel(np.asarray(piece.lines)) for piece in pieces]),
        pieces[0].unit,
        text,
        timeline=timeline,
    )
    assets = np.repeat([places[name] for name, _, _ in columns], sizes)
    table = spread(series, assets, column_names(list(places)), options)
    table.notes[:0] = _shared(parts, "notes")
    table.warnings.extend(_shared(parts, "warnings"))
    percent = frozenset(name for name, part, column in columns if part.names[column] in part.percent)
    return replace(table, percent=percent, files={name: part.where for name, part, _ in columns})


def _require_one_calendar(where: str, parts: dict[str, Table], options: DataOptions) -> None:
    for part in parts.values():
        if not part.timeline or options.dates in ("ignore", "newest_first"):
            raise InputError(
                f"{part.where}: without dates, its rows cannot be matched with those of the other assets. "
                "Name its dates with data.date_column, and do not ignore them."
            )
    lines = {part.where: part.timeline for part in parts.values() if part.timeline}
    if len({line.is_calendar for line in lines.values()}) > 1:
        raise InputError(f"{where}: some assets have dates and others only numbered periods.")
    first = next(iter(lines.values()))
    for name, line in lines.items():
        if line.written is not None and not all(
            np.array_equal(own.keys, first.keys) for own in lines.values()
        ):
            raise InputError(
                f"{name}: {line.show(0)!r} could have its day or its month first, and matching it with the "
                "other assets depends on that. Set data.dates=day_first or data.dates=month_first."
            )


def _shared(parts: dict[str, Table], kind: str) -> list[str]:
    """Each remark once, with the assets that it is about unless that is all of them."""
    about: dict[str, list[str]] = {}
    for title, part in parts.items():
        for remark in getattr(part, kind):
            about.setdefault(remark, []).append(title)
    remarks = [
        text if len(own) == len(parts) else f"{listed(own, most=3)}: {text}" for text, own in about.items()
    ]
    return remarks if len(remarks) <= 10 else [*remarks[:9], f"{len(remarks) - 9} more such remarks"]
