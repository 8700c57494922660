"""`npag report`."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

from npag.errors import InputError


def run(argv: Sequence[str] | None) -> None:
    parser = argparse.ArgumentParser(
        prog="npag report",
        description="Compare earlier runs in one page, with figures and tables for a paper.",
    )
    parser.add_argument(
        "sources",
        nargs="+",
        metavar="SOURCE",
        help="the folder of a run or a multirun, a folder of such folders, or an MLflow run's id or link",
    )
    parser.add_argument("-o", "--output", type=Path, default="report", help="the folder to write (report)")
    parser.add_argument(
        "--tolerances", type=_tolerances, metavar="T,T,...", help="gradient mapping norms for the table"
    )
    parser.add_argument("--uri", help="the MLflow store (MLFLOW_TRACKING_URI, or ./mlflow.db)")
    arguments = parser.parse_args(argv)
    if arguments.output.suffix == ".html":
        raise InputError("--output names a folder, which gets report.html and the figures and tables.")

    from npag.lab.report.runs import require_one_problem
    from npag.lab.report.sections import write_report
    from npag.lab.report.sources import find

    found = [find(source, arguments.uri) for source in dict.fromkeys(arguments.sources)]
    runs = [each for source in found for each in source.runs]
    manifests = [each for source in found for each in source.manifests]
    # One multirun may span problems on purpose, and its own report gives each a section.
    if not (len(found) == len(manifests) == 1 and len(runs) <= len(manifests[0].shown())):
        require_one_problem(runs)
    print(f"Report: {write_report(arguments.output, runs, manifests, arguments.tolerances)[0]}")


def _tolerances(text: str) -> list[float]:
    try:
        values = [float(item) for item in text.split(",")]
    except ValueError:
        values = []
    if not values or not all(0 < value < math.inf for value in values):
        raise argparse.ArgumentTypeError(f"expected positive numbers, such as 1e-4,1e-8, and got {text!r}")
    return values
