"""A rebalance's orders and account, as the pre-trade check takes them."""

import math
from collections import Counter

from ....data_contracts.suites.pretrade import Listed, Ticket
from ....engine.portfolio import Strategy
from ..._results import Portfolio
from .lot_ticket import lot_changes, lot_ticket


def ticket_of(portfolio: Portfolio) -> Ticket | None:
    """None for a paper book that decided nothing."""
    (result,), asked = portfolio.parts, portfolio.instructions
    listed = _listed(portfolio.strategy, portfolio.market.data.assets)
    lots = lot_ticket(portfolio)
    if (cash := cash_before_orders(portfolio)) is None:
        return None
    if (real := asked.get("positions")) is not None:
        export, last = portfolio.export, portfolio.last_run
        return Ticket(
            result.orders,
            real.quantities,
            cash,
            listed,
            export=export,
            last=last,
            lots=lots,
            deposit=asked["deposit"],
            lot_changes=lot_changes(portfolio),
            is_redo=bool(portfolio.trail.details["replaces"]),
        )
    book = result.decided_from
    assert book is not None
    in_flight: Counter[str] = Counter()
    for orders in book.pending:
        in_flight.update(orders.quantities)  # pyright: ignore[reportArgumentType]
    return Ticket(result.orders, book.quantities, cash, listed, in_flight, lots=lots)


def cash_before_orders(portfolio: Portfolio) -> float | None:
    """On paper, with the dividends that a closing sale pays out; None if nothing was decided."""
    (result,), asked, prices = portfolio.parts, portfolio.instructions, portfolio.market.observed
    if (real := asked.get("positions")) is not None:
        return real.cash + asked["deposit"]
    if (book := result.decided_from) is None:
        return None
    return book.cash + float(prices.spread(book.accrued).clip(min=0) @ prices.trusted)


def _listed(strategy: Strategy, assets: tuple[str, ...]) -> Listed:
    limits = strategy.constraints
    floors = dict.fromkeys(assets, limits.min_weight)
    if limits.table is not None and "min_weight" in limits.table:
        floors |= limits.table["min_weight"].dropna().to_dict()
    lots = {} if strategy.portfolio.lots is None else strategy.portfolio.lots
    keys = ("do_not_trade", "do_not_buy", "do_not_sell", "do_not_hold")
    borrowing = max(limits.invested[1] - 1, 0.0)
    return Listed(
        *(set(getattr(limits, key)) for key in keys),
        may_short={str(asset) for asset, floor in floors.items() if floor < 0},
        borrowing=math.inf if borrowing and limits.soft.cash else borrowing,
        min_cash=max(limits.min_cash or 0.0, 0.0),
        lot=max([strategy.portfolio.lot_size, *dict(lots).values()]),
        min_order=strategy.rebalance.min_order,
    )
