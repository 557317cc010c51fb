"""The strategy's choice of weights: state the problem on a date's estimates, and solve it."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ..._types import Floats
from ...errors import InfeasibleError, SolverError, UnboundedError
from ...estimation.estimator import Estimates, scaled
from ...model.costs import Costs
from ...model.problem import Problem
from ...model.solution import Solution, WarmStart
from ...solvers.lookahead import solve_ahead
from ...solvers.solve import solve
from ..compatibility import SCENARIO_KINDS
from .limits import Limits
from .objectives import Objectives, toward
from .recheck import HardLimits, in_config_words
from .simulator import Simulator
from .snapshot import Snapshot


@dataclass(frozen=True)
class Choice:
    """`weights` is None when the portfolio is held as it is, and `reason` then says why."""

    weights: Floats | None
    status: str
    reason: str = ""
    solution: Solution | None = None
    limits: HardLimits | None = None
    seconds: float = 0.0
    estimates: Estimates | None = None


class Optimizer:
    def __init__(self, simulator: Simulator, estimates: Callable[[int], Estimates] | None) -> None:
        """`estimates` gives those of a row. It is None for a strategy that needs none."""
        self._simulator, self._strategy = simulator, simulator.strategy
        self._per_year = simulator.closes.history.periods_per_year
        self._objectives = Objectives(simulator.strategy, self._per_year)
        self._limits, self._estimates = Limits(simulator.mandate, simulator.strategy), estimates

    def __call__(self, snapshot: Snapshot, warm_start: WarmStart | None) -> Choice:
        benchmark = self._simulator.mandate.benchmark(snapshot.row)[snapshot.universe.columns]
        estimates = None
        if self._estimates is not None:
            estimates = self._simulator.covering(snapshot, self._estimates(snapshot.row))
        problems, limits = self._problems(snapshot, benchmark, estimates)
        choice = partial(Choice, estimates=estimates)
        start = time.perf_counter()
        try:
            solution = self._solve(problems, snapshot, warm_start)
        except InfeasibleError as error:
            if self._strategy.rebalance.on_infeasible == "stop":
                raise self._dated(error, snapshot) from None
            why = f"Held. {in_config_words(str(error))}"
            return choice(None, "infeasible", why, seconds=time.perf_counter() - start)
        seconds = time.perf_counter() - start
        return choice(solution.weights, solution.status, "", solution, limits, seconds)

    def _problems(
        self, snapshot: Snapshot, benchmark: Floats, estimates: Estimates | None
    ) -> tuple[list[Problem], HardLimits]:
        """One problem for each planned period."""
        mandate, kind = self._limits, self._strategy.objective.kind
        covariance, rows = (estimates.covariance if estimates else None), 1.0
        if covariance is not None and self._strategy.caps_volatility:
            # Caps are annual, and so are their shadow prices and relaxations.
            covariance, rows = scaled(covariance, self._per_year), self._per_year
        scenarios = estimates.scenarios if estimates else None
        constraints = mandate.constraints(snapshot, benchmark, covariance, scenarios)
        if kind == "fixed_weights" or estimates is None or covariance is None:
            objectives = [toward(mandate.fixed_weights(snapshot, benchmark, constraints.lower))]
        elif kind in SCENARIO_KINDS and scenarios is not None:
            objectives = [self._objectives.over(scenarios, benchmark)]
        else:
            objectives = self._objectives.quadratic(estimates.means, covariance, rows, benchmark)
        costs, discrete = self._costs(snapshot), mandate.discrete(snapshot)
        problems = [
            Problem(
                objective, snapshot.target, costs, constraints, discrete, snapshot.universe.assets
            )
            for objective in objectives
        ]
        return problems, HardLimits(snapshot, constraints, discrete, mandate.invested(snapshot))

    def _costs(self, snapshot: Snapshot) -> Costs:
        rates = self._simulator.cost_model.borrow_rate
        if not (self._simulator.mandate.allows_shorts and rates.any()):
            return snapshot.quote.costs
        years = self._strategy.horizon(self._per_year) / self._per_year
        return snapshot.quote.costs + Costs.borrow(rates[snapshot.universe.columns] * years)

    def _solve(
        self, problems: list[Problem], snapshot: Snapshot, warm: WarmStart | None
    ) -> Solution:
        method = self._strategy.solver.method
        try:
            if len(problems) > 1:
                return solve_ahead(problems, method=method, warm_start=warm)
            return solve(problems[0], method=method, warm_start=warm)
        except (SolverError, UnboundedError) as error:
            raise type(error)(
                f"On {self._simulator.closes.history.date(snapshot.row)}: {error}"
            ) from error

    def _dated(self, error: InfeasibleError, snapshot: Snapshot) -> InfeasibleError:
        frozen = int(snapshot.frozen.sum())
        note = (
            f" {frozen} of the {len(snapshot.frozen)} assets could not be traded." if frozen else ""
        )
        if self._strategy.objective.kind == "fixed_weights":
            note += (
                " Each weight is also kept within objective.tolerance of objective.benchmark, as "
                "far as min_weight and max_weight allow."
            )
        return InfeasibleError(
            f"On {self._simulator.closes.history.date(snapshot.row)}: {in_config_words(str(error))}{note} "
            'To keep the holdings on such dates, set rebalance.on_infeasible = "hold".',
            [in_config_words(name) for name in error.limits],
            {in_config_words(name): amount for name, amount in error.relaxation.items()},
        )
