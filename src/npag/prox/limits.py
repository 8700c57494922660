"""A portfolio's usual limits as one regulariser, in a form that a command line can state."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from npag import checks
from npag.errors import InputError
from npag.kernels.vectors import Vector
from npag.prox import labels
from npag.prox.base import ProximalOperator, Regularizer, by_position
from npag.prox.linear import Budget, Linear
from npag.prox.separable import L1, L2, Box
from npag.registry import register

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_RULE = re.compile(rf"(.+?)\s*(<=|>=|==?)\s*({_NUMBER})\s*(%?)")


@register("regularizer", "limits")
@dataclass(frozen=True)
class Limits(Regularizer):
    """A budget, bounds, rules on named assets, and costs, all at once. By default it is the simplex.

    Attributes:
        budget: The sum of the weights. Null leaves it free.
        lower: The least weight of any asset. Null is no bound.
        upper: The largest weight of any asset.
        rules: Linear limits on assets by name, each like 'AAPL + MSFT <= 0.15' or 'KO - 2 * PEP >= 0'.
        trading_cost: The cost of each unit traded away from the holdings, in the objective's units.
        holdings: What is held now, each like 'AAPL = 0.3'. Other assets are not held.
        l1: The weight of an l1 term.
        l2: The weight of |x|^2 / 2.
    """

    budget: float | None = 1.0
    lower: float | None = 0.0
    upper: float | None = None
    rules: str | Sequence[str] = ()
    trading_cost: float = 0.0
    holdings: str | Sequence[str] = ()
    l1: float = 0.0
    l2: float = 0.0

    def __post_init__(self) -> None:
        for key in ("rules", "holdings"):
            given = getattr(self, key)
            object.__setattr__(self, key, (given,) if isinstance(given, str) else tuple(given))
            for text in getattr(self, key):
                _parts(text, key)
        checks.non_negative("trading_cost", self.trading_cost)
        if self.holdings and not self.trading_cost:
            raise InputError("holdings have no effect without a trading_cost. Set one, or leave them out.")
        self._unnamed()

    def _unnamed(self) -> Regularizer:
        terms = [Box(self.lower, self.upper)] + ([] if self.budget is None else [Budget(self.budget)])
        return sum(terms[1:] + [kind(w) for kind, w in ((L1, self.l1), (L2, self.l2)) if w], terms[0])

    def value(self, x: Vector) -> float:
        return _as_sum(self, []).value(x)

    def kernel(self, size: int) -> ProximalOperator:
        return _as_sum(self, []).kernel(size)


def _parts(text: str, key: str) -> tuple[str, str, float]:
    match = _RULE.fullmatch(text.strip()) if isinstance(text, str) else None
    if not match or re.search("[<>]=", match[1]) or (key == "holdings" and match[2][0] != "="):
        example = "AAPL + MSFT <= 0.15" if key == "rules" else "AAPL = 0.3"
        raise InputError(f"Cannot read {text!r} in {key}. Write each one like {example!r}.")
    return match[1], match[2], float(match[3]) / (100 if match[4] else 1)


def _coefficients(text: str, rule: str, names: Sequence[str]) -> dict[str, float]:
    """A name may hold a plus or a hyphen itself, so the longest one that fits is taken."""
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    term = re.compile(rf"\s*([-+]?)\s*(?:({_NUMBER})\s*\*\s*)?({known})\s*(?=[-+]|$)")
    found, at = dict[str, float](), 0
    while at < len(text):
        if not (match := term.match(text, at)):
            word = re.split(r"\+|\s-", text[at:].lstrip("+- "))[0].rpartition("*")[2].strip()
            labels.position(f"the rule {rule!r}", word, names)
            raise InputError(f"Cannot read the rule {rule!r}.")
        found[match[3]] = found.get(match[3], 0.0) + float(f"{match[1]}1") * float(match[2] or 1)
        at = match.end()
    return found


@by_position.register
def _as_sum(limits: Limits, names: Sequence[str]) -> Regularizer:
    if not names and (limits.rules or limits.holdings):
        raise labels.needs_names("A rule or a holding")
    whole = limits._unnamed()
    for rule in limits.rules:
        text, relation, bound = _parts(rule, "rules")
        row = labels.in_order(f"the rule {rule!r}", _coefficients(text, rule, names), names, 0.0)
        whole += Linear(row, None if relation == "<=" else bound, None if relation == ">=" else bound, [text])
    held = {name: weight for name, _, weight in (_parts(text, "holdings") for text in limits.holdings)}
    if len(held) < len(limits.holdings):
        raise InputError("holdings gives one name twice.")
    if limits.trading_cost:
        whole += L1(limits.trading_cost, labels.in_order("holdings", held, names, 0.0) if held else 0.0)
    return whole
