"""What npag writes to an MLflow run. Arguments and results are plain, so any process can make the call."""

from __future__ import annotations

import getpass
import hashlib
import json
import math
import re
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from npag.lab.storage import outputs, provenance, record
from npag.lab.storage.files import flatten
from npag.lab.tracking.address import Address, is_server
from npag.lab.tracking.curves import Curves, finite, output_curves, repeat_curves, tables_of
from npag.lab.tracking.owner import is_anothers, owner_tags
from npag.lab.tracking.store import TrackingError, check_reachable, open_store, pages

PARENT_TAG, RESULT_TAG = "mlflow.parentRunId", "npag.result"
_LONGEST_KEY, _LONGEST_VALUE = 250, 6000


@dataclass(frozen=True)
class RunHandle:
    address: Address
    run_id: str
    experiment_id: str
    link: str

    def with_hint(self, link: str) -> str:
        """A link as it is printed: that of a database opens only while the UI runs."""
        return link + ("" if is_server(self.address) else " (after `npag ui`)")


def handle(address: Address, info: Any) -> RunHandle:
    """For the run that MLflow describes by this `RunInfo`."""
    link = open_store(address).link(info.experiment_id, info.run_id)
    return RunHandle(address, info.run_id, str(info.experiment_id), link)


def start_run(
    address: Address,
    experiment: str | None,
    name: str,
    *,
    tags: Mapping[str, Any] | None = None,
    parent_run_id: str | None = None,
    started: str | None = None,
    pid: int | None = None,
    home: Path | None = None,
) -> RunHandle:
    """Create a run of process `pid` and working folder `home`, by default ours. `tags` may be nested."""
    check_reachable(address)
    store = open_store(address)
    experiment_id = experiment_for(address, experiment, parent_run_id)
    all_tags = entries(tags or {}) | owner_tags(pid) | {"mlflow.source.name": "npag"}
    with suppress(KeyError, OSError):  # a container's user may have no name
        all_tags["mlflow.user"] = getpass.getuser()
    if parent_run_id:
        all_tags[PARENT_TAG] = parent_run_id
    start_time = int(1000 * datetime.fromisoformat(started).timestamp()) if started else None
    with store.guard():
        info = store.client.create_run(experiment_id, start_time, all_tags, name[:_LONGEST_KEY]).info
        store.place_artifacts(info.run_id, info.artifact_uri, home or Path.cwd())
    return handle(address, info)


def experiment_for(address: Address, name: str | None, parent_run_id: str | None) -> str:
    """A run that names no experiment joins its parent's."""
    store = open_store(address)
    if name or not parent_run_id:
        return store.experiment_id(name)
    with store.guard():
        return str(store.client.get_run(parent_run_id).info.experiment_id)


def reopen_run(address: Address, run_id: str) -> RunHandle | None:
    """Make an earlier run RUNNING again, owned by this process. None if the store has no such run."""
    if not (found := find_run(address, run_id)):
        return None
    log(run := handle(address, found.info), tags=owner_tags())
    store = open_store(address)
    with store.guard():
        store.client.update_run(run_id, "RUNNING")
    return run


def find_run(address: Address, run_id: str | None) -> Any:
    """MLflow's `Run`, unless it is unknown or deleted."""
    check_reachable(address)
    store = open_store(address)
    from mlflow.exceptions import MlflowException

    if not run_id:
        return None
    with store.guard():
        try:
            run = store.client.get_run(run_id)
        except MlflowException as error:
            if error.error_code == "RESOURCE_DOES_NOT_EXIST":
                return None
            raise
    return run if run.info.lifecycle_stage == "active" else None


def search(address: Address, experiment_id: str, tags: Mapping[str, str]) -> list[Any]:
    """The runs with these tags, newest first. All pages are read at once, since a change would shift them."""
    store = open_store(address)
    with store.guard():
        return list(pages(store.client.search_runs, [experiment_id], having(tags)))


def having(tags: Mapping[str, str]) -> str:
    """A filter. Only identifiers are put in one, and never a user's text."""
    if not all(value.isalnum() for value in tags.values()):
        raise TrackingError(f"These are no identifiers of runs: {', '.join(tags.values())}.")
    return " AND ".join(f"tags.`{key}` = '{value}'" for key, value in tags.items())


def log(
    run: RunHandle,
    *,
    curves: Curves | None = None,
    params: Mapping[str, Any] | None = None,
    tags: Mapping[str, Any] | None = None,
) -> None:
    """Log in batches. The client splits them to fit MLflow's limits on counts."""
    store = open_store(run.address)
    from mlflow.entities import Metric, Param, RunTag

    now = int(1000 * time.time())
    with store.guard():
        store.client.log_batch(
            run.run_id,
            [Metric(name, y, now, step) for name, points in (curves or {}).items() for step, y in points],
            [Param(*entry) for entry in entries(params or {}).items()],
            [RunTag(*entry) for entry in entries(tags or {}).items()],
            synchronous=True,
        )


def end_run(run: RunHandle, status: str) -> None:
    store = open_store(run.address)
    with store.guard():
        store.client.set_terminated(run.run_id, status)


def result_key(header: Mapping[str, Any]) -> str:
    """Tells one run from all others in any store, where its id would hold in one."""
    config = {key: value for key, value in header["config"].items() if key != "tracking"}
    return hashlib.sha256(json.dumps([header["started"], config], sort_keys=True).encode()).hexdigest()[:32]


def start_described(
    address: Address, experiment: str | None, header: Mapping[str, Any], pid: int | None, again: bool = False
) -> RunHandle:
    """Create the run for `header`: the keys of result.json that are known before solving.

    `again` says that an earlier attempt may have created it, although its answer was lost.
    """
    tracking, tags = header["config"].get("tracking", {}), {RESULT_TAG: result_key(header)}
    parent, earlier = tracking.get("parent_run_id"), []
    if again:
        check_reachable(address)
        wanted = tags | ({PARENT_TAG: parent} if parent else {})
        earlier = search(address, experiment_for(address, experiment, parent), wanted)
    if earlier:
        run = handle(address, earlier[0].info)
    else:
        run = start_run(
            address,
            experiment,
            tracking.get("run_name") or record.title(header),
            tags=tags,
            parent_run_id=parent,
            started=header["started"],
            pid=pid,
            home=Path(header["directory"]) if pid else None,
        )
    describe(run, header)
    return run


def describe(run: RunHandle, header: Mapping[str, Any]) -> None:
    """Log the run's settings and its data set. It is safe to repeat."""
    config = {key: value for key, value in header["config"].items() if key != "tracking"}
    problem, data, versions = header["problem"], header["data"], header["versions"]
    tags = {
        "npag": {"method": header["method"], "problem": problem["name"], "problem_key": problem["key"]},
        "npag.code": provenance.code_hash(header),
        RESULT_TAG: result_key(header),
        "version": versions,
        "mlflow.source.git.commit": versions.get("commit"),
    }
    # What was found goes beside what was asked for: `data.rows` may be a setting as well.
    found = {"seed": header["seed"], "dataset": data, "reference": header["reference"] or {}}
    log(run, params=_known(config) | _known(found), tags=tags)
    if data.get("fingerprint"):
        _log_dataset(run, data, config.get("data", {}).get("path"))


def _log_dataset(run: RunHandle, data: Mapping[str, Any], path: str | None) -> None:
    from mlflow.entities import Dataset, DatasetInput, InputTag

    profile = {"num_rows": data["rows"], "num_columns": data["columns"], "summary": data["summary"]}
    source = ("local", {"uri": path}) if path else ("code", {"tags": {"mlflow.source.name": "npag"}})
    dataset = Dataset(
        data["name"][:500],
        data["fingerprint"][:36],
        source[0],
        json.dumps(source[1]),
        None,
        json.dumps(profile),
    )
    store, used = (
        open_store(run.address),
        DatasetInput(dataset, [InputTag("mlflow.data.context", "training")]),
    )
    for attempt in (1, 2):
        # MLflow reads and then inserts, so of two runs that bring new data at once, one fails.
        with suppress(*[TrackingError] * (attempt == 1)), store.guard():
            store.client.log_inputs(run.run_id, [used])
            return


def finish_from_folder(run: RunHandle, folder: Path, resume: bool) -> None:
    """Log a run's curves and files, and end it. With `resume`, add only what the store lacks."""
    check_reachable(run.address)
    store = open_store(run.address)
    output = outputs.read_output(folder)
    result, curves = output.result, output_curves(output)
    with store.guard():
        logged = store.client.get_run(run.run_id) if resume else None
        names = logged.data.metrics.keys() if logged else set()
        columns, tables = tables_of(output)
        for number, table in enumerate(tables):
            if f"grad_mapping_norm/repeat {number}" in names:  # begun while the run was going
                curves |= repeat_curves(columns, table, number)
        for name in curves.keys() & names:
            reached = max(point.step for point in store.client.get_metric_history(run.run_id, name))
            curves[name] = [point for point in curves[name] if point[0] > reached]
        # A parameter cannot change, so these keep clear of the config's keys, even of a user's +derived.
        steps, logarithms = steps_in_force(result["parameters"])
        found = {"derived": result["derived"]} | steps
        params = {f"npag.{key}" if key in result["config"] else key: value for key, value in found.items()}
        tags = {"npag": {key: result.get(key) for key in ("status", "reason", "message")}}
        finals = logarithms | finite(
            {"violation": [(0, result["violation"])]} if result.get("multipliers") else {}
        )
        curves |= {name: points for name, points in finals.items() if name not in names}
        log(run, curves=curves, params=params, tags=tags)
        log_files(run, folder, [*output.attached, outputs.HISTORY, outputs.SOLUTION, outputs.RESULT])
    if not (result["status"] == outputs.UNFINISHED and logged and is_anothers(logged.data.tags)):
        end_run(run, "KILLED" if result["status"] in ("interrupted", outputs.UNFINISHED) else "FINISHED")


def steps_in_force(parameters: Mapping[str, Any]) -> tuple[dict[str, float], Curves]:
    """eta and C, given or derived, and their logarithms as metrics, which the UI can sort and plot."""
    smoothness = parameters.get("solver.L")  # ProxSARAH's way to give eta
    steps = {
        "eta": 1 / smoothness if smoothness else parameters.get("solver.eta"),
        "C": parameters.get("schedule.C"),
    }
    used = {name: value for name, value in steps.items() if value}
    return used, {f"log10_{name}": [(0, math.log10(value))] for name, value in used.items()}


def log_files(run: RunHandle, folder: Path, names: Iterable[str]) -> None:
    store = open_store(run.address)
    with store.guard():
        artifacts = store.artifacts(run.run_id)
        for name in names:
            artifacts.log_artifact(str(folder / name), name.rpartition("/")[0] or None)


def entries(values: Mapping[str, Any]) -> dict[str, str]:
    """Nested values as keys and texts that MLflow accepts. Those that are None are left out."""
    accepted: dict[str, str] = {}
    for key, value in _known(values).items():
        # A key must also be a normalised relative path, so it keeps no slash and no leading dot.
        name = re.sub(r"[^\w.\- ]|^\.|^$", "_", key)[: _LONGEST_KEY - 10]
        if name in accepted:
            name = f"{name}_{len(accepted)}"
        text = value if isinstance(value, str) else json.dumps(value, default=str)
        accepted[name] = text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 3] + "..."
    return accepted


def _known(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in flatten(values).items() if value is not None}
