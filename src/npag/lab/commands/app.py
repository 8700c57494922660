"""The Hydra app behind `npag train`."""

import argparse
import os
import shlex
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import cast

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from npag.errors import InputError
from npag.lab.config import sources
from npag.lab.config.arguments import as_typed, loosened, tidy
from npag.lab.config.errors import explain, is_hydras
from npag.lab.config.read import read_config
from npag.lab.process.secrets import reveal
from npag.lab.run.single import Outcome, run


def task(cfg: DictConfig, began: float | None = None) -> Outcome:
    """One run. Hydra's launchers pickle this function and call it in their workers.

    `began` is the command's `time.monotonic()`. A multirun's jobs each begin when they are called.
    """
    job = HydraConfig.get()
    single = job.mode == RunMode.RUN
    os.environ.update({name: reveal(os.environ[name]) for name in job.job.env_set if name in os.environ})
    try:
        folder, overrides = (
            Path(job.runtime.output_dir),
            as_typed(cast(list[str], OmegaConf.to_container(job.overrides.task))),
        )
        command = shlex.join(["npag", "train", *as_typed(sys.argv[1:])]) if single else None
        return run(
            read_config(cfg),
            folder,
            overrides,
            command=command,
            quiet=not single,
            began=began if single else None,
        )
    except InputError as error:
        if single:
            raise _Refusal from error
        raise


def launch(arguments: Sequence[str], function: Callable[[DictConfig], Outcome] = task) -> None:
    """Do what `npag train ARGUMENTS` asks for."""
    arguments, config_dir = tidy(arguments)
    sources.install(config_dir)
    with _hydra_errors(), _command_line(loosened(arguments)), _unchecked_help():
        hydra.main(str(sources.CONF), "config", version_base="1.3")(function)()


def compose(overrides: Sequence[str] = (), config_dir: Path | None = None) -> DictConfig:
    """The config of `npag train OVERRIDES`, for use outside a Hydra app."""
    sources.install(config_dir)
    with _hydra_errors(), hydra.initialize_config_dir(str(sources.CONF), "train", version_base="1.3"):
        return hydra.compose("config", list(overrides))


class _Refusal(BaseException):
    """Carries an InputError past Hydra, which would announce it as a failed job."""


@contextmanager
def _hydra_errors() -> Iterator[None]:
    try:
        yield
    except _Refusal as refusal:
        assert refusal.__cause__ is not None
        raise refusal.__cause__ from refusal.__cause__.__cause__
    except Exception as error:
        if not is_hydras(error):
            raise
        raise InputError(explain(error)) from error


@contextmanager
def _command_line(arguments: Sequence[str]) -> Iterator[None]:
    """Hydra reads sys.argv, and prints errors itself unless HYDRA_FULL_ERROR is set."""
    argv, wanted = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = ["npag", *arguments], "1"
    try:
        yield
    finally:
        sys.argv = argv
        del os.environ["HYDRA_FULL_ERROR"]
        if wanted is not None:
            os.environ["HYDRA_FULL_ERROR"] = wanted


@contextmanager
def _unchecked_help() -> Iterator[None]:
    """From Python 3.14, argparse checks each help text as it is added. One of Hydra 1.3's is no string."""
    argparse.ArgumentParser._check_help = lambda self, action: None  # type: ignore[attr-defined]
    try:
        yield
    finally:
        del argparse.ArgumentParser._check_help  # type: ignore[attr-defined]
