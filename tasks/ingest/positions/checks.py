"""An export against itself: each value against its quantity and price, and each total."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ....engine.errors import InputError
from ..origin import listing, quoted
from ..vocabulary import is_statistic, is_total
from .cash import value_of
from .export import Export
from .rows import SCALES, Row

# A total may be rounded, and may include accrued interest.
_SLACK = 1e-3
_FEES = 50.0
# What the rows' shares of their account may leave to accrued income.
_UNLISTED = 0.01
# A larger one is a percentage.
_LARGEST_SHARE = 3
UNCHECKED = "check_totals = false, if the file is right as it is,"
_CUT = "It may be cut short or filtered: export it again."


@dataclass(frozen=True)
class Checked:
    """The row with the whole account's `total`, and whether the rows are `proved` by it."""

    total: Row | None = None
    proved: bool = False
    notes: tuple[str, ...] = ()


def check_account(
    export: Export, held: np.ndarray, cash: list[Row], totals: list[Row], rated: Collection[str]
) -> Checked:
    """`held` has the positions of the rows to add up, and `rated` the currencies with a rate."""
    if not export.origin.format.check_totals:
        return Checked()
    misvalued = _misvalued(export, held)
    totals = [t for t in totals if math.isfinite(t.value) and not is_statistic(t.label)]
    try:
        checked = _match_totals(export, held, cash, totals, rated) if totals else Checked()
    except InputError:
        if misvalued is None:
            raise
        # Values that fit neither their own rows nor their total can prove no reading wrong.
        note = (
            f"{export.origin.name}: its values agree neither with its quantities and prices nor "
            "with its total, so it could not be checked. Compare the positions with your account."
        )
        return Checked(totals[-1], notes=(note,))
    if misvalued is not None:
        raise misvalued
    return checked


def unchecked(export: Export, totals: Sequence[Row]) -> str:
    lines = listing(f"line {total.line}" for total in totals)
    return (
        f"{export.origin.name}: the total on {lines} could not be checked. Compare the positions "
        "with your account."
    )


def check_whole(export: Export, name: str, held: np.ndarray, cash: list[Row]) -> None:
    """Refuse an account that no total proves, where the file shows that rows are missing."""
    if not export.origin.format.check_totals:
        return
    if name == next(reversed(export.accounts)) and len(export.accounts) > 1:
        *others, last = (export.columns["is_total"][r[-1]] for r in export.accounts.values())
        if all(others) and not last:
            problem = f"each account ends in a total but the last, {name!r}."
            raise export.origin.error(f"{problem} {_CUT}", setting=UNCHECKED)
    # A file of lots, or one beside portfolio.cash, leaves out the cash and its share.
    if cash and (share := _listed_share(export, held, cash)) < 1:
        problem = f"the rows{f' of {name!r}' * bool(name)} are {share:.1%} of their account."
        raise export.origin.error(f"{problem} {_CUT}", setting=UNCHECKED)


def _listed_share(export: Export, held: np.ndarray, cash: list[Row]) -> float:
    """By a column such as `% of account`. It is 1 unless that shows clearly less."""
    column = export.columns["share"]
    shares = np.abs([*column[held], *(column[r.position] if r.position >= 0 else 0 for r in cash)])
    if not (stated := shares > 0).any():
        return 1.0
    values = np.abs([*export.columns["value"][held], *(value_of(row)[0] for row in cash)])
    shares = shares[stated] / (100 if shares[stated].max() > _LARGEST_SHARE else 1)
    step = next((s for s in (1e-2, 1e-3) if np.allclose(shares, np.round(shares / s) * s)), 1e-4)
    least = 1 - _UNLISTED - step * math.sqrt(len(shares))
    with np.errstate(all="ignore"):
        whole = values[stated].sum() / shares.sum()
        listed = shares.sum() + (values[~stated] / whole).sum()
        # The shares may be of all the accounts together.
        is_of_all = len(export.accounts) > 1 and abs(export.worth / whole - 1) < 1 - least
    return listed if listed < least and not is_of_all else 1.0


def check_bases(bases: Export, lots: np.ndarray, cash: list[Row], totals: list[Row]) -> None:
    """`bases` is the export with each row's basis for its value."""
    if not bases.origin.format.check_totals:
        return
    is_off_scale = bases.columns["basis_off_scale"][lots] & (bases.columns["place"][lots] >= 0)
    for row in bases.rows(lots[is_off_scale][:1]):
        raise bases.origin.error(
            f"the basis of {row.basis:,.2f} seems to be a hundred times off, as from a cost in "
            "pence or percent. Give each lot's total, in the currency of the cash, under `basis`.",
            line=row.line,
            setting=UNCHECKED,
        )
    stated, made = bases.columns["basis"][lots], abs(bases.columns["basis_by_share"][lots])
    # Fees and washed losses add to a basis, so only a wide gap proves one of the two wrong.
    fits = [abs(abs(stated) - made * scale) <= made * scale / 2 for scale in SCALES]
    fits.append(abs(abs(stated) - made) <= _FEES)
    for row in bases.rows(lots[~np.any(fits, axis=0) & np.isfinite(made)][:1]):
        raise bases.origin.error(
            f"the basis of {row.basis:,.2f} is far from its shares times their cost. Correct it.",
            line=row.line,
            setting=UNCHECKED,
        )
    if totals := [t for t in totals if t.basis > 0 and not is_statistic(t.label)]:
        cash = [row._replace(value=value_of(row)[0] * (row.basis != 0)) for row in cash]
        _match_totals(bases, lots, cash, [t._replace(value=t.basis) for t in totals])


def _misvalued(export: Export, held: np.ndarray) -> InputError | None:
    wrong = held[export.columns["misvalued"][held] & (export.columns["place"][held] >= 0)]
    if not len(wrong):
        return None
    (row,) = export.rows(wrong[:1])
    price = "" if math.isnan(row.price) else f" at {row.price:,.6g}"
    return export.origin.error(
        f"{row.quantity:,.10g} of {quoted(row.label)}{price} cannot be worth {row.value:,.2f}. "
        "Correct the line.",
        line=row.line,
        setting=f'value_currency = "CODE", if values are in another currency, or {UNCHECKED}',
    )


def _match_totals(
    export: Export,
    held: np.ndarray,
    cash: Sequence[Row],
    totals: Sequence[Row],
    rated: Collection[str] = (),
) -> Checked:
    """Each total must be that of the rows between it and a heading or another total."""
    columns, money = export.columns, [value_of(row) for row in cash]
    lines = np.array([*columns["line"][held].tolist(), *(row.line for row in cash)])
    values = columns["value"][held]
    # What has no market data and no value in the export adds nothing to the export's total.
    values = np.where(np.isnan(values) & (columns["place"][held] < 0), 0, values)
    values = np.concatenate([values, [value for value, _ in money]])
    codes = np.array([*columns["value_currency"][held], *(code for _, code in money)], object)
    is_mixed = len({*codes[values != 0], *(t.value_currency for t in totals if t.value)} - {""}) > 1
    everything = values.sum()
    if is_mixed or math.isnan(everything):
        last = totals[-1]
        is_whole = len(totals) == 1 and is_total(last.label) and last.line > lines.max(initial=0)
        if is_mixed:
            # It may be that of one currency, of the positions alone, or of the bare numbers.
            own = codes == last.value_currency
            parts = np.array([everything, values[own].sum(), values[: len(held)].sum()])
            is_whole &= last.value_currency in rated and all(row.position >= 0 for row in cash)
            is_whole &= not np.isclose(parts, last.value, _SLACK).any()
        # The pre-trade check has the prices and the rates for a total of the whole account.
        return Checked(last) if is_whole else Checked(notes=(unchecked(export, totals),))
    rounding = len(values) * (0.005 if (values % 1).any() else 0.5)
    whole = None
    for total in totals:
        slack = rounding + _SLACK * abs(total.value)
        if abs(everything - total.value) <= slack:
            whole = total
            continue
        edges = {*columns["heading"][held].tolist(), *(t.line for t in totals), 0, math.inf}
        spans = ((lines > min(e, total.line)) & (lines < max(e, total.line)) for e in edges)
        # A subtotal may be of the positions, of the cash or of both.
        kinds = slice(len(held)), slice(len(held), None), slice(None)
        sums = [values[kind][span[kind]].sum() for span in spans for kind in kinds]
        sums += [export.worth] if len(export.accounts) > 1 else []
        if all(abs(found - total.value) > slack for found in sums):
            raise export.origin.error(
                f"it states a total of {total.value:,.2f}, and the rows that were read add up to "
                f"{everything:,.2f}. A row may be missing or repeated: export it again.",
                line=total.line,
                setting=UNCHECKED,
            )
    return Checked(whole, proved=whole is not None)
