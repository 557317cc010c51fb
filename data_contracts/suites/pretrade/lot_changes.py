"""A real account's lots against those of its last export. What no order explains is a guess."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

# A broker rounds shares to three decimals, and money to cents.
_SHARES, _CENTS = 2e-3, 0.02
_POOL = 0

Rows = dict[int, list[tuple[float, float]]]
"""One asset's shares and bases, by their day of purchase, counted from 1970."""


@dataclass(frozen=True, eq=False)
class LotChanges:
    """`then` and `now` have the columns `asset`, `acquired`, `quantity` and `basis`.

    Attributes:
        selling: By asset, the shares of the sales that were listed and not yet seen.
        is_pooled: The lots' dates mean nothing, since they share an average cost.
    """

    then: pd.DataFrame
    now: pd.DataFrame
    selling: Mapping[str, float]
    is_pooled: bool

    def unexplained(
        self, since: dt.date, splits: Mapping[str, float]
    ) -> Iterator[tuple[str, float, str]]:
        """By the listed sales, by purchases from `since` on, and by `splits`."""
        then, now = self._by_asset(self.then), self._by_asset(self.now)
        first = _POOL if self.is_pooled else int(np.datetime64(since, "D").astype(int))
        for asset in sorted({*then, *now}):
            if (old := then[asset]) == (new := now[asset]):
                continue
            # The last export may have had the split already.
            ratios = dict.fromkeys((splits.get(asset, 1.0), 1.0))
            found = [self._first(old, new, self.selling.get(asset, 0.0), first, r) for r in ratios]
            if all(found):
                yield asset, np.nan, f"since the run of {since}, {found[0]}"

    def _first(self, old: Rows, new: Rows, selling: float, first: int, ratio: float) -> str:
        gone = 0.0
        for day in sorted({*old, *new}):
            lots = [(shares * ratio, basis) for shares, basis in old.get(day, ())]
            (had, was), (has, basis) = _totals(lots), _totals(new.get(day, []))
            if had - has > _SHARES:
                gone += had - has
                is_plain = _is_at_cost(lots, had - has, was - basis)
            elif has - had > _SHARES:
                is_plain = day >= first and basis > was and not (had and selling)
            else:
                is_plain = not selling or abs(basis - was) <= _CENTS
            if not is_plain:
                which = "" if self.is_pooled else f" of {np.datetime64(day, 'D')}"
                return (
                    f"its lots{which} have gone from {had:g} shares and a basis of {was:,.2f} to "
                    f"{has:g} and {basis:,.2f}"
                )
        # A split's fraction of a share is paid out.
        if gone > np.ceil(selling * ratio) + (ratio != 1) + _SHARES:
            return f"{gone:g} shares have left, and the orders sold {selling * ratio:g}"
        return ""

    def _by_asset(self, lots: pd.DataFrame) -> defaultdict[str, Rows]:
        found = defaultdict[str, Rows](dict)
        days = lots["acquired"].to_numpy("datetime64[D]").astype(np.int64)
        days = np.full(len(days), _POOL) if self.is_pooled else days
        columns = (lots[key].tolist() for key in ("asset", "quantity", "basis"))
        for day, asset, shares, basis in zip(days.tolist(), *columns, strict=True):
            found[asset].setdefault(day, []).append((shares, basis))
        return found


def _totals(lots: list[tuple[float, float]]) -> tuple[float, float]:
    return sum(shares for shares, _ in lots), sum(basis for _, basis in lots)


def _is_at_cost(lots: list[tuple[float, float]], shares: float, basis: float) -> bool:
    """Whether selling `shares` of these lots can have taken `basis`."""
    costs = [own / held for held, own in lots]
    least, most = min(costs) * (shares - _SHARES), max(costs) * (shares + _SHARES)
    return least - _CENTS <= basis <= most + _CENTS
