"""A risk of the rows' losses as a function of x, exactly and in the forms that methods sample."""

import copy
import functools
import math
from typing import Any, NamedTuple

import numpy as np

from npag.errors import InputError
from npag.kernels.vectors import Vector
from npag.levels.base import BaseLevel
from npag.levels.compiled.compiled_level import CompiledLevel
from npag.levels.oracle import Exact, Hessian, Oracle, OracleLevel, Surrogate
from npag.levels.smoothness import local_smoothness
from npag.registry import name_of
from npag.risks.base import ExpansionPoint, Nest, Reading, Risk, form_of
from npag.risks.entropic import Entropic
from npag.risks.links import MeanLoss
from npag.risks.losses import Evaluated, Losses
from npag.risks.own_losses import Loss, OwnLosses
from npag.tables.rows import as_probabilities
from npag.terms.pytree import TreeDef


def log_mean_exp(loss: Loss, theta: float = 1.0, weights: Any = None) -> BaseLevel:
    """A level for your own `Problem`: theta log E[exp(loss / theta)], which cannot overflow.

    It counts as two levels, a mean and a logarithm, and can stand anywhere in the list. The loss's
    functions take the output of the level below, or x in the first level.

    Args:
        loss: The exponent of each row, before it is divided by theta.
        theta: Any positive number.
        weights: The rows' probabilities, up to scale.
    """
    return OracleLevel(RiskOracle(OwnLosses(loss), Entropic(theta), weights, 0.0))


class _Seen(NamedTuple):
    key: bytes
    at: Evaluated
    reading: Reading | None = None
    exact: Exact | None = None


class RiskOracle(Oracle):
    """risk(losses) + mean_weight E[losses], or a relaxation of that."""

    def __init__(self, losses: Losses, risk: Risk, weights: Any, mean_weight: float) -> None:
        if not isinstance(risk, Risk):
            raise InputError(f"risk must be an object such as npag.risks.CVaR(0.95), not {risk!r:.60}.")
        p = as_probabilities(weights, losses.count)
        if not p.all():
            losses, p = losses.only(p.nonzero()[0]), p[p > 0]
        self.losses, self.risk, self.p, self.mean_weight = losses, risk, p, float(mean_weight)
        self._form = form_of(risk)
        self.count, self.name, self.depth = losses.count, name_of("risk", risk), self._form.depth or 1
        self.has_kinks, self.fits_in_a_chain = self._form.softness == 0, isinstance(risk, Entropic)
        self._first_softness = self._form.first_softness(p)
        self._softness, self._dual, self._least = 0.0, None, 0.0
        self._seen: _Seen | None = None  # replaced whole, since repeats share it across threads

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_seen": None}

    def at(self, x: Vector) -> Exact:
        seen = self._read(x)
        if seen.exact is None:
            assert seen.reading
            losses, value, q = seen.at.values, seen.reading.value, self._slopes(seen.reading)
            value += self.mean_weight and self.mean_weight * float(self.p @ losses)
            # Where every loss is zero, the terms that cancel are those of the relaxation.
            magnitude = max(abs(value), float(np.abs(q) @ np.abs(losses)) or self._softness)
            exact = Exact(value, seen.at.vjp(q), magnitude)
            self._seen = seen._replace(exact=exact)
            return exact
        return seen.exact

    def forget(self) -> None:
        self._seen = None

    def laid_out(self, layout: TreeDef) -> Oracle:
        other = copy.copy(self)
        if isinstance(self.losses, OwnLosses):
            other.losses, other._seen = self.losses.laid_out(layout), None
        return other

    def hessian(self, x: Vector) -> Hessian | None:
        _, at, reading, _ = self._read(x)
        return at.hessian(self._slopes(reading), reading.squares()) if reading and reading.squares else None

    def relaxed(self, x: Vector, factor: float = 1.0) -> "RiskOracle":
        if self._form.softness == math.inf:
            return self
        seen, other = self._read(x) if self.is_relaxed else self._losses_at(x), copy.copy(self)
        losses = seen.at.values
        mean = float(self.p @ losses)
        deviation = math.sqrt(self.p @ (losses - mean) ** 2)
        if self.is_relaxed:
            assert seen.reading
            widest = max(self._first_softness * deviation, 1e-3 * self._softness)
            least = max(1e-12 * max(deviation, abs(mean)), self._least)
            other._softness = max(min(self._softness / factor, widest if factor >= 1 else math.inf), least)
            other._dual = seen.reading.dual
        else:
            # Equal losses give no scale, but the slope shows how far they will spread.
            scale = deviation if deviation > 1e-6 * abs(mean) else abs(mean) or self._spread_near(x)
            other._softness = self._first_softness * scale
            other._least = 1e-40 * other._softness
        if other._softness <= self._form.softness:
            other._softness, other._dual = 0.0, None
        other.is_relaxed, other._seen = other._softness > 0, _Seen(seen.key, seen.at)
        return other

    def unrelaxed(self, x: Vector) -> float:
        losses = self._losses_at(x).at.values
        return self._form.value(losses, self.p) + (
            self.mean_weight and self.mean_weight * float(self.p @ losses)
        )

    def nested(self, x: Vector) -> Surrogate | str:
        if self._form.depth is None:
            return (
                f"the risk {self.name!r} is not a nested mean, as it needs a sort or all rows at once. "
                "Use auto or lsvrg."
            )
        wider = copy.copy(self)
        wider._first_softness *= self._form.widening
        return wider.relaxed(x)._nested(x, math.inf)

    def reweighted(self, x: Vector) -> Surrogate:
        return (self.relaxed(x) if self.has_kinks else self)._reweighted(x, math.inf)

    def _nested(self, x: Vector, objective: float) -> Surrogate:
        losses = self._losses_at(x).at.values
        softness = self._softness if self.has_kinks else 0.0
        here = ExpansionPoint(losses, self.p, softness, self._dual, self._form.read(losses, self.p))
        nest = self._form.nest(self.losses.row_loss(self.count * self.p), self.mean_weight, here)
        levels = [self.losses.level(link, not number) for number, link in enumerate(nest.links)]
        levels += [] if nest.top is None else [CompiledLevel(nest.top)]
        refreshed = nest.holds and functools.partial(self._nested_anew, nest, levels, objective)
        return Surrogate(levels, refreshed, component_smoothness=functools.partial(self._stiffest, x))

    def _nested_anew(
        self, nest: Nest, levels: list[BaseLevel], last: float, x: Vector, penalty: float
    ) -> Surrogate:
        if nest.holds and nest.holds(self._form.read(self._losses_at(x).at.values, self.p)):
            return Surrogate(levels, functools.partial(self._nested_anew, nest, levels, last))
        oracle, objective = self._recentred(x, penalty, last)
        return oracle._nested(x, objective)

    def _reweighted(self, x: Vector, objective: float, has_risen: bool = False) -> Surrogate:
        reading = self._read(x).reading
        level = self.losses.level(MeanLoss(self.losses.row_loss(self.count * self._slopes(reading))), True)

        def refreshed(x: Vector, penalty: float) -> Surrogate:
            has_risen = self._value(x) + penalty > objective + 1e-13 * abs(objective)
            # Moving the relaxation after a stage that overshot would feed the oscillation.
            oracle, now = self._recentred(x, penalty, math.inf if has_risen else objective)
            return oracle._reweighted(x, now, has_risen)

        smoothness = functools.partial(local_smoothness, lambda x: self.at(x).gradient, x)
        return Surrogate([level], refreshed, smoothness, functools.partial(self._stiffest, x), has_risen)

    def _recentred(self, x: Vector, penalty: float, last: float) -> tuple["RiskOracle", float]:
        """The relaxation moves on once a stage gains little beside what it hides. With its objective."""
        value, oracle = self._value(x), self
        if self.is_relaxed and abs(last - value - penalty) <= self.unrelaxed(x) - value:
            oracle = self.relaxed(x)
        return oracle, oracle._value(x) + penalty

    def _stiffest(self, x: Vector) -> float:
        weights = self.count * self._slopes(self._read(x).reading)
        known = self.losses.stiffest(weights)
        if known is not None:
            return known
        # One row bends in few directions, and about as much as all of them do on average in all.
        return min(len(x), self.count) * local_smoothness(lambda x: self.at(x).gradient, x)

    def _spread_near(self, x: Vector) -> float:
        step = np.random.default_rng(0).random(len(x)) * (np.abs(x).max() or 1.0) / len(x)
        return float(self.losses.at(x + step).values.std()) or 1.0

    def _value(self, x: Vector) -> float:
        _, at, reading, _ = self._read(x)
        assert reading
        return reading.value + self.mean_weight * float(self.p @ at.values)

    def _slopes(self, reading: Reading | None) -> Vector:
        assert reading
        return reading.slopes + self.mean_weight * self.p if self.mean_weight else reading.slopes

    def _losses_at(self, x: Vector) -> _Seen:
        seen, key = self._seen, x.tobytes()
        if seen is None or seen.key != key:
            self._seen = seen = None  # which frees the last point's arrays before the next are made
            self._seen = seen = _Seen(key, self.losses.at(x.copy()))
        return seen

    def _read(self, x: Vector) -> _Seen:
        seen = self._losses_at(x)
        if seen.reading is None:
            reading = self._form.read(seen.at.values, self.p, self._softness, self._dual)
            self._seen = seen = seen._replace(reading=reading)
        return seen
