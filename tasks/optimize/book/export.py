"""A real account: its broker's export, and what each run keeps to judge the next export by."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Any

from ....data_contracts.config import Config
from ....data_contracts.suites.pretrade import Export, LastRun, ObservedPrices
from ....engine.errors import InputError
from ....engine.portfolio import Book
from ..._results import ValidatedMarket
from ...ingest import Holdings, hash_file, read_holdings
from ...store import Run, StoreError


@dataclass(frozen=True)
class RealAccount:
    """`inputs` has the export's hash, by its path."""

    positions: Book
    export: Export
    notes: tuple[str, ...]
    inputs: dict[str, str]


def read_export(config: Config, market: ValidatedMarket) -> RealAccount | None:
    """None for a paper account."""
    if (path := config.book.positions) is None:
        return None
    held = read_holdings(path, market.data.assets, config.data)
    return real_account(held, path.name, {str(path): hash_file(path)})


def real_account(held: Holdings, name: str, inputs: dict[str, str]) -> RealAccount:
    if held.cash is None:
        raise InputError(
            f"{name} has no cash row, so the book cannot be reconciled with it. "
            "Add a row named Cash, with 0 if there is none."
        )
    quantities = dict(zip(held.quantities.index, held.quantities.tolist(), strict=True))
    total = None if held.total is None else held.total - sum(held.left_out.values())
    export = Export(
        name,
        {str(asset): float(price) for asset, price in held.prices.dropna().items()},
        None if total is None or math.isnan(total) else total,
        held.date,
    )
    return RealAccount(Book(held.cash, quantities), export, tuple(held.notes), inputs)


def last_run(base: Run | None, account: RealAccount) -> LastRun | None:
    if base is None:
        return None
    kept = base.details
    orders = kept.get("orders")
    if orders is None:
        orders = _stored_orders(base)
    earlier = kept.get("ordered_on") or kept["unseen_orders"]
    ordered_on = base.as_of if orders else earlier and date.fromisoformat(earlier)
    is_unchanged = kept["positions"] == account.positions.quantities
    is_later = ordered_on and account.export.date and account.export.date > ordered_on
    is_unseen = is_unchanged and not is_later and (orders or kept["unseen_orders"])
    return LastRun(
        base.as_of,
        kept["positions"],
        orders,
        kept.get("witnesses", {}),
        ordered_on or None,
        (ordered_on or None) if is_unseen else None,
    )


def kept_details(
    account: RealAccount | None, last: LastRun | None, prices: ObservedPrices
) -> dict[str, Any]:
    if account is None:
        return {"positions": None, "unseen_orders": None}
    quantities = account.positions.quantities
    return {
        "positions": quantities,
        "witnesses": {asset: prices.witnesses(asset) for asset in quantities},
        "ordered_on": last and last.ordered_on and str(last.ordered_on),
        "unseen_orders": last and last.unseen_since and str(last.unseen_since),
    }


def _stored_orders(base: Run) -> dict[str, float]:
    """Early runs kept them only in their table."""
    try:
        table = base.table("orders")
    except StoreError:
        return {}
    return dict(zip(table["asset"], table["quantity"].tolist(), strict=True))
