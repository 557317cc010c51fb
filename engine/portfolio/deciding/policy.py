"""The strategy's choice of weights, on a date's estimates."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._types import Floats
from ...errors import InfeasibleError, SolverError, UnboundedError
from ...estimation.estimator import Estimates, scaled
from ...model.costs import Costs
from ...model.objectives import MeanVariance
from ...model.solution import WarmStart
from ..compatibility import SCENARIO_KINDS
from ..taxes.queue import LotQueue
from .caps import caps
from .choice import FREE, Choice, Problems, Solved
from .decide import orders_for
from .limits import Limits, Wish
from .objectives import Objectives
from .recheck import NO_EXCESS, in_config_words
from .sharpe import NO_GAIN, USUAL_AVERSION, best_ratio
from .simulator import Simulator
from .snapshot import Snapshot
from .targets import TargetSeeker
from .taxes import TaxPlanner, TaxTerms
from .waiting import MustWaitError, as_if_known, while_waiting


class Optimizer:
    def __init__(self, simulator: Simulator, estimates: Callable[[int], Estimates] | None) -> None:
        """`estimates` gives those of a row. It is None for a strategy that needs none."""
        self._simulator, self._strategy, self._estimates = simulator, simulator.strategy, estimates
        self._objectives = Objectives(self._strategy, simulator.closes.history.periods_per_year)

    def __call__(self, snapshot: Snapshot, warm_start: WarmStart | None) -> Choice:
        estimates = None
        if self._estimates is not None:
            estimates = self._simulator.covering(snapshot, self._estimates(snapshot.row))
        decision = _Decision(self._simulator, self._objectives, snapshot, estimates, warm_start)
        day = self._simulator.closes.history.date(snapshot.row)
        try:
            choice = decision.choose()
        except MustWaitError as error:
            choice = Choice(None, "frozen", f"Held. {error}")
        except InfeasibleError as error:
            conflict = decision.in_config_words(error)
            if self._strategy.rebalance.on_infeasible == "stop":
                may_borrow = self._strategy.may_borrow_cash
                raise _dated(conflict, f"On {day}: ", snapshot, may_borrow) from None
            choice = Choice(None, "infeasible", f"Held. {conflict}")
        except (SolverError, UnboundedError) as error:
            raise type(error)(f"On {day}: {error}") from error
        return replace(choice, estimates=estimates, seconds=decision.seconds)


class _Decision:
    def __init__(
        self,
        simulator: Simulator,
        objectives: Objectives,
        snapshot: Snapshot,
        estimates: Estimates | None,
        warm_start: WarmStart | None,
    ) -> None:
        self._simulator, self._strategy, self._objectives = (
            simulator,
            simulator.strategy,
            objectives,
        )
        self._snapshot, self._estimates, self._warm_start = snapshot, estimates, warm_start
        self._benchmark = simulator.benchmark(snapshot, estimates)
        self._covariance, self._rows = estimates and estimates.covariance, 1.0
        if self._covariance is not None and self._strategy.caps_volatility:
            # Caps are annual, and so are their shadow prices and relaxations.
            self._rows = float(simulator.closes.history.rows_a_year[snapshot.row])
            self._covariance = scaled(self._covariance, self._rows)
        self._solved: list[Problems] = []

    @property
    def seconds(self) -> float:
        return sum(problems.seconds for problems in self._solved)

    def in_config_words(self, error: InfeasibleError) -> InfeasibleError:
        text, names = str(error), {}
        for name in sorted({*error.limits, *error.relaxation}, key=len, reverse=True):
            key = self._solved[-1].limits.renamed(name) if self._solved else name
            text, names[name] = text.replace(name, key), in_config_words(key)
        return InfeasibleError(
            in_config_words(text),
            [names[name] for name in error.limits],
            {names[name]: amount for name, amount in error.relaxation.items()},
        )

    def choose(self) -> Choice:
        return self._taxed(self._snapshot, self._choose)

    def _taxed(
        self,
        snapshot: Snapshot,
        choose: Callable[[TaxTerms | None], Choice],
        may_wash: bool = False,
    ) -> Choice:
        if snapshot.lots is None or snapshot.queue is None:
            return choose(None)
        priced = replace(snapshot, frozen=snapshot.frozen | (snapshot.quote.prices == 0))
        queue, columns = snapshot.queue, snapshot.universe.columns
        if may_wash and queue.is_barred.any():
            prices = snapshot.quote.prices
            queue = LotQueue.of(snapshot.lots, columns, prices, snapshot.day, may_wash=True)
        weighs = not self._strategy.follows_targets
        return TaxPlanner(snapshot, snapshot.lots, queue, weighs, may_wash).choose(
            choose, lambda choice: orders_for(self._simulator, priced, choice).quantities
        )

    def _choose(self, tax: TaxTerms | None) -> Choice:
        snapshot, held = self._snapshot, self._snapshot.target
        if snapshot.raises_cash:
            most = self._strategy.constraints.invested[1]
            sales = Wish(np.minimum(held, 0.0), held, (most, most))
            choice = self._best(snapshot, tax, [sales])
            # Where a limit needs buys too, they keep to the bands and wait for prices as any do.
            if (np.asarray(choice.weights) <= held + NO_EXCESS).all():
                return replace(choice, purpose="to raise cash")
        washes = tax if tax and tax.restricts and self._strategy.follows_targets else None
        if (washes or snapshot.unknown.any()) and self._ideal is not None:
            best = partial(self._best, snapshot, tax)
            return while_waiting(self._simulator, snapshot, self._ideal, best, washes)
        return self._best(snapshot, tax)

    @cached_property
    def _ideal(self) -> Choice | None:
        """What would be done if no trade had to wait, within the budget for gains as well."""
        known = as_if_known(self._simulator, self._snapshot)
        with suppress(InfeasibleError):
            return self._taxed(known, partial(self._best, known), self._strategy.follows_targets)
        # The sale that would break the budget may be one that cannot be made today.
        try:
            return self._best(known, None)
        except InfeasibleError:
            # Targets would otherwise share out the money that waits.
            if self._strategy.follows_targets:
                raise
        return None

    def _best(
        self,
        snapshot: Snapshot,
        tax: TaxTerms | None,
        wishes: list[Wish] | None = None,
        centre: Floats | None = None,
    ) -> Choice:
        """Under the first wish that can be granted, or else under the mandate alone."""
        simulator, strategy, benchmark = self._simulator, self._strategy, self._benchmark
        scenarios = self._estimates and self._estimates.scenarios
        # Targets are shares of what is invested, and an account that is on them is not active.
        neutral = benchmark * (strategy.constraints.invested[1] if strategy.follows_targets else 1)
        rows = [
            *(row.limit(snapshot.universe, neutral) for row in simulator.mandate.rows),
            *caps(strategy.constraints, snapshot, benchmark, self._covariance, scenarios),
        ]
        if centre is not None and strategy.follows_targets:
            # That centre has paid the penalties already.
            rows = [row for row in rows if row.penalty is None]
        limits = Limits(simulator.mandate, strategy, snapshot, rows)
        if tax is not None:
            limits.avoid_wash_sales(*tax.within(limits.lower, limits.upper, snapshot.target))
        self._solved.append(
            problems := Problems(snapshot, limits, strategy.solver, self._warm_start)
        )
        if self._estimates is None or strategy.follows_targets:
            seeker = TargetSeeker(
                problems, simulator.mandate, strategy, benchmark, tax and tax.costs
            )
            return seeker.choice(seeker.nearest(wishes, centre)) if wishes else seeker.choose()
        solved, reason = self._optimum(problems, self._estimates, tax, [*(wishes or ()), None])
        loss = solved.solution.objective
        if strategy.objective.kind == "max_sharpe" and not reason:
            # At the best ratio's own risk aversion, the objective is minus half the gain.
            loss /= self._estimates.covariance.variance(solved.weights) ** 0.5 or 1.0
        return Choice(
            solved.weights,
            solved.solution.status,
            reason,
            solved.solution,
            solved.limits,
            binding=problems.binding(solved.solution),
            benchmark=benchmark if strategy.objective.has_benchmark else None,
            loss=loss,
        )

    def _optimum(
        self,
        problems: Problems,
        estimates: Estimates,
        tax: TaxTerms | None,
        wishes: list[Wish | None],
    ) -> tuple[Solved, str]:
        kind, costs, benchmark = self._strategy.objective.kind, self._costs(), self._benchmark
        if tax is not None and tax.costs is not None:
            costs += tax.costs
        if kind in SCENARIO_KINDS and estimates.scenarios is not None:
            objective = self._objectives.over(estimates.scenarios, benchmark)
            return problems.first_granted([objective], costs, wishes), ""
        covariance = self._covariance or estimates.covariance
        if kind != "max_sharpe":
            planned = self._objectives.quadratic(estimates.means, covariance, self._rows, benchmark)
            return problems.first_granted(planned, costs, wishes), ""
        mean, periods = (
            self._objectives.excess(estimates.means[0]),
            self._objectives.horizon / self._rows,
        )
        limits = self._strategy.constraints
        least, most = limits.invested
        if least < most and limits.max_cash is None:
            # A ratio would sell nearly everything to gain a trifle, so a floor is no band.
            whole = min(most, 1.0)
            short = Wish(invested=(least, whole), is_greedy=True)
            wishes = [*wishes[:-1], Wish(invested=(whole, whole)), short, None]

        def at(aversion: float, mean: Floats | None = mean) -> tuple[Solved, float]:
            objective = MeanVariance(mean, covariance, aversion * periods)
            solved = problems.first_granted([objective], costs, wishes)
            return solved, periods * covariance.variance(solved.weights)

        if (solved := best_ratio(at, least < most)) is not None:
            return solved, ""
        return at(USUAL_AVERSION, None)[0], NO_GAIN

    def _costs(self) -> Costs:
        simulator, snapshot = self._simulator, self._snapshot
        rates, per_year = (
            simulator.cost_model.borrow_rate,
            simulator.closes.history.periods_per_year,
        )
        if not self._strategy.costs.weigh:
            return FREE
        if not (simulator.mandate.allows_shorts and rates.any()):
            return snapshot.quote.costs
        years = self._strategy.horizon(per_year) / per_year
        return snapshot.quote.costs + Costs.borrow(rates[snapshot.universe.columns] * years)


def _dated(
    error: InfeasibleError, when: str, snapshot: Snapshot, may_borrow: bool
) -> InfeasibleError:
    frozen = int(snapshot.frozen.sum())
    note = f" {frozen} of the {len(snapshot.frozen)} assets could not be traded." if frozen else ""
    if snapshot.cash < 0 and not may_borrow:
        note += f" Cash is short by {-snapshot.cash:,.2f}, which only sales or a deposit can raise."
    return InfeasibleError(
        f"{when}{error}{note} "
        'To keep the holdings on such dates, set rebalance.on_infeasible = "hold".',
        error.limits,
        error.relaxation,
    )
