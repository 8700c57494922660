"""Links that open MLflow's table of runs with the columns, the rows and the order that matter.

The UI keeps a shared view as JSON in a tag of the experiment. That format is not documented, so a test opens
these links in a browser.
"""

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress

from npag.lab.tracking.runs import RunHandle
from npag.lab.tracking.store import Store, TrackingError, open_store

VALUE, FRESH_VALUE, RANK = "value", "fresh_value", "rank"
# Each column's width in pixels. A narrow one would cut off a number's exponent.
# The time is cut down to the mark of the run's status, which shares its column.
_NAME = {"attributes.`Run Name`": 230, "attributes.start_time": 44}
_METHOD, _STEPS = {"tags.`npag.method`": 130}, {"params.`eta`": 170, "params.`C`": 170}
_RESULT = {"metrics.`log10_grad_mapping_norm`": 130}
_OTHERS = {
    f"metrics.`{VALUE}`": 100,
    "metrics.`log10_objective_gap`": 160,
    "metrics.`samples`": 100,
    "tags.`npag.reason`": 110,
    "tags.`npag.problem`": 130,
}


def table_link(store: Store, experiment_id: str, where: str = "", order: Sequence[str] = ()) -> str:
    """The runs that the filter `where` finds, with the metrics `order` first, from the lowest in the first.

    With no order the newest come first, since runs on different problems have no ranking.
    """
    leading = {f"metrics.`{name}`": 100 for name in order}
    columns = (leading | _STEPS | _METHOD | _RESULT if order else _METHOD | _RESULT | _STEPS) | _OTHERS
    widths = _NAME | columns
    view = json.dumps(
        {
            "searchFilter": where,
            "orderByKey": next(iter(leading), "attributes.start_time"),
            "orderByAsc": bool(order),
            "selectedColumns": list(columns),
            "columnOrder": list(widths),
            "columnWidths": widths,
        }
    )
    key, link = hashlib.sha256(view.encode()).hexdigest()[:12], store.link(experiment_id)
    with suppress(TrackingError):  # a store that is read-only still has its plain table
        store.tag_experiment(experiment_id, f"mlflow.sharedViewState.{key}", view)
        return f"{link}&viewStateShareKey={key}"
    return link


def neighbours_link(run: RunHandle) -> str:
    """The table of the run's whole experiment."""
    return table_link(open_store(run.address), run.experiment_id)
