"""What a run reports, on the way and at the end."""

import functools
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from npag.kernels.vectors import Vector

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Status = Literal["converged", "budget", "diverged", "interrupted"]
Reason = Literal["converged", "budget", "stalled", "unbounded", "infeasible", "diverged", "interrupted"]
# What every row of a history has, and every `Progress`.
FIGURES = ("samples", "iterations", "seconds", "objective", "objective_gap", "grad_mapping_norm")


def reason_of(status: Status, message: str) -> Reason:
    """For a result from before there were reasons, whose message began with one."""
    if message.startswith("The run has stalled"):
        return "stalled"
    return "unbounded" if message.startswith("The problem looks unbounded") else status


@dataclass(frozen=True, eq=False)
class Progress:
    """What a callback sees at each recorded point: a row of the history, with the point itself.

    Attributes:
        repeat: Which repeat this is, from 0.
        fraction: The share of the budget that is spent.
    """

    repeat: int
    x: Any
    samples: int
    iterations: int
    seconds: float
    objective: float
    objective_gap: float
    grad_mapping_norm: float
    fraction: float


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of `minimize`. Every figure is that of the point `x`.

    Attributes:
        x: The solution, in the form of `x0`. After divergence, the last recorded point that was sound.
        names: The names of its coordinates.
        fun: The objective, with the regulariser.
        gap: `fun` less the reference value, when one was given.
        grad_mapping_norm: The norm of the gradient mapping at the step 1/L.
        status: "converged" (see `tol` in `minimize`), "budget", "diverged" or "interrupted".
        message: Why the run ended, and the remedy if it went badly.
        samples: Component values and Jacobians evaluated. Monitoring is not counted.
        iterations: Steps taken.
        seconds: Time spent solving, without monitoring and compiling.
        estimated: Whether the figures are estimates from a held-out sample of a stream.
        method: The method's name.
        parameters: The settings used, by config key.
        derived: Those of them that came from the data.
        reason: The status in more detail. Where that is "budget", this may also be "stalled", "unbounded" or
            "infeasible".
        multipliers: One for each constraint, in their order, or one for each output of a constraint that has
            several. It is the rate at which the optimum falls as an inequality is loosened, or as the value
            of an equality is raised.
        violation: The most by which any constraint is missed, in that constraint's own units.
    """

    x: Any
    names: list[str]
    fun: float
    gap: float | None
    grad_mapping_norm: float
    status: Status
    message: str
    samples: int
    iterations: int
    seconds: float
    estimated: bool
    method: str
    parameters: dict[str, Any]
    derived: dict[str, Any]
    _rows: list[dict[str, float]] = field(default_factory=list)
    _flat: Vector | None = None  # x, where that has structure
    _: KW_ONLY
    reason: Reason = None  # type: ignore[assignment]
    multipliers: Vector = field(default_factory=lambda: np.zeros(0))
    violation: float = 0.0
    _is_alarming: bool = False  # whether a caller who does not read the message would be misled

    def __post_init__(self) -> None:
        if self.reason is None:
            object.__setattr__(self, "reason", reason_of(self.status, self.message))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"multipliers": np.zeros(0)} | state)
        self.__post_init__()

    @property
    def vector(self) -> Vector:
        """`x` as one flat vector, in the order of `names`."""
        return self.x if self._flat is None else self._flat

    @property
    def success(self) -> bool:
        """Whether the run converged."""
        return self.status == "converged"

    @functools.cached_property
    def history(self) -> "pd.DataFrame":
        """For each recorded point: samples, iterations, seconds, objective, gap and gradient mapping."""
        import pandas as pd

        return pd.DataFrame(self._rows)

    @property
    def weights(self) -> "pd.Series":
        """`x`, indexed by name."""
        import pandas as pd

        return pd.Series(self.vector, index=self.names, name="value")

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw the gradient mapping and the objective against samples. Pass an earlier figure to compare."""
        from npag.engine.plot import plot_history

        label = self.method + (" (diverged)" if self.status == "diverged" else "")
        return plot_history(
            self.history, label, figure, has_gap=self.gap is not None, estimated=self.estimated
        )

    def __repr__(self) -> str:
        note = " (estimate)" if self.estimated else ""
        largest = [i for i in np.argsort(-np.abs(self.vector), kind="stable")[:5] if self.vector[i]]
        lines = {
            "objective": f"{self.fun:.10g}{note}",
            "gap": None if self.gap is None else f"{self.gap:.3g}{note}",
            "violation": f"{self.violation:.3g}{note}" if len(self.multipliers) else None,
            "gradient mapping": f"{self.grad_mapping_norm:.3g}{note}",
            "work": f"{self.samples:,} samples, {self.iterations:,} steps, {self.seconds:.3g} s",
            "non-zero": f"{np.count_nonzero(self.vector)} of {len(self.vector)}",
            "largest": ", ".join(f"{self.names[i]} {self.vector[i]:.4g}" for i in largest),
        }
        body = "".join(f"\n  {label:<17}{text}" for label, text in lines.items() if text)
        return f"{self.method}: {self.reason}. {self.message}{body}"
