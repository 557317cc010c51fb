"""What a column of costs is for, and what the rest of its table says against that."""

import re
from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from ....engine.errors import InputError
from .. import vocabulary
from ..files.table import Table
from ..joining import Universe
from ..values.numbers import read_numbers

PER_SHARE = re.compile(
    r"(?:\b(?:per|pro|je|an?|one|each) |/ ?)(?:sh|unit|stück)|\((?:each|share|unit|stück)\)",
    re.IGNORECASE,
)
_OF_SHARES = re.compile(r"(?<!all )(?<!total )(?:share|unit|stück)", re.IGNORECASE)
_IN_HUNDREDTHS = re.compile(r"\(p\)|\b(?:pence|cents|percent)\b|%", re.IGNORECASE)
_SAYS_FOR_WHAT = re.compile(r"^basis\b|total|share|unit|stück|/ ?sh|each|kurs", re.IGNORECASE)
# With fewer, a lot that has risen well is worth its basis for each share.
_MANY_SHARES = 20
# Below this, a lot's value fits a cost for one share about as well as a cost for all.
_FEW_SHARES = 5
# Few lots have risen or fallen by this factor.
ODD_COST = 20
_A_COST = re.compile(r"(?!.*(?:gain|loss|%)).*(?:cost|basis|paid|invested)", re.IGNORECASE)
_ADJUSTED = re.compile(r"(?<!un)adjusted|\badj\b\.? *[a-z]", re.IGNORECASE)
CURRENT = re.compile(r"\((?:current|today|now|end|adj)", re.IGNORECASE)


def is_off_scale(columns: Mapping[str, np.ndarray], header: str) -> np.ndarray:
    """Whether a basis seems to be in pence or percent, by its header or by its row's price."""
    with np.errstate(all="ignore"):
        quoted = np.log10(np.abs(columns["quantity"] * columns["price"] / columns["value"]))
        paid = np.log10(np.abs(columns["basis"] / columns["value"]))
        like_price = (np.abs(np.abs(quoted) - 2) < 0.1) & (np.abs(paid - quoted) < 1)
    like_price &= columns["currency"] == columns["value_currency"]
    is_named = (columns["currency"] == "GBX") | (columns["basis_currency"] == "GBX")
    return (like_price | bool(_IN_HUNDREDTHS.search(header))) & ~is_named


def off_by_shares(
    table: Table, stating: int, columns: Mapping[str, np.ndarray], prices: Mapping[str, float]
) -> dict[int, InputError]:
    """`Cost basis` may be for one share, and `Purchase price` for all. The lots' values tell.

    Args:
        prices: The market's, for a table that has none.
    """
    name, shares = table.names[stating], np.abs(columns["quantity"])
    worth = np.where(np.isnan(columns["value"]), shares * columns["price"], columns["value"])
    if is_bare := np.isnan(worth).all():
        worth = shares * np.array([prices.get(asset, np.nan) for asset in columns["asset"]])
    is_valued = (worth > 0) & (columns["basis"] > 0) & ~columns["basis_off_scale"]
    rows = np.flatnonzero((shares >= _FEW_SHARES) & is_valued)
    is_stated = _SAYS_FOR_WHAT.search(name) or not table.origin.format.check_totals
    is_twice = table.find_all(vocabulary.BASIS) and table.find_all(vocabulary.COST_PER_SHARE)
    if is_stated or is_twice or not len(rows):
        return {}
    paid = np.log(columns["basis"][rows] / worth[rows])
    paid *= -1 if stating in table.find_all(vocabulary.BASIS) else 1
    # One lot may have risen by any factor. Lots do not all rise by their numbers of shares.
    sizes = shares[rows]
    misses = np.abs(paid - np.log(sizes))
    is_varied = sizes.max() >= max(_MANY_SHARES, 3 * sizes.min())
    all_fit = is_varied and np.median(misses) < np.log(2)
    # A table with no values is typed, and not a broker's.
    are_odd = is_bare and len(set(columns["asset"][rows])) > 1 and (paid > np.log(ODD_COST)).all()
    if not ((misses < np.abs(paid)).all() and (all_fit or are_odd)):
        return {}
    return {
        row: table.origin.error(
            f"by the lots' values, {table.title(stating)} could be for one share or for all. Name "
            "it basis if it is each lot's total, or cost per share.",
            line=int(table.lines[row]),
        )
        for row in rows.tolist()
    }


def other_costs(
    table: Table, stating: int, columns: Mapping[str, np.ndarray], universe: Universe
) -> dict[int, InputError]:
    """Another column may adjust the basis, or show that it is that of one share."""
    others = [c for c, name in enumerate(table.names) if c != stating and _A_COST.match(name)]
    basis, shares = np.abs(columns["basis"]), np.abs(columns["quantity"])
    faults = {}
    for other, cost in zip(others, np.abs(read_numbers(table, others, faults={})).T, strict=True):
        stated = (cost > 0) & (basis > 0) & (shares > 0)
        # A cost per share is rounded to cents.
        gap = np.fmin(np.abs(cost - basis), np.abs(cost * shares - basis))
        differs = stated & (gap > 0.01 * shares + 0.005 * basis)
        adjusts = _ADJUSTED.search(table.names[other]) and not CURRENT.search(table.names[stating])
        adjusts = adjusts and not _ADJUSTED.search(table.names[stating])
        is_total = np.isclose(cost, basis * shares, 0.05) & (np.abs(shares - 1) > 0.2)
        if adjusts or 2 * is_total[stated].sum() > stated.sum():
            for row in np.flatnonzero(differs).tolist():
                if columns["asset"][row] in universe.known:
                    faults[row] = table.origin.error(
                        f"{table.title(stating)} and {table.title(other)} give different costs. "
                        "Keep the one that counts for tax, and name it basis if it is each lot's "
                        "total, or cost per share.",
                        line=int(table.lines[row]),
                    )
    return faults


def is_per_share(table: Table, basis: int) -> bool:
    """Whether a basis is qualified as that of one share."""
    name = table.names[basis]
    if _OF_SHARES.search(name) and not PER_SHARE.search(name):
        raise table.origin.error(
            f"{table.title(basis)} could be for one share or for all. Name it basis if it is each "
            "lot's total, or cost per share."
        )
    return bool(PER_SHARE.search(name))


def rough_basis(table: Table, quantities: np.ndarray) -> np.ndarray:
    """Where no tax needs it, a basis only tells rows apart, so one that is unclear is NaN."""
    totals = table.find_all(vocabulary.BASIS)
    for column in (totals or table.find_all(vocabulary.COST_PER_SHARE))[:1]:
        with suppress(InputError):
            is_each = not totals or is_per_share(table, column)
            return read_numbers(table, [column], faults={})[:, 0] * (quantities if is_each else 1)
    return np.full(len(quantities), np.nan)


def repeated_days(
    table: Table, date: int, columns: Mapping[str, np.ndarray]
) -> dict[int, InputError]:
    """Under a bare `Date`, the same shares at the same cost on two days may be one holding."""
    rows = pd.DataFrame(
        {n: columns[n] for n in ("account", "asset", "quantity", "basis", "acquired")}
    )
    # Units at par cost the same on any day.
    is_lot = (rows["basis"] > 0) & (rows["basis"] != rows["quantity"]) & (columns["lot"] != "")
    rows = rows.loc[is_lot].drop_duplicates()
    return {
        row: table.origin.error(
            f"{columns['label'][row]!r} has the same shares and cost on two dates, so the file may "
            f"hold the positions of several days. Keep the last day's, or name {table.title(date)} "
            "acquired if these are lots.",
            line=int(table.lines[row]),
        )
        for row in rows.index[rows.drop(columns="acquired").duplicated()].tolist()
    }
