"""A user's own problem and estimator. The problem misbehaves on request, inside a job only."""

import os
import signal
import time
import traceback
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from hydra.core.hydra_config import HydraConfig

import npag


@npag.register("estimator", "mine")
@dataclass(frozen=True)
class Mine(npag.estimators.Spider):
    pass


@npag.register("problem", "faulty")
def faulty(fault: str = "none"):
    if HydraConfig.initialized():
        with Path("builds").open("a") as builds:
            print(os.getpid(), fault, file=builds)
    weights = np.array([1.0, 3.0])

    def jacobian(x):
        # While solving, and so with an MLflow run open.
        if HydraConfig.initialized() and any(
            "driver" in frame.filename for frame in traceback.extract_stack()
        ):
            misbehave(fault, HydraConfig.get().job.num)
        return 2 * weights * (x - 1)

    return npag.Problem([npag.Level(lambda x: weights @ (x - 1) ** 2, jacobian)], np.zeros(2), convex=True)


def misbehave(fault, job):
    if fault == "raise" and not Path("mended").exists():
        raise RuntimeError("<b>out of luck</b>")
    if fault == "meet":  # until two launchers are both at work
        Path(f"launcher {os.getpid()}").touch()
        if len(list(Path().glob("launcher *"))) > 1:
            Path("met").touch()
        wait_for(Path("met"))
    if fault == "kill":
        if Path("await_bystander").exists():
            wait_for(Path("bystander"))
        with Path("killed").open("a") as tally:
            tally.write("x")
        os.kill(os.getpid(), signal.SIGKILL)
    if fault.startswith("SIG") and not Path(fault).exists():  # as SLURM pre-empts a job, once
        Path(fault).touch()
        os.kill(os.getpid(), getattr(signal, fault))
    if fault.startswith("node"):
        on_a_cluster(fault)
    if fault == "bystander" and not Path("bystander").exists():  # is at work when another worker dies
        Path("bystander").touch()
        wait_for(Path("killed"))
        time.sleep(2)
    if Path(f"stop_in_{job}").exists():  # holds the number of a signal
        number = int(Path(f"stop_in_{job}").read_text())
        Path(f"stop_in_{job}").unlink()
        os.kill(os.getpid(), number)


def on_a_cluster(job):
    """The node that lacks this file ends one job, and dies in its second. The other waits for that."""
    plug = Path.home() / "pull_the_plug"
    if not Path(__file__).exists():
        (Path.home() / f"{job}.begun").touch()
        if len(list(Path.home().glob("*.begun"))) > 1:
            plug.touch()
            time.sleep(120)
    else:
        wait_for(plug)


def wait_for(path):
    deadline = time.monotonic() + 120
    while not path.exists() and time.monotonic() < deadline:
        time.sleep(0.02)
