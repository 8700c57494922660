import gc
import os
import signal
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]

# Kernels are keyed on their code, so all tests and their subprocesses can share one folder.
os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / ".cache" / "numba"))
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.pop("MLFLOW_TRACKING_URI", None)
# A shell's background jobs ignore Ctrl-C, and so would the processes that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Imports and numba make objects by the million, and few of them are garbage.
gc.set_threshold(50_000, 20, 100)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="count a skipped test as a failure, as CI does")


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk every imported library again


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--no-skips") and reporter and reporter.stats.get("skipped"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    os.environ["NPAG_CACHE_DIR"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def uncompiled(monkeypatch):
    """Run the stage and its estimator in Python, so that a new combination of parts compiles nothing.

    Each level and each step rule is still a kernel, which all combinations share.
    """
    from npag.kernels import parts  # numba reads the environment above on import

    native = parts._Native

    def runnable(part, shape):
        if hasattr(part, "run") or hasattr(part, "estimate"):
            return type(part)(*(parts._field(part, name) for name in part._fields))
        return native(part, shape)

    monkeypatch.setattr(parts, "_Native", runnable)


@pytest.fixture(scope="session")
def real_data():
    """The folder of published data sets, which are not ours to ship."""
    folder = os.environ.get("NPAG_TEST_DATA")
    if not folder:
        pytest.skip("set NPAG_TEST_DATA to the folder of real data sets")
    return Path(folder).resolve()
