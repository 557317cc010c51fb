"""The pre-trade contracts. Each rule lists only what breaks it."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from ...config.contracts import ContractsConfig
from ..findings import Validation
from ..rules import Rule, judge
from .facts import Export, ObservedPrices, Ticket, beyond
from .splits import imminent, missed_splits, unexplained_today

Breach = tuple[str | None, float, str]

_HALF_A_CENT = 0.005
_ROUNDING = 1e-9
# A day's move is taken to be at most so many usual ones, within these ends.
_USUAL_MOVES, _LEAST_GAP, _MOST_GAP = 6.0, 0.05, 0.25
# A difference that moves the account's value by less than this share changes no order.
_TRIFLE = 1e-3
_WEEK = 7
_DEFECT = "This should not happen. Do not trade on it, and report it with the config."
_REMEDIES = {
    "enough_cash": _DEFECT,
    "enough_shares": _DEFECT,
    "restricted_lists": _DEFECT,
    "matching_lots": _DEFECT,
    "wash_sales": "Wait until the 30 days are over, or loosen the limit that forces the trade. To "
    'accept the wash sale, set contracts.severity.wash_sales = "warn".',
    "observed_prices": "Correct the price. If the asset has split, state that in data.actions. "
    "If it is about to, wait for the ex-date's close, or list it in constraints.do_not_trade.",
    "order_value": "Check the inputs. If the order is right, raise contracts.max_order_value.",
    "run_value": "Check the inputs. If the orders are right, raise contracts.max_run_value.",
    "export_prices": "Export the positions again, or correct the prices: they must be those that "
    "shares trade at, so give adjusted ones data.traded too. contracts.max_price_gap sets the gap.",
    "export_total": "Export the positions again, or correct the prices.",
    "whole_export": "The export may be cut short or filtered: make it again. If the holding has "
    'left the account, set contracts.severity.whole_export = "warn" for this run.',
    "confirmed_prices": "Correct the price. If it is right, export the positions with each one's "
    "price or value. To leave the holding out of the portfolio, list it in data.exclude.",
    "fresh_export": "Export the positions again, with their prices or values, and use prices that "
    "are as late. If an action was no split, state it in data.actions. If the export is right as "
    'it is, set contracts.severity.fresh_export = "warn" for this run.',
    "export_age": "Export the positions again, or bring the prices up to date.",
    "unchanged_export": "If those orders were placed, these would double them: place none, export "
    "the positions again, and use --redo if this run was stored. If they were never placed, an "
    'export with a later date passes, as does contracts.severity.unchanged_export = "warn".',
}


def validate_ticket(ticket: Ticket, prices: ObservedPrices, config: ContractsConfig) -> Validation:
    verdicts = judge("orders", pretrade_rules(ticket, prices, config), config.severity)
    return Validation("orders", tuple(verdict.check for verdict in verdicts))


def pretrade_rules(ticket: Ticket, prices: ObservedPrices, config: ContractsConfig) -> list[Rule]:
    orders = _Orders(ticket, prices)
    breaches = {
        "enough_cash": orders.overspent(),
        "enough_shares": orders.oversold(),
        "restricted_lists": orders.forbidden(),
        "observed_prices": orders.unpriced(),
    }
    if config.max_order_value is not None:
        breaches["order_value"] = orders.too_large(config.max_order_value)
    if config.max_run_value is not None:
        breaches["run_value"] = orders.too_much(config.max_run_value)
    if ticket.lots is not None:
        shares = dict(
            zip(ticket.orders["asset"].tolist(), ticket.orders["quantity"].tolist(), strict=True)
        )
        latest = {asset: prices.latest[prices.column[asset]] for asset in shares}
        breaches["matching_lots"] = ticket.lots.mismatches(shares)
        breaches["wash_sales"] = ticket.lots.wash_sales(shares, latest, prices.day.date())
    if ticket.export is not None:
        export = _Comparison(ticket, ticket.export, prices, config, orders.quantities != 0)
        breaches |= {
            "export_prices": export.other_prices(),
            "export_total": export.other_total(),
            "whole_export": export.cut_short(),
            "confirmed_prices": export.unconfirmed(),
            "fresh_export": export.stale(),
            "export_age": export.far_from_the_prices(),
            "unchanged_export": export.unchanged(),
        }
    return [_rule(name, found, prices.day) for name, found in breaches.items()]


def _rule(name: str, breaches: Iterable[Breach], day: pd.Timestamp) -> Rule:
    found = list(breaches)
    rows = _rows(found, day) if found else _NO_BREACH
    return Rule(name, rows, lambda row: row.message, _REMEDIES[name], high=0)


def _rows(breaches: list[Breach], day: pd.Timestamp) -> pd.DataFrame:
    rows = pd.DataFrame(breaches, columns=["asset", "value", "message"])
    return rows.assign(date=day, measure=1.0)


# Most rules of most accounts have none, and a frame takes long to make.
_NO_BREACH = _rows([], pd.Timestamp(0))


class _Orders:
    """The list against the account."""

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


class _Comparison:
    """The export against the prices, and against the last run."""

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
        dated = prices.dates.searchsorted(pd.Timestamp(export.date or prices.day), "right") - 1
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
        if last is None or not last.quantities or self._export.total is not None:
            return
        before = prices.spread({a: n for a, n in last.quantities.items() if a in prices.column})
        sold = prices.spread({a: -n for a, n in last.orders.items() if a in prices.column})
        gone = np.where(self._held == 0, (before - sold.clip(min=0)).clip(min=0), 0.0)
        values = gone * prices.latest
        lost = float((before - self._held) @ prices.latest) + last.cash - self._cash
        if lost <= values.sum() / 2:
            return
        for i in np.flatnonzero(beyond(values, self._config.suspect_weight * self._value)).tolist():
            yield (
                prices.assets[i],
                gone[i],
                (
                    f"{self._export.name} lacks the {gone[i]:g} shares of {last.date}, which no "
                    f"order sold, and comes to {lost:,.2f} less than that run's export"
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
