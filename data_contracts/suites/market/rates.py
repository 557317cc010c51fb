"""The exchange rates that prices were converted at. Each contract has its twin's severity."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...config.contracts import ContractsConfig
from ...market_data import MarketData, RatesAsRead
from ..findings import Check
from ..rules import Rule, judge
from .cells import located, runs
from .gaps import frozen_rule

_TWINS = {
    "positive_prices": "positive_rates",
    "conflicting_duplicates": "conflicting_rates",
    "split_jump": "rate_jump",
    "stale_prices": "stale_rates",
    "frozen_prices": "frozen_rates",
}


def rate_checks(market: MarketData, config: ContractsConfig) -> tuple[Check, ...]:
    """Ingest has already left out each bad rate, and with it the prices that needed it."""
    read = market.raw.rates
    if read is None or read.quotes.empty:
        return ()
    frozen = replace(
        frozen_rule(read.quotes, config), remedy="Unless the currency is pegged, fetch its rates."
    )
    verdicts = judge("market", [*_faults(read), _stale(market, config), frozen], config.severity)
    return tuple(replace(v.check, contract=_TWINS[v.check.contract]) for v in verdicts)


def _faults(read: RatesAsRead) -> list[Rule]:
    values = read.quotes.to_numpy()
    rows, columns = np.nonzero((values <= 0) | np.isinf(values))
    return [
        Rule(
            "positive_prices",
            located(read.quotes, rows, columns, rows, value=values[rows, columns], measure=1),
            lambda row: f"a rate of {row.value:g} is impossible",
            "Correct the number, or leave its cell blank if there was none.",
            high=0,
        ),
        Rule(
            "conflicting_duplicates",
            read.conflicts.assign(measure=1),
            lambda row: f"duplicate rows disagree: {row.other:.12g} and {row.value:.12g}",
            "Remove the wrong row from the file of rates.",
            high=0,
        ),
        Rule(
            "split_jump",
            read.jumps.assign(measure=1),
            lambda row: (
                f"the rate goes from {row.before:.6g} to {row.value:.6g}, and is set aside: it may "
                "be inverted or mistyped"
            ),
            "Correct the rate. If the move is real, raise data.rate_jump_factor.",
            high=0,
        ),
    ]


def _stale(market: MarketData, config: ContractsConfig) -> Rule:
    local = market.prices if market.raw.local is None else market.raw.local.prices
    codes = pd.Index([market.currencies[asset] for asset in market.assets])
    lost = (local.notna() & market.prices.isna()).T.groupby(codes).any().T
    columns, starts, stops = runs(lost.to_numpy())
    # One missing day matters when it is the day of the orders.
    measure = stops - starts + config.stale_rows * (stops == len(lost))
    return Rule(
        "stale_prices",
        located(lost, starts, columns, stops, measure=measure, value=stops - starts),
        lambda row: f"no rate for {row.value:,} rows, on which its assets have no price",
        "Fetch the missing rates, or raise data.max_rate_age_days.",
        high=config.stale_rows - 1,
    )
