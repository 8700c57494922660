"""`experiment=suite`: every chosen method on every problem of a fixed set."""

import re
import shlex
from dataclasses import dataclass, replace
from typing import Any

from omegaconf import OmegaConf

from npag.engine.method import check_fit
from npag.errors import InputError, unknown
from npag.lab.config import groups
from npag.lab.config.arguments import part_key, tidy
from npag.lab.experiments.session import as_mapping, read_block
from npag.lab.report.manifest import Suite
from npag.lab.run.instance import load_instance
from npag.lab.sweeps.campaign import Campaign
from npag.lab.sweeps.members import title
from npag.lab.sweeps.multirun import compare, multirun_name
from npag.lab.sweeps.plan import Planned, plan_job
from npag.lab.sweeps.request import Variant, read_request
from npag.lab.sweeps.variants import route

_ENTRANTS = ("method", *groups.METHOD_PARTS)


@dataclass(frozen=True)
class _Block:
    methods: tuple[str, ...]
    only: tuple[str, ...] | None
    problems: Any


def run_suite(campaign: Campaign) -> None:
    config = campaign.config
    block = read_block(_Block, OmegaConf.to_container(config.suite, resolve=True), "suite")
    given = {word.partition("=")[0]: word for word in campaign.arguments}
    shared = [word for key, word in given.items() if key not in _ENTRANTS]
    for key in given:
        if key.lstrip("+").partition(".")[0] in (*groups.OBJECTIVE, "data", "x0"):
            raise InputError(
                f"experiment=suite has its own problems, and takes no {key}. To add one, write "
                "\"+suite.problems.NAME='problem=... data.path=...'\"."
            )
    request = read_request(campaign.loader, config, shared)
    for key in sorted({key for variant in request.variants for key in variant.fixed}):
        if not part_key(f"{key}=") and len(request.variants) > 1:
            raise InputError(
                f"experiment=suite compares methods and their settings, and not values of {key}."
            )
    methods, problems = _methods(campaign, block, given), _problems(block)
    print(f"Planning {len(methods)} methods on {len(problems)} problems.", flush=True)
    variants = [
        Variant(
            {"problem": problem, "method": method} | settings.fixed,
            # A lone part has the default solver, also on a problem that would choose auto.
            [
                *words,
                *["solver=npag"] * choice.startswith(("estimator=", "schedule=")),
                choice,
                *_common(settings),
            ],
        )
        for problem, words in problems.items()
        for method, choice in methods.items()
        for settings in request.variants
    ]
    planned: list[Planned] = []
    unfit: dict[str, dict[str, str]] = {}
    labelled = list(map(_labelled, route(variants, campaign.compose)))
    for variant in labelled:
        problem, method = variant.fixed.values()
        place = "/".join(re.sub(r"[^\w=-]+", "_", name) for name in (problem, method))
        each = plan_job(campaign.compose, variant, len(planned), name=f"{method} on {problem}", place=place)
        instance = load_instance(each.spec)
        try:
            check_fit(each.spec.method, instance.problem)
            planned.append(each)
        except InputError as error:
            unfit.setdefault(problem, {})[method] = str(error)
    if not planned:
        raise InputError(f"No method fits any problem. {next(iter(next(iter(unfit.values())).values()))}")
    # Each tuning budget has a folder of its own, so that no method has had more trials than another.
    words = [
        *dict.fromkeys(word for each in request.variants for word in _common(each)),
        f"trials={request.n_trials}",
    ]
    family = "-".join(
        filter(None, ["suite", request.sampler and (config.hydra.runtime.choices.get("sweep") or "study")])
    )
    suite = Suite(list(dict.fromkeys(each.fixed["method"] for each in labelled)), list(problems), unfit)
    compare(
        campaign,
        replace(request, variants=[each.variant for each in planned]),
        planned,
        multirun_name(campaign, "suite"),
        family,
        words,
        suite,
    )


def _common(settings: Variant) -> list[str]:
    """The suite's own keys change no run, and would cost a composition each."""
    return [word for word in settings.overrides if not re.match(r"[+~]*suite\.", word)]


def _labelled(variant: Variant) -> Variant:
    """With the compared settings in its method's name, as in "leaky leak=0.1"."""
    settings = {key: value for key, value in variant.fixed.items() if key != "problem"}
    return replace(variant, fixed={"problem": variant.fixed["problem"], "method": title(settings)})


def _methods(campaign: Campaign, block: _Block, given: dict[str, str]) -> dict[str, str]:
    """Each one's name and override. `method=` replaces the list, and a part on the command line joins it."""
    methods = {} if "method" in given else {name: _choice(campaign, name) for name in block.methods}
    for group in _ENTRANTS:
        for variant in (
            read_request(campaign.loader, campaign.config, [given[group]]).variants if group in given else ()
        ):
            word = next(word for word in variant.overrides if word.startswith(f"{group}="))
            name = word.partition("=")[2]
            methods[word if methods.get(name, word) != word else name] = word
    if not methods:
        raise InputError("suite.methods is empty.")
    return methods


def _choice(campaign: Campaign, name: str) -> str:
    """A name is a method's, or else that of one part, which then has the default parts around it."""
    options = {group: campaign.loader.get_group_options(group) for group in _ENTRANTS}
    for group, names in options.items():
        if name in names:
            return f"{group}={name}"
    raise unknown("method or part", name, [each for names in options.values() for each in names])


def _problems(block: _Block) -> dict[str, list[str]]:
    entries = {
        name: text for name, text in as_mapping(block.problems, "suite.problems").items() if text is not None
    }
    for name in block.only or ():
        if name not in entries:
            raise unknown("problem of the suite", name, entries)
    for name, text in entries.items():
        if not isinstance(text, str) or "=" not in text:
            raise InputError(
                f"suite.problems.{name} must be overrides, such as 'problem=portfolio', not {text!r}."
            )
    if not entries:
        raise InputError("suite.problems is empty.")
    return {name: tidy(shlex.split(entries[name]))[0] for name in block.only or entries}
