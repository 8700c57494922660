import logging
import shutil

import pytest
from hydra.core.hydra_config import HydraConfig

from npag.lab.config import plugins
from npag.lab.process import secrets
from npag.lab.tracking import database


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    """Making one takes over a second, so tests copy this."""
    path = tmp_path_factory.mktemp("template") / "mlflow.db"
    database.create(path)
    return path


@pytest.fixture
def project(tmp_path, monkeypatch, empty_database):
    """A working folder with an empty store. Undoes what Hydra does to logging."""
    folder = tmp_path / "project"
    folder.mkdir()
    shutil.copy(empty_database, folder)
    monkeypatch.chdir(folder)
    HydraConfig.instance().cfg = None  # an earlier test's would give its folder to relative paths
    root = logging.getLogger()
    monkeypatch.setattr(root, "handlers", list(root.handlers))
    levels = {logger: logger.level for logger in (root, logging.getLogger("npag"))}
    monkeypatch.setenv(secrets.VAULT, "{}")
    yield folder
    plugins.begin_command()
    for logger, level in levels.items():
        logger.setLevel(level)


@pytest.fixture
def undrawn(monkeypatch):
    """For tests that look at no picture. Drawing takes most of a small multirun's time."""
    monkeypatch.setattr("npag.lab.report.page.render", lambda figure, kind: b"")
    monkeypatch.setattr("npag.lab.report.figures.save_convergence", lambda *_, **__: None)
