"""A backtest's return, risk and weights, broken down into parts that add up."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ..._types import Floats
from ...estimation.labels import require_any_known, rows_for
from ..mandate.groups import UNCLASSIFIED
from ..strategy import Strategy
from .metrics import NO_RISK, deviation, growth_factors, rows_a_year

CASH = "(cash)"
# Less than this is rounding, as a share of the portfolio.
_NOTHING = 1e-9


def contributions(
    ledger: pd.DataFrame, assets: Sequence[str], values: Floats, profits: Floats
) -> pd.DataFrame:
    """A row for each asset that was held, for cash and for costs.

    `to_return` adds up to the total return, `to_risk` to the volatility, and `profit` to the
    change in value less the flows. The kind "other" takes whatever else the ledger shows.
    """
    value, flow, costs, financing = (
        ledger[name].to_numpy() for name in ("value", "flow", "costs", "financing")
    )
    market, after_costs = growth_factors(ledger)
    growth, held = market * after_costs, np.flatnonzero(values.any(axis=0) | profits.any(axis=0))
    earned = np.column_stack([profits[:, held], financing])
    before = np.concatenate([[0.0], _inverse(value[:-1])])
    parts = np.column_stack([earned * before[:, None], market * (after_costs - 1)])
    parts = np.column_stack([parts, growth - 1 - parts.sum(axis=1)])
    money = np.append(earned.sum(axis=0), -costs.sum())
    weights = values[:, held].T @ _inverse(value) / max(np.count_nonzero(value > 0), 1)
    frame = pd.DataFrame(
        {
            "kind": ["asset"] * len(held) + ["cash", "costs", "other"],
            "asset": pd.array([assets[i] for i in held.tolist()] + [None] * 3, "str"),
            "weight": [*weights, 1 - weights.sum(), math.nan, math.nan],
            # A row's return is earned on all the growth before it.
            "to_return": np.concatenate([[1.0], np.cumprod(growth)[:-1]]) @ parts,
            "to_risk": _risk_shares(parts[1:], rows_a_year(ledger["date"].to_numpy("M8[D]"))),
            "profit": [*money, value[-1] - value[0] - costs[0] - flow[1:].sum() - money.sum()],
        }
    )
    return frame if (abs(parts[:, -1]) > _NOTHING).any() else frame.iloc[:-1]


def _risk_shares(parts: Floats, per_year: float) -> Floats:
    """Each part's covariance with the whole, over the whole's deviation."""
    total = parts.sum(axis=1)
    if not (spread := deviation(total)) > NO_RISK:
        return np.full(parts.shape[1], 0.0 * spread)
    return (total - total.mean()) @ parts / (len(total) - 1) / spread * math.sqrt(per_year)


def _inverse(values: Floats) -> Floats:
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values > 0)


def group_labels(strategy: Strategy, assets: Sequence[str]) -> dict[str, pd.Series]:
    """By attribute, each asset's group: from `report.groups`, or else those that are limited."""
    given, limits = strategy.report.groups, strategy.constraints
    if given is not None:
        labels = pd.Series(given)
        require_any_known(labels.index, assets, "report.groups")
        name = str(labels.name or strategy.report.group_column or "group")
        table = rows_for(labels.to_frame(name), assets, "report.groups")
    elif limits.attributes is not None:
        limited = {group.column for group in limits.groups}
        if (listed := limits.group_table) is not None:
            texts = limits.attributes.select_dtypes(exclude="number")
            limited |= set(listed.get("column", texts))
        columns = [column for column in limits.attributes if column in limited]
        table = rows_for(limits.attributes.loc[:, columns], assets, "constraints.attributes")
    else:
        return {}
    return {
        str(name): labels.astype(object).fillna(UNCLASSIFIED).map(str)
        for name, labels in table.items()
    }


def exposures(
    ledger: pd.DataFrame, groups: Mapping[str, pd.Series], values: Floats, benchmark: Floats | None
) -> pd.DataFrame:
    """Each group's weight at each month's last close. With cash, a date's weights add up to 1."""
    dates, value = ledger["date"].to_numpy(), ledger["value"].to_numpy()
    alive = np.flatnonzero(value > 0)
    months = dates[alive].astype("datetime64[M]").astype(int)
    rows = alive[np.diff(months, append=np.inf) != 0]
    sides = {"weight": values[rows] / value[rows, None]}
    sides["benchmark"] = np.nan * sides["weight"] if benchmark is None else benchmark[rows]
    frames = []
    for attribute, labels in groups.items():
        members = pd.get_dummies(labels, dtype=float)
        sums = {side: weights @ members.to_numpy() for side, weights in sides.items()}
        sums = {side: np.column_stack([x, 1 - x.sum(axis=1)]) for side, x in sums.items()}
        used = np.any([(abs(x) > _NOTHING).any(axis=0) for x in sums.values()], axis=0)
        names = np.array([*members.columns, CASH], dtype=object)[used]
        keys = {"date": np.repeat(dates[rows], len(names)), "attribute": attribute}
        numbers = {side: x[:, used].ravel() for side, x in sums.items()}
        frames.append(pd.DataFrame({**keys, "name": np.tile(names, len(rows)), **numbers}))
    if not frames:
        return pd.DataFrame(columns=["date", "attribute", "name", *sides])
    return pd.concat(frames, ignore_index=True)
