import shutil
from pathlib import Path

import pytest


@pytest.fixture
def own_parts(project):
    """The arguments of a run whose problem and estimator come from a user's config folder."""
    for choice in ("problem/faulty", "estimator/mine"):
        (project / "mine" / choice).parent.mkdir(parents=True)
        (project / "mine" / f"{choice}.yaml").write_text("source: ../faulty.py")
    shutil.copy(Path(__file__).with_name("faulty.py"), project / "mine")
    return ["--config-dir", "mine", "problem=faulty", "estimator=mine", "reference=off", "stop.passes=20"]
