"""What a real account is taken to have sold between two exports."""

from types import SimpleNamespace

import numpy as np
import pytest

from trimtab.engine.portfolio.settings import TaxKeys
from trimtab.engine.portfolio.taxes.lots import Listed, Lot, TaxLots
from trimtab.engine.portfolio.taxes.real import carried_over
from trimtab.engine.portfolio.taxes.rules import TaxRules
from trimtab.engine.portfolio.taxes.storing import from_plain, to_plain, with_replaced
from trimtab.engine.portfolio.taxes.symbols import count_unseen_sales, renamed

DATES = np.busday_offset("2024-02-01", np.arange(40))
DAYS = DATES.astype(int).tolist()
RULES = TaxRules(TaxKeys(regime="us", short_rate=0.3), "A")


def holding(shares, cost):
    return TaxLots(RULES, 2024, {0: np.array([Lot(0, 0, shares, shares * cost)], float)})


def after(sold, listed, moves, split=1, suspect=(), arrived=()):
    """Of 200 shares that cost 95 and stood at 100. `moves` has the price from each row on."""
    marks, before = np.full((len(DAYS), 1), 100.0), holding(200, 95)
    for row, price in moves.items():
        marks[row:] = price
    marks[20:] /= split
    history = SimpleNamespace(dates=DATES, day=DAYS.__getitem__, priced=marks > 0)
    actions = SimpleNamespace(splits={20: {0: split}})
    closes = SimpleNamespace(history=history, marks=marks, actions=actions, observed=marks > 0)
    closes.observed[list(suspect)] = False
    before.listed = {0: Listed(DAYS[0], listed)} if listed else {}
    now = holding((200 - sold) * split, 95 / split)
    now.open[0] = np.vstack([*arrived, now.open[0]])
    return carried_over(before, now, set(before.listed), closes, 0, len(DAYS) - 1)


@pytest.mark.parametrize("split", [1, 2])
@pytest.mark.parametrize(
    ("sold", "listed", "moves", "counted", "bars"),
    [
        pytest.param(100, 100, {1: 102, 2: 110}, 700, False, id="filled higher"),
        pytest.param(100, 100, {1: 98}, 500, False, id="filled lower"),
        pytest.param(100, 100, {25: 90, 30: 100}, 500, False, id="a dip after the fill"),
        pytest.param(100, 10, {5: 110}, 10 * 5 + 90 * 15, False, id="more than was listed"),
        pytest.param(100, 10, {25: 90}, 10 * 5, True, id="more, at a loss and later"),
        pytest.param(100, 0, {25: 90, 30: 100}, 500, True, id="perhaps in a dip"),
    ],
)
def test_only_the_listed_shares_have_the_orders_date(sold, listed, moves, counted, bars, split):
    lots = after(sold, listed, moves, split)
    assert sum(lots.realized[2024]) == pytest.approx(counted)
    assert lots.lately_sold(DAYS[-1])[0] == bars
    assert not lots.listed


def test_a_book_that_kept_no_listed_sales_is_read():
    stored = to_plain(holding(200, 95))
    del stored["listed"], stored["unlisted"]
    assert from_plain(stored, RULES).of(0) == holding(200, 95).of(0)


@pytest.mark.parametrize(
    ("new", "is_priced", "listed", "moved"),
    [
        pytest.param((100, 5001.5), True, 0, True, id="the same lot"),
        pytest.param((80, 5001.5), True, 0, False, id="another fund for the same amount"),
        pytest.param((80, 5001.5), False, 100, False, id="beside one that was sold"),
        pytest.param((80, 5001.5), False, 0, True, id="a merger"),
        pytest.param((61, 3050.91), False, 39, True, id="after a sale"),
        pytest.param((100, 5800), False, 0, True, id="a new average cost"),
    ],
)
def test_a_change_of_symbol_is_told_from_a_sale(new, is_priced, listed, moved):
    before, now = (
        holding(100, 50.015),
        TaxLots(RULES, 2024, {1: np.array([Lot(0, 0, *new)], float)}),
    )
    before.listed = {0: Listed(0, listed)} if listed else {}
    assert renamed(before, now, np.array([is_priced, True])) == ({0: 1} if moved else {})


@pytest.mark.parametrize(("left", "counted"), [(60, 5000), (100, 3000)])
def test_a_redo_counts_each_listed_sale_of_an_absent_asset_once(left, counted):
    base, redone = holding(100, 50), holding(left, 50)
    base.listed, redone.listed = {0: Listed(DAYS[0], 40, 2000)}, {0: Listed(DAYS[5], 60, 3000)}
    others = TaxRules(RULES.settings, "B")
    before = from_plain(with_replaced(to_plain(base), [to_plain(redone)]), others)
    count_unseen_sales(lots := before.copy(), before)
    assert sum(lots.realized[2024]) == counted


def test_a_suspect_close_prices_no_sale():
    lots = after(100, 100, {1: 1000, 2: 100, 25: 10, 26: 100}, suspect=[1, 25])
    assert sum(lots.realized[2024]) == 500 and not lots.lately_sold(DAYS[-1])[0]


@pytest.mark.parametrize(
    ("arrives", "listed", "counted"),
    [((100, 1000), 100, 500), ((100, 19_000), 100, 500), ((50, 500), 0, 500), ((100, 9500), 0, 0)],
)
def test_a_lot_that_is_transferred_in_hides_no_sale(arrives, listed, counted):
    """The last has only a new date."""
    lots = after(100, listed, {}, arrived=[Lot(-900, -900, *arrives)])
    assert sum(lots.realized.get(2024, ())) == counted
