"""A risk of another term's outputs, exactly or smoothed."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from npag.kernels.vectors import Vector
from npag.registry import name_of
from npag.risks.form import Dual, Reading, form_of
from npag.risks.losses import supported
from npag.terms.gram import add_gram
from npag.terms.hessian import HessianSum
from npag.terms.linearization import Jacobian, Linearization
from npag.terms.term import Site, Smoothing, Term
from npag.terms.workspace import Workspace


class RiskTerm(Term):
    """risk(losses) + mean_weight E[losses]. Smoothed, it has a `mu` above zero, and a `dual`."""

    p: Vector
    mu = 0.0
    dual: Dual = None
    _first_mu: float  # for losses of deviation 1
    _least_mu = 0.0

    def __init__(self, risk: Any, losses: Term, mean_weight: float = 0.0) -> None:
        self.risk, self.form, self.mean_weight = risk, form_of(risk), float(mean_weight)
        self.inputs, self.domain = (supported(losses),), losses.domain
        self.name = "mean" if self.form.is_linear else name_of("risk", risk)
        self.depth, self.has_kinks = self.form.depth or 1, self.form.mu == 0
        self.can_be_smoothed = self.form.mu < math.inf

    def placed(self, site: Site) -> Term:
        given, count = self.inputs[0].probabilities, len(site.points[0])
        p = np.full(count, 1 / count) if given is None else given
        return self.but(p=p, _first_mu=self.form.first_mu(p))

    def linearize(self, inputs: Sequence[Linearization], work: Workspace) -> "RiskAt":
        return RiskAt(self, inputs[0], self.form.read(inputs[0].value, self.p, self.mu, self.dual))

    def evaluate(self, inputs: Sequence[Linearization], work: Workspace) -> Linearization:
        if self.is_smoothed:
            return self.linearize(inputs, work)
        losses = inputs[0].value
        value = self.form.value(losses, self.p) + self.mean_part(losses)
        return _ValueAlone(value, inputs[0], self.p)

    def mean_part(self, losses: Vector) -> float:
        return self.mean_weight and self.mean_weight * float(self.p @ losses)

    def smoothed(self, at: Linearization, how: Smoothing) -> Term:
        assert isinstance(at, RiskAt)
        if how.for_sampling and not self.has_kinks:
            return self
        mean = float(self.p @ at.losses)
        deviation = math.sqrt(self.p @ (at.losses - mean) ** 2)
        first, least = self._first_mu, self._least_mu
        if self.is_smoothed:
            widest = max(first * deviation, 1e-3 * self.mu) if how.factor >= 1 else math.inf
            mu = max(min(self.mu / how.factor, widest), 1e-12 * max(deviation, abs(mean)), least)
        else:
            first *= self.form.widening if how.for_sampling and how.is_nested else 1.0
            # Equal losses give no scale, but the slope shows how far they will spread.
            spread = deviation if deviation > 1e-6 * abs(mean) else abs(mean)
            mu = first * (spread or float(how.nearby()[0].value.std()) or 1.0) / how.factor
            least = 1e-40 * mu
        if mu <= self.form.mu:
            return self.but(mu=0.0, dual=None, is_smoothed=False) if self.is_smoothed else self
        dual = at.reading.dual if self.is_smoothed else None
        return self.but(mu=mu, dual=dual, is_smoothed=True, _first_mu=first, _least_mu=least)

    def formula(self, inputs: Sequence[str]) -> str:
        fields = [(field, getattr(self.risk, field.name)) for field in dataclasses.fields(self.risk)]
        shown = [str(value) for field, value in fields if not field.kw_only]
        shown += [
            f"{field.name}={value}"
            for field, value in fields
            if field.kw_only and str(value) != str(field.default)
        ]
        risk = "mean" if self.form.is_linear else f"{type(self.risk).__name__}({', '.join(shown)})"
        text = f"{risk}({inputs[0]})"
        return f"({text} + {self.mean_weight:.10g} * mean({inputs[0]}))" if self.mean_weight else text


class RiskAt(Linearization):
    def __init__(self, term: RiskTerm, below: Linearization, reading: Reading) -> None:
        self.losses, self.reading, self.has_hessian = below.value, reading, reading.curvature is not None
        self.slopes = reading.slopes + term.mean_weight * term.p if term.mean_weight else reading.slopes
        value = reading.value + term.mean_part(self.losses)
        # Where every loss is zero, the terms that cancel are those of the smoothing.
        scale = max(abs(value), float(np.abs(self.slopes) @ below.scale) or term.mu)
        super().__init__(np.array([value]), np.array([scale]))

    def vjp(self, cotangent: Vector) -> list[Vector]:
        return [self.slopes if cotangent[0] == 1 else cotangent[0] * self.slopes]

    def add_hessian(self, cotangent: Vector, inputs: Sequence[Jacobian], hessian: HessianSum) -> None:
        assert self.reading.curvature
        add_gram(hessian, inputs[0].gram(self.reading.curvature(), float(cotangent[0])))


class _ValueAlone(Linearization):
    """It spares the slopes, so its scale is that of the mean."""

    def __init__(self, value: float, below: Linearization, p: Vector) -> None:
        self.value, self._below, self._p = np.array([value]), below, p

    @property
    def scale(self) -> Vector:
        return np.maximum(np.abs(self.value), self._p @ self._below.scale)
