"""Which study won, and whether that means anything."""

import itertools
import math

from npag.lab.report.manifest import Entry, Manifest, StudyRecord
from npag.lab.report.spread import LEVEL, is_within_spread


def winners(manifest: Manifest) -> list[tuple[StudyRecord, Entry]]:
    """Each study's best trial that did not diverge. The best on fresh seeds comes first."""
    found = [(study, study.winner) for study in manifest.studies if study.winner]
    return sorted(found, key=lambda pair: (pair[0].fresh.mean if pair[0].fresh else math.inf, pair[1].value))


def verdicts(manifest: Manifest) -> list[str]:
    """A sentence for each winner and the next."""
    contests: dict[str, list[tuple[str, list[float]]]] = {}
    for study, _ in winners(manifest):
        if study.fresh:
            contests.setdefault(study.fresh.contest, []).append((study.name, study.fresh.values))
    return [
        f"On fresh seeds, the difference between {first} and {second} is within the spread ({LEVEL})."
        if is_within_spread(ahead, behind)
        else f"On fresh seeds, {first} is ahead of {second} by more than chance explains ({LEVEL})."
        for ranked in contests.values()
        for (first, ahead), (second, behind) in itertools.pairwise(ranked)
    ]
