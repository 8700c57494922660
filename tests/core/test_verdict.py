"""The one function that ends a descent, on each kind of evidence."""

import math

import numpy as np
import pytest

from npag.newton.fit import Rounding
from npag.newton.objective import Point
from npag.newton.subproblem import Proposal
from npag.newton.verdict import History, ModelReport, certify

X = np.ones(2)
# A fresh, sound model that finds nothing to gain.
EVIDENCE = {
    "point": Point(X, 1.0, 1.0, 0 * X, 1.0),
    "proposal": Proposal(X, 1e-16, 0.0),
    "model": ModelReport(is_fresh=True, is_sound=True, stiffness=1.0),
    "rounding": Rounding(noise=1e-15, negligible=4e-15),
    "history": History(first_objective=2.0),
}


@pytest.mark.parametrize(
    ("event", "changes", "reason"),
    [
        ("proposed", {}, "solved"),
        ("proposed", {"predicted_reduction": 1e-13}, "open"),
        ("proposed", {"inexactness": math.inf}, "open"),
        ("proposed", {"is_sound": False}, "open"),
        ("proposed", {"stiffness": 1e3}, "open"),
        ("proposed", {"is_adrift": True}, "open"),
        ("proposed", {"objective": -1e101}, "unbounded"),
        ("proposed", {"objective": -1e9, "noise": 1e8, "least_noise": 1e-15}, "unbounded"),
        ("proposed", {"reason": "solved"}, "solved"),
        ("proposed", {"reason": "solved", "last_reduction": 1e-16}, "exact"),
        ("proposed", {"reason": "solved", "last_reduction": 1e-16, "is_fresh": False}, "solved"),
        ("proposed", {"reason": "solved", "predicted_reduction": 1e-9}, "open"),
        ("fell", {"reason": "solved"}, "open"),
        ("refused", {"reason": "solved"}, "exact"),
        ("refused", {"idle": 9}, "open"),
        ("idled", {"idle": 10, "least_reduction": 1e-9}, "exact"),
        ("idled", {"idle": 10, "least_reduction": 1e-9, "is_adrift": True}, "stalled"),
        ("idled", {"idle": 10, "least_reduction": 1e-6}, "stalled"),
    ],
)
def test_each_doubt_withholds_the_verdict(event, changes, reason):
    evidence = {
        name: part._replace(**{key: value for key, value in changes.items() if key in part._fields})
        for name, part in EVIDENCE.items()
    }
    assert certify(event, **evidence) == reason
