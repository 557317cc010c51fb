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
from ...model.inputs import listing
from ...model.objectives import MeanVariance
from ...model.solution import Solution, WarmStart
from ..compatibility import SCENARIO_KINDS
from .caps import caps
from .choice import Choice, Problems, Solved
from .limits import Limits, Wish
from .objectives import Objectives
from .orders import size_orders
from .recheck import NO_EXCESS, in_config_words
from .sharpe import NO_GAIN, USUAL_AVERSION, best_ratio
from .simulator import Simulator
from .snapshot import Snapshot
from .targets import TargetSeeker
from .taxes import TaxPlanner, TaxTerms


class _MustWaitError(Exception):
    """Any orders within the limits would send the money for one target to another."""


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
        except _MustWaitError as error:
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

    def _taxed(self, snapshot: Snapshot, choose: Callable[[TaxTerms | None], Choice]) -> Choice:
        if snapshot.lots is None or snapshot.queue is None:
            return choose(None)
        cash = self._simulator.ledger.buying_power(snapshot.cash, snapshot.quote.value)
        priced = replace(snapshot, frozen=snapshot.frozen | (snapshot.quote.prices == 0))

        def sized(choice: Choice) -> Floats:
            weights, keeps_close = np.asarray(choice.weights), choice.band is not None
            return size_orders(priced, weights, cash, choice.limits, keeps_close).quantities

        planner = TaxPlanner(
            snapshot, snapshot.lots, snapshot.queue, not self._strategy.follows_targets
        )
        return planner.choose(choose, sized)

    def _choose(self, tax: TaxTerms | None) -> Choice:
        snapshot, held = self._snapshot, self._snapshot.target
        if snapshot.raises_cash:
            most = self._strategy.constraints.invested[1]
            sales = Wish(np.minimum(held, 0.0), held, (most, most))
            choice = self._best(snapshot, tax, [sales])
            # Where a limit needs buys too, they keep to the bands and wait for prices as any do.
            if (np.asarray(choice.weights) <= held + NO_EXCESS).all():
                return replace(choice, purpose="to raise cash")
        if snapshot.unknown.any() and self._ideal is not None:
            return self._while_waiting(self._ideal, tax)
        return self._best(snapshot, tax)

    @cached_property
    def _ideal(self) -> Choice | None:
        """What would be done if no price were missing, within the budget for gains as well."""
        known = self._as_if_known()
        with suppress(InfeasibleError):
            return self._taxed(known, partial(self._best, known))
        # The sale that would break the budget may be one that cannot be made today.
        with suppress(InfeasibleError):
            return self._best(known, None)
        return None

    def _while_waiting(self, ideal: Choice, tax: TaxTerms | None) -> Choice:
        """What would be bought of the assets without a price goes to no other asset."""
        snapshot, held, unknown = self._snapshot, self._snapshot.target, self._snapshot.unknown
        wanted = np.asarray(ideal.weights)
        waiting = float((wanted - held) @ unknown)
        held_up = unknown & (abs(wanted - held) > NO_EXCESS)
        if not (self._strategy.follows_targets or (held_up & (wanted > held)).any()):
            return self._best(snapshot, tax)
        centre = wanted if waiting > NO_EXCESS or not held_up.any() else None
        choice = self._best(snapshot, tax, self._on_the_way_to(ideal, waiting), centre)
        if not held_up.any():
            return replace(choice, reason=ideal.reason, purpose=ideal.purpose)
        weights = np.asarray(choice.weights)
        lacking = "a trusted price" + " and volume" * self._simulator.cost_model.uses_volume
        reason = f"{listing(snapshot.universe.names(held_up))} cannot be traded without {lacking}"
        instead = weights > np.maximum(held, wanted) + NO_EXCESS
        if instead.any():
            reason += f", and the limits need more of {listing(snapshot.universe.names(instead))}"
            # Its decision is made again when the price comes. A debt cannot wait.
            if self._strategy.names_targets and snapshot.cash >= 0 and waiting > NO_EXCESS:
                raise _MustWaitError(f"{reason} in its place.")
        cash = wanted.sum() - weights.sum()
        waits = f", and {100 * cash:.3g}% waits in cash" * bool(cash > NO_EXCESS)
        reason = f"{reason}{waits}. {ideal.reason}".rstrip()
        return replace(choice, reason=reason, solution=_with_margins_of(ideal, choice))

    def _on_the_way_to(self, choice: Choice, waiting: float) -> list[Wish]:
        """Nothing is sold to pay for what waits, or in its place, or only to be traded back.

        Args:
            waiting: What `choice` buys of the assets without a price; negative if it sells them.
        """
        held, most = self._snapshot.target, self._strategy.constraints.invested[1]
        wanted = np.asarray(choice.weights)
        now, ideal = float(held.sum()), float(wanted.sum())
        low, high = np.minimum(held, wanted), np.maximum(held, wanted)
        if waiting > NO_EXCESS:
            # What the mandate's bounds force out waits in cash too.
            upper = np.inf if choice.limits is None else choice.limits.constraints.upper
            room = float(np.where(self._snapshot.frozen, held, np.minimum(high, upper)).sum())
            total = max(ideal - waiting, min(now, ideal, room))
        else:
            total = max(ideal, min(now, ideal - waiting, most))
        wishes = [Wish(low, high, (total, total))]
        if waiting > NO_EXCESS:
            # A limit on several assets may force sales as well.
            wishes.append(Wish(low, high, (ideal - waiting, total)))
        elif total < now - NO_EXCESS:
            # The cash that their sale would have raised is owed, which is no reason to buy.
            wishes.append(Wish(np.minimum(held, 0.0), held, (total, total)))
        return [*wishes, Wish(invested=(total, total)), Wish(invested=(total, max(most, total)))]

    def _as_if_known(self) -> Snapshot:
        snapshot, unknown, volume = self._snapshot, self._snapshot.unknown, self._snapshot.volume
        unwanted = self._simulator.mandate.unwanted(snapshot.row)[snapshot.universe.columns]
        return replace(
            snapshot,
            frozen=snapshot.frozen & ~unknown,
            leaving=snapshot.leaving | (unknown & unwanted),
            volume=None if volume is None else np.where(unknown & (volume == 0), np.inf, volume),
        )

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
        rows = [
            *(row.limit(snapshot.universe, benchmark) for row in simulator.mandate.rows),
            *caps(strategy.constraints, snapshot, benchmark, self._covariance, scenarios),
        ]
        limits = Limits(simulator.mandate, strategy, snapshot, rows)
        if tax is not None:
            limits.avoid_wash_sales(tax.floor, tax.barred)
        self._solved.append(
            problems := Problems(snapshot, limits, strategy.solver, self._warm_start)
        )
        if self._estimates is None or strategy.follows_targets:
            seeker = TargetSeeker(
                problems, simulator.mandate, strategy, benchmark, tax and tax.costs
            )
            return seeker.choice(seeker.nearest(wishes, centre)) if wishes else seeker.choose()
        solved, reason = self._optimum(problems, self._estimates, tax, [*(wishes or ()), None])
        return Choice(
            solved.weights,
            solved.solution.status,
            reason,
            solved.solution,
            solved.limits,
            binding=problems.binding(solved.solution),
            benchmark=benchmark if strategy.objective.has_benchmark else None,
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
            wishes = [*wishes[:-1], Wish(invested=(whole, whole)), None]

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
            return Costs.linear(0.0, 0.0)
        if not (simulator.mandate.allows_shorts and rates.any()):
            return snapshot.quote.costs
        years = self._strategy.horizon(per_year) / per_year
        return snapshot.quote.costs + Costs.borrow(rates[snapshot.universe.columns] * years)


def _with_margins_of(ideal: Choice, choice: Choice) -> Solution | None:
    """Bounds that only follow the ideal weights would put every asset out of reach."""
    if ideal.solution is None or choice.solution is None:
        return choice.solution
    buy, sell = ideal.solution.buy_margin, ideal.solution.sell_margin
    return replace(choice.solution, buy_margin=buy, sell_margin=sell)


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
