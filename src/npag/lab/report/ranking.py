"""What a sweep's results support: which method leads, what tuning gained, and what went wrong in it."""

import math
import shlex
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from npag.lab.report.manifest import Entry, Fresh, Manifest, StudyRecord
from npag.lab.report.runs import setting_text
from npag.lab.report.significance import LEVEL, findings, how_tested, leads, mean_interval
from npag.lab.report.spread import mean_text
from npag.lab.report.tolerances import NOT_REACHED

# With two tunings a test has one degree of freedom, and equal winners are common.
LEAST_TUNINGS, ADVISED_TUNINGS = 3, 5


@dataclass(frozen=True)
class TunedMethod:
    """A method's independent tunings, from the best on fresh seeds to the worst."""

    name: str
    studies: list[StudyRecord]

    @property
    def values(self) -> list[float]:
        """One for each tuning. It is infinite if the tuning has no winner, or that has no fresh run."""
        return [study.fresh.mean if study.fresh else math.inf for study in self.studies]

    @property
    def contest(self) -> str | None:
        """Its problem and budget, if all its winners had the same."""
        runs = (study.fresh or study.winner for study in self.studies)
        contests = {run.contest for run in runs if run}
        return contests.pop() if len(contests) == 1 else None


def tuned_methods(studies: Sequence[StudyRecord]) -> list[TunedMethod]:
    """The lowest on fresh seeds comes first."""

    def standing(*tunings: StudyRecord) -> tuple[float, float]:
        fresh = [study.fresh.mean if study.fresh else math.inf for study in tunings]
        return sum(fresh), sum(_value(study.best) for study in tunings)

    named: dict[str, list[StudyRecord]] = {}
    for study in studies:
        named.setdefault(study.method, []).append(study)
    methods = [TunedMethod(name, sorted(tunings, key=standing)) for name, tunings in named.items()]
    return sorted(methods, key=lambda method: standing(*method.studies))


def winners(manifest: Manifest) -> list[tuple[StudyRecord, Entry]]:
    """Each study's best trial that did not diverge, in the order of `tuned_methods`."""
    studies = (study for method in tuned_methods(manifest.studies) for study in method.studies)
    return [(study, study.winner) for study in studies if study.winner]


def verdicts(manifest: Manifest) -> list[str]:
    """Which methods lead. Each tuning is one observation, since its luck stays in its winner on any seed."""
    contests: dict[str | None, list[TunedMethod]] = {}
    for method in tuned_methods(manifest.studies):
        if method.studies[0].winner:
            contests.setdefault(method.contest, []).append(method)
    groups = [methods for methods in contests.values() if len(methods) > 1]
    if groups and (refusal := why_no_verdict(manifest)):
        return refusal
    if not (groups := [methods for methods in groups if methods[0].contest]):
        return []
    samples = [{method.name: method.values for method in methods} for methods in groups]
    pairs, tunings = sum(math.comb(len(each), 2) for each in samples), len(groups[0][0].studies)
    trials = max(len(study.trials) for study in manifest.studies)
    test = how_tested(
        pairs, has_infinities=any(math.inf in values for each in samples for values in each.values())
    )
    lines = [f"Over {tunings} independent tunings of up to {trials} trial{'s' * (trials > 1)} each ({test}):"]
    keys, is_uneven = {study.method: len(study.axes) for study in manifest.studies}, False
    for each, found in zip(samples, leads(samples, pairs), strict=True):
        lines += findings(list(each), found)
        is_uneven |= any(0 < keys[ahead] < keys[behind] for ahead, behind in found)
    caveat = "A method with fewer settings is easier to tune in so few trials, and more could end its lead."
    failed = Counter(s.method for s in manifest.studies for trial in s.trials if trial.state == "FAIL")
    lost = [
        f"{name} lost {count} of its trials to errors, which handicaps it." for name, count in failed.items()
    ]
    return lines + [caveat] * is_uneven + lost


def why_no_verdict(manifest: Manifest) -> list[str]:
    """Empty if the sweep has the evidence to rank its methods. Otherwise why not, and the command for it."""
    studies = manifest.studies
    tunings, trials = manifest.tunings, max(len(study.trials) for study in studies)
    is_unequal = any(len(study.trials) < trials and not study.is_exhausted for study in studies)
    is_cut_short = any(study.fresh and study.fresh.is_cut_short for study in studies)
    if tunings < LEAST_TUNINGS:
        count = "once" if tunings == 1 else "only twice"
        reason = f"Each method was tuned {count}, and another tuning could change their order."
    elif is_unequal:
        reason = "Some methods have had more trials than others."
    elif is_cut_short:
        reason = "stop.wall_seconds ended some runs, at a point that depends on the machine's load."
    elif not all(study.fresh for study in studies if study.winner):
        reason = "Some winners have not been run on fresh seeds."
    else:
        return []
    wanted = {"hydra.sweeper.n_trials": trials} if is_unequal else {}
    wanted["hydra.sweeper.tunings"] = max(tunings, ADVISED_TUNINGS)
    dropped = (
        *(f"{key}=" for key in wanted),
        "hydra.sweeper.fresh_repeats=0",
        *["stop.wall_seconds="] * is_cut_short,
    )
    words = [word for word in shlex.split(manifest.command or "") if not word.lstrip("+").startswith(dropped)]
    remedy = "This command would settle it:" if words else "To settle it, add to the command:"
    command = shlex.join([*words, *(f"{key}={value}" for key, value in wanted.items())])
    return [f"{reason} So these figures do not show that one method beats another. {remedy}", command]


def winner_rows(methods: Sequence[TunedMethod]) -> list[list[str]]:
    """A table of each tuning's winner, its header first."""

    def cell(fresh: Fresh | None) -> str:
        return mean_text(fresh.values) if fresh else NOT_REACHED

    rows = [["Study", "Trial", "Settings", "On its tuning seed", "On fresh seeds", "Untuned"]]
    for study in (study for method in methods for study in sorted(method.studies, key=lambda s: s.tuning)):
        if trial := study.winner:
            settings = ", ".join(map(setting_text, trial.params, trial.params.values())) or NOT_REACHED
            figures = f"{trial.value:.5g}", cell(study.fresh), cell(study.untuned)
            rows.append([study.name, str(trial.number), settings, *figures])
    return rows


def gain(method: TunedMethod) -> str | None:
    """What tuning gained over the untuned run on the same fresh seeds."""
    pairs = [(s.fresh, s.untuned) for s in method.studies if s.fresh and s.untuned]
    if len(pairs) < len(method.studies) or any(fresh.contest != plain.contest for fresh, plain in pairs):
        return None
    if any(run.is_cut_short for pair in pairs for run in pair):
        return f"stop.wall_seconds ended some runs of {method.name}, so what tuning gained is unknown."
    tuned, untuned = (np.array([pair[side].values for pair in pairs]) for side in (0, 1))
    if not np.isfinite([tuned, untuned]).all():
        lost = [int(np.isinf(values).sum()) for values in (tuned, untuned)]
        return (
            f"On {tuned.size} fresh seeds, {method.name} diverged {lost[0]} times tuned, {lost[1]} untuned."
        )
    by_seed = untuned - tuned
    gains = by_seed.mean(axis=1) if len(pairs) > 1 else by_seed[0]
    figures = f"{tuned.mean():.5g} against {untuned.mean():.5g} untuned"
    if len(gains) < 2:
        return f"Tuned, {method.name} scores {figures}. One fresh seed cannot tell that from chance."
    (low, high), rounding = mean_interval(gains.tolist()), 1e-12 * abs(untuned.mean())
    figures += f"; {1 - LEVEL:.0%} interval of the gain {low:.2g} to {high:.2g}"
    if high < 0:
        return f"Tuning made {method.name} worse, so keep its defaults ({figures})."
    if low > rounding:
        is_logarithm = method.studies[0].value == "mean_log_grad"
        factor = f", a factor of {10 ** gains.mean():.3g} in the gradient mapping" if is_logarithm else ""
        return f"Tuning gained {gains.mean():.2g} for {method.name}{factor} ({figures})."
    if any(len(row) > 1 and mean_interval(row)[0] > rounding for row in by_seed.tolist()):
        each = ", ".join(f"{one:.2g}" for one in gains)
        return f"The tunings of {method.name} gained {each}, which vary too much to be sure ({figures})."
    return f"Tuning gained nothing measurable for {method.name} ({figures})."


def remarks(methods: Sequence[TunedMethod]) -> tuple[list[str], list[str]]:
    """What tuning gained for each, and the warnings."""
    doubts = [text for method in methods for text in warnings(method.name, method.studies)]
    return list(filter(None, map(gain, methods))), doubts


def warnings(name: str, studies: Sequence[StudyRecord]) -> list[str]:
    """What casts doubt on these tunings of one method."""
    found = Counter(doubt for study in studies for doubt in _doubts(study, is_alone=len(studies) == 1))
    texts = [
        f"{name}{f', in {count} of {len(studies)} tunings' * (len(studies) > 1)}: {doubt}"
        for doubt, count in found.items()
    ]
    if needed := [study.passes_needed for study in studies if study.passes_needed]:
        texts.append(
            f"{name}: the budget is too generous to tell good trials apart, since the best needed only "
            f"{max(needed):.3g} passes to converge. Try stop.passes={math.ceil(0.7 * min(needed))}."
        )
    return texts


def _doubts(study: StudyRecord, *, is_alone: bool) -> list[str]:
    if (winner := study.winner) is None:
        return ["no trial ended without diverging or failing."]
    lost = study.fresh.values.count(math.inf) if study.fresh else 0
    doubts = [f"the best trial diverged on {lost if is_alone else 'some'} of the fresh seeds."] * bool(lost)
    for key, axis in study.axes.items():
        if (edge := axis.edge(winner.params[key])) and edge not in axis.limits:
            value = f", {winner.params[key]:.3g}," * is_alone
            doubts.append(
                f"the best {key}{value} lies on the {edge} edge of its range. A wider range may do better."
            )
    return doubts


def _value(trial: Entry | None) -> float:
    return math.inf if trial is None or trial.value is None else trial.value
