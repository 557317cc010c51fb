"""What `cost_frontier` needs, for a strategy and a book on one date."""

import datetime as dt
from dataclasses import dataclass

from .._types import Floats
from ..model.covariance import Covariance
from .accounting.book import Book
from .accounting.reconcile import require_prices
from .advance import open_account
from .deciding.desk import Desk
from .deciding.objectives import scaled
from .deciding.policy import estimator_for
from .market import Market
from .record import Recorder
from .schedule import last_row, too_little_history
from .strategy import Strategy


@dataclass(frozen=True, eq=False)
class FrontierInputs:
    """Arrays over `assets`: those with enough history, and any others that are held.

    Attributes:
        mean, covariance: Over `horizon` rows.
        holdings: Weights. They add up to less than 1 when cash is held.
        buy, sell: The spreads, as fractions.
        value: Of the portfolio, in currency.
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


def frontier_inputs(
    market: Market, strategy: Strategy, book: Book, date: dt.date | None = None
) -> FrontierInputs:
    """The strategy's estimates on `date`, by default the last, and the book's weights then."""
    per_year = market.periods_per_year
    # A frontier needs estimates, even if the strategy's own objective does not.
    strategy = strategy.with_min_history(strategy.estimate.min_history or strategy.window(per_year))
    row = last_row(market, strategy, date)
    desk = Desk(market, strategy, row)
    if not desk.mandate.eligible(row).any():
        raise too_little_history(desk.mandate, row)
    first = None if book.date is None else market.row_on_or_before(book.date) + 1
    account = open_account(desk, book, first if first and first <= row + 1 else None, [])
    require_prices(account, desk.tape, row)
    for later in range(first or row + 1, row + 1):
        desk.ledger.carry_into(account, later)
        desk.ledger.fill_due(account, later)
    desk.ledger.close_delisted(account, row)
    stance = desk.stance(account, row)
    estimates, report = estimator_for(desk, strategy).estimate(
        row, stance.universe, stance.eligible, desk.mandate.benchmark(stance)
    )
    if estimates is None:
        raise Recorder(desk.tape.history, strategy).refusal(row, report)
    horizon = strategy.horizon(per_year)
    return FrontierInputs(
        desk.tape.history.date(row),
        stance.universe.assets,
        estimates.means[0] * horizon,
        scaled(estimates.covariance, horizon),
        stance.weights,
        *desk.tariff.spreads(stance.universe.columns),
        stance.quote.value,
        horizon,
        per_year,
    )
