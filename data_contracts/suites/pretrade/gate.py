"""The pre-trade contracts. Each rule lists only what breaks it."""

from collections.abc import Iterable

import pandas as pd

from ...config.contracts import ContractsConfig
from ..findings import Validation
from ..rules import Rule, judge
from .export import ExportCheck
from .facts import Breach, ObservedPrices, Ticket
from .orders import OrderCheck
from .splits import splits_since

_DEFECT = "This should not happen. Do not trade on it, and report it with the config."
_REMEDIES = {
    "enough_cash": _DEFECT,
    "enough_shares": _DEFECT,
    "restricted_lists": _DEFECT,
    "matching_lots": _DEFECT,
    "wash_sales": "Wait until the 30 days are over, or loosen the limit that forces the trade. To "
    'accept the wash sale, set contracts.severity.wash_sales = "warn".',
    "explained_lots": "The run can only estimate what was sold or bought, and when. Before you "
    "trade, compare with the broker's record: change any tax.gain_budget by what its net gains "
    "for the year differ from the run's, list its losses and purchases of the last 30 days in "
    'tax.related, and decide again. contracts.severity.explained_lots = "warn" lets a run go on.',
    "observed_prices": "Correct the price. If the asset has split, state that in data.actions. "
    "If it is about to, wait for the ex-date's close, or list it in constraints.do_not_trade.",
    "order_value": "Check the inputs. If the order is right, raise contracts.max_order_value.",
    "run_value": "Check the inputs. If the orders are right, raise contracts.max_run_value.",
    "export_prices": "Export the positions again, or correct the prices: they must be those that "
    "shares trade at, so give adjusted ones data.traded too. contracts.max_price_gap sets the gap.",
    "export_total": "Export the positions again, or correct the prices.",
    "whole_export": "The export may be cut short or filtered: make it again, and use --redo if "
    "this run was stored. If the holding has left the account, an export with a total passes, as "
    'does contracts.severity.whole_export = "warn".',
    "confirmed_prices": "Correct the price. If it is right, export the positions with each one's "
    "price or value. To leave the holding out of the portfolio, list it in data.exclude.",
    "fresh_export": "Export the positions again, with their prices or values, and use prices that "
    "are as late. If an action was no split, state it in data.actions. If the export is right as "
    'it is, set contracts.severity.fresh_export = "warn" for this run.',
    "export_age": "Export the positions again, or bring the prices up to date.",
    "unchanged_export": "If those orders were placed, these would double them: place none, export "
    "the positions again, and use --redo if this run was stored. If they were never placed, an "
    'export of a later trading day passes, as does contracts.severity.unchanged_export = "warn".',
}


def validate_ticket(ticket: Ticket, prices: ObservedPrices, config: ContractsConfig) -> Validation:
    verdicts = judge("orders", pretrade_rules(ticket, prices, config), config.severity)
    return Validation("orders", tuple(verdict.check for verdict in verdicts))


def pretrade_rules(ticket: Ticket, prices: ObservedPrices, config: ContractsConfig) -> list[Rule]:
    orders = OrderCheck(ticket, prices)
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
    if ticket.lot_changes is not None and (last := ticket.last) is not None:
        splits = {asset: split.ratio for asset, split in splits_since(last, prices).items()}
        breaches["explained_lots"] = ticket.lot_changes.unexplained(last.date, splits)
    if ticket.export is not None:
        export = ExportCheck(ticket, ticket.export, prices, config, orders.quantities != 0)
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
