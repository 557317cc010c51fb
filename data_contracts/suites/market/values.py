"""Numbers that cannot be right: impossible prices, returns and volumes, and conflicts."""

from typing import Any

import numpy as np
import pandas as pd

from ...market_data import MarketData
from ..rules import Rule
from .cells import located, runs

_CORRECT = "Correct the number, or leave its cell blank if there was none."


def value_rules(market: MarketData, judged: np.ndarray, hold: int) -> list[Rule]:
    """`judged` marks the assets to look at, and a quarantine lasts `hold` rows after a fault."""
    raw = market.raw

    def impossible(frame: pd.DataFrame, floor: float, what: str) -> pd.DataFrame:
        values = frame.to_numpy()
        columns, starts, stops = runs(((values <= floor) | np.isinf(values)) & judged)
        found = {"value": values[starts, columns], "measure": stops - starts, "what": what}
        return located(frame, starts, columns, stops - 1 + hold, **found)

    rules = [_conflicts(market, hold)]
    prices = [(raw.values if raw.kind == "prices" else None, "price"), (raw.traded, "traded price")]
    if given := [impossible(frame, 0, what) for frame, what in prices if frame is not None]:
        rules.append(Rule("positive_prices", pd.concat(given), _describe, _CORRECT, high=0))
    if raw.kind == "returns":
        remedy = (
            "A return must be finite and above -1. If the file is in percent, set percent = true "
            "under [data]. For a total loss, end the column and set rebalance.delist_haircut."
        )
        rules.append(
            Rule(
                "possible_returns", impossible(raw.values, -1, "return"), _describe, remedy, high=0
            )
        )
    if raw.volumes is not None:
        rows = impossible(raw.volumes, -np.finfo(float).tiny, "volume")
        rules.append(Rule("valid_volumes", rows, _describe, _CORRECT, high=0))
    return rules


def _describe(row: Any) -> str:
    more = f", and so are the next {row.measure - 1:,} rows" if row.measure > 1 else ""
    return f"a {row.what} of {row.value:g} is impossible{more}"


def _conflicts(market: MarketData, hold: int) -> Rule:
    conflicts = market.raw.conflicts.sort_values("date", kind="stable")
    rows = market.prices.index.get_indexer(pd.Index(conflicts["date"]))
    difference = (conflicts["value"] - conflicts["other"]).abs()
    return Rule(
        "conflicting_duplicates",
        conflicts.assign(measure=difference, row=rows, until=rows + hold),
        lambda row: f"duplicate rows disagree: {row.other:.12g} and {row.value:.12g}",
        'Remove the wrong row. Below the severity "block", the last one in the file is used.',
        high=0,
    )
