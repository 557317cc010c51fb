"""The rules for lots, on cases with known answers."""

import numpy as np
import pandas as pd
import pytest

from tests.support.markets import daily, fixed, simulate
from trimtab.engine.portfolio import Strategy
from trimtab.engine.portfolio.taxes.lots import TaxLots
from trimtab.engine.portfolio.taxes.queue import trade
from trimtab.engine.portfolio.taxes.rules import TaxRules, is_long_term, tax_years
from trimtab.engine.portfolio.taxes.tables import gains_frame, open_lots_frame


def day(text):
    return int(np.datetime64(text).astype(int))


def settings(**keys):
    return Strategy.of(tax={"regime": "us", "short_rate": 0.4, "long_rate": 0.2} | keys).tax


def booked(*trades, **keys):
    """Each trade is a date, signed shares and their total, and optionally the asset B."""
    lots, marks = TaxLots(TaxRules(settings(**keys), "AB"), 2000, {}), np.ones(2)
    for date, shares, total, *other in trades:
        column = len(other)
        marks[column] = total / abs(shares)
        amounts = np.array([np.sign(shares) * total], float)
        trade(lots, day(date), np.array([column]), np.array([float(shares)]), amounts, marks)
    lots.wash(day(trades[-1][0]) + 40, marks, [0, 1])
    return gains_frame(lots.sales, "AB"), open_lots_frame(lots, 0)


@pytest.mark.parametrize(("again", "washed"), [("2024-03-31", 250), ("2024-04-01", 0)])
def test_a_purchase_within_thirty_days_takes_over_the_loss_and_the_holding_period(again, washed):
    gains, lots = booked(("2024-01-02", 100, 1000), ("2024-03-01", -100, 750), (again, 100, 800))
    assert gains[["disallowed", "gain"]].to_numpy().tolist() == [[washed, washed - 250]]
    assert lots["basis"].tolist() == [800 + washed]
    assert lots["acquired"][0] == pd.Timestamp(again) - pd.Timedelta(days=59 * bool(washed))


def test_earlier_purchases_wash_a_loss_share_for_share():
    buys = ("2023-09-20", 100, 5000), ("2023-12-13", 50, 2750), ("2023-12-20", 25, 1125)
    lots, marks = TaxLots(TaxRules(settings(), "A"), 2023, {}), np.ones(1)
    for date, shares, total in buys:
        lots.buy(day(date), 0, shares, total)
    lots.sell(day("2024-01-03"), 0, [(0, 100)], 40.0)
    lots.wash(day("2024-01-03"), marks, [0])
    assert gains_frame(lots.sales, "A")[["disallowed", "gain"]].to_numpy().tolist() == [[750, -250]]
    assert open_lots_frame(lots, 0)["basis"].tolist() == [3250, 1375]


def test_replacements_are_matched_in_the_order_of_purchase():
    again = [(f"2024-03-0{n}", 50, 2000) for n in (4, 5, 6, 7)]
    _, lots = booked(("2024-01-02", 100, 5000), ("2024-03-01", -100, 4000), *again)
    assert lots["basis"].tolist() == [2500, 2500, 2000, 2000]


def test_only_the_lot_at_a_loss_is_washed():
    buys = [(f"2023-0{n}-02", 100, 100 * price) for n, price in ((1, 158), (2, 100), (3, 95))]
    gains, _ = booked(*buys, ("2023-08-01", -300, 37_500), ("2023-08-15", 250, 31_250))
    assert gains[["disallowed", "gain"]].to_numpy().tolist() == [[3300, 0], [0, 2500], [0, 3000]]


def test_a_purchase_in_a_related_account_destroys_the_loss():
    related = pd.DataFrame({"date": ["2024-03-10"], "symbol": ["A"], "quantity": [60]})
    gains, lots = booked(("2024-01-02", 200, 2000), ("2024-03-01", -100, 750), related=related)
    assert (gains["disallowed"].tolist(), lots["basis"].tolist()) == ([150], [1000])


def test_an_identical_asset_replaces_value_for_value():
    trades = ("2024-01-02", 100, 1000), ("2024-03-01", -100, 750), ("2024-03-05", 5, 375, "B")
    gains, lots = booked(*trades, identical=[["A", "B"]])
    assert (gains["disallowed"].tolist(), lots["basis"].tolist()) == ([125], [500])


@pytest.mark.parametrize(
    ("bought", "sold", "is_long"),
    [
        ("2023-06-15", "2024-06-15", False),
        ("2023-06-15", "2024-06-17", True),
        ("2015-02-28", "2016-02-29", False),
        ("2015-02-28", "2016-03-01", True),
        ("2016-02-28", "2017-02-28", False),
        ("2016-02-29", "2017-03-01", True),
    ],
)
def test_the_long_term_is_more_than_a_year(bought, sold, is_long):
    assert is_long_term(day(bought), day(sold)) == is_long


@pytest.mark.parametrize(
    ("regime", "basis"), [("us", 2000), ("fifo", 1000), ("average_cost", 1500)]
)
def test_each_regime_picks_its_basis(regime, basis):
    trades = ("2024-01-02", 100, 1000), ("2024-02-02", 100, 2000), ("2024-06-03", -100, 2500)
    gains, lots = booked(*trades, regime=regime)
    assert (gains["basis"].tolist(), lots["basis"].tolist()) == ([basis], [3000 - basis])


def test_losses_are_netted_deducted_and_carried_by_their_term():
    first, second = tax_years(
        {2023: (-4000, -6000), 2024: (9000, 1000)}, range(2023, 2025), settings()
    )
    assert (first.deducted, first.carried_short, first.carried_long) == (3000, 1000, 6000)
    assert first.tax == pytest.approx(-1200)
    assert (second.tax, second.carried_long) == (pytest.approx(0.4 * 3000), 0)
    (other,) = tax_years({2023: (-4000, 0)}, range(2023, 2024), settings(regime="fifo"))
    assert (other.tax, other.carried_short) == (0, 4000)


def test_the_rounding_of_a_split_is_no_purchase():
    run = simulate(
        daily(A=[33.33, 33.33, 33.34]),
        traded=daily(A=[100, 100, 33.34]),
        objective=fixed(A=1),
        rebalance={"lag": 0},
        tax={"regime": "us", "short_rate": 0.4},
    )
    assert run.actions[["split", "dividend"]].to_numpy().tolist() == [[3, 0]]
    assert run.tax_lots["quantity"].tolist() == [pytest.approx(run.book.quantities["A"])]
