"""Whether rows of cash name separate money. A label with an unknown word is not taken to."""

import math
import re
from collections.abc import Sequence

from ....engine.errors import InputError
from ..joining import Universe
from ..origin import Origin, listing, quoted
from ..values.currencies import CODES
from .cash import CASH, CASH_WORDS, currency_of, may_be_cash, value_of
from .rows import Row

_SEVERAL_KINDS = re.compile(r"[&+]|\band\b", re.IGNORECASE)
_PLAIN = (
    rf"{CASH_WORDS}|{'|'.join(sorted(CODES))}|balances?|accounts?|funds|investments?|settled|free|"
    "uninvested|ending|closing|core|margin|us|u s|dollars?|euros?|and|in|at|my"
)
_PLACE = (
    "brokerage|bank|checking|savings|ira|roth|taxable|capital|principal|income|vanguard|fidelity|"
    "schwab"
)
_KEPT_APART = "fund|sweep|money market|equivalents?|deposits?|fdic|futures"
_IN_TRANSIT = "unsettled|pending|in transit"
_OF_APART = (
    "activity|trades?|transactions?|settlement|dividends?|interest|proceeds|program|insured|"
    "federal|government|treasury|municipal|prime"
)
# With a minus, these are taken off the cash.
_OWED = "loan|debit|owed"
_OUTGOING = "withdrawals?|transfers?|purchases?|buys?|orders?|fees?|held|hold|on|for|to|broker"
_KNOWN = f"{_PLAIN}|{_PLACE}|{_KEPT_APART}|{_IN_TRANSIT}|{_OF_APART}"
_ADDED = re.compile(rf"(?:(?:{_KNOWN}|\d+) )+", re.IGNORECASE)
_TAKEN_OFF = re.compile(rf"(?:(?:{_KNOWN}|{_OWED}|{_OUTGOING}|\d+) )+", re.IGNORECASE)
_APART = re.compile(rf"\b(?:{_KEPT_APART}|{_IN_TRANSIT}|{_OWED})\b", re.IGNORECASE)
_FUND_NAME = re.compile(
    r"(?!of |incl|total)(?:(?!cash )[\w.'-]+ )+(?:money market|sweep|cash (?:reserve|fund|manage))",
    re.IGNORECASE,
)
_VIEW = re.compile(
    r"^(?!.*pending).*(?:\bavail|withdraw|\bto (?:trade|invest)|(?:trade?|invest)able|verfügbar|"
    r"\b(?:needed|target|wanted)\b)",
    re.IGNORECASE,
)
_ALL_CASH = re.compile(r"(?:(?:sub)?total|cash|balance|\W)+", re.IGNORECASE)


def is_view(name: str) -> bool:
    """Whether a name says what can be done with the cash, which may include funds and sweeps."""
    return bool(_VIEW.match(name))


def _is_fund(row: Row) -> bool:
    """A fund has a name of its own, and as many units as it is worth or else two stars."""
    at_par = row.quantity == row.value
    return row.label.endswith("**") or bool(at_par and _FUND_NAME.match(row.label))


def _is_apart(row: Row) -> bool:
    """Whether it is kept beside the plain cash. `Cash and sweep` is both, and so is not."""
    return _is_fund(row) or bool(_APART.search(row.label) and not _SEVERAL_KINDS.search(row.label))


def is_balance(row: Row) -> bool:
    return bool(value_of(row)[0]) and not _is_apart(row)


def _may_overlap(row: Row, other: Row, universe: Universe) -> bool:
    """Whether `row` could include `other`, or be a part of it."""
    amount, beside = value_of(row)[0], value_of(other)[0]
    if not amount or not beside or _is_fund(row):
        return False
    words = "".join(f"{word} " for word in re.findall(r"[^\W_]+", row.label[:80]))
    if not (_TAKEN_OFF if amount < 0 else _ADDED).fullmatch(words):
        return True
    if amount > 0 and not _APART.search(row.label) and is_view(row.description):
        return True
    if not _SEVERAL_KINDS.search(row.label) or other.label in universe.aliases:
        return False
    # `Cash & money market` has the funds in it, and not what is on its way or kept for futures.
    is_later = beside < 0 or re.search(f"{_IN_TRANSIT}|futures", other.label, re.IGNORECASE)
    return not is_later or bool(re.search(_IN_TRANSIT, row.label, re.IGNORECASE))


def unmet_totals(totals: Sequence[Row], cash: Sequence[Row], origin: Origin) -> list[InputError]:
    """`Total cash` is left out for its parts, so must be the sum of a run of them."""
    doubts, amounts = [], [value_of(row)[0] for row in cash]
    runs = [sum(amounts[i:j]) for j in range(len(amounts) + 1) for i in range(j)] if totals else []
    for total in totals if origin.format.check_totals else ():
        codes = {value_of(row)[1] for row in (total, *cash)} - {""}
        is_met = any(math.isclose(run, total.value, rel_tol=1e-3, abs_tol=1) for run in runs)
        if _ALL_CASH.fullmatch(total.label) and len(codes) < 2 and not is_met:
            problem = (
                f"{quoted(total.label)} is {total.value:,.2f}, and the other cash adds up to "
                f"{sum(amounts):,.2f}. Put the cash on one line."
            )
            doubts.append(origin.error(problem, line=total.line))
    return doubts


def unlisted_cash(titles: Sequence[Row], cash: Sequence[Row], origin: Origin) -> list[InputError]:
    """Cash outside the table is left out for that in it, unless only funds or the like are."""
    amounts = [value_of(row)[0] for row in cash]
    stated = [row for row in titles if is_balance(row)]
    is_listed = any(abs(row.value - a) < 1 for row in stated for a in (sum(amounts), *amounts))
    # A ticker that has the alias of cash is a fund.
    named = [row for row in cash if may_be_cash(row.label)]
    if is_listed or not all(map(_is_apart, named)):
        return []
    doubt = "be that of an account that lists no cash"
    if cash:
        doubt = f"include the {quoted(cash[0].label)} on line {cash[0].line}"
    return [
        origin.error(
            f"{quoted(row.label)} may or may not {doubt}. Move what is not counted into the "
            "table, and remove this line.",
            line=row.line,
        )
        for row in stated
    ]


def repeated_cash(rows: list[Row], universe: Universe, origin: Origin) -> list[InputError]:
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
    doubts = [repeated(group, origin) for group in alike.values() if _may_repeat(group)]
    in_one_currency = len(set(map(currency_of, rows))) == 1
    amounts = [value_of(row)[0] for row in rows] if in_one_currency else []
    for row, amount in zip(rows, amounts, strict=False):
        # Two amounts may be equal by chance, unless one is named as a heading would be.
        may_sum = sum(map(bool, amounts)) > (1 if _SEVERAL_KINDS.search(row.label) else 2)
        if may_sum and not _is_apart(row) and abs(sum(amounts) - 2 * amount) < 0.005:
            problem = (
                f"{quoted(row.label)} equals the sum of the other cash. If it is their total, "
            )
            remedy = "remove it. Otherwise put the cash on one line."
            doubts.append(origin.error(problem + remedy, line=row.line))
    dated: dict[tuple[str, str], Row] = {}
    balances: dict[tuple[str, ...], Row] = {}
    # A balance that names no place may be the sum of those that do.
    are_placed = all(_places(row) for row in rows if is_balance(row))
    for row in (row for row in rows if row.label not in universe.aliases):
        if (first := dated.setdefault((row.label, currency_of(row)), row)).acquired != row.acquired:
            problem = (
                f"{quoted(row.label)} has another date than on line {first.line}, so the file may "
                "hold the positions of several days. Keep the last day's, with one line of cash."
            )
            doubts.append(origin.error(problem, line=row.line))
        where = currency_of(row), row.pocket, *(_places(row) if are_placed else ())
        first = balances.setdefault(where, row) if is_balance(row) else row
        others = (r for r in rows if r.currency == row.currency and r.label != row.label)
        first = next((r for r in others if _may_overlap(row, r, universe)), first)
        if first.label != row.label:
            alias = f'give {quoted(row.label)} the alias "{CASH}"'
            problem = (
                f"{quoted(row.label)} and {quoted(first.label)} could be the same money. If so, "
                "list one in data.exclude. To add them up, "
                f"{alias if row.position >= 0 else 'put their sum on one line'}."
            )
            doubts.append(origin.error(problem, line=row.line))
    return doubts


def _places(row: Row) -> list[str]:
    return sorted(re.findall(rf"\b(?:{_PLACE})\b", row.label.lower()))


def _may_repeat(alike: Sequence[Row]) -> bool:
    """Several amounts may be on their way under one name."""
    is_distinct = len({value_of(row)[0] for row in alike}) == len(alike)
    return len(alike) > 1 and not (is_distinct and re.search(_IN_TRANSIT, alike[0].label.lower()))


def repeated(rows: list[Row], origin: Origin) -> InputError:
    return origin.error(
        f"{rows[0].asset!r} is on lines {listing(str(row.line) for row in rows)}, and nothing "
        "shows them to be different lots or accounts. Keep one, or tell them apart in a column "
        "named Account or Lot to have them added up."
    )
