"""Constraints as one more term with kinks. Its smoothed form is the augmented Lagrangian."""

from collections.abc import Sequence

import numpy as np

from npag.errors import InputError
from npag.kernels.vectors import Mask, Vector
from npag.terms.gram import GramWeights, add_gram
from npag.terms.graph import require_one_output
from npag.terms.hessian import HessianSum
from npag.terms.linearization import Jacobian, Linearization
from npag.terms.term import Constraint, Site, Smoothing, Term, common_domain
from npag.terms.workspace import Workspace

# The violation that is allowed, as a share of the size of a constraint's two sides.
FEASIBLE = 1e-8
# At first, a violation as large as those sides costs so many times the objective.
_FIRST_PENALTY = 3.0
# The penalty grows unless a round has cut the residual to this share, and grows more if it has hardly moved.
_ENOUGH, _HARDLY, _GROWTH, _QUICK_GROWTH = 0.1, 0.9, 5.0, 30.0
# A smaller mu than this share of size / multiplier would leave the multiplier few digits.
_LEAST_MU = 1e-8
# A residual that seems to need a longer move than this many times x is at its own minimum.
_LONGEST_MOVE = 1e9
# When only the violation is minimised, it outweighs any regulariser.
_OVERWHELMING = 1e30


class Lagrangian(Term):
    """The objective, its first input, on the set where the residuals, its other inputs, are allowed.

    Its exact value is the objective's, and violations are reported beside that. Smoothed, each residual g
    adds the largest m g - mu (m - multiplier)^2 / 2 over m, with m >= 0 unless it is an equality.
    """

    depth, can_be_smoothed = 0, True
    is_equality: Mask
    starts: Sequence[int]  # where each constraint's outputs begin, and where the last one's end
    multipliers: Vector
    mu: Vector | None = None
    objective_weight = 1.0
    _last_residuals: Vector

    def __init__(self, objective: Term, constraints: Sequence[Constraint]) -> None:
        self.constraints, self.inputs = constraints, (objective, *(each.residual for each in constraints))
        self.domain = common_domain(self.inputs)

    def placed(self, site: Site) -> Term:
        objective, *sizes = map(len, site.points)
        require_one_output(self.inputs[0], objective)
        is_equality = np.repeat([each.is_equality for each in self.constraints], sizes)
        starts = np.cumsum([0, *sizes]).tolist()
        return self.but(is_equality=is_equality, starts=starts, multipliers=np.zeros(len(is_equality)))

    def linearize(self, inputs: Sequence[Linearization], work: Workspace) -> "Residuals":
        return Residuals(self, inputs)

    def smoothed(self, at: Linearization, how: Smoothing) -> Term:
        assert isinstance(at, Residuals)
        if not self.objective_weight:
            return self
        if self.mu is None:
            mu = _first_mu(at, how)
            return self.but(mu=mu, is_smoothed=True, _last_residuals=np.full(len(mu), np.inf))
        residuals = np.abs(at.multipliers - self.multipliers) * self.mu
        ratios = residuals / np.maximum(self._last_residuals, 1e-300)
        is_slow = (ratios > _ENOUGH) & (residuals > 0.1 * FEASIBLE * at.sizes)
        mu = self.mu / np.where(is_slow, np.where(ratios > _HARDLY, _QUICK_GROWTH, _GROWTH), 1.0)
        if (is_far := at.relative_violations > 0.1).any():
            # The first penalty may have come from a start at which all sizes were quite different.
            mu = np.where(is_far, np.minimum(mu, _first_mu(at, how)), mu)
        natural = at.sizes / np.maximum(np.abs(at.multipliers), 1e-300)
        mu = np.maximum(mu, np.minimum(_LEAST_MU * natural, self.mu))
        if how.factor < 1:
            mu = np.where(self.mu < 0.01 * natural, self.mu / how.factor, mu)
        return self.but(multipliers=at.multipliers, mu=mu, _last_residuals=residuals)

    def stiffened(self) -> "Lagrangian":
        """With a penalty that may hold an objective which has outrun this one."""
        assert self.mu is not None
        return self.but(mu=self.mu / _QUICK_GROWTH)

    def violation_alone(self, sizes: Vector) -> "Lagrangian":
        """The sum of the squared violations, each relative to its size."""
        sizes = np.where(sizes > 0, sizes, 1.0)
        mu, zeros = sizes * sizes / _OVERWHELMING, np.zeros(len(sizes))
        return self.but(objective_weight=0.0, mu=mu, multipliers=zeros, is_smoothed=False)

    def described(self, output: int) -> str:
        number = int(np.searchsorted(self.starts, output, side="right")) - 1
        has_several = self.starts[number + 1] - self.starts[number] > 1
        which = f"output {output - self.starts[number]} of " * has_several
        return f"{which}constraints[{number}], {self.constraints[number]}"

    def formula(self, inputs: Sequence[str]) -> str:
        return f"{inputs[0]} subject to {', '.join(map(repr, self.constraints))}"


class Residuals(Linearization):
    """The Lagrangian at one point. `multipliers` are the estimates that this point implies."""

    def __init__(self, term: Lagrangian, inputs: Sequence[Linearization]) -> None:
        self.term, (objective, *others) = term, inputs
        g = np.concatenate([each.value for each in others])
        self.objective_scale, self.sizes = (
            float(objective.scale[0]),
            np.concatenate([each.scale for each in others]),
        )
        self.violations = np.where(term.is_equality, np.abs(g), np.maximum(g, 0.0))
        if term.mu is None:
            self._is_active, self.multipliers = np.zeros(len(g), dtype=bool), term.multipliers
            self._penalties = 0.0 * g  # NaN passes through
        else:
            shifted = term.multipliers + g / term.mu
            self._is_active = term.is_equality | ~(shifted <= 0)
            self.multipliers = np.where(self._is_active, shifted, 0.0)
            held = g * (term.multipliers + shifted) / 2
            self._penalties = np.where(self._is_active, held, -term.mu * term.multipliers**2 / 2)
        self.value = term.objective_weight * objective.value + self._penalties.sum()
        self._scale = term.objective_weight * self.objective_scale + np.abs(self._penalties).sum(
            keepdims=True
        )
        self._scale += np.abs(self.multipliers[self._is_active]) @ self.sizes[self._is_active]

    def _by_constraint(self) -> list[slice]:
        return [slice(*pair) for pair in zip(self.term.starts, self.term.starts[1:], strict=False)]

    def vjp(self, cotangent: Vector) -> list[Vector | None]:
        parts = (self.multipliers[own] for own in self._by_constraint())
        objective = cotangent if self.term.objective_weight else None
        return [objective, *(cotangent * part if part.any() else None for part in parts)]

    def add_hessian(self, cotangent: Vector, inputs: Sequence[Jacobian], hessian: HessianSum) -> None:
        for own, jacobian in zip(self._by_constraint(), inputs[1:], strict=True):
            if self.term.mu is not None and len(rows := self._is_active[own].nonzero()[0]):
                add_gram(hessian, jacobian.gram(GramWeights(rows, 1 / self.term.mu[own][rows])))

    def smoothing_error(self, exact: Linearization) -> float:
        """The penalties, and what the objective has gained by the violations."""
        assert isinstance(exact, Residuals)
        return float(np.abs(self._penalties).sum() + np.abs(self.multipliers) @ exact.violations)

    def sensitivities(self, inputs: Sequence[Jacobian], moves: Vector) -> Vector:
        """To first order, how far each residual can change when each coordinate moves so far."""
        found = []
        for jacobian in inputs[1:]:
            length = max(2**20 // len(moves), 1)
            for rows in np.array_split(np.arange(jacobian.size), range(length, jacobian.size, length)):
                found.append(np.abs(jacobian.take(rows)) @ moves)
        return np.nan_to_num(np.concatenate(found), nan=0.0, posinf=0.0)

    def balanced_sizes(self, inputs: Sequence[Jacobian], x: Vector) -> Vector:
        """Each residual's size, with its change over a move as long as x, or as the worst violation needs.

        Without that, one that happens to be small here would outweigh the rest until rounding hid them.
        """
        changes = self.sensitivities(inputs, np.abs(x) if x.any() else np.ones(len(x)))
        needed = (self.violations[changes > 0] / changes[changes > 0]).max(initial=float(x.any()))
        return self.sizes + min(needed, _LONGEST_MOVE) * changes

    @property
    def relative_violations(self) -> Vector:
        return self.violations / np.maximum(self.sizes, 1e-300)

    @property
    def is_feasible(self) -> bool:
        return bool((self.violations <= FEASIBLE * self.sizes).all())

    def violated(self) -> str:
        """The constraints that are missed, and by how much, worst first."""
        shares = self.relative_violations
        worst = [own.start + int(shares[own].argmax()) for own in self._by_constraint()]
        # Those that a conflict leaves out keep a violation of next to nothing.
        missed = [k for k in sorted(worst, key=lambda k: -shares[k]) if shares[k] >= 1e-3 * shares.max()]
        named = [f"{self.term.described(k)}, is missed by {self.violations[k]:.3g}" for k in missed[:3]]
        return "; ".join(named) + (f"; and so are {len(missed) - 3} more" if len(missed) > 3 else "")


def _first_mu(at: Residuals, how: Smoothing) -> Vector:
    sizes = at.balanced_sizes(how.jacobians(), how.x)
    magnitude = how.magnitude or float(how.nearby()[0].scale[0]) or 1.0
    if not sizes.all():
        nearby = np.concatenate([each.scale for each in how.nearby()[1:]])
        sizes = np.where(sizes > 0, sizes, np.where(nearby > 0, nearby, 1.0))
    return sizes * (sizes / magnitude) / _FIRST_PENALTY


def checked_constraints(constraints: object) -> tuple[Constraint, ...]:
    given = [constraints] if isinstance(constraints, Constraint) else constraints
    if not hasattr(given, "__iter__") or isinstance(given, str | dict):
        raise InputError(f"constraints must be a list, as in [term <= 1], not {constraints!r:.60}.")
    found = tuple(given)
    for number, each in enumerate(found):
        if not isinstance(each, Constraint):
            advice = "Write term <= bound, term >= bound or npag.equal(term, value)."
            if isinstance(each, bool | np.bool_):
                advice = f"`==` does not make a constraint. {advice}"
            elif hasattr(each, "prox"):
                advice = "A set from npag.prox goes in regularizer=."
            raise InputError(f"constraints[{number}] is {each!r:.60}, and not a constraint. {advice}")
    return found
