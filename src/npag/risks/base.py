"""What a risk is."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from npag.errors import InputError
from npag.kernels.vectors import Vector
from npag.risks.form import Form, form_of
from npag.risks.term import RiskTerm
from npag.tables.rows import as_probabilities
from npag.terms.term import Term, as_term


@dataclass(frozen=True)
class Risk:
    """The base of all risks. A new one is a frozen dataclass that defines `evaluate`, which must be smooth.

    For a risk that weighs the sorted losses, and so has kinks, derive from `Spectral`.

    Attributes:
        convex: Set this on the class if the risk is a convex function of the losses.
        monotone: Set this on the class if a larger loss never lowers the risk.
    """

    convex: ClassVar[bool] = False
    monotone: ClassVar[bool] = False

    def __call__(self, loss: Any) -> Term:
        """The term that is this risk of a loss, or of the outputs of any other term."""
        return RiskTerm(self, as_term(loss, "A risk"))

    def evaluate(self, losses: Vector, probabilities: Vector) -> tuple[float, Vector]:
        """The risk, and its derivative by each loss. The probabilities are positive, and add up to 1."""
        if type(form := form_of(self)) is Form:
            raise NotImplementedError(f"{type(self).__name__} must define evaluate.")
        return form.read(losses, probabilities)[:2]

    def value(self, losses: ArrayLike, weights: ArrayLike | None = None) -> float:
        """The risk of these losses. `weights` are their probabilities, up to scale."""
        losses = np.array(losses, dtype=np.float64)
        if losses.ndim != 1 or not losses.size or not np.isfinite(losses).all():
            raise InputError("losses must be a vector of finite numbers.")
        probabilities = as_probabilities(weights, len(losses))
        kept = probabilities > 0
        return float(self.evaluate(losses[kept], probabilities[kept])[0])
