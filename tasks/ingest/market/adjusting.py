"""Prices and stated actions made to fit: traded prices jump at each split, and the others never.

Vendors adjust for a split early, late or never, so each split is looked for in the prices.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ....data_contracts.config.data import Adjusted
from ....engine.errors import InputError
from ..origin import listing
from .behaviour import FEW_ROWS, ROUNDING
from .panel import Panel

# One reading of a move must be this much likelier than the other, in logarithms: 3,000 to 1.
_DECISIVE = 8.0
# The typical move of an asset with no other to go by, and the least that is believed.
_USUAL_MOVE, _LEAST_MOVE = 0.02, 0.005
# A jump this near the end may be one that the vendor has yet to adjust for.
_VENDOR_DELAY_ROWS = 5
# As a share of the price. An ordinary move could hide a smaller one.
_LARGE_DIVIDEND = 0.15
_KEY = (
    'Set adjusted under [data]: "none" if they are the closes as traded, "splits" if they are '
    'adjusted for splits alone, or "all" if for dividends too.'
)


@dataclass(frozen=True)
class _Split:
    """The splits of one asset that take effect on one row, and whether a series jumps there."""

    column: int
    row: int
    ratio: float
    shown: bool | None


def fit_to_actions(
    panel: Panel, adjusted: Adjusted | None, last_row: int, must_know: bool
) -> Panel:
    """The panel with total returns in "values" and, where known, each day's price in "traded".

    Args:
        adjusted: What a lone series of prices includes, if that is known.
        last_row: The as-of date's row. A later split changes no earlier return.
        must_know: Refuse, and not merely note, a lone series that may lack its dividends.
    """
    if panel.actions.empty:
        return panel
    splits = _splits(panel, "values")
    if "traded" in panel.fields:
        as_traded = _as_traded(panel, _traded_splits(panel, splits))
        return _without_jumps(as_traded, splits, last_row)
    adjusted = adjusted or _deduce(panel, splits)
    if adjusted is None:
        problem = (
            f"The prices do not show whether they include the stated actions of "
            f"{listing(_in_doubt(panel, splits))}."
        )
        if must_know:
            raise InputError(f"{problem} {_KEY}")
        panel, adjusted = panel.noting(f"{problem} They are taken to. {_KEY}"), "all"
    if adjusted == "all":
        return _without_jumps(panel, splits, last_row)
    splits = [replace(s, shown=adjusted == "none") if s.shown is None else s for s in splits]
    lone = replace(panel, fields=panel.fields | {"traded": panel.fields["values"]})
    return _with_total_returns(_as_traded(lone, splits))


def refuse_unpaid_dividends(panel: Panel, last_row: int, name: str) -> None:
    """A price falls by a large dividend. One in pence, or for a whole holding, would make cash."""
    events, traded = _events(panel, panel.actions, "traded"), panel.fields["traded"]
    rows, columns = events["row"].to_numpy(), events["column"].to_numpy()
    paid = events["dividend"].to_numpy() / traded[rows, columns]
    for at in np.flatnonzero((paid > _LARGE_DIVIDEND) & (rows <= last_row)):
        row, column, event = rows[at], columns[at], events.iloc[at]
        has_history = len(np.unique(traded[:row, column])) >= FEW_ROWS
        if has_history and _shows(traded[:, column], row, 1 + paid[at]) is False:
            raise InputError(
                f"{name}: {event['asset']!r} pays {event['dividend']:g} on {event['date'].date()}, "
                f"and its price of {traded[row, column]:.6g} does not show that. Give the ex-date, "
                "and the cash for one share in the unit of the prices."
            )


def with_stated_returns(panel: Panel) -> Panel:
    """The panel with its prices as traded, and levels that follow its "returns" where given."""
    traded, stated = panel.fields["values"], panel.fields["returns"]
    values = traded.copy()
    for column in range(len(panel.assets)):
        rows = np.flatnonzero(traded[:, column] > 0)
        prices, returns = traded[rows, column], stated[:, column]
        usable = np.isfinite(returns) & (returns > -1)
        growth = np.cumprod(np.where(usable, 1 + returns, 1))[rows]
        extra = growth[1:] / growth[:-1] * prices[:-1] / prices[1:]
        extra[~usable[rows[1:]] | (np.abs(extra - 1) < ROUNDING)] = 1
        values[rows[1:], column] *= np.cumprod(extra)
    return replace(panel, fields={"traded": traded} | panel.fields | {"values": values})


def _events(panel: Panel, actions: pd.DataFrame, field: str) -> pd.DataFrame:
    """The actions, each with its `column` and the `row` of its asset's next price."""
    columns = pd.Index(panel.assets).get_indexer(pd.Index(actions["asset"]))
    rows = np.searchsorted(panel.days, actions["date"].to_numpy().astype("datetime64[D]"))
    values, inside = panel.fields[field], np.zeros(len(rows), bool)
    for places in pd.Series(columns).groupby(columns).indices.values():
        column = columns[places][0]
        priced = np.flatnonzero(values[:, column] > 0)
        at = np.searchsorted(priced, rows[places])
        inside[places] = (at > 0) & (at < len(priced))
        rows[places] = np.append(priced, 0)[at]
    return actions.assign(column=columns, row=rows).loc[inside]


def _splits(panel: Panel, field: str) -> list[_Split]:
    events = _events(panel, panel.actions.loc[panel.actions["split"] != 1], field)
    ratios = events.groupby(["column", "row"], as_index=False)["split"].prod()
    return [
        _Split(column, row, ratio, _shows(panel.fields[field][:, column], row, ratio))
        for column, row, ratio in pd.DataFrame(ratios).itertuples(index=False)
    ]


def _shows(prices: np.ndarray, row: int, ratio: float) -> bool | None:
    """Whether prices jump by a split on `row`. None if an ordinary move could hide or mimic it."""
    before = np.log(prices[:row][prices[:row] > 0][-60:])
    moves = np.abs(np.diff(before))
    usual = max(1.5 * float(np.median(moves)), _LEAST_MOVE) if len(moves) > 2 else _USUAL_MOVE
    move = np.log(prices[row]) - before[-1]
    odds = (move**2 - (move + np.log(ratio)) ** 2) / (2 * usual**2)
    return None if abs(odds) < _DECISIVE else bool(odds > 0)


def _traded_splits(panel: Panel, in_adjusted: list[_Split]) -> list[_Split]:
    """Beside adjusted prices even a small split is plain: the ratio of the two steps by it."""
    jumps = {(split.column, split.row) for split in in_adjusted if split.shown}
    found = []
    for split in _splits(panel, "traded"):
        adjusted, traded = (panel.fields[f][:, split.column] for f in ("values", "traded"))
        both = np.flatnonzero((adjusted > 0) & (traded > 0))
        shown = split.shown
        if 0 < (at := int(np.searchsorted(both, split.row))) < len(both):
            pair = both[at - 1 : at + 1]
            (step,) = np.diff(np.log(traded[pair] / adjusted[pair]))
            alone = abs(step + np.log(split.ratio)) < abs(step)
            shown = bool(alone or shown) or (split.column, split.row) in jumps
        found.append(replace(split, shown=shown is not False))
    return found


def _deduce(panel: Panel, splits: list[_Split]) -> Adjusted | None:
    """What a lone series includes, where its splits prove it or where nothing depends on it."""
    shown, hidden = ([s for s in splits if s.shown is value] for value in (True, False))
    if not hidden and any(split.row < len(panel.days) - _VENDOR_DELAY_ROWS for split in shown):
        return "none"
    if _in_doubt(panel, splits):
        return None
    if not shown:
        return "all"
    return "splits" if hidden else "none"


def _in_doubt(panel: Panel, splits: list[_Split]) -> list[str]:
    paid = _events(panel, panel.actions.loc[panel.actions["dividend"] > 0], "values")
    proved = {split.shown for split in splits} - {None}
    small = [panel.assets[s.column] for s in splits if s.shown is None and len(proved) != 1]
    return sorted({*paid["asset"], *small})


def _as_traded(panel: Panel, splits: list[_Split]) -> Panel:
    """Undo the vendor's adjustment for the splits that the traded prices do not show."""
    hidden = [split for split in splits if not split.shown]
    if not hidden:
        return panel
    fields = {n: v if n == "values" else v.copy() for n, v in panel.fields.items()}
    scale = np.ones(len(panel.actions))
    assets, dates = panel.actions["asset"].to_numpy(), panel.actions["date"].to_numpy()
    for split in hidden:
        fields["traded"][: split.row, split.column] *= split.ratio
        if "volumes" in fields:
            fields["volumes"][: split.row, split.column] /= split.ratio
        if panel.dividends_as_priced:
            earlier = (assets == panel.assets[split.column]) & (dates < panel.days[split.row])
            scale[earlier] *= split.ratio
    actions = panel.actions.assign(dividend=panel.actions["dividend"] * scale)
    return replace(panel, fields=fields, actions=actions).noting(
        f"The closes of {_names(panel, hidden)} were adjusted for stated splits. Before each, "
        "traded prices and volumes are put back into the shares of the time."
    )


def _without_jumps(panel: Panel, splits: list[_Split], last_row: int) -> Panel:
    """Adjust as the vendor will, for the splits that its adjusted prices still show."""
    shown = [split for split in splits if split.shown and split.row <= last_row]
    if not shown:
        return panel
    values = panel.fields["values"].copy()
    for split in shown:
        values[: split.row, split.column] /= split.ratio
    return replace(panel, fields=panel.fields | {"values": values}).noting(
        f"The adjusted prices of {_names(panel, shown)} still showed a stated split, and were "
        "adjusted for it."
    )


def _with_total_returns(panel: Panel) -> Panel:
    """The value of one share from the first row on, so that a new action changes no past row."""
    traded = panel.fields["traded"]
    events = _events(panel, panel.actions, "traded")
    rows, columns = events["row"].to_numpy(), events["column"].to_numpy()
    # Between two prices, cash is paid on the shares held by then.
    shares = events.groupby(["column", "row"])["split"].cumprod().to_numpy()
    gained = shares - shares / events["split"].to_numpy()
    gained += shares * events["dividend"].to_numpy() / traded[rows, columns]
    growth = np.ones(traded.shape)
    np.add.at(growth, (rows, columns), gained)
    values = np.multiply(np.cumprod(growth, axis=0, out=growth), traded, out=growth)
    return replace(panel, fields=panel.fields | {"values": values}).noting(
        "The prices are not adjusted. They size orders, and returns are derived from them with "
        "the stated splits and dividends."
    )


def _names(panel: Panel, splits: list[_Split]) -> str:
    return listing(dict.fromkeys(panel.assets[split.column] for split in splits))
