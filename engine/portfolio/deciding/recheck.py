"""Measuring weights against the hard limits, on the optimum and again after the final orders."""

from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Floats
from ...model.constraints import Constraints, DiscreteLimits
from ...model.limits import Limit, LinearLimit
from .snapshot import Snapshot

# An excess this small is the solver's rounding.
NO_EXCESS = 1e-9
# A share of the account that is not worth a search or a word.
TRIFLE = 1e-4
# The row that keeps cash invested where the user set no cap on it.
BUDGET = "budget"
CASH_BAND = "cash band"

_CONFIG_WORDS = (
    ("upper bound of ", "max_weight of "),
    ("lower bound of ", "min_weight of "),
    ("(upper bounds)", "(max_weight)"),
    ("(lower bounds)", "(min_weight)"),
    ("min_return", "required_return"),
)


def in_config_words(text: str) -> str:
    """The engine's names for limits, replaced by the keys that set them."""
    for engine, config in _CONFIG_WORDS:
        text = text.replace(engine, config)
    return text


def unit_of(limit: Limit) -> float:
    """What a unit of weight can move the limit by, so that a score of 60 compares with a weight."""
    if not isinstance(limit, LinearLimit):
        return 1.0
    return float(np.abs(np.asarray(limit.coefficients)).max()) or 1.0


@dataclass(frozen=True)
class HardLimits:
    snapshot: Snapshot
    constraints: Constraints
    discrete: DiscreteLimits | None
    invested: tuple[float, float]
    key_behind: Callable[[int, bool], str]

    @property
    def rows(self) -> list[Limit]:
        """Cash that rounding leaves over breaks none of them, unless `max_cash` says so."""
        return [x for x in self.constraints.limits if x.penalty is None and x.name != BUDGET]

    def without_cash_floor(self) -> "HardLimits":
        limits = copy(self.constraints)
        limits.limits = tuple(
            LinearLimit(x.name, x.coefficients, x.lower, penalty=x.penalty)
            if x.name == CASH_BAND and isinstance(x, LinearLimit)
            else x
            for x in limits.limits
        )
        return replace(self, constraints=limits)

    def worst(self, weights: Floats) -> tuple[float, str]:
        """The largest excess, as a weight or a count, and its limit; (0, "") if all hold."""
        excess, name = max(self._excesses(weights), key=lambda found: found[0])
        return (excess, name) if excess > 0 else (0.0, "")

    def either_or(self) -> list[str]:
        """The keys of the discrete limits that are set."""
        keys = ("max_names", "max_trades", "min_position", "min_trade")
        return [key for key in keys if np.any(getattr(self.discrete, key, None))]

    def is_penalised(self, weights: Floats) -> bool:
        """Whether they exceed a soft limit."""
        soft = (limit for limit in self.constraints.limits if limit.penalty is not None)
        return any(limit.excess(weights, self.snapshot.target) > NO_EXCESS for limit in soft)

    def total(self, weights: Floats) -> float:
        return sum(max(excess, 0.0) for excess, _ in self._excesses(weights))

    def per_asset(self, weights: Floats) -> dict[str, Floats]:
        """The excess over each kind of limit that applies asset by asset; negative within it."""
        limits, trade = self.constraints, weights - self.snapshot.target
        excesses = {
            "min_weight": limits.lower - weights,
            "max_weight": weights - limits.upper,
            "max_buy": trade - limits.max_buy,
            "max_sell": -trade - limits.max_sell,
        }
        if self.discrete is not None:
            excesses["min_position"] = (self.discrete.min_position - abs(weights)) * (weights != 0)
            excesses["min_trade"] = (self.discrete.min_trade - abs(trade)) * (trade != 0)
        return excesses

    def _excesses(self, weights: Floats) -> Iterator[tuple[float, str]]:
        target, assets = self.snapshot.target, self.snapshot.universe.assets
        for name, excess in self.per_asset(weights).items():
            worst = int(excess.argmax())
            if excess[worst] > 0 and name in ("min_weight", "max_weight"):
                name = self.key_behind(worst, name == "max_weight")
            yield float(excess[worst]), f"{name} of {assets[worst]}"
        for limit in self.rows:
            unit = unit_of(limit)
            name = limit.name if unit == 1 else f"{limit.name} (in units of {unit:.3g})"
            yield limit.excess(weights, target) / unit, name
        if self.discrete is not None:
            for name, counted in (("max_names", weights), ("max_trades", weights - target)):
                if (most := getattr(self.discrete, name)) is not None:
                    yield float(np.count_nonzero(counted) - most), name
