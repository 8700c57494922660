"""Checking, against the numbers, that each column of a wide table is an asset."""

import re

from npag.data.dataset import listed
from npag.data.layout import fields
from npag.data.layout.evidence import FEWEST_ROWS, Evidence
from npag.data.options import DataOptions, setting
from npag.data.table import Table
from npag.errors import InputError


def require_assets(table: Table, options: DataOptions) -> None:
    """Raise if columns that were taken for assets behave as quotes do, whatever their names."""
    if len(table.names) < 2 or options.kind == "returns":
        return
    evidence = Evidence(table.values)
    if (evidence.negative > 0.1).any():
        return
    if bar := evidence.bar():
        low, high = table.names[bar.low], table.names[bar.high]
        reason = (
            f"{listed(table.called(bar.inner))} stay between {low} and {high} on every row, as one asset's "
            "quotes stay between its low and its high"
        )
        if len(table.names) >= 2 * (2 + len(bar.inner)) and (
            field := _shared_word(table, fields.likely(evidence)[0])
        ):
            raise InputError(
                f"{table.where}: {reason}. Name the field to use, as in "
                f"{setting('field', field)}.{fields.AS_ASSETS}"
            )
        several = " For several assets, name their closing prices in data.columns." * (len(table.names) > 7)
        raise fields.which_field(table, reason, fields.likely(evidence), several + fields.AS_ASSETS)
    if (counts := evidence.counts()).size:
        names = table.called(counts.tolist())
        raise InputError(
            f"{table.where}: {listed(names)} looks like a count, such as a volume, and the rest like prices. "
            f"Leave it out with {setting('exclude', names)}.{fields.AS_ASSETS}"
        )
    if len(table.names) == 2 and evidence.rows >= FEWEST_ROWS and evidence.are_tied(0, 1, 1.3):
        for a, b in ((0, 1), (1, 0)):
            if evidence.follows(a, b) and evidence.rows >= 20:
                reason = (
                    f"{table.names[a]} follows {table.names[b]} by a row, as an opening price follows a close"
                )
                raise fields.which_field(table, reason, [b], fields.AS_ASSETS)
        if evidence.are_parallel(0, 1):
            table.warnings.append(
                f"{listed(table.names)} move as one (set data.field if they are one asset's quotes)"
            )
    elif len(table.names) > 3 and evidence.rows >= 20 and _come_in_twins(evidence):
        table.warnings.append(
            f"each column moves as one with a neighbour, such as {listed(table.names[:2])} (choose with "
            "data.columns if they are fields of one asset)"
        )


def _come_in_twins(evidence: Evidence) -> bool:
    last = len(evidence.size) - 1
    return all(
        any(0 <= other <= last and evidence.are_parallel(column, other) for other in (column + 1, column - 1))
        for column in range(min(last + 1, 30))
    )


def _shared_word(table: Table, column: int) -> str | None:
    """The part of a name, such as `Schluss` in `AAA Schluss`, that it shares with other assets' columns."""
    words = re.split(r"[ _.]", table.names[column])
    shares = {word: len(fields.split_at(table.names, word)) for word in (words[0], words[-1]) if word}
    others = Evidence(table.values)
    for word in (word for word, share in shares.items() if 1 < share < len(table.names)):
        columns = [at for own in fields.split_at(table.names, word).values() for at in own]
        if not others.are_tied(columns[0], columns[1], 1.3):
            return word
    return None
