"""Running with the theory's parameters."""

import dataclasses
import logging
from dataclasses import dataclass
from typing import ClassVar

from npag import checks
from npag.engine.reference import solve_reference
from npag.errors import InputError
from npag.levels.bounds import MeanSquareConstants
from npag.registry import name_of, register
from npag.schedules import InitialState, ResolvedSchedule, Schedule
from npag.solvers.normalized import NPAG
from npag.theory.composite import chain_constants
from npag.theory.cost import predict, step_samples
from npag.theory.plans import Plan, plan

# A run finishes the step that crosses its budget, and a step this dear takes minutes.
_DEAR_STEP = 10**9
_GAP_PASSES = 100

_log = logging.getLogger("npag")


@register("schedule", "theory")
@dataclass(frozen=True)
class Theory(Schedule):
    """The step, precisions, stage lengths and batches of the paper's theorems.

    Attributes:
        C: Unused: the theorems set eps_k.
        precision: The target for the expected norm of the gradient mapping. By default, a tenth of the first.
        constant: Keep eps_k at precision / 5. At one level it always is.
        theta: The free scale of the nested theorems' eps_k. By default, the largest that needs no cap.
        radius: A bound on |x|, for constants that need one. A constraint brings its own.
        gap: Phi(x0) - Phi*, for the predicted cost alone. By default it is estimated.
    """

    precision: float | None = None
    constant: bool = False
    theta: float | None = None
    radius: float | None = None
    gap: float | None = None

    overrules: ClassVar[tuple[str, ...]] = (
        "schedule.C",
        "solver.eta",
        "estimator.batch_size",
        "estimator.restart_batch_size",
        "estimator.stage_length",
        "estimator.shared_batch",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("precision", "theta", "radius"):
            checks.positive(f"schedule.{name}", getattr(self, name))
        checks.non_negative("schedule.gap", self.gap)

    def timetable(self, outset: InitialState) -> ResolvedSchedule:
        problem = outset.problem
        if not isinstance(outset.solver, NPAG):
            raise InputError(
                "The schedule 'theory' holds for the solver 'npag', whose steps are bounded, and not for "
                f"{name_of('solver', outset.solver)!r}. Use method=nested_spider, or solver=npag."
            )
        precision = self.precision or (outset.first_norm or 1.0) / 10
        estimator = name_of("estimator", outset.estimator)
        made = plan(
            problem, precision, estimator, constant=self.constant, theta=self.theta, radius=self.radius
        )
        if outset.solver.eta not in (None, made.eta) or self.C is not None:
            _log.warning("The schedule 'theory' sets eta and eps_k itself, and ignores the eta or C given.")
        self._announce(made, outset)
        return ResolvedSchedule(
            dataclasses.replace(outset.estimator, shared_batch=estimator == "full"),
            dataclasses.replace(outset.solver, eta=made.eta),
            dataclasses.replace(self, precision=precision),
            made.epsilon,
            made.sizes,
        )

    def _announce(self, made: Plan, outset: InitialState) -> None:
        """Say what is known of the run's cost, before it starts."""
        problem, samples, reference, gap = outset.problem, outset.samples, outset.reference, self.gap
        if gap is None:
            lowest = solve_reference(problem, _GAP_PASSES).value if reference is None else reference
            gap = max(outset.objective - lowest, 0.0)
        cost, first = predict(made, gap), step_samples(made, made.sizes(1), restart=True)
        symbols = zip(("l_F", "L_F", "delta_F", "sigma_F"), dataclasses.astuple(made.constants), strict=True)
        _log.info(
            "Predicted cost (%s): %.3g samples in %.3g steps, for E|G| <= %.3g from a gap of %.3g.\n%s.",
            *(made.source, cost.samples, cost.iterations, made.precision, gap),
            ", ".join(f"{symbol} = {value:.4g}" for symbol, value in symbols if value),
        )
        levels = chain_constants(problem, self.radius)
        if problem.depth > 1 and any(isinstance(level, MeanSquareConstants) for level in levels):
            _log.info("On this stream the constants hold in mean square; the proof assumes them uniform.")
        if first > max(samples, _DEAR_STEP):
            raise InputError(
                f"The theory's first step alone takes {first:.3g} samples, and the budget is {samples:.3g}. "
                "Raise the budget, or use another schedule."
            )
        if first > _DEAR_STEP:
            _log.warning(
                "The first step alone takes %.3g samples, and no time limit cuts a step short.", first
            )
        if samples < cost.samples:
            _log.warning(
                "The budget of %.3g samples is below the predicted %.3g, so the theory promises nothing yet.",
                *(samples, cost.samples),
            )
