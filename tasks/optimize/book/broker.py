"""An order list in a broker's columns."""

import numpy as np

from ....data_contracts.config import Config
from ....data_contracts.config.orders import FixedText, OrdersConfig
from ....data_contracts.currencies import HUNDREDTHS
from ....data_contracts.market_data import MarketData
from ....engine.errors import InputError
from ...ingest import match_assets
from .csv_text import Columns, csv_text
from .currencies import has_foreign_assets


def require_writable(config: Config, data: MarketData) -> None:
    """Refuse now what would give the broker a guess, or a symbol that was meant to be renamed."""
    settings = config.orders
    fields = [field for field in _layout(settings).values() if isinstance(field, str)]
    if data.base_currency is None and "currency" in fields:
        raise InputError(
            "[orders] writes each order's currency, and the market data names none. "
            'Set data.base_currency, such as "USD".'
        )
    is_mixed = "currency" in fields and "price" in fields and "local_price" not in fields
    if is_mixed and has_foreign_assets(data):
        raise InputError(
            f'orders.columns puts "price", which is in {data.base_currency}, beside each asset\'s '
            'own "currency". Use "local_price".'
        )
    if settings.symbols:
        meant = match_assets(settings.symbols, data.assets, config.data, "orders.symbols")
        for given, asset in zip(settings.symbols, meant, strict=True):
            if given != asset:
                raise InputError(f"orders.symbols has the alias {given!r}. Write {asset!r} there.")
        _require_distinct(settings.symbols, data, "currency" in fields)


def _require_distinct(symbols: dict[str, str], data: MarketData, by_currency: bool) -> None:
    """Listings in two currencies may share a symbol, where the file names the currency."""
    owners: dict[tuple[str, str | None], str] = {}
    for asset in sorted({*symbols, *set(symbols.values()).intersection(data.assets)}):
        symbol, code = symbols.get(asset, asset), data.currencies.get(asset, "")
        key = symbol.strip().upper(), HUNDREDTHS.get(code, code) if by_currency else None
        if not key[0]:
            raise InputError(f"orders.symbols gives {asset!r} no symbol. Give the broker's.")
        if (other := owners.setdefault(key, asset)) != asset:
            raise InputError(
                f"With orders.symbols, the broker would know both {other!r} and {asset!r} as "
                f"{symbol!r}. Give each its own symbol, or list one in data.exclude."
            )


def broker_csv(listed: Columns, settings: OrdersConfig, base_currency: str | None) -> bytes:
    """`listed` has the columns of the order list, and `account`."""
    count = len(listed["asset"])
    fields = {"local_price": listed["price"], "currency": np.full(count, base_currency), **listed}
    fields["asset"] = _respelt(fields["asset"], settings.symbols)
    fields["side"] = np.where(listed["quantity"] < 0, settings.sell, settings.buy)
    if settings.format:
        fields["currency"] = _respelt(fields["currency"], HUNDREDTHS)
    return csv_text(
        {
            header: np.full(count, source.text, object)
            if isinstance(source, FixedText)
            else fields.get(source, np.full(count, None))
            for header, source in _layout(settings).items()
        }
    )


def _layout(settings: OrdersConfig) -> dict[str, str | FixedText]:
    if not settings.format:
        return dict(settings.columns)
    return {
        "Action": "side",
        "Quantity": "shares",
        "Symbol": "asset",
        "SecType": FixedText(text=settings.security_type),
        "Exchange": FixedText(text=settings.exchange),
        "Currency": "currency",
        "TimeInForce": FixedText(text=settings.time_in_force),
        "OrderType": FixedText(text=settings.order_type),
        "Account": "account",
    }


def _respelt(names: np.ndarray, spellings: dict[str, str]) -> np.ndarray:
    return np.array([spellings.get(name, name) for name in names.tolist()], object)
