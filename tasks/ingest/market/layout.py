"""Which columns hold what: the layout of a dated table and the fields that are read from it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pyarrow as pa

from .. import vocabulary
from ..files.table import Table
from ..origin import listing
from ..values.currencies import codes_in, currency_column
from ..values.dates import Dates, are_dates, possible_days
from ..values.labels import distinct_cells, trusted
from ..values.numbers import holds_numbers
from ..vocabulary import fold
from .fields import Content, has_fields, named_fields, unnamed_close, with_better_prices
from .symbols import Pairs, find_symbols

_ROLES = {"traded": "traded prices", "volumes": "volumes", "returns": "total returns"}
IN_A_CURRENCY = ("prices", "returns", "rates")


@dataclass(frozen=True)
class Layout:
    """Where the numbers are.

    Attributes:
        fields: For "values", and any of "traded", "volumes" and "returns", each asset's column.
        assets: The assets in that order. A long table has one column a field, and none here.
        asset_column: In a long table, the column of symbols.
        actions: For each of `assets`, or once in a long table, the columns of its actions.
        adjusted: Whether the names of the columns say that the prices are adjusted.
        currency_columns: Likewise, any column of currencies.
        tickers: Each ticker beside each permanent identifier that it has had.
    """

    fields: dict[str, list[int]]
    assets: list[str]
    asset_column: int | None
    notes: tuple[str, ...]
    actions: Sequence[list[int]] = ()
    adjusted: bool = False
    currency_columns: Sequence[int | None] = ()
    tickers: Pairs = frozenset()


def find_layout(
    table: Table,
    date: int,
    dates: Dates,
    content: Content,
    own_name: str,
    aliases: Mapping[str, str],
) -> Layout:
    """`own_name` is the asset of a table that has one asset and does not name it."""
    keys = table.origin.format
    if table.owners is not None:
        return _two_level(table, date, dates, content)
    columns = [i for i in range(len(table.names)) if i != date and not _is_row_number(table, i)]
    numbering = set(range(len(table.names))) - set(columns)
    other_dates = _other_dates(table, columns)
    if fold(table.names[date]) not in vocabulary.DATE:
        _refuse_other_dates(table, date, other_dates)
    columns = [column for column in columns if column not in other_dates]
    asset, tickers = None, frozenset()
    if keys.layout not in ("wide", "single"):
        asset, tickers = find_symbols(table, date, columns, aliases)
    if keys.layout == "long" and asset is None:
        problem = f"no column of symbols was found. {table.describe_columns()}"
        raise table.origin.error(problem, setting='asset_column = "NAME"')
    columns = [column for column in columns if column != asset]
    named = keys.layout == "single" or (keys.layout is None and has_fields(table, columns, content))
    if asset is not None or named:
        chosen = named_fields(table, columns, content)
        if content == "prices":
            chosen = with_better_prices(table, dates, asset, columns, chosen)
    else:
        priced = keys.layout is None and content in ("prices", "traded", "rates")
        if not priced or (close := unnamed_close(table, dates, columns)) is None:
            _refuse_other_dates(table, date, other_dates)
            return _wide(table, columns, other_dates, content)
        chosen = {"values": close}
    actions = _action_columns(table, columns, content)
    currency = currency_column(table, columns) if content in IN_A_CURRENCY else None
    roles = {"assets": asset, **_roles(chosen, content), "currencies": currency}
    fields = {field: [column] for field, column in chosen.items()}
    notes = table.roles(roles, [*numbering, *actions]) + _action_note(table, actions)
    assets = [own_name] if asset is None else []
    adjusted = _all_adjusted(table, fields)
    return Layout(fields, assets, asset, notes, [actions], adjusted, [currency], tickers)


def _other_dates(table: Table, columns: list[int]) -> list[int]:
    def holds_dates(column: pa.ChunkedArray) -> bool:
        if pa.types.is_string(column.type) and not possible_days(column[0].as_py() or "", None):
            return False
        return not pa.types.is_floating(column.type) and are_dates(distinct_cells(column[:30])[0])

    return [column for column in columns if holds_dates(table.columns[column])]


def _refuse_other_dates(table: Table, date: int, others: list[int]) -> None:
    """Where no name says which dates go with which numbers, all the dates must agree."""
    for other in others if table.origin.format.date_column is None else ():
        if not table.columns[other].equals(table.columns[date]):
            raise table.origin.error(
                f"{table.title(date)} and {table.title(other)} hold different dates.",
                setting='date_column = "NAME", if one of them dates all the other columns,',
            )


def _roles(chosen: dict[str, int], content: Content) -> dict[str, int]:
    return {_ROLES.get(field, content): column for field, column in chosen.items()}


def _action_note(table: Table, columns: list[int]) -> tuple[str, ...]:
    names = listing(dict.fromkeys(map(table.title, columns)))
    return (f"{table.origin.name}: splits and dividends from {names}.",) if columns else ()


def _action_columns(table: Table, columns: list[int], content: Content) -> list[int]:
    wanted = vocabulary.ACTION_FIELDS if content in ("prices", "returns") else ()
    return [column for column in columns if fold(table.names[column]) in wanted]


def _all_adjusted(table: Table, fields: dict[str, list[int]]) -> bool:
    return all(fold(table.names[column]) in vocabulary.ADJUSTED for column in fields["values"])


def _is_row_number(table: Table, column: int) -> bool:
    """The index that pandas and R write in front of a table."""
    if table.names[column] not in ("", "Unnamed: 0", "index", "#"):
        return False
    return all(cell.isdigit() for cell in distinct_cells(table.columns[column].slice(0, 200))[0])


def _wide(table: Table, columns: list[int], dated: list[int], content: Content) -> Layout:
    calendar = [column for column in columns if _is_part_of_date(table, column)]
    columns = [column for column in columns if column not in calendar]
    numeric = [column for column in columns if holds_numbers(table.columns[column])]
    for column in numeric:
        if not table.names[column] and any(distinct_cells(table.columns[column])[0]):
            raise table.origin.error(f"column {column + 1} has values and no name. Name its asset.")
    named = [column for column in numeric if table.names[column]]
    if not named:
        problem = f"no column of numbers was found. {table.describe_columns()}"
        raise table.origin.error(problem)
    assets = trusted(table, [table.names[column] for column in named])
    for asset in (asset for asset, count in Counter(assets).items() if count > 1):
        first, *twins = (table.columns[column] for column in named if table.names[column] == asset)
        if not all(first.equals(twin) for twin in twins):
            problem = f"{asset!r} heads two columns with different values. Rename or remove one."
            raise table.origin.error(problem)
    notes = [f"{table.origin.name}: one column of {content} for each asset."]
    words = sorted(set(columns) - set(numeric))
    currency = _shared_currency(table, words) if content in IN_A_CURRENCY else None
    if currency is not None:
        notes.append(f"{table.origin.name}: currencies from {table.title(currency)}.")
    if spare := [table.title(column) for column in words if column != currency]:
        notes.append(f"{table.origin.name}: left out {listing(spare)}, with no numbers.")
    if parts := [table.title(column) for column in (*calendar, *dated)]:
        notes.append(f"{table.origin.name}: left out {listing(parts)}, as part of the date.")
    currencies = [currency] * len(named)
    return Layout({"values": named}, assets, None, tuple(notes), currency_columns=currencies)


def _shared_currency(table: Table, words: list[int]) -> int | None:
    """A wide table's column of currencies, which speaks for all its assets."""
    found = {column: codes for column in words if (codes := codes_in(table, column))}
    if len(found) > 1 and len(set().union(*found.values())) > 1:
        raise table.origin.error(
            f"{listing(map(table.title, found))} hold different currencies, and nothing says whose "
            "they are. Remove them, and name each asset's in data.currencies."
        )
    return next(iter(found), None)


def _is_part_of_date(table: Table, column: int) -> bool:
    """A column such as Year would pass for a riskless asset. DAY is also a ticker, with prices."""
    possible = vocabulary.CALENDAR.get(fold(table.names[column]))
    if possible is None:
        return False
    cells = (cell.removesuffix(".0") for cell in distinct_cells(table.columns[column])[0])
    return all(cell.isdecimal() and int(cell) in possible for cell in cells)


def _two_level(table: Table, date: int, dates: Dates, content: Content) -> Layout:
    owners = table.owners or ()
    by_asset: dict[str, list[int]] = {}
    named = table.find_all(vocabulary.CURRENCY) if content in IN_A_CURRENCY else []
    currency = {owners[column]: column for column in named}
    for column, owner in enumerate(owners):
        if (
            column not in (date, currency.get(owner))
            and owner
            and holds_numbers(table.columns[column])
        ):
            by_asset.setdefault(owner, []).append(column)
    if not by_asset:
        raise table.origin.error(f"no column of numbers was found. {table.describe_columns()}")
    found: dict[str, dict[str, int]] = {}
    notes: dict[str, None] = {}
    for asset, columns in by_asset.items():
        part = table.select(_without_failed_download(table, columns))
        own = list(range(len(part.names)))
        chosen = named_fields(part, own, content)
        if content == "prices":
            chosen = with_better_prices(part, dates, None, own, chosen)
        position = {table.names[column]: column for column in columns}
        found[asset] = {field: position[part.names[index]] for field, index in chosen.items()}
        acted = _action_columns(part, own, content)
        notes |= dict.fromkeys(
            part.roles(_roles(chosen, content), acted) + _action_note(part, acted)
        )
    used = {date, *named, *(column for columns in by_asset.values() for column in columns)}
    notes |= dict.fromkeys(table.roles({}, used))
    fields = {"values": [chosen["values"] for chosen in found.values()]}
    if any("traded" in chosen for chosen in found.values()):
        fields["traded"] = [chosen.get("traded", chosen["values"]) for chosen in found.values()]
    for field in ("volumes", "returns"):
        if all(field in chosen for chosen in found.values()):
            fields[field] = [chosen[field] for chosen in found.values()]
    actions = [_action_columns(table, columns, content) for columns in by_asset.values()]
    assets = trusted(table, list(found))
    adjusted, currencies = _all_adjusted(table, fields), [currency.get(a) for a in by_asset]
    return Layout(fields, assets, None, tuple(notes), actions, adjusted, currencies)


def _without_failed_download(table: Table, columns: list[int]) -> list[int]:
    """yfinance gives a ticker that failed an empty Adj Close, which the others may not have."""

    def is_empty(column: int) -> bool:
        return set(distinct_cells(table.columns[column])[0]) <= {"", "nan"}

    adjusted = [c for c in columns if fold(table.names[c]) in vocabulary.ADJUSTED and is_empty(c)]
    return [column for column in columns if column not in adjusted] or columns
