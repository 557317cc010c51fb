"""The order list against the account, the observed prices and the config."""

from collections.abc import Iterator

import numpy as np

from .facts import Breach, ObservedPrices, Ticket
from .splits import imminent, unexplained_today

_HALF_A_CENT = 0.005
_ROUNDING = 1e-9


class OrderCheck:
    def __init__(self, ticket: Ticket, prices: ObservedPrices) -> None:
        self._ticket, self._prices, orders = ticket, prices, ticket.orders
        self._columns = np.array([prices.column[asset] for asset in orders["asset"]], dtype=int)
        self.quantities = np.bincount(self._columns, orders["quantity"], len(prices.assets))
        self._values = self.quantities * prices.latest
        self._held, self._flying = prices.spread(ticket.held), prices.spread(ticket.in_flight)

    def overspent(self) -> Iterator[Breach]:
        ticket, latest = self._ticket, self._prices.latest
        marks = latest if ticket.export else self._prices.trusted
        value, cash = float(self._held @ marks) + ticket.cash, ticket.cash
        credit = ticket.listed.borrowing * max(value, 0.0) if ticket.listed.borrowing else 0.0
        earlier, listed = self._flying * marks, ticket.listed
        cash -= earlier[earlier < 0].sum()
        if not credit and (is_buy := earlier > 0).any():
            # On paper, earlier buys are cut to the cash that there is, which can spare a lot, and
            # each buy that is then too small to place.
            spared = np.minimum(earlier, listed.lot * marks)[is_buy].max()
            spared += np.minimum(earlier, listed.min_order * value)[is_buy].sum()
            cash = max(cash - earlier[is_buy].sum(), min(cash, listed.min_cash * value + spared))
        else:
            cash -= earlier[earlier > 0].sum()
        buys, sales = self._values.clip(min=0).sum(), -self._values.clip(max=0).sum()
        costs = float(ticket.orders["estimated_cost"].to_numpy().sum())
        # Sales alone may leave a debt that they cannot clear.
        funds = cash + credit if buys else max(cash + credit, 0.0)
        short = buys + costs - sales - funds
        if not short <= _HALF_A_CENT + _ROUNDING * abs(value):
            yield (
                None,
                short,
                (
                    f"buys of {buys:,.2f} and costs of {costs:,.2f} exceed cash of {cash:,.2f}, "
                    f"sales of {sales:,.2f} and credit of {credit:,.2f}"
                ),
            )

    def oversold(self) -> Iterator[Breach]:
        owned = np.maximum(self._held + self._flying, 0.0)
        for i in np.flatnonzero(-self.quantities > owned * (1 + _ROUNDING)).tolist():
            if (asset := self._prices.assets[i]) not in self._ticket.listed.may_short:
                sold = -self.quantities[i]
                yield asset, sold, f"it sells {sold:g} shares of the {owned[i]:g} that are held"

    def forbidden(self) -> Iterator[Breach]:
        listed, before = self._ticket.listed, self._held + self._flying
        for i in self._columns.tolist():
            asset, quantity = self._prices.assets[i], float(self.quantities[i])
            breaks = {
                "do_not_trade": True,
                "do_not_buy": quantity > 0,
                "do_not_sell": quantity < 0,
                "do_not_hold": quantity * before[i] >= 0,
            }
            for key in (key for key in breaks if breaks[key] and asset in getattr(listed, key)):
                yield asset, quantity, f"an order for {quantity:g} breaks constraints.{key}"

    def unpriced(self) -> Iterator[Breach]:
        prices, export = self._prices, self._ticket.export
        jumps = unexplained_today(prices) if export else {}
        coming = imminent(prices, export.date) if export else {}
        if export and not export.date:
            # Its own price of an asset, which is compared with ours, shows that it is no later.
            soon = imminent(prices, prices.day.date())
            coming = {a: s for a, s in coming.items() if a in soon or a not in export.prices}
        for i, price in zip(self._columns.tolist(), self._ticket.orders["price"], strict=True):
            asset, observed = prices.assets[i], prices.traded[-1, i]
            if prices.suspect[-1, i] or not abs(price / observed - 1) <= _ROUNDING:
                yield asset, price, f"the order's price of {price:g} was not observed on this date"
            elif export and prices.is_index:
                yield asset, price, "the data has returns, and no data.traded to price a share with"
            elif split := coming.get(asset):
                yield (
                    asset,
                    price,
                    f"it splits {split.ratio:.4g} for 1 on {split.date}, after this price",
                )
            elif export and asset in jumps and asset not in export.prices:
                yield (
                    asset,
                    price,
                    (
                        f"the traded price has changed by a factor of {1 / jumps[asset].ratio:.4g} "
                        "that the adjusted price does not show"
                    ),
                )

    def too_large(self, most: float) -> Iterator[Breach]:
        for i in np.flatnonzero(abs(self._values) > most).tolist():
            value = abs(self._values[i])
            yield self._prices.assets[i], value, f"an order of {value:,.2f} is above {most:,.2f}"

    def too_much(self, most: float) -> Iterator[Breach]:
        if (total := float(abs(self._values).sum())) > most:
            yield None, total, f"the orders add up to {total:,.2f}, above {most:,.2f}"
