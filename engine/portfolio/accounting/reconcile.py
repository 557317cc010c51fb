"""Joining a book to the market, and comparing it with the positions that are really held."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...model.inputs import listing
from ..market.closes import Closes
from .account import Account
from .book import Book, PendingOrders

CASH = "(cash)"

# Smaller relative differences from the broker's figures are not reported.
_LEAST_DIFFERENCE = 1e-9


def require_prices(account: Account, closes: Closes, row: int) -> None:
    unpriced = np.flatnonzero((account.quantities != 0) & (closes.marks[row] == 0))
    if len(unpriced):
        raise InputError(
            f"The portfolio holds {listing(closes.history.assets[i] for i in unpriced)}, with no "
            f"price on or before {closes.history.dates[row]}. Add prices, or start later."
        )


def within(book: Book, assets: Sequence[str]) -> Book:
    """The book without what has left the data."""
    known = set(assets)

    def kept(values: Mapping[str, float]) -> dict:
        return {asset: value for asset, value in values.items() if asset in known}

    return replace(
        book,
        quantities=kept(book.quantities),
        accrued=kept(book.accrued),
        pending=tuple(
            PendingOrders(o.wait, kept(o.quantities), kept(o.sides)) for o in book.pending
        ),
        optimum=book.optimum and kept(book.optimum),
    )


def differences(
    expected: Account, actual: Account, book: Book, assets: Sequence[str]
) -> Iterator[tuple[str, float, float]]:
    """(asset, book, actual) wherever they differ, also for what has left the data."""
    booked, real = (np.append(a.quantities, a.cash) for a in (expected, actual))
    differs = ~np.isclose(booked, real, rtol=_LEAST_DIFFERENCE, atol=_LEAST_DIFFERENCE)
    for asset in sorted(book.quantities.keys() - set(assets)):
        yield asset, book.quantities[asset], 0.0
    names = (*assets, CASH)
    yield from ((names[i], float(booked[i]), float(real[i])) for i in np.flatnonzero(differs))
