"""A policy's answer, and solving for one."""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._compile import compile_seconds
from ..._types import Floats
from ...errors import InfeasibleError
from ...estimation.estimator import Estimates
from ...model.costs import Costs
from ...model.covariance import FactorCovariance
from ...model.limits import VolatilityCap
from ...model.objectives import MeanVariance, Objective
from ...model.problem import Problem
from ...model.solution import Solution, WarmStart
from ...solvers.lookahead import solve_ahead
from ...solvers.solve import solve
from ..settings import Solver
from .limits import Limits, Wish
from .recheck import HardLimits, in_config_words
from .snapshot import Snapshot

FREE = Costs.linear(0.0, 0.0)
# From so far above, distance falls with the sum of the weights, however they share it.
_FAR = 100.0
# Inside a curved limit: of the sum of the weights, and as a share of a trade that it needs.
_ROOM, _SPARE = 1e-7, 1e-3


def toward(weights: Floats) -> MeanVariance:
    """Half the sum of the squared differences."""
    return MeanVariance(None, FactorCovariance(np.zeros((len(weights), 1)), 1.0), 1.0, weights)


@dataclass(frozen=True)
class Choice:
    """`weights` is None when the portfolio is held as it is, and `reason` then says why.

    Attributes:
        reason: With weights, what is added to the account of their trades.
        purpose: Why they trade, where the policy itself can tell.
        binding: Shadow prices, by the user's own keys.
        benchmark, band: The weights that are aimed at, and how far from them is near enough.
        loss: What the policy minimises, by which its choices for one date compare.
        cash_waits: The cash that the weights leave is for trades that cannot be made today.
    """

    weights: Floats | None
    status: str
    reason: str = ""
    solution: Solution | None = None
    limits: HardLimits | None = None
    seconds: float = 0.0
    estimates: Estimates | None = None
    purpose: str = ""
    binding: Mapping[str, float] = field(default_factory=dict)
    benchmark: Floats | None = None
    band: Floats | None = None
    loss: float = 0.0
    cash_waits: bool = False


@dataclass(frozen=True)
class Solved:
    solution: Solution
    limits: HardLimits

    @property
    def weights(self) -> Floats:
        return self.solution.weights

    @property
    def is_curved(self) -> bool:
        """At the edge of a cap on risk a single point is left, which no solver can rely on."""
        return any(isinstance(x, VolatilityCap) for x in self.limits.constraints.limits)


class Problems:
    """One account's problems on one date. `seconds` is the time that they took, less compiling."""

    def __init__(
        self, snapshot: Snapshot, limits: Limits, settings: Solver, warm_start: WarmStart | None
    ) -> None:
        self.snapshot, self.limits, self.seconds = snapshot, limits, 0.0
        self._settings, self._warm_start = settings, warm_start

    def solve(
        self, objectives: Sequence[Objective], costs: Costs, wish: Wish | None = None
    ) -> Solved:
        """There is one objective for each planned period."""
        snapshot, limits = self.snapshot, self.limits
        if wish is not None and (wish.is_greedy or wish.is_sparing):
            wish = self._at_its_end(wish, 1 if wish.is_greedy else -1)
        if wish is not None and wish.on_the_way is not None:
            wish = self._straying_least(wish, wish.on_the_way)
        constraints, discrete = limits.constraints(wish), limits.discrete()
        problems = [
            Problem(each, snapshot.target, costs, constraints, discrete, snapshot.universe.assets)
            for each in objectives
        ]
        method, warm = self._settings.method, self._warm_start
        start = time.perf_counter() - compile_seconds()
        try:
            if len(problems) > 1:
                solution = solve_ahead(problems, method=method, warm_start=warm)
            else:
                solution = solve(problems[0], method=method, warm_start=warm)
        finally:
            self.seconds += max(time.perf_counter() - compile_seconds() - start, 0.0)
        self._warm_start = solution.warm_start
        hard = constraints if wish is None else limits.measured(wish)
        invested = limits.invested(wish)
        return Solved(solution, HardLimits(snapshot, hard, discrete, invested, limits.key_behind))

    def _at_its_end(self, wish: Wish, side: int) -> Wish:
        held, wish = self.snapshot.target, replace(wish, is_greedy=False, is_sparing=False)
        end = self.solve([toward(held + side * _FAR)], FREE, replace(wish, on_the_way=None))
        total = float(end.weights.sum())
        inside = total - side * _ROOM * end.is_curved
        return replace(wish, invested=(min(inside, total), max(inside, total)))

    def _straying_least(self, wish: Wish, aim: Floats) -> Wish:
        held, wish = self.snapshot.target, replace(wish, on_the_way=None)
        low, high = np.minimum(held, aim), np.maximum(held, aim)
        costs = Costs.tiered(np.column_stack([low - held, high - held]), [-_FAR, 0.0, _FAR])
        least = self.solve([toward(aim)], costs, wish)
        strayed = least.weights - least.weights.clip(low, high)
        found = least.weights + _SPARE * least.is_curved * strayed
        lower, upper = np.minimum(low, found), np.maximum(high, found)
        return replace(wish, lower=lower.clip(min=wish.lower), upper=upper.clip(max=wish.upper))

    def first_granted(
        self, objectives: Sequence[Objective], costs: Costs, wishes: Iterable[Wish | None]
    ) -> Solved:
        """The optimum under the first wish that the limits allow."""
        *preferred, last = wishes
        for wish in preferred:
            try:
                return self.solve(objectives, costs, wish)
            except InfeasibleError:
                continue
        return self.solve(objectives, costs, last)

    def binding(self, solution: Solution) -> dict[str, float]:
        """Shadow prices by the user's keys. A bound that only a wish has set is left out."""
        limits, named = self.limits, {}
        places = {asset: i for i, asset in enumerate(self.snapshot.universe.assets)}
        for name, price in solution.binding.items():
            kind, _, asset = name.partition(" of ")
            if kind not in ("lower bound", "upper bound") or asset not in places:
                named[in_config_words(name)] = price
                continue
            i, is_upper = places[asset], kind == "upper bound"
            if np.isclose(solution.weights[i], (limits.upper if is_upper else limits.lower)[i]):
                named[f"{limits.key_behind(i, is_upper)} of {asset}"] = price
        return named
