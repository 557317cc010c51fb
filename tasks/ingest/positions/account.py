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
from .cash import CASH, is_cash
from .checks import Checked, check_account, check_whole
from .export import Export
from .overlaps import repeated, repeated_cash, unlisted_cash, unmet_totals
from .rows import Row
from .titles import without_summary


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
    outside, above = (export.cash, export.totals) if len(export.accounts) == 1 else ([], [])
    doubts = unlisted_cash(outside, cash, origin) if cash else []
    why = ", since the positions have cash" if cash else ""
    cash = cash or without_summary(outside, rates, origin)
    if parts := [row for row in cash if not _is_subtotal(row)]:
        sums = [row for row in cash if _is_subtotal(row)]
        cash, totals = parts, totals + [row for row in sums if row.position >= 0]
        doubts += unmet_totals(sums, parts, origin)
    # A title's total includes the cash, even where the file does not list it.
    totals += above if cash else []
    lots, doubts = dict(held), repeated_cash(cash, universe, origin) + doubts
    for asset, rows in held.items():
        held[asset], lots[asset] = _summaries_and_lots(rows, origin, doubts)
    _refuse_unreadable(held, universe, origin)
    counted, each = (_with(places[plain], rows) for rows in (held, lots))
    checked = check_account(export, counted, cash, totals, rates)
    if not checked.proved:
        if doubts:
            raise doubts[0]
        check_whole(export, name, counted, cash)
    if named := [quoted(row.label) for row in totals if not row.is_total]:
        note = f"{origin.name}: took {listing(named)} for totals."
        checked = replace(checked, notes=(*checked.notes, note))
    used = {row.line for row in cash}
    if unused := [f"line {n} ({quoted(x)})" for n, x in export.cash_lines.items() if n not in used]:
        note = f"{origin.name}: left out {listing(unused)}{why}."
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
            doubts.append(repeated(group, origin))
        half = sum(row.quantity for row in group) / 2
        for row in (row for row in group if abs(row.quantity - half) <= 5e-4):
            if _may_be_summary(row, [other for other in group if other is not row]):
                problem = (
                    f"this row of {row.asset!r} equals its other lots together. Remove it if it "
                    "is their sum, and otherwise split it into two lots of different sizes."
                )
                doubts.append(origin.error(problem, line=row.line))
    return positions, lots


def _may_be_summary(row: Row, lots: Sequence[Row]) -> bool:
    """For a row with the shares of `lots`. Fills of one day, or at one price, add up by chance."""
    dates = {lot.acquired for lot in lots}
    # A cost for one share is rounded to the cent, and a total may be to the unit.
    gap, slack = abs(row.basis - sum(lot.basis for lot in lots)), 1 + 0.005 * abs(row.quantity)
    if not row.acquired:
        return any(dates) and not gap > slack
    each = row.basis / row.quantity if row.quantity else math.nan
    costs_vary = any(abs(lot.basis - each * lot.quantity) > slack for lot in lots)
    return gap <= slack and len(dates) > 1 and (row.acquired in dates or costs_vary)


def _is_summary(row: Row, lots: Sequence[Row]) -> bool:
    """After one lot of the same size, or at another cost, it may be a lot of unknown date."""
    costs_more = abs(row.basis - sum(lot.basis for lot in lots)) > 0.02 * abs(row.basis)
    in_place = len(lots) > 1 or (len(lots) == 1 and row.line < lots[0].line)
    return in_place and _sums(row, lots) and not costs_more


def _sums(summary: Row, lots: Sequence[Row]) -> bool:
    return math.isclose(summary.quantity, sum(lot.quantity for lot in lots), abs_tol=1e-3)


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
