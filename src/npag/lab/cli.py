"""The `npag` command. Each subcommand imports what it needs, and no more."""

import argparse
import functools
import gc
import logging
import os
import re
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

from npag.errors import InputError
from npag.lab.process.secrets import redact
from npag.lab.process.signals import Interrupted
from npag.lab.process.streams import tolerate_any_text
from npag.lab.tracking import sidecar
from npag.lab.tracking.store import UI_PORT, set_environment

# Arguments that mean something other than one tracked run.
_NO_SINGLE_RUN = re.compile(r"-(?!-config-dir|cd)|(sweep|experiment|hydra\.mode)=|tracking=none$")
_COMMANDS = ("train", "data", "rerun", "report", "ui", "upload")


def main(argv: Sequence[str] | None = None) -> None:
    """Run `npag ARGV`. Bad input raises SystemExit with the message."""
    command, *rest = (sys.argv[1:] if argv is None else argv) or ["--help"]
    if command in ("train", "rerun"):
        return _train(rest, own_process=argv is None, again=command == "rerun")
    if command in ("-sc", "--shell-completion"):  # what Hydra's completion script calls
        return _complete(rest)
    with _short_errors():
        set_environment()
        tolerate_any_text()
        if command == "report":
            from npag.lab import report

            report.main(rest)
            return
        if command == "data":
            from npag.lab.commands import preview

            preview.main(rest)
            return
        arguments = _parser().parse_args([command, *rest])
        if command == "ui":
            from npag.lab.tracking.ui import serve

            serve(arguments.port, arguments.uri, migrate=arguments.migrate)
        else:
            for folder in arguments.folders:
                _upload(folder, arguments.uri)


def train() -> None:
    """`npag train` with this process's own arguments."""
    _train(sys.argv[1:], own_process=True)


def _train(arguments: list[str], *, own_process: bool, again: bool = False) -> None:
    began = time.monotonic() - own_process * time.process_time()  # Python has been importing npag
    overlap = own_process and not again and not any(map(_NO_SINGLE_RUN.match, arguments))
    set_environment()
    tolerate_any_text()
    if own_process and os.name == "posix" and any("://" in argument for argument in arguments):
        _restart_without_secrets(arguments)
    if own_process:
        # Imports make millions of objects and no garbage. Searching them costs a fifth of a short run.
        gc.set_threshold(200_000)
        logging.raiseExceptions = False  # on a full disk, each line would come with a traceback
    with _short_errors(), sidecar.running() if overlap else nullcontext():
        from npag.lab.commands.app import launch, task
        from npag.lab.config.plugins import begin_command

        begin_command()
        if again:
            from npag.lab.commands.rerun import rerun

            rerun(arguments)
        else:
            launch(arguments, functools.partial(task, began=began))
    if own_process:
        gc.freeze()  # spares the exit one more search


def _upload(folder: Path, uri: str | None) -> None:
    from npag.lab.report.manifest import MANIFEST
    from npag.lab.tracking.upload import upload

    if (folder / MANIFEST).exists():
        from npag.lab.sweeps.publish import upload_multirun

        upload_multirun(folder, uri)
    else:
        print(f"{folder}: {upload(folder, uri).link}")


def _restart_without_secrets(arguments: list[str]) -> None:
    """A fork shows its parent's arguments, and Ray writes them down."""
    from npag.lab.config.arguments import without_secrets

    masked, program = without_secrets(arguments), sys.orig_argv[1 : -len(arguments)]
    if masked != arguments and sys.orig_argv[-len(arguments) :] == arguments and _is_the_command():
        os.execv(sys.executable, [sys.executable, *program, *masked])


def _is_the_command() -> bool:
    """A program that merely calls us must not be run twice."""
    return Path(sys.argv[0]).name == "npag" or Path(sys.argv[0]).parts[-2:] == ("src", "train.py")


def _complete(arguments: list[str]) -> None:
    line = os.environ.get("COMP_LINE", "")
    words = re.match(r"\s*(\S+)\s+(\S*)(\s.*)?$", line)
    if words and words[3] is None:
        print("\n".join(name for name in _COMMANDS if name.startswith(words[2])))
    elif not words or words[2] == "train":
        if words:
            os.environ["COMP_LINE"] = f"npag{words[3]}"  # Hydra expects no subcommand
        _train(["-sc", *arguments], own_process=False)


@contextmanager
def _short_errors() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt as stop:
        print("Interrupted.", file=sys.stderr)
        raise SystemExit(stop.exit_code if isinstance(stop, Interrupted) else 130) from None
    except (InputError, OSError, MemoryError) as error:
        if os.environ.get("HYDRA_FULL_ERROR") == "1":
            raise
        raise SystemExit(f"Error: {redact(str(error)) or 'Out of memory.'}") from None


def _parser() -> argparse.ArgumentParser:
    from importlib.metadata import version

    parser = argparse.ArgumentParser(
        "npag",
        description="Multi-level composite stochastic optimisation with nested variance reduction.",
        epilog="Start with `npag train`. `npag COMMAND --help` says more.",
    )
    parser.add_argument("--version", action="version", version=f"npag {version('npag')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    commands.add_parser("train", help="solve a problem, or run a sweep, and log it to MLflow")
    commands.add_parser("data", help="show what would be read from a file, and solve nothing")
    commands.add_parser("rerun", help="repeat an earlier run exactly, from its folder or from MLflow")
    commands.add_parser("report", help="compare earlier runs in a page, figures and tables")
    ui = commands.add_parser("ui", help="serve MLflow's UI for this folder's runs, on loopback")
    ui.add_argument("--port", type=int, default=UI_PORT, help="default: %(default)s")
    ui.add_argument("--migrate", action="store_true", help="bring an older MLflow's database up to date")
    upload = commands.add_parser("upload", help="log runs that MLflow lacks")
    upload.add_argument("folders", nargs="+", type=Path, metavar="FOLDER", help="of a run, a grid or a sweep")
    for command in (ui, upload):
        command.add_argument("--uri", help="the MLflow store; default: MLFLOW_TRACKING_URI, or ./mlflow.db")
    return parser
