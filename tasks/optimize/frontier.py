"""The frontier step: least risk for each return, with costs paid out of today's portfolio."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data_contracts.config import Config
from ...data_contracts.schemas import TABLES
from ...engine import cost_frontier
from ...engine.errors import InfeasibleError
from ...engine.model.covariance import as_covariance
from ...engine.model.inputs import listing
from ...engine.portfolio import FrontierInputs, Market, frontier_inputs
from ...engine.portfolio.deciding.recheck import in_config_words
from ...engine.solvers.frontier.points import FrontierPoint
from ..store import Run
from .book.planning import current_book
from .simulation import Job, Plan
from .strategy import prepare_strategy

_POINT_COLUMNS = TABLES["frontier"].names[3:]  # After run_id, cost_multiple and point.
_MOST_NAMED = 20


@dataclass(frozen=True)
class Frontiers:
    """The views `frontier` and `frontier_trades`, and where today's portfolio stands."""

    tables: dict[str, pd.DataFrame]
    details: dict[str, Any]
    notes: tuple[str, ...]


def plan_frontier(config: Config, market: Market, head: Run | None) -> Plan:
    setup = prepare_strategy(config, market)
    book = current_book(config, market, head, setup.book)
    return Plan(Job(setup.strategy, book), setup.notes, setup.hashes)


def estimate_frontier(market: Market, job: Job) -> FrontierInputs:
    return frontier_inputs(market, job.strategy, job.book)


def trace_frontiers(config: Config, today: FrontierInputs) -> Frontiers:
    """One frontier for each cost multiple. Returns and variances are over the horizon."""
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
    return Frontiers(tables, details, (note,) if today.left_out else ())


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
