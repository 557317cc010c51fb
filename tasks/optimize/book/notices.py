"""What a run says of its book's past, and of settings that it does not apply."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ....data_contracts.config import Config
from ....data_contracts.market_data import MarketData
from ....engine.model.inputs import listing
from ....engine.portfolio import Book, Strategy
from ....engine.portfolio.taxes.lots import Loss
from ....engine.portfolio.taxes.rules import DAYS_TO_PLACE, WASH_DAYS
from ...store import Run


def unapplied_flows(strategy: Strategy) -> Iterator[str]:
    if strategy.portfolio.flows:
        yield (
            "portfolio.flows is not applied to a real account, whose export shows its cash. To "
            "raise cash for a withdrawal, give --deposit a negative amount."
        )


def unknown_sales(kept: Mapping[str, Any] | None, strategy: Strategy) -> Iterator[str]:
    """`kept` is what the last run knew of a real account's lots."""
    regime = strategy.tax.regime
    if regime and not kept:
        yield (
            "The book's last run was on paper or without [tax], so some of the account's sales may "
            "be unknown. List recent losses in tax.related, and lower any tax.gain_budget by the "
            "year's gains."
        )
    elif kept and kept["regime"] != regime == "us":
        yield (
            f'The book\'s last run had tax.regime = "{kept["regime"]}", which remembers no losses. '
            "List those of the last 30 days in tax.related, and use --redo."
        )


def unpriced_lots(book: Book, strategy: Strategy, data: MarketData) -> Iterator[str]:
    if not (book.tax and strategy.tax.regime) or strategy.tax.gain_budget is None:
        return
    if absent := sorted(set(book.tax["counts"]).difference(data.assets)):
        yield (
            f"The last export had lots of {listing(absent)}, which the market data no longer has. "
            "The gain of a sale that was listed counts against tax.gain_budget, at its decision's "
            "price. Lower the budget by that of any other sale."
        )


def unpriced_losses(book: Book, strategy: Strategy, data: MarketData) -> Iterator[str]:
    if not (book.tax and strategy.tax.regime == "us" and strategy.tax.avoid_wash_sales):
        return
    since = np.datetime64(data.prices.index[-1], "D").astype(int) - WASH_DAYS - DAYS_TO_PLACE
    losses = (Loss(*loss) for loss in book.tax["losses"])
    if not (recent := {str(loss.column) for loss in losses if loss.day >= since}):
        return
    if absent := sorted(recent.difference(data.prices.iloc[-1].dropna().index)):
        yield (
            f"The account may have lately sold {listing(absent)} at a loss, which has no price "
            "today. If it has a new symbol, buying that is a wash sale: list the sale "
            "under the new one in tax.related, and use --redo."
        )


def origin_notes(
    config: Config, head: Run | None, base: Run | None, deposit: float
) -> Iterator[str]:
    if head is None:
        yield f"The store had no book {config.book.name!r}, so this run starts a new one."
    elif head is not base:
        yield from other_deposit(head, deposit)


def other_deposit(replaced: Run, deposit: float) -> Iterator[str]:
    if (dropped := replaced.details["deposit"]) != deposit:
        kept = "none. To keep it, give it again to `trimtab rebalance --redo` for this account"
        now = f"{deposit:.2f}" if deposit else kept
        yield f"{replaced.run_id} had --deposit {dropped:.2f}, and this run has {now}."


def gone_on_paper(book: str) -> str:
    return (
        f"{book} followed an export, and now goes on paper, as if its last orders filled. If "
        "these orders are for the real account, set book.positions and use --redo."
    )


def other_config(head: Run, config: Config) -> Iterator[str]:
    if (other := head.details["config_file"]) != config.file.name:
        yield (
            f"The book {config.book.name!r} was last advanced by {other}. "
            "If this is another account, give it its own book.name."
        )


def changes_since(head: Run, config: Config, inputs: Mapping[str, str]) -> Iterator[str]:
    """Edits that a user may expect to move a book that is already open, though they do not."""
    yield from other_config(head, config)
    if config.book.positions:
        return
    if not head.is_on_paper:
        yield gone_on_paper(f"The book {config.book.name!r}")
    holdings = str(config.portfolio.holdings)
    edited = head.record["inputs"].get(holdings, inputs.get(holdings)) != inputs.get(holdings)
    if edited or head.record["config"]["portfolio"]["cash"] != config.portfolio.cash:
        yield (
            "portfolio.cash and portfolio.holdings only open a book, so their change was not "
            "applied. Use --deposit, or set book.positions to follow a positions file."
        )
