"""What `cost_frontier` needs, for a strategy and a book on one date."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass

from .._types import Floats
from ..estimation.estimator import Estimates, scaled
from ..model.constraints import Constraints
from ..model.covariance import Covariance
from ..model.limits import LinearLimit
from .accounting.book import Book
from .accounting.reconcile import require_prices
from .compatibility import NOT_WITH_LEAST_RISK, in_use
from .date_loop import open_account
from .deciding.limits import Limits
from .deciding.simulator import Simulator
from .deciding.snapshot import Snapshot
from .mandate.schedule import last_row
from .market.market import Market
from .strategy import Strategy

_LEFT_OUT = (*NOT_WITH_LEAST_RISK, "costs.fee", "costs.borrow_bps", "tax.regime")


@dataclass(frozen=True, eq=False)
class FrontierInputs:
    """Arrays over `assets`: those with enough history, and any others that are held.

    Attributes:
        mean, covariance: Over `horizon` rows.
        holdings: Weights. They add up to less than 1 when cash is held.
        buy, sell: The spreads, as fractions.
        value: Of the portfolio, in currency.
        constraints: The mandate's bounds, budget and hard linear limits.
        left_out: The keys and soft limits of the strategy that a frontier cannot take.
        estimates: What `mean` and `covariance` are multiples of.
    """

    date: dt.date
    assets: tuple[str, ...]
    mean: Floats
    covariance: Covariance
    holdings: Floats
    buy: Floats
    sell: Floats
    value: float
    horizon: int
    periods_per_year: float
    constraints: Constraints
    left_out: tuple[str, ...]
    estimates: Estimates


def frontier_inputs(
    market: Market, strategy: Strategy, book: Book, estimates: Callable[[int], Estimates]
) -> FrontierInputs:
    """The book's weights on the strategy's last date, with that date's `estimates`."""
    per_year = market.periods_per_year
    left_out = in_use(strategy, _LEFT_OUT)
    strategy = as_least_risk(strategy)
    row = last_row(market, strategy, None)
    simulator = Simulator(market, strategy)
    snapshot = _snapshot(market, simulator, book, row)
    known = simulator.covering(snapshot, estimates(row))
    benchmark = simulator.benchmark(snapshot, known)
    rows = [group.limit(snapshot.universe, benchmark) for group in simulator.mandate.rows]
    limits = Limits(simulator.mandate, strategy, snapshot, [*rows])
    constraints, soft = _hard(limits.constraints())
    horizon = strategy.horizon(per_year)
    return FrontierInputs(
        simulator.closes.history.date(row),
        snapshot.universe.assets,
        known.means[0] * horizon,
        scaled(known.covariance, horizon),
        snapshot.weights,
        *simulator.cost_model.spreads(snapshot.universe.columns),
        snapshot.quote.value,
        horizon,
        per_year,
        constraints,
        (*left_out, *(f"the soft limit on {name}" for name in soft)),
        known,
    )


def as_least_risk(strategy: Strategy) -> Strategy:
    """The strategy with a frontier's objective, and without the limits that it cannot take."""
    keys = [name.split(".")[1] for name in NOT_WITH_LEAST_RISK if name.startswith("constraints.")]
    untaxed = strategy.changed("tax", regime=None)
    return untaxed.changed("objective", kind="least_risk").without("constraints", *keys, "soft")


def _snapshot(market: Market, simulator: Simulator, book: Book, row: int) -> Snapshot:
    """The book, carried to the close of `row`."""
    first = None if book.date is None else market.row_on_or_before(book.date) + 1
    account = open_account(simulator, book, first if first and first <= row + 1 else None)[0]
    require_prices(account, simulator.closes, row)
    for later in range(first or row + 1, row + 1):
        simulator.ledger.carry_into(account, later)
        simulator.ledger.shares.carry_into(account, later)
        simulator.ledger.fill_due(account, later)
    return simulator.snapshot(account, row)


def _hard(given: Constraints) -> tuple[Constraints, list[str]]:
    """The constraints without their soft limits, and the names of those."""
    hard = [x for x in given.limits if isinstance(x, LinearLimit) and x.penalty is None]
    trades = {"max_buy": given.max_buy, "max_sell": given.max_sell}
    kept = Constraints(given.lower, given.upper, given.budget, **trades, limits=hard)
    return kept, [limit.name for limit in given.limits if limit not in hard]
