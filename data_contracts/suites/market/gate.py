"""All the market contracts in one batch, and the quarantine that follows from them."""

import datetime

import numpy as np
import pandas as pd

from ...config.contracts import ContractsConfig
from ...market_data import MarketData
from ..findings import Validation
from ..own import check_own, judge_own
from ..rules import Rule, Verdict, judge, tuples
from .days import day_rules
from .gaps import gap_rules
from .moves import move_rules
from .rates import rate_checks
from .units import unit_rules
from .values import value_rules


def validate_market(
    market: MarketData, config: ContractsConfig, as_of: datetime.date | None = None
) -> Validation:
    """Judge all dates at once. With `as_of`, the data must also be fresh on that date."""
    check_own(config)
    hold = config.quarantine_rows or (5 if market.frequency == "daily" else 1)
    units = unit_rules(market)
    judged = _in_the_right_unit(market, units, config)
    # A rate's moves would hide a frozen price, and its gaps are reported as its own.
    local = market if market.raw.local is None else market.raw.local
    rules = [
        *units,
        *value_rules(market, judged, hold),
        *day_rules(market, config, as_of if judged.all() else None),
        *gap_rules(local, config, judged, hold),
        *move_rules(local, config, judged, hold),
    ]
    verdicts = judge("market", rules, config.severity)
    doubts = [verdict for verdict in verdicts if verdict.check.contract != "frozen_prices"]
    verdicts += judge_own("market", lambda: _long_frame(market), config)
    checks = tuple(verdict.check for verdict in verdicts) + rate_checks(market, config)
    return Validation(
        "market", checks, *(_quarantine(market.prices, v) for v in (verdicts, doubts))
    )


def _in_the_right_unit(
    market: MarketData, units: list[Rule], config: ContractsConfig
) -> np.ndarray:
    """Every cell of a column in the wrong unit fails, which would bury the one true reason."""
    judged = np.ones(len(market.assets), bool)
    for rule in units:
        if getattr(config.severity, rule.name) == "block":
            judged &= ~(rule.rows["measure"].to_numpy() > rule.high)
    return judged


def _long_frame(market: MarketData) -> pd.DataFrame:
    """What the user's expectations see: a row for each date and asset that has a price."""
    prices = market.prices
    rows, columns = np.nonzero(prices.notna().to_numpy())
    fields = {
        "price": prices,
        "return": prices / prices.ffill().shift() - 1,
        "traded": prices if market.traded is None else market.traded,
        "volume": market.volumes,
    }
    cells = {name: f.to_numpy()[rows, columns] for name, f in fields.items() if f is not None}
    return pd.DataFrame({"date": prices.index[rows], "asset": prices.columns[columns], **cells})


def _quarantine(prices: pd.DataFrame, verdicts: list[Verdict]) -> pd.DataFrame:
    mask = np.zeros(prices.shape, bool)
    for verdict in (verdict for verdict in verdicts if verdict.check.severity == "quarantine"):
        failed = verdict.failed
        if "row" not in failed:  # The user's own expectation holds an asset while it fails.
            rows = prices.index.get_indexer(pd.Index(failed["date"]))
            mask[rows, prices.columns.get_indexer(pd.Index(failed["asset"]))] = True
            continue
        for span in tuples(failed):
            column = prices.columns.get_loc(span.asset) if "asset" in failed else slice(None)
            mask[span.row : span.until, column] = True
    return pd.DataFrame(mask, prices.index, prices.columns, copy=False)
