"""One account's rows, sorted into positions, lots and cash, and checked against the file itself."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from ....engine.errors import InputError, ShapeError
from ..joining import Universe
from ..origin import Origin, listing, quoted
from ..values.labels import describe_unknown, is_option
from ..vocabulary import is_total
from .cash import (
    CASH,
    SEVERAL_KINDS,
    currency_of,
    is_balance,
    is_cash,
    is_view,
    value_of,
    without_summary,
)
from .checks import Checked, check_account, check_whole
from .export import Export
from .rows import Row


@dataclass(frozen=True)
class Account:
    """The rows that add up to what is `held`, and the `lots`, by their positions in the export.

    Both include what `data.exclude` leaves out.
    """

    held: np.ndarray
    lots: np.ndarray
    cash: list[Row]
    totals: list[Row]
    checked: Checked


def read_account(
    export: Export, name: str, universe: Universe, rates: Mapping[str, float]
) -> Account:
    origin, places = export.origin, export.accounts[name]
    plain = export.columns["is_plain"][places]
    held: dict[str, list[Row]] = {}
    cash, totals = [], []
    for row in export.rows(places[~plain]):
        if row.is_total:
            totals.append(row)
        elif row.fault:
            raise row.fault
        elif is_cash(row, universe, origin):
            cash.append(row)
        elif _is_subtotal(row) and universe.unknown([row.asset]):
            totals.append(row)
        elif not _is_empty(row):
            held.setdefault(row.asset, []).append(row)
    if parts := [row for row in cash if not _is_subtotal(row)]:
        cash, totals = parts, totals + [row for row in cash if _is_subtotal(row)]
    unused = [f"line {row.line} ({quoted(row.label)})" for row in export.cash] if cash else []
    cash = cash or without_summary(export.cash, rates)
    # A title's total includes the cash, even where the file does not list it.
    totals += export.totals if cash else []
    lots, doubts = dict(held), _repeated_cash(cash, universe, origin)
    for asset, rows in held.items():
        held[asset], lots[asset] = _summaries_and_lots(rows, origin, doubts)
    _refuse_unreadable(held, universe, origin)
    counted, each = (_with(places[plain], rows) for rows in (held, lots))
    checked = check_account(export, counted, cash, totals)
    if not checked.proved:
        if doubts:
            raise doubts[0]
        check_whole(export, name, counted, cash)
    if named := [quoted(row.label) for row in totals if not row.is_total]:
        note = f"{origin.name}: took {listing(named)} for totals."
        checked = replace(checked, notes=(*checked.notes, note))
    if unused:
        note = f"{origin.name}: left out {listing(unused)}, since the positions have cash."
        checked = replace(checked, notes=(*checked.notes, note))
    return Account(counted, each, cash, totals, checked)


def _is_subtotal(row: Row) -> bool:
    """Whether a row such as "Total stocks" has a value alone. It must then add up."""
    words = row.label.split()
    is_named = len(words) > 1 and (is_total(words[0]) or is_total(words[-1]))
    return is_named and math.isnan(row.quantity) and math.isfinite(row.value)


def _is_empty(row: Row) -> bool:
    return (
        not abs(row.value) > 1 if row.quantity == 0 else math.isnan(row.quantity) and row.value == 0
    )


def _with(places: np.ndarray, rows: dict[str, list[Row]]) -> np.ndarray:
    more = [row.position for group in rows.values() for row in group]
    return np.sort(np.concatenate([places, more])) if more else places


def _summaries_and_lots(
    rows: list[Row], origin: Origin, doubts: list[InputError]
) -> tuple[list[Row], list[Row]]:
    """An asset's rows to add up, and its lots. A row that sums the others is not one more lot."""
    positions, lots = [], []
    first, *rest = rows
    if not first.pocket + first.lot and (_sums(first, rest) or any(row.lot for row in rest)):
        # A first row in no pocket may sum those that are in one. Two alike could be anything.
        rows = [row._replace(pocket="", lot=row.lot + row.pocket * (len(rows) > 2)) for row in rows]
    # A lot under its summary may leave the pocket blank.
    pockets = list(accumulate((row.pocket for row in rows), lambda above, own: own or above))
    for pocket in dict.fromkeys(pockets):
        group = [row for row, own in zip(rows, pockets, strict=True) if own == pocket]
        bare, marked = [r for r in group if not r.lot], [r for r in group if r.lot]
        if len(bare) == 1 and _is_summary(bare[0], marked):
            positions, lots = positions + bare, lots + marked
            continue
        positions, lots = positions + group, lots + group
        dates = {row.acquired for row in group[1:]}
        sums_up = (
            len(group) > 2 and group[0].acquired in dates - {""} and _sums(group[0], group[1:])
        )
        if len(group) > 1 and (bare or sums_up or len({r.lot for r in group}) < len(group)):
            doubts.append(_repeated(group, origin))
    return positions, lots


def _is_summary(row: Row, lots: Sequence[Row]) -> bool:
    """After one lot of the same size, or at another cost, it may be a lot of unknown date."""
    costs_more = abs(row.basis - sum(lot.basis for lot in lots)) > 0.02 * abs(row.basis)
    in_place = len(lots) > 1 or (len(lots) == 1 and row.line < lots[0].line)
    return in_place and _sums(row, lots) and not costs_more


def _sums(summary: Row, lots: Sequence[Row]) -> bool:
    return math.isclose(summary.quantity, sum(lot.quantity for lot in lots), abs_tol=1e-3)


def _repeated_cash(rows: list[Row], universe: Universe, origin: Origin) -> list[InputError]:
    """Why the rows may count the same money twice. An alias says that its row does not."""
    # Cash that names no currency is in the base, or else in the only one there is.
    named = set(map(currency_of, rows)) - {""}
    home = universe.base_currency or (min(named) if len(named) == 1 else "")
    rows = [
        row._replace(currency=currency_of(row) or home, pocket=row.pocket.lower() or "cash")
        for row in rows
    ]
    alike: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        alike.setdefault((row.label, currency_of(row), row.pocket, row.lot), []).append(row)
    doubts = [_repeated(group, origin) for group in alike.values() if len(group) > 1]
    in_one_currency = len(set(map(currency_of, rows))) == 1
    amounts = [value_of(row)[0] for row in rows] if in_one_currency else []
    for row, amount in zip(rows, amounts, strict=False):
        # Two amounts may be equal by chance, unless one is named as a heading would be.
        may_sum = sum(map(bool, amounts)) > (1 if SEVERAL_KINDS.search(row.label) else 2)
        if may_sum and abs(sum(amounts) - 2 * amount) < 0.005:
            problem = (
                f"{quoted(row.label)} equals the sum of the other cash. If it is their total, "
            )
            remedy = "remove it. Otherwise put the cash on one line."
            doubts.append(origin.error(problem + remedy, line=row.line))
    dated: dict[tuple[str, str], Row] = {}
    balances: dict[tuple[str, str], Row] = {}
    for row in (row for row in rows if row.label not in universe.aliases):
        if (first := dated.setdefault((row.label, currency_of(row)), row)).acquired != row.acquired:
            problem = (
                f"{quoted(row.label)} has another date than on line {first.line}, so the file may "
                "hold the positions of several days. Keep the last day's, with one line of cash."
            )
            doubts.append(origin.error(problem, line=row.line))
        first = balances.setdefault((currency_of(row), row.pocket), row) if is_balance(row) else row
        if is_view(row):
            others = (r for r in rows if r.currency == row.currency and value_of(r)[0])
            first = next((r for r in others if r.label != row.label), first)
        if first.label != row.label:
            problem = (
                f"{quoted(row.label)} and {quoted(first.label)} could be the same money. If so, "
                f"list one in data.exclude. To add them up, give {quoted(row.label)} the alias "
                f'"{CASH}".'
            )
            doubts.append(origin.error(problem, line=row.line))
    return doubts


def _repeated(rows: list[Row], origin: Origin) -> InputError:
    return origin.error(
        f"{rows[0].asset!r} is on lines {listing(str(row.line) for row in rows)}, and nothing "
        "shows them to be different lots or accounts. Keep one, or tell them apart in a column "
        "named Account or Lot to have them added up."
    )


def _refuse_unreadable(held: dict[str, list[Row]], universe: Universe, origin: Origin) -> None:
    for asset, rows in held.items():
        for row in rows:
            if not row.label:
                problem = "the symbol is blank. Fill it in or remove the line."
            elif not math.isfinite(row.quantity) and asset in universe.known:
                problem = (
                    f"{quoted(row.label)} has no finite quantity. Fill it in or remove the line."
                )
            elif row.label != asset and is_option(row.label) and not is_option(asset):
                problem = (
                    f"{quoted(row.label)} is an option, and not shares of {asset!r}. Remove its "
                    "alias, and list it in data.exclude."
                )
            else:
                continue
            raise origin.error(problem, line=row.line)
    if unknown := universe.unknown(held):
        raise ShapeError(
            f"{origin.name} holds what has no market data: "
            f"{describe_unknown(unknown, universe.assets)} "
            "To leave a holding out of the portfolio, list it in data.exclude; to count it as "
            f'cash, give it the alias "{CASH}".'
        )
