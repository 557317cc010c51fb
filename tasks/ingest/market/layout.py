"""Which columns hold what: the layout of a dated table and the fields that are read from it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from .. import vocabulary
from ..arrow import compute
from ..files.grid import Table
from ..origin import listing
from ..values.labels import distinct_cells, trusted
from ..values.numbers import holds_numbers
from ..vocabulary import FIELDS, fold

Content = Literal["prices", "returns", "traded", "volumes", "values"]

_PRICES = vocabulary.ADJUSTED + vocabulary.CLOSE + vocabulary.LIKE_CLOSE
_VALUE_NAMES: dict[Content, tuple[str, ...]] = {
    "prices": _PRICES,
    "returns": vocabulary.RETURN,
    "traded": vocabulary.CLOSE + vocabulary.LIKE_CLOSE,
    "volumes": vocabulary.VOLUME,
    "values": ("forecast", "expectedreturn", "alpha", "weight", "member", "value"),
}
_SURE_FIELDS = frozenset(vocabulary.ADJUSTED + vocabulary.CLOSE + vocabulary.RETURN) - {
    "prc",
    "ret",
}


@dataclass(frozen=True)
class Layout:
    """Where the numbers are.

    Attributes:
        fields: For "values", and for "traded" and "volumes" if present, the column of each asset.
        assets: The assets in that order. A long table has one column a field, and none here.
        asset_column: In a long table, the column of symbols.
        actions: For each of `assets`, or once in a long table, the columns of its actions.
        adjusted: Whether the names of the columns say that the prices are adjusted.
    """

    fields: dict[str, list[int]]
    assets: list[str]
    asset_column: int | None
    notes: tuple[str, ...]
    actions: Sequence[list[int]] = ()
    adjusted: bool = False


def find_layout(table: Table, date: int, content: Content, own_name: str) -> Layout:
    """`own_name` is the asset of a table that has one asset and does not name it."""
    keys = table.origin.format
    if table.owners is not None:
        return _two_level(table, date, content)
    columns = [i for i in range(len(table.names)) if i != date and not _is_row_number(table, i)]
    asset = None if keys.layout in ("wide", "single") else _asset_column(table, date, columns)
    if keys.layout == "long" and asset is None:
        problem = f"no column of symbols was found. {table.describe_columns()}"
        raise table.origin.error(problem, setting='asset_column = "NAME"')
    columns = [column for column in columns if column != asset]
    single = keys.layout == "single" or (
        keys.layout is None and _has_fields(table, columns, content)
    )
    if asset is None and not single:
        return _wide(table, columns, content)
    chosen = _choose_fields(table, columns, content)
    fields = {field: [column] for field, column in chosen.items()}
    assets = [own_name] if asset is None else []
    notes = (_describe(table, chosen, content), *_mixed_currencies(table))
    actions = [_action_columns(table, columns, content)]
    return Layout(fields, assets, asset, notes, actions, _all_adjusted(table, fields))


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


def _asset_column(table: Table, date: int, columns: list[int]) -> int | None:
    if table.origin.format.asset_column is not None:
        return table.require(table.origin.format.asset_column)
    for column in table.find_all(vocabulary.ASSET):
        # FUND and CODE are tickers too, with prices under them.
        if column in columns and (
            not holds_numbers(table.columns[column]) or _has_codes(table, column, columns)
        ):
            return column
    rows_per_date = len(table.lines) / len(compute.unique(table.columns[date]))
    if len(columns) > 20 or rows_per_date <= (1 if _has_fields(table, columns, "values") else 1.5):
        return None
    words = [column for column in columns if not holds_numbers(table.columns[column])]
    varied = [column for column in words if len(distinct_cells(table.columns[column])[0]) > 1]
    return varied[0] if len(varied) == 1 else None


def _has_codes(table: Table, column: int, columns: list[int]) -> bool:
    """Whether a column with digits in it holds symbols, such as 7203 or 0700.HK."""
    if fold(table.names[column]) in vocabulary.ASSET[:4] or _has_fields(table, columns, "values"):
        return True
    return len(columns) == 2 and not any(
        cell.replace(",", ".").replace(".", "", 1).isdigit() and not cell.isdigit()
        for cell in distinct_cells(table.columns[column])[0]
    )


def _has_fields(table: Table, columns: list[int], content: Content) -> bool:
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


def _wide(table: Table, columns: list[int], content: Content) -> Layout:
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
    if words := [table.names[c] for c in sorted(set(columns) - set(numeric)) if table.names[c]]:
        notes.append(f"{table.origin.name}: left out {listing(map(repr, words))}, with no numbers.")
    if parts := [repr(table.names[column]) for column in calendar]:
        notes.append(f"{table.origin.name}: left out {listing(parts)}, as part of the date.")
    return Layout({"values": named}, assets, None, tuple(notes))


def _is_part_of_date(table: Table, column: int) -> bool:
    """A column such as Year would pass for a riskless asset. DAY is also a ticker, with prices."""
    possible = vocabulary.CALENDAR.get(fold(table.names[column]))
    if possible is None:
        return False
    cells = (cell.removesuffix(".0") for cell in distinct_cells(table.columns[column])[0])
    return all(cell.isdecimal() and int(cell) in possible for cell in cells)


def _mixed_currencies(table: Table) -> Iterator[str]:
    for column in table.find_all(vocabulary.CURRENCY):
        if len(found := sorted(filter(None, distinct_cells(table.columns[column])[0]))) > 1:
            yield (
                f"{table.origin.name}: it has several currencies ({listing(found)}), and nothing "
                "is converted. Weights and orders are right only for assets in that of the cash."
            )


def _choose_fields(table: Table, columns: list[int], content: Content) -> dict[str, int]:
    keys = table.origin.format
    value = table.choose(keys.value_column, _VALUE_NAMES[content])
    if value is None:
        value = _only_numbers(table, columns, content)
    chosen: dict[str, int | None] = {"values": value}
    if content in ("prices", "returns"):
        # A price that the user chose, such as the open, is not the adjusted form of the close.
        adjusted = content == "returns" or fold(table.names[value]) in vocabulary.ADJUSTED
        chosen["traded"] = table.choose(keys.traded_column, vocabulary.CLOSE if adjusted else ())
        chosen["volumes"] = table.choose(keys.volume_column, vocabulary.VOLUME)
    return {field: column for field, column in chosen.items() if column is not None}


def _only_numbers(table: Table, columns: list[int], content: Content) -> int:
    numeric = [c for c in columns if table.names[c] and holds_numbers(table.columns[c])]
    others = vocabulary.VOLUME + vocabulary.OTHER_FIELDS
    if len(numeric) == 1 and fold(table.names[numeric[0]]) not in others:
        return numeric[0]
    problem = f"no column of {content} was recognised. {table.describe_columns()}"
    if content == "returns" and table.find_all(_PRICES):
        problem += " It seems to hold prices: if so, give it as `prices` and not as `returns`."
    raise table.origin.error(problem, setting='value_column = "NAME", or layout = "wide",')


def _two_level(table: Table, date: int, content: Content) -> Layout:
    owners = table.owners or ()
    by_asset: dict[str, list[int]] = {}
    for column, owner in enumerate(owners):
        if column != date and owner and holds_numbers(table.columns[column]):
            by_asset.setdefault(owner, []).append(column)
    if not by_asset:
        raise table.origin.error(f"no column of numbers was found. {table.describe_columns()}")
    found: dict[str, dict[str, int]] = {}
    notes: dict[str, None] = {}
    for asset, columns in by_asset.items():
        part = table.select(_without_failed_download(table, columns))
        chosen = _choose_fields(part, list(range(len(part.names))), content)
        position = {table.names[column]: column for column in columns}
        found[asset] = {field: position[part.names[index]] for field, index in chosen.items()}
        notes[_describe(part, chosen, content)] = None
    fields = {"values": [chosen["values"] for chosen in found.values()]}
    if any("traded" in chosen for chosen in found.values()):
        fields["traded"] = [chosen.get("traded", chosen["values"]) for chosen in found.values()]
    if all("volumes" in chosen for chosen in found.values()):
        fields["volumes"] = [chosen["volumes"] for chosen in found.values()]
    actions = [_action_columns(table, columns, content) for columns in by_asset.values()]
    assets = trusted(table, list(found))
    return Layout(fields, assets, None, tuple(notes), actions, _all_adjusted(table, fields))


def _without_failed_download(table: Table, columns: list[int]) -> list[int]:
    """yfinance gives a ticker that failed an empty Adj Close, which the others may not have."""

    def is_empty(column: int) -> bool:
        return set(distinct_cells(table.columns[column])[0]) <= {"", "nan"}

    adjusted = [c for c in columns if fold(table.names[c]) in vocabulary.ADJUSTED and is_empty(c)]
    return [column for column in columns if column not in adjusted] or columns


def _describe(table: Table, chosen: dict[str, int], content: Content) -> str:
    roles = {"values": content, "traded": "traded prices", "volumes": "volumes"}
    used = ", ".join(f"{roles[field]} from {table.names[c]!r}" for field, c in chosen.items())
    return f"{table.origin.name}: {used}."
