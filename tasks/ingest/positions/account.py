"""One account's rows, sorted into positions, lots and cash, and checked against the file itself."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

from ....engine.errors import InputError, ShapeError
from ..joining import Universe
from ..origin import Origin, listing, quoted
from ..values.labels import describe_unknown, is_option
from .cash import CASH, currency_of, is_cash, value_of, without_summary
from .export import Export
from .rows import Row

# A total may be rounded, and may include accrued interest. A price may be a moment older.
_TOTAL_SLACK, _PRICE_SLACK = 1e-3, 0.02
# Bonds are priced in percent, London's shares in pence, and options for one share of a hundred.
_SCALES = (1.0, 0.01, 100.0)
_STATISTIC = re.compile(r"(?:average|mean|median|count|min|max):?", re.IGNORECASE)
_UNCHECKED = "check_totals = false, if the file is right as it is,"


@dataclass(frozen=True)
class Account:
    """For each asset, excluded ones too, the `held` rows that add up to it, and its `lots`."""

    held: dict[str, list[Row]]
    lots: dict[str, list[Row]]
    cash: list[Row]
    total: Row | None
    notes: tuple[str, ...]


def read_account(
    export: Export, name: str, universe: Universe, rates: Mapping[str, float]
) -> Account:
    origin = export.origin
    held: dict[str, list[Row]] = {}
    cash, totals = [], []
    for row in export.rows(name):
        if row.is_total:
            totals += [] if _STATISTIC.fullmatch(row.label) else [row]
        elif row.fault:
            raise row.fault
        elif is_cash(row, universe, origin):
            cash.append(row)
        elif row.quantity != 0 and not (row.value == 0 and math.isnan(row.quantity)):
            held.setdefault(row.asset, []).append(row)
    cash = cash or without_summary(export.cash, rates)
    lots, doubts = dict(held), _repeated_cash(cash, origin)
    for asset, rows in held.items():
        if len(rows) > 1:
            held[asset], lots[asset] = _summaries_and_lots(rows, origin, doubts)
    _refuse_unreadable(held, universe, origin)
    totals = [row for row in totals if math.isfinite(row.value)]
    total, proved, notes = _check(export, held, cash, totals, universe)
    if doubts and not proved:
        raise doubts[0]
    return Account(held, lots, cash, total, notes)


def _summaries_and_lots(
    rows: list[Row], origin: Origin, doubts: list[InputError]
) -> tuple[list[Row], list[Row]]:
    """An asset's rows to add up, and its lots. A row that sums the others is not one more lot."""
    positions, lots = [], []
    # A lot under its summary may leave the pocket blank.
    pockets = list(accumulate((row.pocket for row in rows), lambda above, own: own or above))
    for pocket in dict.fromkeys(pockets):
        group = [row for row, own in zip(rows, pockets, strict=True) if own == pocket]
        bare, marked = [r for r in group if not r.lot], [r for r in group if r.lot]
        if len(bare) == 1 and marked and _sums(bare[0], marked):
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


def _sums(summary: Row, lots: Sequence[Row]) -> bool:
    return math.isclose(summary.quantity, sum(lot.quantity for lot in lots), abs_tol=1e-3)


def _repeated_cash(rows: list[Row], origin: Origin) -> list[InputError]:
    alike: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        alike.setdefault((row.label, currency_of(row), row.pocket, row.lot), []).append(row)
    return [_repeated(group, origin) for group in alike.values() if len(group) > 1]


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
            elif not math.isfinite(row.quantity) and asset not in universe.excluded:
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


def _check(
    export: Export,
    held: dict[str, list[Row]],
    cash: list[Row],
    totals: list[Row],
    universe: Universe,
) -> tuple[Row | None, bool, tuple[str, ...]]:
    """The row with the whole account's total, whether the rows add up to it, and any note."""
    origin = export.origin
    if not origin.format.check_totals:
        return None, False, ()
    used = (row for asset, rows in held.items() if asset in universe.known for row in rows)
    misvalued = next((_misvalued(row, origin) for row in used if not _is_priced_right(row)), None)
    whole, unmatched = _match_totals(export, held, cash, totals) if totals else (None, None)
    if misvalued and unmatched:
        # Values that fit neither their own rows nor their total can prove no reading wrong.
        note = (
            f"{origin.name}: its values agree neither with its quantities and prices nor with its "
            "total, so it could not be checked. Compare the positions with your account."
        )
        return totals[-1], False, (note,)
    if problem := misvalued or unmatched:
        raise problem
    if whole is None and totals and any(math.isnan(r.value) for rs in held.values() for r in rs):
        return totals[-1], False, ()
    return whole, whole is not None, ()


def _is_priced_right(row: Row) -> bool:
    value = row.value if row.currency in ("", row.value_currency) else row.local
    if value < 0 < row.quantity:
        return False
    worth, value = abs(row.quantity * row.price), abs(value)
    slack = 1 + _PRICE_SLACK * value + 0.005 * abs(row.quantity)
    if not abs(worth - value) > slack:
        return True
    return any(abs(worth * scale - value) <= slack for scale in (*_SCALES, row.multiplier))


def _misvalued(row: Row, origin: Origin) -> InputError:
    price = "" if math.isnan(row.price) else f" at {row.price:,.6g}"
    return origin.error(
        f"{row.quantity:,.10g} of {quoted(row.label)}{price} cannot be worth {row.value:,.2f}. "
        "Correct the line.",
        line=row.line,
        setting=f'value_currency = "CODE", if values are in another currency, or {_UNCHECKED}',
    )


def _match_totals(
    export: Export, held: dict[str, list[Row]], cash: list[Row], totals: list[Row]
) -> tuple[Row | None, InputError | None]:
    """Each total must be that of the rows between it and a heading or another total."""
    entries = [(r.line, r.part, r.value, 0.0, r.value_currency) for rs in held.values() for r in rs]
    entries += [(row.line, row.part, 0.0, *value_of(row)) for row in cash]
    entries += [(row.line, -row.line, 0.0, 0.0, row.value_currency) for row in totals]
    lines, parts, values, moneys, codes = zip(*sorted(entries), strict=True)
    if len(set(codes) - {""}) > 1 or math.isnan(sum(values) + sum(moneys)):
        return None, None
    shares, money = [0.0, *accumulate(values)], [0.0, *accumulate(moneys)]
    edges = [0, *(i for i in range(1, len(parts)) if parts[i] != parts[i - 1]), len(parts)]
    rounding = len(lines) * (0.5 if all(value.is_integer() for value in values) else 0.005)
    whole, everything = None, shares[-1] + money[-1]
    for total in totals:
        at, slack = lines.index(total.line), rounding + _TOTAL_SLACK * abs(total.value)
        spans = [(min(at, edge), max(at, edge)) for edge in edges]
        sums = [shares[b] - shares[a] + k * (money[b] - money[a]) for a, b in spans for k in (0, 1)]
        if abs(everything - total.value) <= slack:
            whole = total
        elif all(abs(found - total.value) > slack for found in (*sums, export.worth)):
            return None, export.origin.error(
                f"it states a total of {total.value:,.2f}, and the rows that were read add up to "
                f"{everything:,.2f}. A row may be missing or repeated: export it again.",
                line=total.line,
                setting=_UNCHECKED,
            )
    return whole, None
