"""Moves that are likelier a fault than a market: splits, changes of unit and spikes."""

from typing import Any

import numpy as np
import pandas as pd

from ...config.contracts import ContractsConfig
from ...market_data import MarketData
from ..rules import Rule, tuples
from .cells import blocks, located

# Within this many decades of 100 or 1,000, a move is a change of unit: 79 to 126 times.
_UNIT_BAND = 0.1
# A spike has reverted when no more than this share of it is left, in logarithms.
_LEFT_OF_SPIKE = 0.2
# An ordinary dividend moves the traded price by less than this factor, and a split by more.
_UNSTATED_FACTOR = 1.15
_UNADJUSTED = "a likely split or spin-off that was not adjusted"


def move_rules(
    market: MarketData, config: ContractsConfig, judged: np.ndarray, hold: int
) -> list[Rule]:
    moves = _large_moves(market.prices, judged, min(config.jump_factor, config.spike_factor), hold)
    step, last_step = (
        np.log(moves["value"] / moves["before"]),
        np.log(moves["before"] / moves["earlier"]),
    )
    factor = np.exp(np.abs(step))
    decades = np.abs(step) / np.log(10)
    from_unit = np.minimum(np.abs(decades - 2), np.abs(decades - 3))
    reverts = np.abs(step + last_step) <= _LEFT_OF_SPIKE * np.abs(last_step)
    is_unit = (from_unit < _UNIT_BAND) & (config.severity.unit_change != "off")
    rules = [
        Rule(
            "unit_change",
            moves.assign(measure=from_unit),
            lambda row: f"{_move(row)}: a likely change of unit, such as pence to pounds",
            "Put the asset's whole history in one unit, or list it in data.exclude.",
            low=_UNIT_BAND,
        )
    ]
    # Over longer rows, real prices move this much.
    if market.frequency in ("daily", "weekly", "monthly"):
        rules.append(
            Rule(
                "split_jump",
                _with_unstated(
                    moves.assign(
                        measure=np.where(is_unit | reverts, np.nan, factor), why=_UNADJUSTED
                    ),
                    _unstated(market, judged, hold).assign(measure=2 * config.jump_factor),
                ),
                lambda row: f"{_move(row)}: {row.why}",
                "Use adjusted prices, or state the split in data.actions. If the move is real, "
                'raise contracts.jump_factor, or set contracts.severity.split_jump = "warn".',
                high=config.jump_factor,
            )
        )
    if market.frequency in ("daily", "weekly"):
        rules.append(
            Rule(
                "reverting_spike",
                moves.assign(
                    measure=np.where(reverts, np.exp(np.abs(last_step)), np.nan),
                    value=moves["before"],
                    back=moves["value"],
                ),
                lambda row: (
                    f"a spike reverts: {row.earlier:.6g}, then {row.before:.6g} on the row "
                    f"before, then {row.back:.6g}"
                ),
                "Check the price on the row before. If it is wrong, correct it or leave it blank.",
                high=config.spike_factor,
            )
        )
    return rules


def _with_unstated(moves: pd.DataFrame, unstated: pd.DataFrame) -> pd.DataFrame:
    return (
        pd.concat([moves, unstated]).sort_values("date", kind="stable") if len(unstated) else moves
    )


def _unstated(market: MarketData, judged: np.ndarray, hold: int) -> pd.DataFrame:
    """Where traded prices part from the adjusted ones, and the stated actions do not say why.

    The ledger takes those actions to be all that there were, and would book the step as a loss.
    """
    if market.traded is None or not market.stated_actions:
        return pd.DataFrame()
    ratios, stated = (
        market.traded / market.prices,
        market.prices.columns.isin(market.stated_actions),
    )
    steps = _large_moves(ratios, judged & stated, _UNSTATED_FACTOR, hold)
    by_asset, found = market.actions.groupby("asset").indices, []
    for step in tuples(steps):
        traded = market.traded[step.asset].where(ratios[step.asset].notna()).iloc[: step.row + 1]
        since, (before, value) = traded.dropna().index[-2], traded.dropna().iloc[-2:]
        actions = market.actions.iloc[by_asset.get(step.asset, [])]
        actions = actions.loc[(actions["date"] > since) & (actions["date"] <= step.date)]
        growth = (actions["split"] * (1 + actions["dividend"] / value)).to_numpy().prod()
        if abs(np.log(growth * step.value / step.before)) > np.log(_UNSTATED_FACTOR):
            found.append(step._replace(value=value, before=before))
    why = "as traded but not as adjusted, which no stated split or dividend explains"
    return pd.DataFrame(found).assign(why=why)


def _move(row: Any) -> str:
    change = row.value / row.before - 1
    return f"the price goes from {row.before:.6g} to {row.value:.6g} ({change:+.1%})"


def _large_moves(
    prices: pd.DataFrame, judged: np.ndarray, factor: float, hold: int
) -> pd.DataFrame:
    """Each price that is far from the one `before` it, with the one `earlier` still."""
    # Wide enough to take in the way back from the smallest spike.
    screen = factor ** (0.9 - _LEFT_OF_SPIKE)
    found = []
    for left, block in blocks(prices.to_numpy()):
        # Laid end to end without their gaps, each price follows the asset's previous one.
        columns, rows = np.nonzero(~np.isnan(block.T) & judged[left : left + block.shape[1], None])
        values = block[rows, columns]
        ratio = values[1:] / values[:-1]
        far = ((ratio > screen) | (ratio < 1 / screen)) & (columns[1:] == columns[:-1])
        at = np.flatnonzero(far) + 1
        earlier = np.where((at > 1) & (columns[at - 2] == columns[at]), values[at - 2], np.nan)
        found.append((rows[at], columns[at] + left, values[at], values[at - 1], earlier))
    rows, columns, value, before, earlier = map(np.concatenate, zip(*found, strict=True))
    return located(prices, rows, columns, rows + hold, value=value, before=before, earlier=earlier)
