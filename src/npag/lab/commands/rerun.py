"""`npag rerun`: a stored run as the shortest `npag train` command that does the same."""

import argparse
import logging
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from omegaconf import DictConfig, OmegaConf

from npag.errors import InputError
from npag.lab.commands import app
from npag.lab.config import groups, plugins
from npag.lab.config.arguments import quoted, tidy
from npag.lab.config.read import read_config
from npag.lab.report.manifest import MANIFEST
from npag.lab.report.runs import differences
from npag.lab.run.instance import load_instance
from npag.lab.run.single import Outcome
from npag.lab.storage import outputs, provenance
from npag.lab.storage.files import flatten
from npag.lab.storage.outputs import Output
from npag.lab.tracking.download import download, listing, run_id_in, store_of
from npag.usercode import Code

log = logging.getLogger("npag")

_DEPENDENTS = {"method": groups.METHOD_PARTS}


def rerun(argv: Sequence[str]) -> None:
    parser = argparse.ArgumentParser(
        "npag rerun",
        usage="npag rerun SOURCE [--uri URI] [KEY=VALUE ...]",
        description="Repeat a run with its own config, start and code. Further overrides go on top.",
        allow_abbrev=False,
    )
    parser.add_argument("source", metavar="SOURCE", help="a run's folder, or its id or link in MLflow")
    parser.add_argument("--uri", help="the MLflow store; default: MLFLOW_TRACKING_URI, or ./mlflow.db")
    known, others = parser.parse_known_args(argv)
    further, config_dir = tidy(others)
    stored = _find(known.source, known.uri)
    code = _restore_code(stored)
    with tempfile.TemporaryDirectory() as scratch:
        config = _config(stored, Path(scratch))
        if known.uri and config["tracking"]["name"] == "mlflow":
            config["tracking"]["uri"] = known.uri
        changed = {word.lstrip("+~").partition("=")[0] for word in further if not word.startswith("-")}
        overrides = _overrides(config, changed, further, config_dir)
        is_plain = all(key.startswith(("hydra", "tracking", "jobs")) for key in changed)

        def task(cfg: DictConfig) -> Outcome:
            for note in _notes(stored, code, cfg, changed):
                log.warning("Note: %s", note)
            outcome = app.task(cfg)
            if is_plain:
                log.info(_verdict(stored, outcome))
            return outcome

        app.launch([*overrides, *further], task)


def _find(source: str, uri: str | None) -> Output:
    if run_id := run_id_in(source):
        store = store_of(run_id, uri)
        is_multirun = MANIFEST in listing(store, run_id)
    elif not Path(source).expanduser().is_dir():
        raise InputError(f"{source} is neither a folder nor the id of an MLflow run.")
    else:
        is_multirun = (Path(source).expanduser() / MANIFEST).exists()
    if is_multirun:
        raise InputError(f"{source} is a multirun. Name one of its runs, or use the command in its report.")
    found = (
        download(store, run_id, with_provenance=True)
        if run_id
        else outputs.read_output(Path(source).expanduser())
    )
    if not found.result["problem"]["name"]:
        raise InputError(f"{source} was logged from Python, and does not hold its problem.")
    return found


def _restore_code(stored: Output) -> Code:
    code, commit = provenance.stored_code(stored), stored.result["versions"].get("commit")
    plugins.receive(plugins.Shipment(code, {code.digest: commit} if code.roots else {}))
    for node in stored.result["config"].values() if "code" not in stored.result else ():
        if isinstance(node, dict) and node.get("source"):
            plugins.load(Path(node["source"]))
    return code


def _config(stored: Output, scratch: Path) -> dict[str, Any]:
    """The stored config, with paths that hold from here."""
    result = stored.result
    text = stored.attached.get(provenance.CONFIG)
    config = yaml.safe_load(text) if text else _with_infinities(result["config"], result["overrides"])
    for key in ("uri", "run_name", "parent_run_id"):
        config["tracking"].pop(key, None)
    config.pop("paper", None)
    for node, key in ((config, "x0"), (config["data"], "path")):
        if node.get(key) and result.get("directory") not in (None, str(Path.cwd())):
            then = Path(result["directory"], Path(node[key]).expanduser())
            node[key] = str(then) if then.exists() else node[key]
    if start := stored.attached.get(provenance.START):
        (scratch / "x0.csv").write_bytes(start)
        config["x0"] = str(scratch / "x0.csv")
    return config


def _with_infinities(config: dict[str, Any], overrides: list[str]) -> dict[str, Any]:
    """A run with no provenance has only its JSON, where an infinite bound is null."""
    given = dict(override.lstrip("+").partition("=")[::2] for override in overrides)
    for group in ("problem", "regularizer"):
        node = config.get(group) or {}
        for key, value in list(node.items()):
            if value is None or (isinstance(value, list) and None in value):
                typed = given.get(f"{group}.{key}", "")
                node.pop(key)
                node |= {key: yaml.safe_load(typed.replace("inf", ".inf"))} if "inf" in typed else {}
    return config


def _overrides(
    config: dict[str, Any], changed: set[str], further: list[str], config_dir: Path | None
) -> list[str]:
    """What the defaults lack. A group that is chosen anew loses its stored keys."""
    chosen = [word for word in further if word.partition("=")[0] in groups.GROUPS and "," not in word]

    def composed(words: list[str]) -> dict[str, Any]:
        return flatten(OmegaConf.to_container(app.compose([*words, *chosen], config_dir)))  # type: ignore[arg-type]

    replaced = changed.union(*(_DEPENDENTS.get(key, ()) for key in changed))
    if "problem" in changed and config["data"]["name"] not in groups.data_for(composed([])["problem.name"]):
        replaced.add("data")
    if "problem" in changed and "risk" not in groups.given_by_lab(composed([])["problem.name"]):
        replaced.add("risk")
    words: list[str] = []
    present = composed(words)
    for group in groups.GROUPS:
        if (
            group not in replaced
            and config.get(group)
            and present.get(f"{group}.name") != config[group]["name"]
        ):
            words.append(f"{group}={config[group]['name']}")
            present = composed(words)
    for key, value in flatten(config).items():
        group, _, field = key.partition(".")
        is_ours = group in groups.GROUPS and field in ("name", "source", "")
        if not is_ours and not {key, group} & replaced and present.get(key, ...) != value:
            words.append(f"{'' if key in present else '++'}{key}={_literal(value)}")
    return words


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_literal, value))}]"
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{_literal(item)}" for key, item in value.items()) + "}"
    return (
        quoted(value.replace("${", "\\${"))
        if isinstance(value, str)
        else "null"
        if value is None
        else repr(value)
    )


def _notes(stored: Output, code: Code, cfg: DictConfig, changed: set[str]) -> list[str]:
    """What is not as it was."""
    then, spec, notes = stored.result, read_config(cfg), []
    instance = load_instance(spec)
    if not any(key.partition(".")[0] in ("data", *groups.OBJECTIVE) for key in changed):
        if instance.data["fingerprint"] != then["data"]["fingerprint"]:
            notes.append(
                f"the data differ. Then: {then['data']['summary']}. Now: {instance.data['summary']}."
            )
        elif [name for name, _ in stored.solution] != instance.problem.names:
            notes.append("the columns have other names than the stored run's.")
        elif "code" in then and instance.about["key"] != then["problem"]["key"]:
            edited = [
                path
                for path, digest in instance.files.items()
                if digest not in then["problem"].get("files", {}).values()
            ]
            cause = f"{', '.join(edited)} has changed" if edited else "A file that it reads may have changed"
            notes.append(f"the problem differs from the stored run's. {cause}.")
    for source in code.sources.values():
        path = Path(source.path)
        if source.text and (not path.is_file() or path.read_bytes() != source.text):
            state = "has changed" if path.is_file() else "is gone"
            notes.append(f"the code in {path} {state}, and the run's own copy is used.")
    if code.roots and code.digest != provenance.code_hash(then):
        notes.append("the run's copy of its code is not the code that it ran.")
    if spec.code.roots and "code" not in then:
        notes.append("the run kept no copy of your code, so it is used as it is now, and may differ.")
    now, before = provenance.versions(spec.code) | spec.code.packages, then["versions"] | code.packages
    shared = (now.keys() & before.keys()) - {"commit"}
    if versions := differences(*({key: each[key] for key in sorted(shared)} for each in (now, before))):
        notes.append(f"the versions differ, now against then: {versions}.")
    if "source" not in before:
        notes.append("the run was made by an earlier version of npag.")
    if (
        then["status"] in ("interrupted", outputs.UNFINISHED)
        or spec.settings.stop.seconds
        or spec.settings.stop.wall_seconds
    ):
        notes.append("the clock or a signal ended the run, so this one may end at another point.")
    return notes


def _verdict(stored: Output, outcome: Outcome) -> str:
    columns = ["repeat", "samples", "objective", "grad_mapping_norm"]
    then, now = (history[columns].to_numpy(float) for history in (stored.history, outcome.history))
    if np.array_equal(then, now, equal_nan=True):
        return "The history is the same as the stored run's, to the last digit."
    return f"The history differs from the stored run's, whose objective was {stored.result['objective']}."
