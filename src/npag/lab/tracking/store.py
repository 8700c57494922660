"""An open MLflow store. Nothing else in npag makes a client."""

from __future__ import annotations

import functools
import itertools
import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from npag.errors import InputError
from npag.lab.process.secrets import MASK, redact, without_login
from npag.lab.storage import sql
from npag.lab.tracking import database, locations, owner
from npag.lab.tracking.address import Address, connectable, is_server, is_shared_database, locate
from npag.lab.tracking.locations import HOME_TAG

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities import Run

UI_PORT, EXPERIMENT = 5000, "npag"
_PROBE_SECONDS = 4
_ENVIRONMENT = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # With MLflow's own values, a call to a server that is down blocks for four minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "15",
}


class TrackingError(InputError):
    """The store cannot be reached, read or written."""


def open_store(uri: Address | None = None) -> Store:
    """The store at `uri` (see `locate`), made if it is new. A process opens each store once."""
    return _open(locate(uri))


def read_store(uri: Address | None = None) -> Store:
    """The same for a command that only reads. It sees an outdated database through a migrated copy."""
    return Store(locate(uri), may_migrate=False)


def set_environment() -> None:
    """Our defaults for MLflow's variables. It reads some of them as it is imported."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)


def check_reachable(address: Address) -> None:
    """Fail within seconds if a server or a database does not answer. From a server, any answer will do."""
    if is_shared_database(address):
        try:
            with sql.connected(connectable(str(address))):
                return
        except InputError as error:
            raise TrackingError(str(error)) from None
    if not is_server(address):
        return
    import requests

    try:
        requests.get(
            f"{without_login(str(address))}/health", timeout=_PROBE_SECONDS, allow_redirects=False
        ).close()
    except requests.exceptions.SSLError:
        pass  # MLflow has certificate settings of its own
    except requests.RequestException as error:
        raise TrackingError(f"The MLflow server {address} does not answer.") from error


def pages(search: Callable[..., Any], *args: Any, **kwargs: Any) -> Iterator[Any]:
    """Every item of one of the client's paged searches."""
    token = None
    while True:
        page = search(*args, **kwargs, page_token=token)
        yield from page
        if not (token := page.token):
            return


class Store:
    """`client` is an MlflowClient for `uri`. Call it inside `guard()`."""

    def __init__(self, address: Address, *, may_migrate: bool = True) -> None:
        set_environment()
        self.address, self.is_copy = address, False
        check_reachable(address)
        import mlflow

        with self.guard():
            if isinstance(address, Path):
                file = self._prepare(address, may_migrate)
                self.uri = database.database_uri(file)
            else:
                self.uri = connectable(address)
            with self._alone() if self.uri.startswith("postgresql") else nullcontext():
                self.client: MlflowClient = mlflow.MlflowClient(self.uri)
            if isinstance(address, Path):
                locations.follow_move(file, address.parent)
            self.mark_orphans()

    def _prepare(self, path: Path, may_migrate: bool) -> Path:
        database.create(path)
        if may_migrate:
            database.upgrade(path)
        elif database.is_outdated(path):
            self._scratch, self.is_copy = tempfile.TemporaryDirectory(ignore_cleanup_errors=True), True
            database.migrate_copy(path, copy := Path(self._scratch.name, path.name))
            return copy
        return path

    @contextmanager
    def _alone(self) -> Iterator[None]:
        """The first client makes the tables, and two that do so at once ruin the database."""
        with sql.connected(self.uri) as connection, sql.Locks(connection).hold("tables"):
            if "trial_params" in (tables := sql.tables(connection)) and "runs" not in tables:
                raise TrackingError(
                    f"The database {self.address} holds Optuna's tables, and MLflow cannot put its own "
                    "beside them. Give tracking.uri another database."
                )
            yield

    @contextmanager
    def guard(self) -> Iterator[None]:
        """Turn whatever MLflow, its database or its artifact store raises into a short TrackingError."""
        # This logger announces each new database, and prints a traceback for errors that it also raises.
        chatter = logging.getLogger("mlflow.store.db.utils")
        chatter.disabled = True
        try:
            yield
        except TrackingError:
            raise
        except InputError as error:
            raise TrackingError(str(error)) from error.__cause__
        except Exception as error:
            safe = redact(str(error))
            reason = safe.strip().partition("\n")[0][:300] or type(error).__name__
            cause = error if MASK not in f"{self.address}{safe}" else None  # a traceback would quote the URI
            raise TrackingError(f"The MLflow store {self.address} failed: {reason}") from cause
        finally:
            chatter.disabled = False

    def experiment_id(self, name: str | None, *, served: bool = False) -> str:
        """The experiment, made if need be. With no name, the one that MLflow's variables give, or ours.

        `served` says that a server is about to take this database's artifacts.
        """
        home = self.address.parent if isinstance(self.address, Path) else None
        artifacts = None
        if home:
            artifacts = f"{locations.PROXIED}/" if served else (home / database.ARTIFACTS).as_uri()
        with self.guard():
            name = name or os.environ.get("MLFLOW_EXPERIMENT_NAME")
            if not name and (number := os.environ.get("MLFLOW_EXPERIMENT_ID")):
                name = self.client.get_experiment(number).name
            experiment = self._active(name or EXPERIMENT, artifacts)
            if is_server(self.address) and _is_on_one_disk(experiment.artifact_location):
                experiment = self._served_twin(experiment)
            if HOME_TAG not in experiment.tags:
                self.tag_experiment(experiment.experiment_id, HOME_TAG, str(home or "server"))
        return str(experiment.experiment_id)

    def artifacts(self, run_id: str) -> Any:
        """The run's artifact repository, also for one that was logged to this database through a server."""
        from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

        uri = self.client.get_run(run_id).info.artifact_uri
        if not self.uri.startswith(("http", "databricks")) and uri.startswith(locations.PROXIED):
            home = self.address.parent if isinstance(self.address, Path) else Path.cwd()
            uri = locations.served_path(home, uri).as_uri()
        return get_artifact_repository(uri, tracking_uri=self.uri)

    def place_artifacts(self, run_id: str, uri: str, home: Path) -> None:
        """Keep a new run's files on our own disk, if the experiment's choice, `uri`, is no place for them.

        With no server, nothing takes the files of an experiment that a server made. And in a shared database,
        MLflow's default is the working folder of whoever logged first. `home` is ours.
        """
        is_served = uri.startswith(locations.PROXIED)
        if isinstance(self.address, Path) and is_served:
            locations.keep_on_disk(self.uri, run_id, self.address.parent)
        elif is_shared_database(self.address):
            own = home / database.ARTIFACTS
            if is_served or (
                _is_on_one_disk(uri) and not str(locations.local_path(uri)).startswith(f"{own}/")
            ):
                locations.keep_on_disk(self.uri, run_id, home)
                _tell_of_own_folder(uri.partition(f"/{run_id}")[0], own)

    def link(self, experiment_id: str, run_id: str | None = None, page: str = "model-metrics") -> str:
        """A page of a run, or that of an experiment's runs. A database needs `npag ui` running."""
        base = without_login(str(self.address)) if is_server(self.address) else f"http://127.0.0.1:{UI_PORT}"
        page = f"runs/{run_id}/{page}" if run_id else "runs"
        # Without the query, the UI opens on its pages for generative models.
        return f"{base}/#/experiments/{experiment_id}/{page}?workflowType=machine_learning"

    def mark_orphans(self) -> None:
        """Mark as KILLED the runs whose process, on this machine, died without a word."""
        for run in self._running_here():
            # The owner may have finished in good order since the search, so look again.
            if (
                owner.is_orphan(run.data.tags)
                and self.client.get_run(run.info.run_id).info.status == "RUNNING"
            ):
                self.client.set_terminated(run.info.run_id, "KILLED")

    def _running_here(self) -> list[Run]:
        ours = pages(self.client.search_experiments, filter_string=f"tags.`{HOME_TAG}` != ''")
        ids = [experiment.experiment_id for experiment in ours]
        running = f"attributes.status = 'RUNNING' AND tags.`{owner.MACHINE_TAG}` = '{owner.machine()}'"
        return list(pages(self.client.search_runs, ids, running)) if ids else []

    def _active(self, name: str, artifacts: str | None) -> Any:
        """MLflow keeps a deleted experiment's name, so NAME-2 follows it."""
        names = itertools.chain([name], (f"{name}-{number}" for number in itertools.count(2)))
        found = (self._find_or_create(candidate, artifacts) for candidate in names)
        return next(experiment for experiment in found if experiment.lifecycle_stage == "active")

    def _served_twin(self, experiment: Any) -> Any:
        twin = self._active(f"{experiment.name}-server", None)
        if locations.local_path(twin.artifact_location):  # this server takes no files, and expects one disk
            return experiment
        _tell_of_twin(experiment.name, twin.name)
        return twin

    def _find_or_create(self, name: str, artifacts: str | None) -> Any:
        from mlflow.exceptions import MlflowException

        if experiment := self.client.get_experiment_by_name(name):
            return experiment
        try:
            self.client.create_experiment(name, artifacts)
        except MlflowException as error:
            if error.error_code != "RESOURCE_ALREADY_EXISTS":  # another process was quicker
                raise
        return self.client.get_experiment_by_name(name)

    def tag_experiment(self, experiment_id: str, key: str, value: str) -> None:
        from mlflow.exceptions import MlflowException

        with self.guard():
            try:
                self.client.set_experiment_tag(experiment_id, key, value)
            except MlflowException:
                # MLflow reads and then inserts, so of two processes that tag at once, one fails.
                if key not in self.client.get_experiment(experiment_id).tags:
                    raise


def _is_on_one_disk(location: str) -> bool:
    """Whether it was chosen without a server, so that each client would write artifacts to its own disk."""
    path = locations.local_path(location)
    return path is not None and database.ARTIFACTS in path.parts


@functools.cache
def _tell_of_twin(name: str, twin: str) -> None:
    logging.getLogger("npag").warning(
        "The experiment %r was made without a server, and its artifacts do not go through one. "
        "Runs that do are logged to %r.",
        name,
        twin,
    )


@functools.cache
def _tell_of_own_folder(theirs: str, own: Path) -> None:
    logging.getLogger("npag").warning(
        "The experiment keeps its files in %s, which belongs to a server or to another working folder. "
        "Yours go to %s, and others see them only if they can read that.",
        theirs,
        own,
    )


_open = functools.cache(Store)
