"""What a solve returns, and what it hands on to the next one."""

import json
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .._types import Floats
from ..errors import InputError
from .inputs import Labels

Status = Literal["optimal", "local_optimum", "approximate", "feasible"]
Degeneracy = Literal["proved_no_trade", "found_direction", "not_needed"]


@dataclass(frozen=True, eq=False)
class WarmStart:
    """An optimum and its working set, in a form that survives new data and a new universe.

    Treat it as opaque: pass it to `solve`, or store it with `to_json`.
    """

    plan: Floats  # One row of weights per period.
    target: Floats  # The assets whose weight equals it were held there.
    labels: Labels | None
    multipliers: dict[str, float]  # Of the binding rows and caps, by name.

    def to_json(self) -> str:
        return json.dumps(
            {
                "version": 1,
                "plan": self.plan.tolist(),
                "target": self.target.tolist(),
                "labels": self.labels,
                "multipliers": self.multipliers,
            },
            default=str,
        )

    @classmethod
    def from_json(cls, text: str) -> "WarmStart":
        try:
            stored = json.loads(text)
            if stored["version"] != 1:
                raise ValueError(f"its format, {stored['version']}, needs a newer trimtab")
            labels = stored["labels"]
            return cls(
                np.array(stored["plan"], dtype=np.float64, ndmin=2),
                np.array(stored["target"], dtype=np.float64),
                None if labels is None else tuple(_hashable(label) for label in labels),
                dict(stored["multipliers"]),
            )
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"This text is not a stored warm start: {error}.") from None


def _hashable(label: Any) -> Any:
    return tuple(label) if isinstance(label, list) else label


@dataclass(frozen=True, eq=False)
class Solution:
    """A checked answer. Per-asset values are Series if the problem had pandas inputs.

    Attributes:
        weights: Shape (assets,). One left at its target, a tier edge or a bound equals it exactly.
        objective: The value minimised, with costs and the penalties of soft limits.
        status: "optimal" is proved. "local_optimum" is for an objective that is not convex,
            "approximate" for an interior point without crossover, and "feasible" for a search
            that stopped at its limit.
        residual: The largest relative breach of the optimality conditions.
        gap: The most by which `objective` can exceed the true optimum, where a search or an
            interior point gives a bound; otherwise None.
        method: The solvers that ran, in order, joined by "+".
        iterations: Steps taken by all of them.
        degeneracy: What the degeneracy step made of a start at the target.
        multipliers: Of every row and cap, by name: positive at an upper end, negative at a lower.
        binding: The shadow price of each limit that binds: objective gained per unit loosened.
        buy_margin, sell_margin: How far each asset's expected return must rise before buying
            more pays, or fall before selling more does. Infinite where a bound forbids it.
        value_at_risk, cvar: The tail loss of the weights, for a CVaR objective or cap.
        plan: For `solve_ahead`, the weights of every period, shape (periods, assets).
    """

    weights: Any
    objective: float
    status: Status
    residual: float
    method: str
    iterations: int
    degeneracy: Degeneracy
    multipliers: dict[str, float] = field(repr=False)
    binding: dict[str, float]
    buy_margin: Any = field(repr=False)
    sell_margin: Any = field(repr=False)
    warm_start: WarmStart = field(repr=False)
    gap: float | None = None
    value_at_risk: float | None = None
    cvar: float | None = None
    plan: Any = field(default=None, repr=False)
