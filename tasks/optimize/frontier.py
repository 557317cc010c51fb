"""The frontier step: least risk for each return, with costs paid out of today's portfolio."""

import numpy as np
import pandas as pd

from ...data_contracts.config import Config
from ...data_contracts.schemas import TABLES
from ...engine import cost_frontier
from ...engine.errors import InfeasibleError
from ...engine.model.covariance import as_covariance
from ...engine.model.inputs import listing
from ...engine.portfolio import FrontierInputs, frontier_inputs
from ...engine.portfolio.deciding.recheck import in_config_words
from ...engine.solvers.frontier.points import FrontierPoint
from .._results import Approved, LoadedStrategy, ValidatedEstimates
from .._step import Step
from ..store import Store
from ..store.estimates import estimate_tables
from .book.loading import current_book

_POINT_COLUMNS = TABLES["frontier"].names[3:]  # After run_id, cost_multiple and point.
_MOST_NAMED = 20


@Step
def optimize_frontiers(strategy: LoadedStrategy, checked: ValidatedEstimates) -> Approved:
    """One frontier for each cost multiple. Returns and variances are over the horizon."""
    trail, market = checked.trail, strategy.market.arrays
    config = trail.config
    head = Store(config.store.path).book_head(config.book.name)
    if head and strategy.market.last_date < head.as_of:
        head = None
        trail = trail.adding(notes=[f"The book is later than {trail.as_of}, so it was not used."])
    book = current_book(config, strategy.market, head, strategy.opening)
    by_row = checked.estimates.span.by_row
    today = frontier_inputs(market, strategy.settings, book, by_row.__getitem__)
    points, trades = [], []
    for multiple in sorted(set(config.frontier.cost_multiples)):
        for number, point in enumerate(_trace(config, today, multiple), start=1):
            key = {"cost_multiple": multiple, "point": number}
            points.append(key | {name: getattr(point, name) for name in _POINT_COLUMNS})
            rows = pd.DataFrame(key | {"weight": point.weights, "trade": point.trades}).reset_index(
                names="asset"
            )
            trades.append(rows[(rows["weight"] != 0) | (rows["trade"] != 0)])
    holdings = np.asarray(today.holdings, dtype=float)
    details = {
        "horizon": int(today.horizon),
        "horizons_a_year": float(today.periods_per_year / today.horizon),
        "held_return": float(today.mean @ holdings),
        "held_variance": float(as_covariance(today.covariance).variance(holdings)),
    }
    tables = {"frontier": pd.DataFrame(points), "frontier_trades": pd.concat(trades)}
    note = (
        "A frontier takes only spreads, bounds and hard linear limits, so it left out "
        f"{listing(today.left_out, _MOST_NAMED)}."
    )
    trail = trail.adding(notes=[note] if today.left_out else [], **details)
    return Approved(
        trail, "frontier", tables | estimate_tables(today.estimates, today.date, config)
    )


def _trace(config: Config, today: FrontierInputs, multiple: float) -> tuple[FrontierPoint, ...]:
    assets = list(today.assets)  # As labels, so that a conflict names its assets.
    try:
        return cost_frontier(
            pd.Series(today.mean, assets),
            today.covariance,
            today.holdings,
            multiple * today.buy,
            multiple * today.sell,
            points=config.frontier.points,
            max_cost=config.frontier.max_cost,
            constraints=today.constraints,
        )
    except InfeasibleError as error:
        raise InfeasibleError(
            f"On {today.date}, at {multiple:g} × the costs: {in_config_words(str(error))}",
            error.limits,
            error.relaxation,
        ) from None
