"""One table of positions as rows with a meaning for each cell. A bad cell spoils only its row."""

import re
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....engine.errors import InputError
from .. import vocabulary
from ..files.table import Table
from ..joining import Universe
from ..quantities import PRICE_SLACK, doubts_of_held
from ..unread import torn_numbers
from ..values.currencies import (
    OTHER_THAN_DOLLAR,
    SHARED_SIGNS,
    codes_in,
    could_be,
    currency_column,
    mark_of,
    read_code,
    read_marks,
    settled,
)
from ..values.date_forms import is_date, is_plainly_date
from ..values.dates import are_dates
from ..values.labels import by_cell, distinct_cells, distinct_labels, is_option
from ..values.number_forms import is_missing
from ..values.numbers import holds_numbers, read_numbers
from .costs import (
    CURRENT,
    PER_SHARE,
    is_off_scale,
    is_per_share,
    off_by_shares,
    other_costs,
    repeated_days,
    rough_basis,
)
from .signs import is_short, says_no, side_column

_IN_BASE = re.compile(r"\((?:in )?base\b", re.IGNORECASE)
_OTHER_UNIT = re.compile(r"%|lo[ck]al|currency|ccy", re.IGNORECASE)
# Bonds are priced in percent, London's shares in pence, and options for one share of a hundred.
SCALES = (1.0, 0.01, 100.0)
_NOT_HELD = re.compile(
    r"closed|sold(?: out)?|exited|cancell?ed|expired|forfeited|(?:un|non|not(?: yet)?)\W?vested|"
    r"open order|watch ?list",
    re.IGNORECASE,
)
_OPTION = vocabulary.words("call calls put puts opt option options warrant warrants")
_OF_OPTION = vocabulary.words("stock equity index etf employee listed long short and contract")
# A fund may have calls in its name, but no expiry and no strike.
_CONTRACT = re.compile(
    r"\d{6}[CP]\d{8}|^(?!.*%)"
    r"(?=.*(?:\d[/-]\d|\$\d|(?:\b|\d)(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)\w* ?'?\d))"
    r"(?:(?:call|put)\b|.* \$?[\d.]+ (?:[cp]$|(?:call|put)s?\b)|.*\b(?:call|put) \$?[\d.]+$)",
    re.IGNORECASE,
)
_SOLD = ("sold", "soldon", "sharessold", "unitssold", "quantitysold", "qtysold", "verkauft")
_EXITED = ("closed", "closedon", "exited", "exitdate", "dateexited", "exitedon")
_SOLD_AT = ("exitprice", "saleprice", "soldprice", "pricesold")
_EXPIRY = ("expiration", "expirationdate", "expiry", "expirydate", "expires", "expdate")
_CALL_OR_PUT = re.compile(r"\b(?:call|put)s?\b", re.IGNORECASE)
_NUMBERS = ("quantity", "value", "basis", "cost")
# A word in place of one of these is a blank.
_HINTS = ("price", "local", "multiplier", "share")


class Row(NamedTuple):
    """A line of an export. A number that it does not state is NaN, and a text is empty.

    Attributes:
        asset: The `label`, or its alias.
        local: An amount in `currency`, where `value` is in another: `value_currency`.
        sign: One that currencies share, such as `$`, on the value. Kept only with no base.
        pocket: Cash or margin, where the broker keeps those apart.
        lot: What tells a lot from the others. A position's summary has none.
    """

    position: int
    line: int
    label: str
    asset: str
    quantity: float
    price: float
    value: float
    local: float
    basis: float
    currency: str
    value_currency: str
    sign: str
    pocket: str
    lot: str
    acquired: str
    description: str
    is_total: bool
    fault: InputError | None


Columns = dict[str, np.ndarray]
"""An array for each field of `Row`, and for what is only ever used of all rows at once."""


def read_rows(
    table: Table, universe: Universe, is_total: np.ndarray, with_basis: bool
) -> tuple[Columns, dict[str, int], tuple[str, ...]]:
    """The table's rows, the column that gave each field, and the notes."""
    roles = _roles(table, universe, is_total, with_basis)
    figures = [roles[role] for role in (*_NUMBERS, *_HINTS) if role in roles]
    faults = torn_numbers(table, figures, roles["symbol"]) | dict(table.misfits)
    blank = np.full(len(table.lines), np.nan)
    columns: Columns = dict.fromkeys((*_NUMBERS, *_HINTS), blank)
    for group, spoiled in ((_NUMBERS, faults), (_HINTS, {})):
        found = [role for role in group if role in roles]
        numbers = read_numbers(table, [roles[role] for role in found], faults=spoiled)
        columns |= zip(found, numbers.T, strict=True)
    for role in ("account", "pocket", "as_of"):
        columns[role] = _text(table, roles.get(role))
    columns |= _labels(table, roles, universe, columns["account"])
    columns |= _currencies(table, roles, universe.base_currency)
    short = is_short(table, roles.get("side"), ~is_total & ~np.isnan(columns["quantity"]), faults)
    columns["quantity"] = np.where(short, -np.abs(columns["quantity"]), columns["quantity"])
    columns["value"] = np.where(short, -np.abs(columns["value"]), columns["value"])
    faults |= _options_as_shares(table, columns, universe) | _not_held(table, columns, universe)
    faults |= doubts_of_held(table, roles["quantity"], columns, is_total, universe)
    each = columns.pop("cost") * columns["quantity"]
    columns["basis"] = np.where(np.isnan(columns["basis"]), each, columns["basis"])
    if with_basis:
        columns["basis_by_share"] = each
        stating = roles.get("basis", roles.get("cost", roles["quantity"]))
        columns["basis_currency"] = _marked(table, stating, universe.base_currency, None)
        # A cell that says "98%" is read as 0.98.
        header = "" if table.has_match(stating, "%") else table.names[stating]
        columns["basis_off_scale"] = is_off_scale(columns, header)
        faults = off_by_shares(table, stating, columns, universe.prices) | faults
        faults |= other_costs(table, stating, columns, universe)
    elif "acquired" in roles and "level" not in roles:
        columns["basis"] = rough_basis(table, columns["quantity"])
    if roles.get("acquired") in table.find_all(vocabulary.DATE[:2]) and "lot" not in roles:
        faults = repeated_days(table, roles["acquired"], columns) | faults
    columns["fault"] = np.full(len(blank), None, object)
    columns["fault"][list(faults)] = list(faults.values())
    columns |= {"line": table.lines, "is_total": is_total}
    columns |= _unit_prices(columns, table.origin.format.value_currency is not None)
    told = {"assets": "symbol", "quantities": "quantity", "prices": "price", "values": "value"}
    # A lot's cost tells it from others, whether or not it is read as a number.
    costs = (
        table.find_all(vocabulary.BASIS + vocabulary.COST_PER_SHARE) if "acquired" in roles else []
    )
    used = [*roles.values(), *costs]
    notes = table.roles({said: roles.get(role) for said, role in told.items()}, used)
    return columns, roles, notes


def _names_options(kind: str) -> bool:
    words = set(re.findall(r"\w+", kind.lower())) - _OF_OPTION
    return bool(words) and words <= _OPTION


def _options_as_shares(table: Table, columns: Columns, universe: Universe) -> dict[int, InputError]:
    """Some exports list an option under its stock's symbol, beside its strike or its kind."""
    strikes = read_numbers(table, table.find_all(["strike", "strikeprice"]), faults={})
    is_marked = (strikes > 0).any(axis=1)
    for column in table.find_all(vocabulary.SECURITY_TYPE):
        is_marked |= by_cell(table, column, _names_options).astype(bool)
    has_terms = columns["multiplier"] > 1
    for column in table.find_all(_EXPIRY):
        has_terms |= _text(table, column) != ""
    for column in table.find_all([*vocabulary.DESCRIPTION, "instrument", "security"]):
        if has_terms.any():
            is_marked |= has_terms & by_cell(table, column, _CALL_OR_PUT.search).astype(bool)
        is_marked |= by_cell(table, column, _CONTRACT.search).astype(bool)
    return {
        row: table.origin.error(
            f"it has a strike or is marked as an option, so is not shares of {asset!r}. Give it a "
            "symbol of its own, and list that in data.exclude.",
            line=int(table.lines[row]),
        )
        for row in np.flatnonzero(is_marked).tolist()
        if (asset := columns["asset"][row]) in universe.known and not is_option(asset)
    }


def _not_held(table: Table, columns: Columns, universe: Universe) -> dict[int, InputError]:
    """Some exports keep a position's row, and its shares, after it is closed."""
    faults = {}
    for column in table.find_all(["status", "positionstatus", "lotstatus"]):
        words = _text(table, column)
        is_gone = by_cell(table, column, _NOT_HELD.fullmatch).astype(bool)
        for row in np.flatnonzero(is_gone & (np.abs(columns["quantity"]) > 0)).tolist():
            faults[row] = table.origin.error(
                f"{columns['label'][row]!r} is marked {words[row]!r}. Remove the line, or that "
                "mark if the shares are held.",
                line=int(table.lines[row]),
            )
    is_told = table.origin.format.value_column is not None
    for column in () if is_told else table.find_all(_SOLD + _EXITED + _SOLD_AT):
        name, shares = vocabulary.fold(table.names[column]), columns["quantity"]
        is_kept = by_cell(table, column, lambda c: says_no(c) or c.lower() == "open").astype(bool)
        # A price that every asset has is a quote, and a short position begins with a sale.
        if name in _SOLD_AT and not universe.known.intersection(columns["asset"][is_kept]):
            continue
        shares = np.abs(shares) if name in (*_EXITED, "exitprice") else shares
        for row in np.flatnonzero(~is_kept & (shares > 0)).tolist():
            faults[row] = table.origin.error(
                f"{table.title(column)} could say that these shares are gone. Remove the line.",
                line=int(table.lines[row]),
                setting='value_column = "NAME", if a column has the shares that are left,',
            )
    return faults


def _unit_prices(columns: Columns, is_told: bool) -> Columns:
    """The price of one unit with its currency, and whether the value contradicts the row.

    With `is_told`, the config says that values are in another currency than prices that name none.
    """
    quantity, price = columns["quantity"], columns["price"]
    own, valued_in = columns["currency"], columns["value_currency"]
    with np.errstate(all="ignore"):
        in_pounds = np.abs(quantity * price / columns["value"] - 100) < 100 * PRICE_SLACK
    valued_in = np.where(in_pounds & (own == "GBX"), "GBP", valued_in)
    converted = ((own != "") | is_told) & (own != valued_in)
    value = np.where(converted, columns["local"], columns["value"])
    with np.errstate(all="ignore"):
        slack = 1 + PRICE_SLACK * np.abs(value) + 0.005 * np.abs(quantity)
        scales = (*SCALES, columns["multiplier"])
        miss = np.fmin.reduce(
            [np.abs(np.abs(quantity * price * s) - np.abs(value)) for s in scales]
        )
        implied = np.abs(columns["value"] / quantity)
        off_scale = ~converted & (np.abs(np.log(price / implied)) > np.log(2))
    price = np.where(price > 0, price, np.nan)
    derived = (np.isnan(price) | off_scale) & (implied > 0)
    return {
        "misvalued": (miss > slack) | ((columns["value"] < 0) & (quantity > 0)) | (quantity == 0),
        "value_currency": valued_in,
        "unit_price": np.where(derived, implied, price),
        "price_currency": np.where(derived | ~converted, valued_in, own),
    }


def _roles(
    table: Table, universe: Universe, is_total: np.ndarray, with_basis: bool
) -> dict[str, int]:
    keys = table.origin.format
    # Beside a cost, a bare "Date" is that of the purchase.
    has_cost = bool(table.find_all(vocabulary.BASIS + vocabulary.COST_PER_SHARE))
    quantity = table.choose(keys.value_column, vocabulary.QUANTITY)
    if quantity is None:
        raise table.origin.error(
            f"no column with the number of shares was recognised. {table.describe_columns()} "
            "Weights and amounts of money cannot stand for it.",
            setting='value_column = "NAME"',
        )
    roles = {"quantity": quantity, "symbol": universe.symbol_column(table, besides=[quantity])}
    if keys.account_column is not None:
        roles["account"] = table.require(keys.account_column)
    for role, names in (
        ("account", vocabulary.ACCOUNT + vocabulary.OTHER_ACCOUNT),
        ("value", vocabulary.MARKET_VALUE),
        ("local", vocabulary.LOCAL_VALUE),
        ("price", vocabulary.QUOTE),
        ("multiplier", vocabulary.MULTIPLIER),
        ("share", vocabulary.SHARE_OF_ACCOUNT),
        ("description", vocabulary.DESCRIPTION),
        ("lot", vocabulary.LOT),
        ("acquired", vocabulary.ACQUIRED + vocabulary.DATE[:2] * has_cost),
        ("as_of", vocabulary.AS_OF + vocabulary.DATE[:2]),
        ("cost", vocabulary.COST_PER_SHARE * with_basis),
        ("basis", vocabulary.BASIS * with_basis),
    ):
        free = [column for column in table.find_all(names) if column not in roles.values()]
        if free and role not in roles:
            roles[role] = free[0]
            if role in ("value", "basis") and not CURRENT.search(table.names[free[0]]):
                _refuse_twins(table, free)
    if "basis" in roles and is_per_share(table, roles["basis"]):
        roles["cost"] = roles.pop("basis")
    if with_basis and roles.get("acquired") in table.find_all(vocabulary.DATE[:2]):
        _refuse_the_files_date(table.only(~is_total), roles)
    # One header may stand over two columns: the currency, and then the amount.
    if "local" in roles and not holds_numbers(table.columns[roles["local"]]):
        after = roles.pop("local") + 1
        roles |= {"local": after} if table.names[after : after + 1] == ("",) else {}
    return roles | _by_content(table.only(~is_total), roles)


def _refuse_twins(table: Table, columns: list[int]) -> None:
    """`Value (start)` and `Value (end)` have one name, and no unit tells them apart."""

    def meaning(column: int) -> tuple[object, ...]:
        name = table.names[column]
        units = (bool(unit.search(name)) for unit in (PER_SHARE, _IN_BASE, _OTHER_UNIT))
        return vocabulary.fold(name), mark_of(name), *units

    first, *others = columns
    for other in (c for c in others if meaning(c) == meaning(first) and not table.is_blank(c)):
        if (
            table.names[other] != table.names[first]
            and table.columns[other] != table.columns[first]
        ):
            raise table.origin.error(
                f"{table.title(first)} and {table.title(other)} could each be the one to read. "
                "Remove the one that is not current."
            )


def _refuse_the_files_date(table: Table, roles: dict[str, int]) -> None:
    """One day on every row, beside another column of days, may be when the file was made."""
    if len(set(_text(table, roles["acquired"])) - {""}) > 1:
        return
    for column in range(len(table.names)):
        if column not in roles.values() and are_dates(distinct_cells(table.columns[column])[0]):
            raise table.origin.error(
                f"{table.title(roles['acquired'])} and {table.title(column)} could each say when "
                "a lot was bought. Name the one that does acquired."
            )


def _by_content(table: Table, roles: dict[str, int]) -> dict[str, int]:
    """The columns that are known by what they hold, whatever their names."""
    free = [column for column in range(len(table.names)) if column not in roles.values()]
    found = {"currency": currency_column(table, free)}
    # A second column of currencies, right after the values, is theirs.
    after = roles.get("value", -2) + 1
    if after in free and after != found["currency"] and codes_in(table, after):
        found["value_currency"] = after
    for column in free:
        if words := table.few_words(column):
            if words <= {"cash", "margin", "short"}:
                found["pocket"] = column
            elif words <= {"summary", "lot"}:
                found["level"] = column
    found["side"] = side_column(table, free, roles["quantity"])
    return {role: column for role, column in found.items() if column is not None}


def _text(table: Table, column: int | None) -> np.ndarray:
    if column is None:
        return np.full(len(table.lines), "", object)
    return by_cell(table, column, lambda cell: "" if is_missing(cell) else " ".join(cell.split()))


def _labels(
    table: Table, roles: dict[str, int], universe: Universe, accounts: np.ndarray
) -> Columns:
    """Each row's symbol and lot. A lot under its position has a date, or nothing, for a symbol."""
    cells, codes = distinct_labels(table, roles["symbol"])
    dated = [c not in universe.spellings and is_plainly_date(c) and not c.isdigit() for c in cells]
    labels = np.array(
        [cell if cell.strip("-") or universe.is_told_of(cell) else "" for cell in cells], object
    )[codes]
    in_place = np.array(dated, bool)[codes]
    if in_place[0]:
        raise table.origin.error(
            f"this lot follows no symbol. {table.describe_columns()} Add one named symbol.",
            line=int(table.lines[0]),
            setting='asset_column = "NAME", if there is one,',
        )
    acquired = np.where(in_place, labels, _text(table, roles.get("acquired")))
    lot = _text(table, roles.get("lot"))
    if "lot" in roles:
        sums = [m for m in set(lot) if not m[-1:].isdigit() and vocabulary.names_the_sum(m)]
        lot[pd.Series(lot, dtype=object).isin(sums).to_numpy()] = ""
    lot[in_place] = table.lines[in_place].astype(str)
    described = _text(table, roles.get("description"))
    if "acquired" in roles:
        has_date = by_cell(table, roles["acquired"], is_date).astype(bool)
        # A summary may show the date of its lots, which alone have a mark of their own.
        goes_on = (labels[1:] == labels[:-1]) & (acquired[1:] == acquired[:-1])
        leads = (lot[:-1] == "") & (lot[1:] != "") & (in_place[1:] | goes_on)
        lot += np.where(has_date & ~np.append(leads, False), acquired, "")
        # A bond may have no symbol. Under another holding's lot, its description tells.
        above = _last_outside(in_place | (labels == ""))
        is_another = (described != "") & (described != described[above]) & has_date[above]
        in_place |= has_date & (labels == "") & ~is_another
    labels = labels[_last_outside(in_place)]
    if "acquired" in roles:
        # Two lots of one day differ in their cost.
        names = np.array(universe.resolve(labels), object) if universe.aliases else labels
        owners = accounts if (accounts != "").all() else ""
        keys = pd.DataFrame({"of": owners, "asset": names, "lot": lot}, dtype=object)
        alike = keys.duplicated(keep=False).to_numpy() & (acquired != "") & (lot != "")
        for cost in table.find_all(vocabulary.BASIS + vocabulary.COST_PER_SHARE):
            lot[alike] += " " + _text(table.only(alike), cost)[alike]
    if "level" in roles:
        is_lot = by_cell(table, roles["level"], lambda cell: cell.lower() == "lot").astype(bool)
        lot = np.where(is_lot, table.lines.astype(str), "").astype(object)
    # Some brokers leave the symbol of the cash row blank, and describe it in another column.
    labels = np.where(labels == "", described, labels)
    assets = np.array(universe.resolve(labels), object) if universe.aliases else labels
    found = {"label": labels, "asset": assets, "lot": lot, "acquired": acquired}
    return found | {"description": described}


def _last_outside(mask: np.ndarray) -> np.ndarray:
    """For each row, the last one up to it that is not in `mask`."""
    return np.maximum.accumulate(np.where(mask, 0, np.arange(len(mask))))


def _currencies(table: Table, roles: dict[str, int], base: str | None) -> Columns:
    """From a column of codes, a header such as `Value (EUR)`, or the marks on the amounts."""
    own, told = _text(table, None), table.origin.format.value_currency
    if "currency" in roles:
        own = by_cell(table, roles["currency"], lambda c: read_code(c, table, roles["currency"]))
    elif "price" in roles:
        own = _marked(table, roles["price"], base, None)
        for sign in SHARED_SIGNS.keys() & set(own) if base else ():
            own[own == sign] = next((code for code in (told, base) if could_be(sign, code)), "")
    amounts = _marked(table, roles.get("value", roles["quantity"]), base, told)
    if (column := roles.get("value_currency")) is not None:
        beside = by_cell(table, column, lambda cell: read_code(cell, table, column))
        amounts = np.where(np.isin(amounts, ["", *SHARED_SIGNS]), beside, amounts)
    for sign in SHARED_SIGNS.keys() & set(amounts):
        amounts[(amounts == sign) & np.isin(own, SHARED_SIGNS[sign])] = ""
        if (unsettled := amounts == sign).any():
            amounts[unsettled] = settled(sign, base, table.origin)
    valued_in = np.where(amounts == "", own, amounts)
    stating = (roles.get("price"), roles.get("value", roles["quantity"]))
    on_price, sign = (_shared_signs(table, None if base else column) for column in stating)
    held_in = reduce(lambda a, b: np.where(a == "", b, a), (own, on_price, valued_in, sign))
    return {"currency": own, "value_currency": valued_in, "sign": sign, "held_in": held_in}


def _shared_signs(table: Table, column: int | None) -> np.ndarray:
    if column is None:
        return _text(table, None)
    marks, places = read_marks(table, column)
    marks = [mark or mark_of(table.names[column]) for mark in marks]
    return np.array([mark if mark in SHARED_SIGNS else "" for mark in marks], object)[places]


def _marked(table: Table, column: int, base: str | None, told: str | None) -> np.ndarray:
    """A shared sign is kept only where it tells: beside another mark, or unlike the base."""
    name = table.names[column]
    headed = told or mark_of(name) or (base if base and _IN_BASE.search(name) else "")
    pattern = OTHER_THAN_DOLLAR if could_be("$", base or "USD") else rf"\$|{OTHER_THAN_DOLLAR}"
    marks, places = [""], np.zeros(len(table.lines), int)
    if table.has_match(column, pattern):
        marks, places = read_marks(table, column)
    marks = [headed if not mark or could_be(mark, headed) else mark for mark in marks]
    kinds = set(marks) - {""}
    if len(kinds) == 1 and (sign := min(kinds)) in SHARED_SIGNS:
        marks = marks if base and not could_be(sign, base) else [""] * len(marks)
    return np.array(marks, object)[places]
