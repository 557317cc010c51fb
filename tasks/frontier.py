"""The frontier step: least risk for each return, with costs paid out of today's portfolio."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data_contracts.config import Config
from ..data_contracts.schemas import TABLES
from ..engine import cost_frontier
from ..engine.model.covariance import as_covariance
from ..engine.simulation import Market, frontier_inputs
from .book.planning import current_book
from .optimize import Job, Plan
from .store import Run
from .strategy import prepare_strategy

_POINT_COLUMNS = TABLES["frontier"].names[3:]  # After run_id, cost_multiple and point.
_SCOPE = "A frontier is long-only and uses the linear costs; [constraints] do not apply to it."


@dataclass(frozen=True)
class Frontiers:
    """The views `frontier` and `frontier_trades`, and where today's portfolio stands."""

    tables: dict[str, pd.DataFrame]
    details: dict[str, Any]


def plan_frontier(config: Config, market: Market, head: Run | None) -> Plan:
    setup = prepare_strategy(config, market)
    book = current_book(config, market, head, setup.book)
    return Plan(Job(setup.strategy, book), (*setup.notes, _SCOPE), setup.hashes)


def trace_frontiers(config: Config, market: Market, job: Job) -> Frontiers:
    """One frontier for each cost multiple. Returns and variances are over the horizon."""
    today = frontier_inputs(market, job.strategy, job.book)
    points, trades = [], []
    for multiple in sorted(set(config.frontier.cost_multiples)):
        frontier = cost_frontier(
            today.mean,
            today.covariance,
            today.holdings,
            multiple * today.buy,
            multiple * today.sell,
            points=config.frontier.points,
            max_cost=config.frontier.max_cost,
        )
        for number, point in enumerate(frontier, start=1):
            key = {"cost_multiple": multiple, "point": number}
            points.append(key | {name: getattr(point, name) for name in _POINT_COLUMNS})
            rows = pd.DataFrame(
                key | {"asset": today.assets, "weight": point.weights, "trade": point.trades}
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
    return Frontiers(tables, details)
