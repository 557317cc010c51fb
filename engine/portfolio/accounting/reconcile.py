"""Bringing a book into line with the world: restated prices, and the positions really held."""

import numpy as np

from ..._types import Floats
from ...errors import InputError
from ...model.inputs import listing
from ..market.closes import Closes
from .account import Account
from .book import Book

CASH = "(cash)"

# Smaller changes to a stored price are the vendor's rounding.
_LEAST_RESTATEMENT = 1e-6
# Smaller relative differences from the broker's figures are not reported.
_LEAST_DIFFERENCE = 1e-9


def restatements(book: Book, closes: Closes, row: int) -> Floats:
    """Per asset, the factor by which its price history has been divided since `book` was saved.

    Vendors rescale all earlier prices after a split or a dividend, and the shares held must be
    rescaled with them. A correction changes one price and not the one before: its factor is 1.
    """
    assets = closes.history.assets
    stored = np.array([book.marks.get(asset, (0.0, 0.0)) for asset in assets]).T
    current = closes.marks[[max(row - 1, 0), row]]
    known = (stored > 0).all(axis=0) & (current > 0).all(axis=0)
    before, last = np.divide(stored, current, out=np.ones_like(stored), where=known)
    change = abs(last - 1)
    return np.where((change > _LEAST_RESTATEMENT) & (abs(before - last) < change / 2), last, 1.0)


def require_prices(account: Account, closes: Closes, row: int) -> None:
    unpriced = np.flatnonzero((account.quantities != 0) & (closes.marks[row] == 0))
    if len(unpriced):
        raise InputError(
            f"The portfolio holds {listing(closes.history.assets[i] for i in unpriced)}, with no "
            f"price on or before {closes.history.dates[row]}. Add prices, or start later."
        )


def reconcile(
    account: Account, positions: Book, closes: Closes, row: int
) -> tuple[float, list[tuple[str, float, float]]]:
    """Replace the holdings by `positions`, and drop the orders in flight.

    Returns the change in value, and (asset, book, actual) for each difference.
    """
    assets, marks = closes.history.assets, closes.marks[row]
    actual = Account.from_book(positions, assets)
    require_prices(actual, closes, row)
    booked, real = (np.append(a.quantities, a.cash) for a in (account, actual))
    differs = ~np.isclose(booked, real, rtol=_LEAST_DIFFERENCE, atol=_LEAST_DIFFERENCE)
    names = (*assets, CASH)
    differences = [(names[i], float(booked[i]), float(real[i])) for i in np.flatnonzero(differs)]
    change = actual.value(marks) - account.value(marks)
    account.cash, account.quantities = actual.cash, actual.quantities
    account.accrued, account.pending = actual.accrued, []
    return change, differences
