"""The data sets that have a name: two that ship with our dependencies, one simulated, and four downloads."""

import importlib.util
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from npag.cache import cache_dir
from npag.errors import InputError

RETURN_SETS = ("sp500", "industry38", "industry49")
LABELLED_SETS = ("digits", "mnist", "rcv1")
SURVIVAL_SETS = ("simulated_survival",)
TIMEOUT_SECONDS = 20


@dataclass(frozen=True)
class Download:
    mirrors: tuple[str, ...]
    files: Mapping[str, str | None]  # each with its SHA-256, where one is published
    defaults: Mapping[str, Any] = field(default_factory=dict)


_FRENCH = ("https://mba.tuck.dartmouth.edu/pages/faculty/ken.french/ftp/",)

DOWNLOADS = {
    "mnist": Download(
        (
            "https://ossci-datasets.s3.amazonaws.com/mnist/",
            "https://storage.googleapis.com/cvdf-datasets/mnist/",
        ),
        {
            "train-images-idx3-ubyte.gz": "440fcabf73cc546fa21475e81ea370265605f56be210a4024d2ca8f203523609",
            "train-labels-idx1-ubyte.gz": "3552534a0a558bbed6aed32b30c495cca23d567ec52cac8be1a0730e8010255c",
        },
        {"classes": (1, 9)},
    ),
    "rcv1": Download(
        ("https://www.csie.ntu.edu.tw/~cjlin/libsvmtools/datasets/binary/",), {"rcv1_train.binary.bz2": None}
    ),
    # The French library rewrites its files every month. Some of the 38 industries have no firms for decades.
    "industry38": Download(
        _FRENCH, {"38_Industry_Portfolios_daily_CSV.zip": None}, {"last": 2552, "missing": "drop_columns"}
    ),
    "industry49": Download(_FRENCH, {"49_Industry_Portfolios_daily_CSV.zip": None}),
}


def shipped(name: str) -> bytes:
    """An offline set as CSV. Reading its package's file spares seconds of importing."""
    if name in SURVIVAL_SETS:
        return _simulated_survival()
    package, file = {"sp500": ("skfolio", "sp500_dataset"), "digits": ("sklearn", "digits")}[name]
    spec = importlib.util.find_spec(package)
    if spec is None or spec.origin is None:
        raise InputError(f"data={name} comes with the package {package}, which is not installed.")
    path = Path(spec.origin).parent / "datasets" / "data" / f"{file}.csv.gz"
    return path.read_bytes() if path.is_file() else from_public_loader(name)


def _simulated_survival() -> bytes:
    """400 subjects under proportional hazards, with times in whole days and about a third censored."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((400, 6)).round(3)
    death, censoring = rng.exponential(np.exp(-X @ [0.6, -0.4, 0.3, 0.1, 0, 0])), rng.exponential(2, 400)
    rows = np.column_stack([X, np.ceil(100 * np.minimum(death, censoring)), death <= censoring])
    return "\n".join(
        ["a,b,c,d,e,f,time,event", *(",".join(f"{cell:g}" for cell in row) for row in rows)]
    ).encode()


def from_public_loader(name: str) -> bytes:
    if name == "sp500":
        from skfolio.datasets import load_sp500_dataset

        return load_sp500_dataset().to_csv().encode()
    from sklearn.datasets import load_digits

    return load_digits(as_frame=True).frame.to_csv(index=False, header=False).encode()


def downloaded(name: str) -> Path:
    """The set's file, or its folder if it has several. What is already there is used as it is."""
    folder, download = cache_dir() / "downloads" / name, DOWNLOADS[name]
    for file in download.files:
        if not (folder / file).is_file():
            _fetch(name, file, folder)
    return folder if len(download.files) > 1 else folder / next(iter(download.files))


def _fetch(name: str, file: str, folder: Path) -> None:
    import pooch

    download, checksum, cause = DOWNLOADS[name], DOWNLOADS[name].files[file], ""
    pooch.get_logger().setLevel(logging.WARNING)

    def fetch_whole(url: str, output: str, owner: object) -> None:
        # pooch moves the file into place only if this returns, so a login page is never kept as data.
        pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS, chunk_size=1 << 16)(url, output, owner)
        if checksum is None:
            _check_archive(file, Path(output))

    for mirror in download.mirrors:
        logging.getLogger("npag").info("Downloading %s%s", mirror, file)
        try:
            pooch.retrieve(mirror + file, checksum, fname=file, path=folder, downloader=fetch_whole)
        except (OSError, ValueError) as error:
            cause = "no connection" if type(error).__name__ == "ConnectionError" else str(error)
        else:
            return
    wanted = " and ".join(download.mirrors[0] + own for own in download.files if not (folder / own).is_file())
    raise InputError(
        f"Could not download data={name} ({cause}). Fetch {wanted} yourself into {folder}, "
        "or point data.path at a copy."
    )


def _check_archive(file: str, path: Path) -> None:
    from npag.data.formats.source import read_bytes, unpack

    data = read_bytes(path)
    if unpack(file, data)[1] is data:
        raise InputError(f"the server sent something other than {file}")
