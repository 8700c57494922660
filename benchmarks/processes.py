"""What only a whole process shows: start-up, the first compile, and peak memory."""

import functools
import io
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks import startup
from benchmarks.measuring import Row, medians

ROOT = Path(__file__).parents[1]
RELEASE = "6841e00"

# The idle figure is taken once the kernels are loaded. Writing 5 to clear_refs resets Linux's peak.
MEMORY = """
import pathlib, re, npag
def kib(field):
    return int(re.search(field + r":\\s+(\\d+)", pathlib.Path("/proc/self/status").read_text())[1])
model = npag.problems.gaussian_stream(assets=50)
npag.minimize(npag.problems.semideviation(model.sample(1000)))
pathlib.Path("/proc/self/clear_refs").write_text("5")
idle = kib("VmRSS")
returns = model.sample(2_000_000)
assert npag.minimize(npag.problems.semideviation(returns)).success
print(1024 * (kib("VmHWM") - idle), returns.nbytes)
"""


def first_run(source: Path, readme: Path) -> float:
    """The seconds of a README's Python example, from this source and with an empty cache."""
    example = re.findall(r"```python\n(.*?)```", readme.read_text("utf-8"), re.DOTALL)[0]
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(source)}
        began = time.perf_counter()
        subprocess.run([sys.executable, "-c", example], env=environment, check=True, capture_output=True)
        return time.perf_counter() - began


def first_runs() -> Iterator[Row]:
    """The release runs its own example, since it cannot run today's. This needs the project's history."""
    command = ["git", "archive", RELEASE, "src", "README.md"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=False)
    if archive.returncode == 0:
        with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(old := Path(folder), filter="data")
            pairs = {"today's": (ROOT, ROOT), "the release's": (ROOT, old), "then": (old, old)}
            runs = {
                name: functools.partial(first_run, code / "src", page / "README.md")
                for name, (code, page) in pairs.items()
            }
            seconds = medians(runs, 3)
            for name in list(pairs)[:2]:
                yield Row(f"{name} README example", "empty cache", RELEASE, seconds[name], seconds["then"])


def rows() -> Iterator[Row]:
    yield from first_runs()
    yield Row("`npag train`", "warm, whole process", "a bare MLflow script", *startup.measure().values())
    peak, data = map(float, subprocess.check_output([sys.executable, "-c", MEMORY]).split())
    yield Row("peak memory above idle", "2,000,000 x 50", "the data", peak / 1e6, data / 1e6, "MB")
