"""Losses that one account of a sweep sells and another buys. None sees the others' orders."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import pyarrow as pa

from ....data_contracts.config import Config
from ....data_contracts.suites.pretrade import with_identical
from ....engine.model.inputs import listing
from ....tasks.store import Run
from ..members import Member

_REMEDY = (
    "If they are related, that is a wash sale: leave out one of the orders, or add it to the "
    "other account's tax.related and use --redo."
)


class Washes:
    """Which accounts are related is not stated. One that has `tax.related` has some."""

    def __init__(self, config: Config, members: Sequence[Member]) -> None:
        self._is_taxed = any(m.settings.get("tax.regime", config.tax.regime) for m in members)
        self._orders: dict[str, pa.Table] = {}
        self._losers: defaultdict[str, list[str]] = defaultdict(list)
        self._with_related: set[str] = set()

    def add(self, account: str, run: Run) -> None:
        if not self._is_taxed:
            return
        # An account without [tax] can wash another's loss too.
        self._orders[account] = run.arrow("orders").select(["asset", "quantity"])
        tax = run.record["config"].get("tax", {})
        if tax.get("regime") != "us" or not tax["avoid_wash_sales"]:
            return
        if tax["related"]:
            self._with_related.add(account)
        sales = run.arrow("lot_sales")
        assets = sales["asset"].filter(pa.array(sales["gain"].to_numpy() < 0)).to_pylist()
        for asset in with_identical(assets, tax["identical"]):
            self._losers[asset].append(account)

    def notes(self) -> Iterator[str]:
        if self._buyers:
            yield (
                f"Some accounts buy {listing(sorted(self._buyers))}, which others sell at a loss, "
                f"and none sees the others' orders. {_REMEDY}"
            )

    def warnings(self) -> dict[str, str]:
        """For the accounts that have related ones."""
        found = defaultdict(list)
        for asset, buyers in sorted(self._buyers.items()):
            for own, others, words in (
                (
                    self._losers[asset],
                    buyers,
                    "Its loss on {} may be washed by the purchase of {}.",
                ),
                (buyers, self._losers[asset], "Its purchase of {} may wash the loss of {}."),
            ):
                named = listing(others)
                for account in self._with_related.intersection(own):
                    found[account].append(words.format(asset, named))
        return {account: " ".join((*lines, _REMEDY)) for account, lines in found.items()}

    @cached_property
    def _buyers(self) -> dict[str, list[str]]:
        """By asset. An account's own orders have passed its own check."""
        found = defaultdict(list)
        losers = {asset: set(accounts) for asset, accounts in self._losers.items()}
        for account, orders in self._orders.items() if losers else ():
            bought = orders["asset"].filter(pa.array(orders["quantity"].to_numpy() > 0))
            for asset in bought.to_pylist():
                if asset in losers and losers[asset] != {account}:
                    found[asset].append(account)
        return found
