"""The strategy's choice of weights: estimate, state the problem, solve."""

import time
from dataclasses import dataclass
from functools import partial

from ..._types import Floats
from ...errors import InfeasibleError, SolverError, UnboundedError
from ...estimation.diagnostics import Report
from ...estimation.estimator import Estimates, Estimator
from ...estimation.scenarios import ScenarioSet
from ...model.costs import Costs
from ...model.problem import Problem
from ...model.solution import Solution, WarmStart
from ...solvers.lookahead import solve_ahead
from ...solvers.solve import solve
from ..compatibility import SCENARIO_KINDS, uses_scenarios
from ..strategy import Strategy
from .desk import Desk
from .objectives import Objectives, scaled, toward
from .recheck import HardLimits, in_config_words
from .stance import Stance


@dataclass(frozen=True)
class Choice:
    """`weights` is None when the portfolio is held as it is, and `reason` then says why."""

    weights: Floats | None
    status: str
    reason: str = ""
    solution: Solution | None = None
    limits: HardLimits | None = None
    seconds: float = 0.0
    report: Report | None = None
    scenarios: ScenarioSet | None = None


def estimator_for(desk: Desk, strategy: Strategy) -> Estimator:
    history = desk.tape.history
    per_year = history.periods_per_year
    return Estimator(
        history,
        strategy.estimate,
        strategy.scenarios if uses_scenarios(strategy) else None,
        window=strategy.window(per_year),
        horizon=strategy.horizon(per_year),
        frequent=strategy.rebalance.every in ("day", "week"),
    )


class Optimizer:
    def __init__(self, desk: Desk) -> None:
        self._desk, self._strategy = desk, desk.strategy
        self._per_year = desk.tape.history.periods_per_year
        self._objectives = Objectives(desk.strategy, self._per_year)
        uses_estimates = desk.strategy.uses_estimates
        self._estimator = estimator_for(desk, desk.strategy) if uses_estimates else None

    def __call__(self, stance: Stance, warm_start: WarmStart | None) -> Choice:
        benchmark = self._desk.mandate.benchmark(stance)
        estimates = report = None
        if self._estimator is not None:
            chosen = stance.free if stance.free.any() else stance.eligible
            estimates, report = self._estimator.estimate(
                stance.row, stance.universe, chosen, benchmark
            )
            if estimates is None:
                return Choice(None, "unusable", report["problem"], report=report)
        problems, limits = self._problems(stance, benchmark, estimates)
        kept = estimates.scenarios if estimates and self._strategy.scenarios.store else None
        choice = partial(Choice, report=report, scenarios=kept)
        start = time.perf_counter()
        try:
            solution = self._solve(problems, stance, warm_start)
        except InfeasibleError as error:
            if self._strategy.rebalance.on_infeasible == "stop":
                raise self._dated(error, stance) from None
            why = f"Held. {in_config_words(str(error))}"
            return choice(None, "infeasible", why, seconds=time.perf_counter() - start)
        seconds = time.perf_counter() - start
        return choice(solution.weights, solution.status, "", solution, limits, seconds)

    def _problems(
        self, stance: Stance, benchmark: Floats, estimates: Estimates | None
    ) -> tuple[list[Problem], HardLimits]:
        """One problem for each planned period."""
        mandate, kind = self._desk.mandate, self._strategy.objective.kind
        covariance, rows = (estimates.covariance if estimates else None), 1.0
        if covariance is not None and self._strategy.caps_volatility:
            # Caps are annual, and so are their shadow prices and relaxations.
            covariance, rows = scaled(covariance, self._per_year), self._per_year
        scenarios = estimates.scenarios if estimates else None
        constraints = mandate.constraints(stance, benchmark, covariance, scenarios)
        if kind == "fixed_weights" or estimates is None or covariance is None:
            objectives = [toward(mandate.fixed_weights(stance, benchmark, constraints.lower))]
        elif kind in SCENARIO_KINDS and scenarios is not None:
            objectives = [self._objectives.over(scenarios, benchmark)]
        else:
            objectives = self._objectives.quadratic(estimates.means, covariance, rows, benchmark)
        costs, discrete = self._costs(stance), mandate.discrete(stance)
        problems = [
            Problem(objective, stance.target, costs, constraints, discrete, stance.universe.assets)
            for objective in objectives
        ]
        return problems, HardLimits(stance, constraints, discrete, mandate.invested(stance))

    def _costs(self, stance: Stance) -> Costs:
        rates = self._desk.tariff.borrow_rate
        if not (self._desk.mandate.allows_shorts and rates.any()):
            return stance.quote.costs
        years = self._strategy.horizon(self._per_year) / self._per_year
        return stance.quote.costs + Costs.borrow(rates[stance.universe.columns] * years)

    def _solve(self, problems: list[Problem], stance: Stance, warm: WarmStart | None) -> Solution:
        method = self._strategy.solver.method
        try:
            if len(problems) > 1:
                return solve_ahead(problems, method=method, warm_start=warm)
            return solve(problems[0], method=method, warm_start=warm)
        except (SolverError, UnboundedError) as error:
            raise type(error)(f"On {self._desk.tape.history.date(stance.row)}: {error}") from error

    def _dated(self, error: InfeasibleError, stance: Stance) -> InfeasibleError:
        frozen = int(stance.frozen.sum())
        note = (
            f" {frozen} of the {len(stance.frozen)} assets could not be traded." if frozen else ""
        )
        if self._strategy.objective.kind == "fixed_weights":
            note += (
                " Each weight is also kept within objective.tolerance of objective.benchmark, as "
                "far as min_weight and max_weight allow."
            )
        return InfeasibleError(
            f"On {self._desk.tape.history.date(stance.row)}: {in_config_words(str(error))}{note} "
            'To keep the holdings on such dates, set rebalance.on_infeasible = "hold".',
            [in_config_words(name) for name in error.limits],
            {in_config_words(name): amount for name, amount in error.relaxation.items()},
        )
