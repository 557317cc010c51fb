"""Which of one asset's columns gives which field: by name, and where names fail, by behaviour."""

import re
from typing import Literal

import numpy as np

from .. import vocabulary
from ..files.table import Table
from ..origin import listing, toml_text
from ..values.currencies import mark_of
from ..values.dates import Dates
from ..values.numbers import holds_numbers
from ..vocabulary import FIELDS, fold
from . import behaviour
from .behaviour import ENOUGH_ROWS, FEW_ROWS, Sample

Content = Literal["prices", "returns", "traded", "volumes", "values", "rates"]

_PRICES = vocabulary.ADJUSTED + vocabulary.CLOSE + vocabulary.LIKE_CLOSE
_VALUE_NAMES: dict[Content, tuple[str, ...]] = {
    "prices": _PRICES,
    "returns": vocabulary.RETURN,
    "traded": vocabulary.CLOSE + vocabulary.LIKE_CLOSE,
    "volumes": vocabulary.VOLUME,
    "values": ("forecast", "expectedreturn", "alpha", *vocabulary.WEIGHT, "member", "value"),
    "rates": (*_PRICES, "rate", "fxrate", "exchangerate", "obsvalue"),
}
_SURE_FIELDS = frozenset(vocabulary.ADJUSTED + vocabulary.CLOSE + vocabulary.RETURN) - {
    "prc",
    "ret",
}
_TICKER = re.compile(r"[A-Z0-9^][A-Z0-9.=&/_ -]*|[A-Z0-9/.]+ [A-Z]{2} \w+")
# No vendor gives one asset more columns than this without a name that is known.
_MOST_FIELDS = 16


def has_fields(table: Table, columns: list[int], content: Content) -> bool:
    """Whether the columns are fields such as Close, and not tickers such as LOW, OPEN and NAV."""
    if table.origin.format.value_column is not None:
        return True
    names = [table.names[column] for column in columns if table.names[column]]
    folded = [fold(name) for name in names]
    known = sum(name in FIELDS or name in _VALUE_NAMES[content] for name in folded)
    sure = not _SURE_FIELDS.isdisjoint(folded)
    readable = not {*_VALUE_NAMES[content], *_PRICES}.isdisjoint(folded)
    mostly = 2 * known > len(names) and (readable or not all(map(str.isupper, names)))
    return mostly or (sure and len(names) <= 60)


def named_fields(table: Table, columns: list[int], content: Content) -> dict[str, int]:
    keys = table.origin.format
    value = table.choose(keys.value_column, _VALUE_NAMES[content])
    if value is None:
        value = _only_numbers(table, columns, content)
    chosen: dict[str, int | None] = {"values": value}
    if content in ("prices", "returns"):
        # A price that the user chose, such as the open, is not the adjusted form of the close.
        adjusted = content == "returns" or fold(table.names[value]) in vocabulary.ADJUSTED
        chosen["traded"] = table.choose(keys.traded_column, vocabulary.CLOSE if adjusted else ())
        chosen["volumes"] = volumes = table.choose(keys.volume_column, vocabulary.VOLUME)
        # A volume in a currency is money traded, and not shares.
        if keys.volume_column is None and volumes is not None and mark_of(table.names[volumes]):
            del chosen["volumes"]
    if content == "prices":
        chosen["returns"] = table.choose(keys.return_column, ())
    return {field: column for field, column in chosen.items() if column is not None}


def _only_numbers(table: Table, columns: list[int], content: Content) -> int:
    numeric = _numeric(table, columns)
    others = vocabulary.VOLUME + vocabulary.OTHER_FIELDS
    if len(numeric) == 1 and fold(table.names[numeric[0]]) not in others:
        return numeric[0]
    problem = f"no column of {content} was recognised. {table.describe_columns()}"
    if content == "returns" and table.find_all(_PRICES):
        problem += " It seems to hold prices: if so, give it as `prices` and not as `returns`."
    raise table.origin.error(problem, setting='value_column = "NAME", or layout = "wide",')


def _numeric(table: Table, columns: list[int]) -> list[int]:
    return [c for c in columns if table.names[c] and holds_numbers(table.columns[c])]


def with_better_prices(
    table: Table, dates: Dates, asset: int | None, columns: list[int], chosen: dict[str, int]
) -> dict[str, int]:
    """Add a column of total returns. Ask about an unknown one that could replace a chosen one."""
    if table.origin.format.value_column is not None or {"traded", "returns"} & chosen.keys():
        return chosen
    price = chosen["values"]
    is_adjusted = fold(table.names[price]) in vocabulary.ADJUSTED
    named = [] if is_adjusted else [c for c in table.find_all(vocabulary.RETURN) if c in columns]
    unknown = [
        c for c in _numeric(table, columns) if c != price and fold(table.names[c]) not in FIELDS
    ]
    if not named and not unknown:
        return chosen
    sample = Sample.of(table, dates, asset)
    prices, name = sample.numbers([price])[:, 0], toml_text(table.names[price])
    for column in (*named, *unknown):
        numbers, other = sample.numbers([column])[:, 0], toml_text(table.names[column])
        fits, differs = behaviour.as_returns(sample, prices, numbers)
        if column in named and fits:
            return chosen | {"returns": column}
        if differs and not is_adjusted:
            meaning, keys = "the total return", f"return_column = {other}"
        elif behaviour.is_other_adjustment(sample, prices, numbers):
            adjusted, traded = (name, other) if is_adjusted else (other, name)
            meaning = "the price as traded" if is_adjusted else "the adjusted price"
            keys = f"value_column = {adjusted} and traded_column = {traded}"
        else:
            continue
        raise table.origin.error(
            f"{table.title(column)} moves with {table.title(price)}, and could be {meaning}.",
            setting=f"{keys} if it is, or else value_column = {name},",
        )
    return chosen


def unnamed_close(table: Table, dates: Dates, columns: list[int]) -> int | None:
    """The close, where columns that would pass for assets behave as the fields of one."""
    columns = _numeric(table, columns) if len(columns) < 100 else []
    if not 1 < len(columns) <= _MOST_FIELDS:
        return None
    values = Sample.of(table, dates, None).numbers(columns)
    values = np.where(np.isfinite(values), values, np.nan)
    if behaviour.are_rebased(values):
        return None
    worded = not all(_TICKER.fullmatch(table.names[column]) for column in columns)
    enough = len(values) >= ENOUGH_ROWS
    if bars := behaviour.find_bars(values):
        high, low, inner = bars
        level = float(np.nanmedian(values[:, high]))
        rest = [c for c in range(len(columns)) if c not in (high, low, *inner)]
        with_volume = any(behaviour.is_volume(values[:, c], level) for c in rest)
        close = behaviour.closing(values, inner)
        outside = sum(behaviour.could_be_price(values[:, c], level) for c in rest)
        # Among many assets, a few rows of some always look like a bar.
        jumpy = behaviour.jump_about(values, high, low, inner)
        is_bar = jumpy or (close is not None and len(columns) == 4)
        likely = with_volume or (is_bar and (worded or len(values) >= FEW_ROWS))
        if not (enough or (likely and outside <= 1)):
            return None
        if close is not None and not outside and (enough or with_volume):
            return columns[close]
        seen = "high, low and close"
    elif (worded or enough) and len(columns) <= 4 and _has_volume(values):
        seen = "price and volume"
    else:
        return None
    raise table.origin.error(
        f"{listing(map(table.title, columns), 15)} behave as one asset's {seen}.",
        setting='value_column = "NAME" for its close, or layout = "wide" if they are assets,',
    )


def _has_volume(values: np.ndarray) -> bool:
    levels = [np.nanmedian(column) for column in values.T if (column > 0).any()]
    return len(levels) > 1 and any(behaviour.is_volume(c, min(levels)) for c in values.T)
