"""Orders in their own currencies, and what must be exchanged to pay for them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ....data_contracts.currencies import HUNDREDTHS
from ....data_contracts.market_data import MarketData

_HALF_A_CENT = 0.005
_ROWS_BACK = 40
# Two vendors' fixings of one day lie nearer.
_OTHER_RATE = 0.02


def has_foreign_assets(data: MarketData) -> bool:
    return bool(set(data.currencies.values()) - {data.base_currency})


def has_foreign_cash(data: MarketData, cash: Mapping[str, float]) -> bool:
    foreign = (amount for code, amount in cash.items() if code != data.base_currency)
    return data.base_currency is not None and any(foreign)


def currency_details(data: MarketData) -> dict[str, Any]:
    """What a run keeps, to write its order files from its tables."""
    return {"currency": data.base_currency, "local_prices": has_foreign_assets(data)}


def conversions(data: MarketData, held: Iterable[str]) -> dict[str, Any]:
    """Each foreign asset's currency and an older rate, by which a later run tells a correction."""
    codes = _foreign(data, held)
    rates = {code: data.rates[code].iloc[-_ROWS_BACK:].dropna() for code in set(codes.values())}
    older = {c: [str(r.index[0].date()), float(r.iloc[0])] for c, r in rates.items() if len(r)}
    return {"currencies": codes, "rates": older}


def reconverted(kept: Mapping[str, Any], data: MarketData, held: Collection[str]) -> list[str]:
    """The assets whose past prices now come to something else in the base currency."""
    then, now = kept["currencies"], _foreign(data, held)
    corrected = {
        code
        for code, (day, rate) in kept["rates"].items()
        if code in data.rates and abs(data.rates[code].get(day, rate) / rate - 1) > _OTHER_RATE
    }
    return [a for a in held if then.get(a) != now.get(a) or now.get(a) in corrected]


def _foreign(data: MarketData, held: Iterable[str]) -> dict[str, str]:
    codes = ((asset, data.currencies.get(asset)) for asset in held)
    return {asset: code for asset, code in codes if code and code != data.base_currency}


def with_local_prices(orders: pd.DataFrame, data: MarketData) -> pd.DataFrame:
    """Each order's price as its exchange quotes it, and in which currency."""
    codes = [data.currencies[asset] for asset in orders["asset"].tolist()]
    rows = data.rates.index.searchsorted(orders["date"].to_numpy())
    rates = data.rates.to_numpy()[
        rows, data.rates.columns.get_indexer(pd.Index(codes, dtype="str"))
    ]
    # Converting back leaves noise in the last digits, which the vendor's price did not have.
    local = [float(f"{price:.13g}") for price in orders["price"].to_numpy() / rates]
    return orders.assign(local_price=np.array(local), currency=pd.array(codes, "str"))


def exchanges(
    orders: pd.DataFrame, data: MarketData, cash: float, named: Mapping[str, float] | None
) -> pd.DataFrame:
    """The view `exchanges`. What a currency lacks is bought with the base currency.

    Other currencies are sold only as far as the base then runs short, the largest first.

    Args:
        cash: All of it, in the base currency.
        named: The part of it that an export holds in each currency. None for a paper book,
            which holds only the base currency, and so sells whatever its orders bring.
    """
    rates, base = data.rates.iloc[-1].to_dict(), _whole(str(data.base_currency))
    # All amounts are in the base currency until the table is made.
    held, needed = defaultdict[str, float](float), defaultdict[str, float](float)
    for code, amount in (named or {}).items():
        if amount and _whole(code) != base and code in rates:
            held[_whole(code)] += amount * rates[code]
    held[base] = cash - sum(held.values())
    spent = orders["value"].to_numpy() + orders["estimated_cost"].to_numpy()
    for asset, amount in zip(orders["asset"].tolist(), spent.tolist(), strict=True):
        needed[_whole(data.currencies[asset])] += amount
    foreign = sorted({*held, *needed} - {base})
    spare = {code: held[code] - needed[code] for code in foreign}
    bought = {code: -spare[code] if named is None else max(-spare[code], 0.0) for code in foreign}
    short = needed[base] + sum(bought.values()) - held[base]
    for code in sorted(foreign, key=lambda code: -spare[code]) if named is not None else ():
        sold = max(min(spare[code], short), 0.0)
        bought[code], short = bought[code] - sold, short - sold
    bought[base] = -sum(bought.values())
    codes = [base, *foreign]
    table = {"date": data.prices.index[-1], "currency": codes, "rate": [rates[c] for c in codes]}
    for name, amounts in (("cash", held), ("needed", needed), ("exchange", bought)):
        table[name] = [round(amounts[code] / rates[code], 8) + 0.0 for code in codes]
    return pd.DataFrame(table)


def exchange_note(table: pd.DataFrame) -> str:
    base = table["currency"].iloc[0]
    (_, paid), *others = zip(table["currency"].tolist(), table["exchange"].tolist(), strict=True)
    deals = [
        f"{'buy' if amount > 0 else 'sell'} {abs(amount):,.2f} {code}"
        for code, amount in others
        if abs(amount) >= _HALF_A_CENT
    ]
    if not deals:
        return "No currency needs to be exchanged for these orders."
    return (
        f"Exchange for these orders: {', '.join(deals)}. At this date's rates, with no fee, that "
        f"{'takes' if paid < 0 else 'brings'} {abs(paid):,.2f} {base}."
    )


def _whole(code: str) -> str:
    return HUNDREDTHS.get(code, code)
