"""A broker's export against the observed prices, and against the last run."""

from collections.abc import Iterator

import numpy as np

from ...config.contracts import ContractsConfig
from .facts import Breach, Export, ObservedPrices, Ticket, beyond
from .splits import missed_splits

# A day's move is taken to be at most so many usual ones, within these ends.
_USUAL_MOVES, _LEAST_GAP, _MOST_GAP = 6.0, 0.05, 0.25
# A difference that moves the account's value by less than this share changes no order.
_TRIFLE = 1e-3
_WEEK = 7


class ExportCheck:
    def __init__(
        self,
        ticket: Ticket,
        export: Export,
        prices: ObservedPrices,
        config: ContractsConfig,
        is_ordered: np.ndarray,
    ) -> None:
        self._ticket, self._export, self._prices, self._config = ticket, export, prices, config
        self._held, self._theirs = prices.spread(ticket.held), prices.spread(export.prices, np.nan)
        self._is_ordered, self._cash = is_ordered, ticket.cash - ticket.deposit
        self._value = abs(float(self._held @ prices.latest) + ticket.cash) or 1.0
        self._age = len(prices.dates) - 1 - prices.last_row
        dated = prices.row_by(export.date or prices.day)
        # A later export shows what a share costs now, however coarse the rows are.
        rows = np.maximum(abs(prices.last_row - dated), prices.one_day)
        usual = np.clip(_USUAL_MOVES * prices.usual_move * np.sqrt(rows), _LEAST_GAP, _MOST_GAP)
        self._allowed = usual if config.max_price_gap is None else config.max_price_gap
        with np.errstate(divide="ignore", invalid="ignore"):
            self._gap = abs(np.log(self._theirs / prices.latest))
        self._agrees = self._gap <= np.log1p(self._allowed)

    def other_prices(self) -> Iterator[Breach]:
        ours, theirs = self._prices.latest, self._theirs
        differs = ~np.isnan(theirs) & ~self._agrees
        errors = np.where(differs, abs(self._held * (theirs - ours)), 0.0)
        matters = self._is_ordered | beyond(errors, _TRIFLE * self._value)
        for i in np.flatnonzero(differs & matters).tolist():
            yield (
                self._prices.assets[i],
                theirs[i],
                (
                    f"{self._export.name} prices it at {theirs[i]:,.6g}, and the market data at "
                    f"{ours[i]:,.6g}"
                ),
            )

    def other_total(self) -> Iterator[Breach]:
        if (stated := self._export.total) is None:
            return
        values = self._held * self._prices.latest
        ours = float(values.sum()) + self._cash
        if abs(ours - stated) > (abs(values) * self._allowed).sum() + _TRIFLE * self._value:
            yield (
                None,
                stated,
                (
                    f"{self._export.name} has a total of {stated:,.2f}, and at the market data's "
                    f"prices its rows come to {ours:,.2f}"
                ),
            )

    def cut_short(self) -> Iterator[Breach]:
        """A holding that was sold has left cash or other shares. A total would show a lost row."""
        last, prices = self._ticket.last, self._prices
        if last is None or last.quantities is None or last.is_replaced:
            return
        if self._export.total is not None:
            return
        before, ordered = prices.spread_known(last.quantities), prices.spread_known(last.orders)
        lost = last.lost(self._ticket.held, self._cash, prices)
        # Where no quantity has changed, nothing was bought, and the cash was withdrawn.
        bought = ordered.clip(min=0) * (before != self._held).any()
        for shares in (before + ordered.clip(max=0) + bought, before + ordered.clip(max=0)):
            gone = np.where(self._held == 0, shares.clip(min=0), 0.0)
            if lost > (values := gone * prices.latest).sum() / 2:
                break
        else:
            return
        for i in np.flatnonzero(beyond(values, self._config.suspect_weight * self._value)).tolist():
            why = "no order sold" if gone[i] <= before[i] else "were held or ordered"
            yield (
                prices.assets[i],
                gone[i],
                (
                    f"{self._export.name} lacks the {gone[i]:g} shares of {last.date}, which "
                    f"{why}, and comes to {lost:,.2f} less than that run's export"
                ),
            )

    def unconfirmed(self) -> Iterator[Breach]:
        prices, config = self._prices, self._config
        is_jump = prices.suspect[prices.last_row, np.arange(len(prices.assets))]
        weights = abs(self._held) * np.maximum(prices.latest, prices.trusted) / self._value
        # The asset's own weekends are no gap.
        days = (prices.day - prices.dates[prices.last_row]).days.to_numpy()
        is_old = self._age >= config.stale_rows * prices.one_day
        is_old &= days >= config.stale_rows * 7 / 5
        doubted = (is_jump | is_old) & np.isnan(self._theirs)
        for i in np.flatnonzero(beyond(weights * doubted, config.suspect_weight)).tolist():
            why = f"is from {prices.dates[prices.last_row[i]].date()}"
            why = f"has jumped from {prices.trusted[i]:,.6g}" if is_jump[i] else why
            yield (
                prices.assets[i],
                prices.latest[i],
                (
                    f"its price of {prices.latest[i]:,.6g} {why}, it is up to {weights[i]:.1%} "
                    f"of the account, and {self._export.name} has no price to confirm it"
                ),
            )

    def stale(self) -> Iterator[Breach]:
        export, last = self._export, self._ticket.last
        if export.date and last and last.ordered_on and export.date < last.ordered_on:
            yield (
                None,
                np.nan,
                (f"{export.name} is dated {export.date}, before the orders of {last.ordered_on}"),
            )
        elif export.date and last and last.exported_on and export.date < last.exported_on:
            yield (
                None,
                np.nan,
                f"{export.name} is dated {export.date}, before the export of {last.exported_on}",
            )
        yield from missed_splits(self._ticket, self._prices, self._agrees, _TRIFLE * self._value)

    def far_from_the_prices(self) -> Iterator[Breach]:
        export, day = self._export, self._prices.day.date()
        if export.date and self._is_ordered.any() and (days := abs(export.date - day).days) > _WEEK:
            yield None, days, f"{export.name} is dated {export.date}, and the prices {day}"

    def unchanged(self) -> Iterator[Breach]:
        last = self._ticket.last
        if last and last.unseen_since and self._is_ordered.any():
            yield (
                None,
                np.nan,
                (f"{self._export.name} shows none of the orders of {last.unseen_since} as filled"),
            )
