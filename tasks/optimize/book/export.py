"""A real account: its broker's export, and what each run keeps to judge the next export by."""

import hashlib
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from ....data_contracts.config import Config
from ....data_contracts.market_data import MarketData
from ....data_contracts.suites.pretrade import Export, LastRun, ObservedPrices
from ....engine.errors import InputError
from ....engine.portfolio import Book
from ..._results import ValidatedMarket
from ...ingest import Holdings, hash_file, read_holdings
from ...store import Run, StoreError

# An asset with no price for longer is halted, and no market's holiday explains that.
_LONGEST_CLOSURE = 7
# So many of the exports that gave orders are recognised if they come back.
_REMEMBERED = 24


@dataclass(frozen=True)
class RealAccount:
    """`inputs` has the export's hash, by its path. `left_out` is held, and in `data.exclude`."""

    positions: Book
    export: Export
    notes: tuple[str, ...]
    inputs: dict[str, str]
    cash_by_currency: Mapping[str, float]
    left_out: tuple[str, ...] = ()

    @property
    def file_hash(self) -> str | None:
        return next(iter(self.inputs.values()), None)


def read_export(config: Config, market: ValidatedMarket) -> RealAccount | None:
    """None for a paper account."""
    if (path := config.book.positions) is None:
        return None
    data = market.data
    held = read_holdings(path, data.assets, config.data, rates=data.rates.iloc[-1])
    return real_account(held, path.name, {str(path): hash_file(path)}, data)


def real_account(
    held: Holdings, name: str, inputs: dict[str, str], data: MarketData
) -> RealAccount:
    """What the export states is converted to the base currency, at the last date's rates."""
    if held.cash is None:
        raise InputError(
            f"{name} has no cash row, so the book cannot be reconciled with it. "
            "Add a row named Cash, with 0 if there is none."
        )
    rate = _Rates(data)
    quantities = dict(zip(held.quantities.index.tolist(), held.quantities.tolist(), strict=True))
    prices = {
        asset: price * rate(held.price_currencies.get(asset) or data.currencies.get(asset))
        for asset, price in zip(held.prices.index.tolist(), held.prices.tolist(), strict=True)
    }
    total = math.nan if held.total is None else held.total * rate(held.total_currency)
    total -= sum(v * rate(held.value_currencies.get(asset)) for asset, v in held.left_out.items())
    known = {asset: price for asset, price in prices.items() if not math.isnan(price)}
    export = Export(name, known, None if math.isnan(total) else total, held.date)
    notes = [
        f"{name}: what it states in {code} was not compared with the market data, since that "
        "has no current exchange rate."
        for code in sorted(rate.lacking)
    ]
    if held.total is not None and export.total is None and not rate.lacking:
        notes.append(
            f"{name}: its total was not compared with the market data, since a holding that "
            "data.exclude lists has no value."
        )
    positions = Book(held.cash, quantities)
    return RealAccount(
        positions,
        export,
        (*held.notes, *notes),
        inputs,
        held.cash_by_currency,
        tuple(held.left_out),
    )


class _Rates:
    """The base currency for one unit of another, or NaN. `lacking` has those that gave NaN."""

    def __init__(self, data: MarketData) -> None:
        self.lacking: set[str] = set()
        self._rates = dict(
            zip(
                data.rates.columns.tolist(),
                data.rates.to_numpy()[-1:].ravel().tolist(),
                strict=True,
            )
        )

    def __call__(self, code: str | None) -> float:
        rate = self._rates.get(code, math.nan) if code and self._rates else 1.0
        if code and math.isnan(rate):
            self.lacking.add(code)
        return rate


def last_run(
    base: Run | None,
    book: Book,
    account: RealAccount,
    prices: ObservedPrices,
    aliases: Mapping[str, str],
) -> LastRun | None:
    if base is None:
        return None
    kept = base.details
    orders = _orders_of(base)
    earlier = kept.get("ordered_on") or kept["unseen_orders"]
    ordered_on = base.as_of if orders else earlier and date.fromisoformat(earlier)
    unfilled = orders or kept.get("unfilled", {})
    is_unchanged = _has_same_shares(kept, account, prices)
    exported_on = date.fromisoformat(kept["exported_on"]) if kept.get("exported_on") else None
    dated = account.export.date
    # A run that was replaced leaves no date of its orders.
    issued = ordered_on or base.as_of
    since = max(issued, exported_on or issued)
    is_later = dated and _could_fill(unfilled, since, dated, prices)
    cash, now = book.cash - book.owed, account.positions
    ordered_from = _checksum(kept["positions"], cash) if orders else kept.get("ordered_from")
    ordered_file = kept.get("export_file" if orders else "ordered_file")
    # One file reads differently when the data's assets or exchange rates change.
    is_same_file = ordered_file is not None and ordered_file == account.file_hash
    # An old file may be put back over a newer one.
    sources = order_sources(base, book)
    is_back = is_same_file or (not is_unchanged and _checksum(now.quantities, now.cash) in sources)
    is_unseen = not is_later and (is_back or (is_unchanged and (unfilled or kept["unseen_orders"])))
    last = LastRun(
        base.as_of,
        kept["positions"],
        cash,
        unfilled,
        kept.get("witnesses", {}),
        ordered_on or None,
        issued if is_unseen else None,
        exported_on,
        ordered_from,
        ordered_file,
        tuple(sources),
    )
    return _renamed(last, aliases)


def as_witness(replaced: Run | None, aliases: Mapping[str, str]) -> LastRun | None:
    """A first run that is redone may have had a wrong export, but its prices show a split."""
    if replaced is None or replaced.is_on_paper:
        return None
    kept = replaced.details
    seen = kept["positions"], 0.0, _orders_of(replaced), kept.get("witnesses", {})
    return _renamed(LastRun(replaced.as_of, *seen, None, None, is_replaced=True), aliases)


def _renamed(last: LastRun, aliases: Mapping[str, str]) -> LastRun:
    """Under the symbols that the user has since stated. A merger into a holding is no renaming."""
    known = {*(last.quantities or ()), *last.orders}
    if not (new := {a: aliases[a] for a in known & aliases.keys() if aliases[a] not in known}):
        return last

    def moved(values: Mapping[str, Any]) -> dict[str, Any]:
        return {new.get(asset, asset): value for asset, value in values.items()}

    held = last.quantities and moved(last.quantities)
    return replace(last, quantities=held, orders=moved(last.orders), prices=moved(last.prices))


def order_sources(run: Run, book: Book) -> list[str]:
    """The checksums of the latest exports that gave orders, up to that of `run`."""
    kept = run.details
    own = _checksum(kept["positions"], book.cash - book.owed) if _orders_of(run) else None
    sources = [*kept.get("ordered_earlier", ()), kept.get("ordered_from"), own]
    return [*dict.fromkeys(filter(None, sources))][-_REMEMBERED:]


def _has_same_shares(kept: Mapping[str, Any], account: RealAccount, prices: ObservedPrices) -> bool:
    """As the last export, though the data may since have excluded, admitted or renamed assets."""
    if kept["positions"] is None:
        return False
    unread = {*kept.get("left_out", ()), *account.left_out}
    then, now = (
        {asset: shares for asset, shares in held.items() if asset not in unread}
        for held in (kept["positions"], account.positions.quantities)
    )
    renamed = [then.pop(asset) for asset in then.keys() - prices.column.keys()]
    new = [now.pop(asset) for asset in now.keys() - then.keys()]
    return then == now and sorted(renamed) == sorted(new)


def _could_fill(assets: Collection[str], after: date, by: date, prices: ObservedPrices) -> bool:
    """Whether the market of any has opened between. Where no daily row tells, a weekday counts."""
    if (by - after).days > _LONGEST_CLOSURE:
        return True
    if prices.one_day == 1:
        columns = [prices.column[a] for a in assets if a in prices.column] or slice(None)
        if prices.is_seen[prices.row_by(after) + 1 : prices.row_by(by) + 1, columns].any():
            return True
        after = max(after, prices.day.date())
    return bool(np.busday_count(np.datetime64(after) + 1, np.datetime64(by) + 1) > 0)


def _checksum(quantities: Mapping[str, float], cash: float) -> str:
    held = sorted((asset, float(shares)) for asset, shares in quantities.items())
    return hashlib.sha256(f"{held} {cash:.2f}".encode()).hexdigest()[:16]


def kept_details(
    account: RealAccount | None,
    last: LastRun | None,
    prices: ObservedPrices,
    replaced: Collection[str],
) -> dict[str, Any]:
    """`replaced` are the `order_sources` of a run that this one takes the place of."""
    if account is None:
        return {"positions": None, "unseen_orders": None}
    quantities = account.positions.quantities
    exported_on = account.export.date or (last and last.exported_on)
    orders = last.orders if last and last.quantities == quantities else {}
    unfilled = {asset: shares for asset, shares in orders.items() if asset in prices.column}
    return {
        "positions": quantities,
        "left_out": list(account.left_out),
        "unfilled": unfilled,
        "witnesses": {asset: prices.witnesses(asset) for asset in quantities | unfilled},
        "export_file": account.file_hash,
        "ordered_from": last and last.ordered_from,
        "ordered_file": last and last.ordered_file,
        "ordered_earlier": [*dict.fromkeys([*(last.ordered_earlier if last else ()), *replaced])],
        "exported_on": exported_on and str(exported_on),
        "ordered_on": last and last.ordered_on and str(last.ordered_on),
        "unseen_orders": last and last.unseen_since and str(last.unseen_since),
    }


def order_details(
    kept: Mapping[str, Any], orders: Mapping[str, float], prices: ObservedPrices
) -> dict[str, Any]:
    """What is bought today may split before the next export."""
    witnesses = kept["witnesses"] | {asset: prices.witnesses(asset) for asset in orders}
    return {
        "orders": orders,
        "witnesses": witnesses,
        "unfilled": {} if orders else kept["unfilled"],
    }


def _orders_of(run: Run) -> dict[str, float]:
    """A paper book's were never placed. Early runs kept them only in their table."""
    if (orders := {} if run.is_on_paper else run.details.get("orders")) is not None:
        return orders
    try:
        table = run.table("orders")
    except StoreError:
        return {}
    return dict(zip(table["asset"], table["quantity"].tolist(), strict=True))
