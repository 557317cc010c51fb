"""What a real account is taken to have sold between two exports."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from trimtab.engine import InputError
from trimtab.engine.portfolio.settings import TaxKeys
from trimtab.engine.portfolio.taxes.listing import note_listed_buys, require_the_exports_year
from trimtab.engine.portfolio.taxes.lots import Listed, Lot, TaxLots
from trimtab.engine.portfolio.taxes.prices import SharePrices
from trimtab.engine.portfolio.taxes.real import carried_over, with_purchase_days
from trimtab.engine.portfolio.taxes.rules import TaxRules
from trimtab.engine.portfolio.taxes.storing import from_plain, to_plain, with_replaced
from trimtab.engine.portfolio.taxes.symbols import count_unseen_sales, renamed, under_new_symbols

DATES = np.busday_offset("2024-02-01", np.arange(40))
DAYS = DATES.astype(int).tolist()
RULES = TaxRules(TaxKeys(regime="us", short_rate=0.3), "A")


def holding(shares, cost):
    return TaxLots(RULES, 2024, {0: np.array([Lot(0, 0, shares, shares * cost)], float)})


def closes_with(marks, split=1):
    history = SimpleNamespace(dates=DATES, day=DAYS.__getitem__, priced=marks > 0)
    actions = SimpleNamespace(splits={20: {0: split}})
    return SimpleNamespace(history=history, marks=marks, actions=actions, observed=marks > 0)


def after(sold, listed, moves, split=1, suspect=(), arrived=(), last=39):
    """Of 200 shares that cost 95 and stood at 100. `moves` has the price from each row on."""
    marks, before = np.full((len(DAYS), 1), 100.0), holding(200, 95)
    for row, price in moves.items():
        marks[row:] = price
    marks[20:] /= split
    closes = closes_with(marks, split)
    closes.observed[list(suspect)] = False
    before.listed = {0: Listed(DAYS[0], listed)} if listed else {}
    now = holding((200 - sold) * split, 95 / split)
    now.open[0] = np.vstack([*arrived, now.open[0]])
    return carried_over(before, now, set(before.listed), closes, 0, last)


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


@pytest.mark.parametrize(
    ("listed_on", "exported", "sold_by"),
    [
        pytest.param(0, DAYS[3], 3, id="an export that is later than the prices"),
        pytest.param(10, None, 11, id="a redo on an earlier date"),
    ],
)
def test_the_bar_on_buying_runs_from_the_last_day_of_the_sale(listed_on, exported, sold_by):
    before, closes = holding(200, 120), closes_with(np.full((len(DAYS), 1), 100.0))
    before.listed = {0: Listed(DAYS[listed_on], 100)}
    lots = carried_over(before, holding(100, 120), {0}, closes, 0, 0, exported)
    assert [lots.lately_sold(DAYS[sold_by] + days)[0] for days in (29, 30)] == [True, False]


def test_a_gain_counts_in_the_year_that_the_exports_date_shows():
    before, closes = holding(200, 95), closes_with(np.full((len(DAYS), 1), 100.0))
    next_year = DAYS[0] + 365
    unlisted = carried_over(before, holding(100, 95), (), closes, 0, 1, next_year)
    before.listed = {0: Listed(DAYS[0], 100)}
    waiting = carried_over(before, holding(200, 95), {0}, closes, 0, 1, next_year)
    listed = carried_over(waiting, holding(100, 95), (), closes, 1, 2)
    assert unlisted.realized == listed.realized == {2025: (0, 500)}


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
    ("moves", "suspect", "counted", "bars"),
    [
        pytest.param({1: 300}, range(1, 6), 20_500, False, id="a jump that lasts"),
        pytest.param({1: 45, 6: 60, 20: 100}, range(1, 6), 500, True, id="a fall that lasts"),
    ],
)
def test_a_suspect_close_that_proves_true_counts(moves, suspect, counted, bars):
    lots = after(100, 100, moves, suspect=suspect, last=19)
    assert sum(lots.realized[2024]) == counted and lots.lately_sold(DAYS[19])[0] == bars


@pytest.mark.parametrize(
    ("arrives", "listed", "counted"),
    [
        pytest.param([(-900, 100, 1000)], 100, 500, id="a transfer beside a listed sale"),
        pytest.param([(-900, 80, 19_000)], 120, 500, id="beside a part of it"),
        pytest.param([(-900, 50, 500)], 0, 500, id="beside another sale"),
        pytest.param([(-900, 100, 9500)], 0, 0, id="a new date"),
        pytest.param([(DAYS[3], 100, 9500)], 0, 0, id="a later date"),
        pytest.param([(DAYS[3], 100, 9900)], 0, 500, id="bought back"),
        pytest.param([(-900, 100, 9500), (-5, 1, 99)], 0, 0, id="and a lot that was posted late"),
    ],
)
def test_a_transfer_hides_no_sale_and_a_new_date_makes_none(arrives, listed, counted):
    lots = after(100, listed, {}, arrived=[Lot(day, day, *lot) for day, *lot in arrives])
    assert sum(lots.realized.get(2024, ())) == counted


def test_a_merger_into_what_is_held_keeps_the_lots_of_both():
    own, merged = [Lot(5, 5, 10, 900)], [Lot(0, 0, 200, 4000)]
    rules = TaxRules(RULES.settings, "AB")
    before = TaxLots(rules, 2024, {0: np.array(merged, float), 1: np.array(own, float)})
    now = TaxLots(rules, 2024, {1: np.array(merged + own, float)})
    moved = under_new_symbols(before, renamed(before, now, np.array([False, True])), now)
    assert moved.open.keys() == {1} and moved.of(1) == now.of(1)


@pytest.mark.parametrize("ratio", [0.5, 2])
@pytest.mark.parametrize("untouched", [0, 1])
@pytest.mark.parametrize("is_held", [False, True])
def test_a_merger_at_a_ratio_leaves_a_listed_sale_its_gain(ratio, untouched, is_held):
    def lots(shares, ratio):
        return [Lot(0, 0, shares * ratio, shares * 50), *[Lot(1, 1, 100 * ratio, 2000)] * untouched]

    rules, marks = TaxRules(RULES.settings, "AZ"), np.full((len(DAYS), 2), [100, 100 / ratio])
    before = TaxLots(rules, 2024, {0: np.array(lots(100, 1), float)})
    before.listed, merged = {0: Listed(DAYS[0], 40, 2000, 100)}, lots(60, ratio)
    marks[10:, 0] = 0
    if is_held:
        before.open[1] = np.array([Lot(5, 5, 10, 0)], float)
        before.listed[1] = Listed(DAYS[0], 10, 1000 / ratio, 100 / ratio)
    else:
        marks[:10, 1] = 0
    now = TaxLots(rules, 2024, {1: np.array(merged, float)})
    found = carried_over(before, now, set(before.listed), closes_with(marks), 0, 39)
    assert sum(found.realized[2024]) == 2000 + is_held * 1000 / ratio and not found.unlisted


def test_a_pool_that_is_dated_by_its_last_purchase_is_not_sold_by_one():
    rules = TaxRules(TaxKeys(regime="average_cost", short_rate=0.3), "A")
    before, now = (
        TaxLots(rules, 2024, {0: np.array([Lot(day, day, shares, 50 * shares)], float)})
        for day, shares in ((0, 100), (DAYS[3], 110))
    )
    closes = closes_with(np.full((len(DAYS), 1), 100.0))
    assert not carried_over(before, now, set(), closes, 0, 39).realized


def counted_after(before, *exports, price=100.0):
    closes = closes_with(np.full((len(DAYS), 1), price))
    for row, now in enumerate(exports):
        before = carried_over(before, now, set(before.listed), closes, 5 * row, 5 * row + 5)
        before = from_plain(to_plain(before), before.rules)
    return before, sum(before.realized.get(2024, ()))


@pytest.mark.parametrize(
    ("shares", "basis", "gain"),
    [(360, 21_000, 5000), (400, 25_000, 5000), (460, 26_000, 0), (410, 23_500, 2500)],
)
def test_a_purchase_in_a_pool_hides_no_listed_sale(shares, basis, gain):
    rules = TaxRules(TaxKeys(regime="average_cost", short_rate=0.3), "A")
    before, now = holding(400, 50), holding(shares, basis / shares)
    before.rules = now.rules = rules
    before.listed = {0: Listed(DAYS[0], 100, 5000, 100)}
    assert counted_after(before, now)[1] == pytest.approx(gain, abs=1e-6)


@pytest.mark.parametrize(
    ("sold", "ratio", "corrected"),
    [
        (100, 1.05, 1),
        (100, 1.3, 1),
        (40, 1.15, 1),
        (0, 1.15, 1),
        (0, 1, 0.98),
        (100, 1, 0.98),
        (40, 1.01, 1),
    ],
)
def test_a_stock_dividend_hides_no_listed_sale_and_a_new_basis_is_none(sold, ratio, corrected):
    before, now = holding(2000, 50), holding((2000 - sold) * ratio, 50 / ratio * corrected)
    before.listed = {0: Listed(DAYS[0], 100, 5000, 100)}
    assert counted_after(before, now, price=100 / ratio)[1] == pytest.approx(50 * sold, abs=1e-6)


def test_a_loss_counts_once_though_an_old_export_came_between():
    lots, counts = holding(200, 180), []
    for shares in (100, 200, 100):
        lots.listed = {0: Listed(DAYS[0], 100)} if shares == 100 else {}
        lots, count = counted_after(lots, holding(shares, 180))
        counts.append(count)
    assert counts == [-8000, 0, -8000]


def with_lots(*lots):
    return TaxLots(RULES, 2024, {0: np.array([Lot(day, day, *lot) for day, *lot in lots], float)})


@pytest.mark.parametrize(
    ("old", "new", "gain"),
    [
        ([(0, 100, 9000), (0, 100, 5000)], [(0, 100, 5000)], 1000),
        ([(0, 1000, 80_000)], [(0, 900, 0.95 * 72_000)], 2000),
    ],
)
def test_a_part_of_an_order_is_no_stock_dividend(old, new, gain):
    before = with_lots(*old)
    before.listed = {0: Listed(DAYS[0], 200, 6000, 100)}
    assert counted_after(before, with_lots(*new))[1] == pytest.approx(gain)


@pytest.mark.parametrize(
    ("seen", "buys", "is_recent"), [(True, 0, True), (False, 1, True), (False, 0, False)]
)
def test_a_purchase_that_is_dated_back_stays_recent(seen, buys, is_recent):
    lots = with_lots((0, 100, 12_000), *[(DAYS[1], 99, 9900)] * seen)
    lots.buying = {"A": DAYS[0]} if buys else {}
    for row in (2, 10):
        export = with_lots((0, 100, 12_000), (DAYS[1] - 120, 99, 10_100))
        lots = with_purchase_days(export, lots, DAYS[row])
        assert [lots.lately_bought(DAYS[i])[0] for i in (12, 30)] == [is_recent, False]


@pytest.mark.parametrize(("is_halted", "session"), [(False, "2024-02-19"), (True, "2024-02-09")])
def test_orders_fill_after_a_long_closure_of_the_market(is_halted, session):
    closes, is_shut = closes_with(np.ones((len(DAYS), 1))), slice(6, 12)
    closes.observed[is_shut] = not is_halted
    closes.history.dates = DATES if is_halted else np.delete(DATES, is_shut)
    assert SharePrices(closes, 0, 20).session(DAYS[5]) == np.datetime64(session).astype(int)


def test_a_purchase_in_an_older_lot_is_recent_from_the_day_of_its_fill():
    note_listed_buys(before := holding(100, 120), np.array([0]), DAYS[1])
    # A run on the unchanged export comes between.
    before, _ = counted_after(before, holding(100, 120))
    lots = with_purchase_days(holding(199, 110), before, DAYS[5])
    assert [lots.lately_bought(DAYS[2] + days)[0] for days in (30, 31)] == [True, False]


def test_an_order_that_an_export_shows_open_is_no_earlier_whatever_else_has_changed():
    before, closes = holding(200, 50), closes_with(np.full((len(DAYS), 1), 100.0))
    before.listed = {0: Listed(DAYS[0], 100)}
    now = with_lots((0, 200, 10_000), (DAYS[2], 1, 100))
    assert carried_over(before, now, {0}, closes, 0, 2, DAYS[3]).listed[0].day == DAYS[3] - 1


@pytest.mark.parametrize(
    "rows", [[(50, 4000), (100, 9000)], [(150, 13_000)], [(40, 3600)], [(100, 9000)]]
)
def test_a_merger_is_seen_though_both_were_bought_on_one_day(rows):
    rules = TaxRules(RULES.settings, "AB")
    own = {0: holding(100, 90).open[0], 1: holding(50, 80).open[0]}
    now = TaxLots(rules, 2024, {1: with_lots(*((0, *row) for row in rows)).open[0]})
    moves = renamed(TaxLots(rules, 2024, own), now, np.array([False, True]))
    assert moves == ({0: 1} if rows[-1][0] >= 100 else {})


@pytest.mark.parametrize(("ahead", "is_barred"), [(35, True), (36, False), (-31, False)])
def test_a_planned_loss_bars_a_purchase_that_would_fill_too_near_it(ahead, is_barred):
    planned = pd.DataFrame({"asset": ["A"], "date": [DATES[0] + ahead], "quantity": [-1]})
    rules = TaxRules(TaxKeys(regime="us", short_rate=0.3, related=planned), "A")
    assert TaxLots(rules, 2024, {}).lately_sold(DAYS[0])[0] == is_barred


def test_a_loss_is_taken_back_though_its_lot_shares_a_date():
    both = (0, 100, 12_000), (0, 100, 20_000)
    before = with_lots(*both)
    before.listed = {0: Listed(DAYS[0], 100)}
    lots, count = counted_after(before, with_lots(both[0]))
    assert (count, counted_after(lots, with_lots(*both))[1]) == (-10_000, 0)


def test_an_export_of_the_years_last_weekend_spends_no_budget_of_that_year():
    lots = TaxLots(TaxRules(TaxKeys(regime="us", short_rate=0.3, gain_budget=1), "A"), 2023, {})
    friday = int(np.datetime64("2023-12-29").astype(int))
    require_the_exports_year(lots, friday, friday)
    with pytest.raises(InputError, match="budget of 2023"):
        require_the_exports_year(lots, friday, friday + 1)


@pytest.mark.parametrize("ex_row", [1, 3])
def test_a_stock_dividend_that_the_prices_lack_adds_no_gain_to_a_sale(ex_row):
    before, marks = holding(2000, 50), np.full((len(DAYS), 1), 100.0)
    before.listed, marks[ex_row:] = {0: Listed(DAYS[0], 100, 5000, 100)}, 100 / 1.05
    lots = carried_over(before, holding(1995, 50 / 1.05), {0}, closes_with(marks), 0, 5)
    assert sum(lots.realized[2024]) == pytest.approx(5000)


@pytest.mark.parametrize("seen", [False, True])
def test_a_purchase_that_is_dated_back_and_renamed_stays_recent(seen):
    before = with_lots((0, 100, 12_000), *[(DAYS[1], 99, 9900)] * seen)
    before.rules, before.buying = TaxRules(RULES.settings, "AZ"), {} if seen else {"A": DAYS[2]}
    export = with_lots((0, 100, 12_000), (DAYS[1] - 120, 99, 10_100)).open[0]
    marks = np.full((len(DAYS), 2), 100.0)
    marks[5:, 0] = 0
    now = TaxLots(before.rules, 2024, {1: export})
    lots = carried_over(before, now, (), closes_with(marks), 2, 10)
    assert [lots.lately_bought(DAYS[i])[1] for i in (12, 30)] == [True, False]
