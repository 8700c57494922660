"""How the time and memory of reading grow: each format at its usual size and at ten times that.

    python benchmarks/reading.py [--shrink N]

Each reading runs in a process of its own, after a small one that pays for the imports, and the
best of three counts. Linear growth is a ratio of 10 or less; the exit status is 1 if any ratio is over 15,
or if a long CSV takes over one and a half times the memory that pyarrow needs for the same array.
"""

import argparse
import gzip
import os
import struct
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pyarrow.csv

from npag.data import DataOptions, load_labelled, load_returns

WORST_RATIO, MOST_OF_PYARROW = 15, 1.5
MEMORY_FLOOR = 8 << 20  # below this, the allocator's own steps hide the growth


def write_table(form: str, path: Path, rows: int, columns: int) -> None:
    import pandas as pd

    values = np.random.default_rng(0).normal(size=(rows, columns)).round(2)
    frame = pd.DataFrame(values, index=pd.date_range("1990-01-01", periods=rows, freq="h")).add_prefix("S")
    with path.open("wb") as file:
        if form == "csv":
            frame.to_csv(file)
        elif form == "european":
            text = frame.to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
            file.write(gzip.compress(text.encode("utf-16"), compresslevel=1))
        elif form == "xlsx":
            frame.to_excel(file)
        elif form == "parquet":
            frame.to_parquet(file)
        else:
            np.save(file, values)


def write_libsvm(path: Path, rows: int, columns: int) -> None:
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        for row in range(rows):
            indices = np.unique(rng.integers(1, columns + 1, 75)).tolist()
            file.write(f"{row % 2} {' '.join(f'{index}:0.{index}' for index in indices)}\n")


def write_idx(path: Path, rows: int, columns: int) -> None:
    path.mkdir()
    pixels = np.random.default_rng(0).bytes(rows * columns)
    (path / "train-images-idx2-ubyte").write_bytes(struct.pack(">3I", 0x802, rows, columns) + pixels)
    digits = (np.arange(rows) % 10).astype(np.uint8).tobytes()
    (path / "train-labels-idx1-ubyte").write_bytes(struct.pack(">2I", 0x801, rows) + digits)


# The writer, the usual rows and columns, and what grows.
CASES: dict[str, tuple[Callable[[Path, int, int], None], int, int, str]] = {
    "CSV": (partial(write_table, "csv"), 26_000, 30, "rows"),
    "CSV, wide": (partial(write_table, "csv"), 1_000, 500, "columns"),
    "CSV, UTF-16, decimal commas, gz": (partial(write_table, "european"), 26_000, 30, "rows"),
    "xlsx": (partial(write_table, "xlsx"), 1_400, 28, "rows"),
    "Parquet": (partial(write_table, "parquet"), 26_000, 30, "rows"),
    "npy, mapped": (partial(write_table, "npy"), 200_000, 50, "rows"),
    "LIBSVM": (write_libsvm, 20_000, 47_000, "rows"),
    "IDX": (write_idx, 60_000, 784, "rows"),
}


def read(case: str, path: str) -> float:
    load = load_labelled if case in ("LIBSVM", "IDX") else load_returns
    start = time.perf_counter()
    if case == "pyarrow":
        columns = pyarrow.csv.read_csv(path).columns[1:]
        np.column_stack([column.to_numpy() for column in columns])
    else:
        load(None, DataOptions(path=path, classes=(1, 9) if case == "IDX" else None))
    return time.perf_counter() - start


def measure(case: str, warm_up: str, path: str) -> None:
    """Print the seconds of a first reading, its peak memory, and the seconds of a second."""
    process, done = psutil.Process(), threading.Event()

    def own_memory() -> int:
        memory = process.memory_info()
        return memory.rss - getattr(memory, "shared", 0)  # a mapped file's pages are the system's cache

    def watch() -> None:
        while not done.wait(0.002):
            seen.append(own_memory())

    read(case, warm_up)
    seen = [own_memory()]
    threading.Thread(target=watch, daemon=True).start()
    first = read(case, path)
    done.set()
    print(first, max(seen) - seen[0], read(case, path))


def run(case: str, rows: int, columns: int) -> list[float]:
    with tempfile.TemporaryDirectory() as name:
        folder, write = Path(name), CASES.get(case, CASES["CSV"])[0]
        write(folder / "small", 50, 5)
        write(folder / "data", rows, columns)
        command = [sys.executable, __file__, "--measure", case, str(folder / "small"), str(folder / "data")]
        caches = [{"NPAG_CACHE_DIR": str(folder / f"cache{k}")} for k in range(3)]
        outputs = [subprocess.check_output(command, env=os.environ | cache).split() for cache in caches]
        return np.array(outputs, dtype=float).min(axis=0).tolist()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shrink", type=int, default=1, help="divide every size by this, for a quick check")
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(*arguments.measure)
        return 0

    print(
        "| format | usual size | seconds | x10 | ratio | peak MiB | x10 | ratio | x10 read again, seconds |"
    )
    print("|---" * 9 + "|")
    worst = 0.0
    for case, (_, usual_rows, columns, grows) in CASES.items():
        rows = max(50, usual_rows // arguments.shrink)
        seconds, memory, _ = run(case, rows, columns)
        large = (10 * rows, columns) if grows == "rows" else (rows, 10 * columns)
        more_seconds, more_memory, again = run(case, *large)
        ratios = more_seconds / seconds, max(more_memory, MEMORY_FLOOR) / max(memory, MEMORY_FLOOR)
        worst = max(worst, *ratios)
        print(
            f"| {case} | {rows} x {columns} | {seconds:.2f} | {more_seconds:.2f} | {ratios[0]:.1f} "
            f"| {memory / 2**20:.0f} | {more_memory / 2**20:.0f} | {ratios[1]:.1f} | {again:.2f} |",
            flush=True,
        )
    ours, theirs = (run(case, 1_000_000 // arguments.shrink, 30) for case in ("CSV", "pyarrow"))
    for name, (seconds, memory, _) in {"npag": ours, "pyarrow": theirs}.items():
        print(f"A long CSV in {name}: {seconds:.2f} s, and {memory / 2**20:.0f} MiB at the peak")
    return int(worst > WORST_RATIO or ours[1] > MOST_OF_PYARROW * max(theirs[1], MEMORY_FLOOR))


if __name__ == "__main__":
    sys.exit(main())
