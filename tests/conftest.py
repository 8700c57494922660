import gc
import os
import signal
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# Kernels are keyed on the source, so all tests and their subprocesses can share one folder.
os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / ".cache" / "numba"))
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.pop("MLFLOW_TRACKING_URI", None)
# A shell's background jobs ignore Ctrl-C, and so would the processes that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure, as CI does")


def pytest_collection_finish():
    # numba makes objects by the million, and each full collection would walk every imported library again.
    gc.freeze()
    gc.set_threshold(50_000, 20, 100)


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--no-skips") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["NPAG_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def real_data():
    """The folder of published data sets, which are not ours to ship."""
    folder = os.environ.get("NPAG_TEST_DATA")
    if not folder:
        pytest.skip("set NPAG_TEST_DATA to the folder of real data sets")
    return Path(folder).resolve()
