"""What a multirun leaves behind: its best parameters, its table of trials, and how to repeat the best run."""

import json
import shlex
import sys
from pathlib import Path
from typing import Any

import pandas as pd
import yaml
from omegaconf import DictConfig

from npag.lab.report.manifest import MANIFEST, Manifest, StudyRecord
from npag.lab.report.ranking import winners
from npag.lab.storage.files import csv_text, write_files
from npag.lab.sweeps.folder import hydra_overrides
from npag.lab.sweeps.plan import Compose

BEST, TRIALS = "best.yaml", "trials.csv"


def write_listing(folder: Path, manifest: Manifest) -> None:
    """The files that list the runs with their ids in MLflow."""
    trials = {TRIALS: csv_text(_trials(manifest.studies))} if manifest.studies else {}
    write_files(folder, {MANIFEST: manifest.text()} | trials)


def write_best(folder: Path, manifest: Manifest, commands: dict[str, str]) -> None:
    """`commands` repeat each study's best run."""
    each = {
        study.name: {
            "params": study.fixed | trial.params,
            "value": trial.value,
            "number": trial.number,
            "folder": trial.folder,
            "command": commands[study.name],
            **{
                name: run and {"value": run.mean, "values": run.values, "folder": run.folder}
                for name, run in (("fresh", study.fresh), ("untuned", study.untuned))
            },
        }
        for study, trial in winners(manifest)
    }
    best: dict[str, Any] = next(iter(each.values()), {"params": {}, "value": None})
    if len(manifest.studies) > 1:
        best = best | {"studies": each}
    # Through JSON, or what is listed twice would be written as an anchor and an alias.
    text = yaml.safe_dump(json.loads(json.dumps(best)), sort_keys=False, allow_unicode=True, width=10_000)
    write_files(folder, {BEST: text})


def command_line(config: DictConfig, words: list[str]) -> str:
    """`words` after the program as the user called it, and with the user's own config folders."""
    main = getattr(sys.modules["__main__"], "__spec__", None)
    program = ["python", "-m", "src.train"] if main and main.name == "src.train" else ["npag", "train"]
    for source in config.hydra.runtime.config_sources:
        if source.provider == "command-line":
            program += ["--config-dir", source.path]
    paths = [line for line in hydra_overrides(config) if line.startswith("hydra.searchpath=")]
    return shlex.join([*program, *words, *paths])


def repeat_command(config: DictConfig, compose: Compose, overrides: list[str]) -> str:
    """The single run with a trial's overrides."""
    plain = [line for line in overrides if not line.startswith("sweep=")]
    try:
        alone, within = compose(plain), compose(overrides)
        single = alone.hydra.mode is None or "hydra.mode=MULTIRUN" in hydra_overrides(config)  # from -m
        same = single and all(alone.get(k) == within[k] for k in within if k != "hydra")
    except Exception:  # whatever the error, the overrides need their sweep file
        same = False
    # A sweep file may set more than the search, such as a budget. It then stays, with the search off.
    return command_line(config, plain if same else [*overrides, "hydra.mode=RUN"])


def _trials(studies: list[StudyRecord]) -> pd.DataFrame:
    pairs = [(study, trial) for study in studies for trial in study.trials]
    settings = [study.fixed | trial.params for study, trial in pairs]
    keys = dict.fromkeys(key for study in studies for key in (*study.fixed, *study.axes))
    columns: dict[str, Any] = {
        name: [getattr(t, name) for _, t in pairs] for name in ("number", "state", "value")
    }
    # As objects, so that a whole number stays whole beside an empty cell.
    columns |= {key: pd.Series([each.get(key) for each in settings], dtype=object) for key in keys}
    columns["study"] = [study.name for study, _ in pairs]
    columns |= {name: [getattr(t, name) for _, t in pairs] for name in ("folder", "run_id", "error")}
    return pd.DataFrame(columns)
