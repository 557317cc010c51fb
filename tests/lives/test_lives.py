"""Seeded accounts, driven date after date through a faulty vendor and an independent broker."""

import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tests.lives.broker import Broker
from tests.lives.desks import ByCommand, InMemory
from tests.lives.world import ASSETS, ROWS, WARM_UP, world
from tests.support.lot_ledger import assert_same_gains, gains_of

# Lives in one world share its market gate.
LIVES_A_WORLD = 20
FIRST, LIVES = (
    int(os.environ.get(f"TRIMTAB_{key}", n)) for key, n in (("FIRST_LIFE", 0), ("LIVES", 200))
)
NO_SALES = pd.DataFrame({"asset": [], "acquired": pd.DatetimeIndex([]), "quantity": []})


def random_settings(random):
    targets = dict(zip(ASSETS, random.dirichlet([3] * len(ASSETS)).tolist(), strict=True))
    band = {"tolerance": 0.03, "rebalance_to": str(random.choice(["edge", "target"]))}
    objectives = [
        {"kind": "fixed_weights", "benchmark": targets},
        {"kind": "fixed_weights", "benchmark": targets, **band},
        {"kind": "min_variance", "risk_aversion": 200},
        {"kind": "mean_variance", "risk_aversion": 30},
    ]
    limits = [{}, {"max_weight": 0.5}, {"min_cash": 0.02, "max_cash": 0.1}, {"do_not_sell": ["B"]}]
    bps = float(random.choice([0, 10, 50]))
    return {
        "estimate": {"window": WARM_UP - 1},
        "objective": objectives[random.integers(4)],
        "constraints": {"min_weight": 0} | limits[random.integers(4)],
        "costs": {"buy_bps": bps, "sell_bps": bps, "fee": float(random.choice([0, 0, 1]))},
        "portfolio": {"lot_size": int(random.integers(2)), "cash": 50_000},
        "rebalance": {"every": "week", "lag": int(random.integers(3)), "on_infeasible": "hold"},
        "contracts": {"severity": {"unchanged_export": "block"}},
    }


def random_taxes(random):
    regime = str(random.choice(["us", "us", "fifo", "average_cost"]))
    harvest = {"min_loss": 0.01} if random.random() < 0.6 else {}
    return {"regime": regime, "short_rate": 0.37, "long_rate": 0.2, **harvest}


def broker_for(market, settings, shares):
    costs, is_whole = settings["costs"], bool(settings["portfolio"]["lot_size"])
    return Broker(market, WARM_UP, 50_000.0, shares, is_whole, costs["buy_bps"], costs["fee"])


def listed(day):
    orders = day.tables["orders"]
    return list(zip(orders["asset"], orders["quantity"], orders["price"], strict=True))


def live_for_real(market, settings, make_desk, random):
    tax = {"tax": settings["tax"] | {"lots": "lots.csv"}} if "tax" in settings else {}
    desk = make_desk(settings | {"book": {"positions": "held.csv"}} | tax)
    broker = broker_for(market, settings, random.integers(0, 200, len(ASSETS)))
    has_prices, has_date = random.random(2) < (0.7, 0.3)
    on_file, passed, placed, passed_on = None, 0, False, 0
    for row in market.days:
        broker.advance(row)
        broker.cash += random.choice([0, 0, 0, 3000])
        true = broker.statement()
        fresh = replace(
            true, prices=true.prices if has_prices else {}, date=true.date if has_date else None
        )
        # With neither prices nor a date, a split that the vendor has missed shows nowhere.
        forgets = on_file and random.random() < 0.2 and (has_prices or market.feed == "stated")
        export = on_file if forgets else fresh
        withdrawal = 1000.0 * (random.random() < 0.1)
        options = {"deposit": -withdrawal, "if_due": random.random() < 0.4}
        slipped = not forgets and random.random() < 0.1
        slipped = slipped and not desk.run(row, replace(fresh, cash=10 * fresh.cash + 9)).refused
        day = desk.run(row, export, redo=slipped, **options)
        if day.refused:
            assert "should not happen" not in day.refused
            is_stuck = not placed and "unchanged_export" in day.refused
            is_forced = "wash_sales" in day.refused and (
                withdrawal > 0 or len(settings["constraints"]) > 1
            )
            has_cause = forgets or is_stuck or is_forced or _is_eventful(market, row)
            # A split that the vendor never had can undo a later one in the count of shares.
            hidden = [
                a for a in market.actions if a.split != 1 and passed_on < a.row <= row < a.known
            ]
            has_cause |= any(f"  {ASSETS[a.asset]} on " in day.refused for a in hidden)
            is_undated = "nothing in the export shows" in day.refused and not export.date
            assert has_cause or is_undated, day.refused
            has_date |= is_undated
            if slipped:
                return passed
            continue
        on_file, orders, passed, passed_on = export, listed(day), passed + 1, row
        assert day.tables["trades"].empty and not day.tables["ledger"]["flow"].any()
        if orders:
            assert export.shares == true.shares or not _changed_much(
                export.shares, true.shares, broker
            )
            broker.accept(orders, withdrawal) if export.shares == true.shares else None
        for asset, _, price in orders:
            real = market.closes[row, ASSETS.index(asset)]
            if market.is_clean(row):
                assert price == pytest.approx(real, rel=1e-9)
            elif asset in export.prices and not forgets:
                assert price == pytest.approx(real, rel=0.15)
            elif market.feed != "adjusted":
                assert 1 / 1.8 < price / real < 1.8
        if (market.is_clean(row) or export.prices) and not forgets:
            true_value = pytest.approx(broker.value(), rel=1e-6 if market.is_clean(row) else 0.05)
            assert day.tables["ledger"]["value"].tolist() == [true_value]
        sales = day.tables.get("lot_sales", NO_SALES) if tax else None
        if tax and settings["tax"]["regime"] == "us" and market.is_clean(row) and not forgets:
            broker.accept_lots(orders, sales)
        before = broker.shares.copy()
        broker.execute(orders, random, sales)
        placed = not np.array_equal(before, broker.shares) if orders else placed
    return passed


def _changed_much(exported, true, broker):
    """Reinvested dividends alone leave an old export usable."""
    return broker.is_whole or any(not 0.93 < exported.get(a, 0) / true[a] <= 1 for a in true)


def _is_eventful(market, row):
    lately = range(row - 8, row + 2)
    events = [a.row for a in market.actions] + [a.known for a in market.actions]
    return (
        not market.is_clean(row)
        or not market.is_open[row].all()
        or any(r in lately for r in events)
    )


def live_on_paper(market, settings, make_desk, random):
    flows = [
        {"date": str(market.dates[row].date()), "amount": float(random.choice([4000, -4000]))}
        for row in random.choice(np.arange(WARM_UP + 1, ROWS), random.integers(3))
    ]
    # A withdrawal may force a wash sale, and the ledger must then be right about it.
    settings["contracts"]["severity"]["wash_sales"] = "warn"
    days = []
    desk = make_desk(settings | {"portfolio": settings["portfolio"] | {"flows": flows}})
    ledger, checked = broker_for(market, settings, np.zeros(len(ASSETS))), 0
    for row in market.days:
        deposit, if_due = float(random.choice([0, 0, 0, 2000, -1000])), random.random() < 0.5
        slipped = random.random() < 0.1 and not desk.run(row, deposit=77_000.0).refused
        day = desk.run(row, deposit=deposit, if_due=if_due, redo=slipped)
        assert not day.refused, day.refused
        days.append(day)
        ex_action = np.zeros(len(ASSETS))
        for trade in day.tables["trades"].itertuples():
            at, i = market.dates.get_loc(trade.date), ASSETS.index(trade.asset)
            ledger.advance(at, lambda action: action.known < ROWS)
            assert market.is_open[at, i] and trade.kind == "order"
            assert trade.cost == pytest.approx(
                ledger.outlay(trade.quantity, trade.price) - trade.quantity * trade.price
            )
            shares = trade.quantity * _real_shares(market, row, at, i)
            if ledger.is_whole and _is_restated(market, row, at, i):
                # A price that is already adjusted buys today's shares, which get no cash dividend.
                ex_action[i] += trade.quantity * _real_shares(market, row, row, i)
                shares = 0.0
            ledger.book(i, shares, trade.quantity * trade.price + trade.cost)
        ledger.advance(row, lambda action: action.known < ROWS)
        ledger.shares += ex_action
        ledger.cash += day.tables["ledger"]["flow"].sum()
        assert day.book["cash"] >= 0 and min(day.book["quantities"].values(), default=0) >= 0
        if market.is_clean(row):
            # In whole shares, what is learnt of late is paid at a later price.
            is_exact = market.feed == "stated" or not ledger.is_whole
            value = day.tables["ledger"]["value"].iloc[-1]
            assert value == pytest.approx(ledger.value(), rel=1e-9 if is_exact else 1e-3)
            checked += 1
    if "tax" in settings:
        _check_lots(market, settings["tax"], days)
    return checked


def _check_lots(market, tax, days):
    for day in days:
        lots = day.tables["tax_lots"].groupby("asset")["quantity"].sum().to_dict()
        assert lots == pytest.approx(day.book["quantities"])
    # The independent ledger knows of trades alone.
    acted = [ASSETS[action.asset] for action in market.actions]
    trades, gains = (pd.concat(day.tables[view] for day in days) for view in ("trades", "gains"))
    trades, gains = (table[~table["asset"].isin(acted)] for table in (trades, gains))
    if (trades["quantity"] < 0).any():
        assert_same_gains(gains, gains_of(trades, **tax))


def _is_restated(market, seen_on, row, asset):
    """Whether the price of `row` was adjusted, by `seen_on`, for every action between the two."""
    between = [a for a in market.actions if a.asset == asset and row < a.row <= seen_on]
    honoured = [a.known for a in between if a.known < ROWS]
    return market.feed == "adjusted" and honoured and max(honoured) <= seen_on


def _real_shares(market, seen_on, row, asset):
    """How many real shares of `row` one of the vendor's is, as its prices stood on `seen_on`."""
    if market.feed != "adjusted":
        return 1.0
    later = (a for a in market.actions if a.asset == asset and a.known <= seen_on and a.row > row)
    return 1 / np.prod([market.growth(action) for action in later])


@pytest.mark.parametrize("seed", range(FIRST, FIRST + LIVES))
def test_a_life(seed, tmp_path):
    random, market = np.random.default_rng([2, seed]), world(seed // LIVES_A_WORLD)
    settings = random_settings(random)
    if seed % 3 == 0:
        settings["tax"] = random_taxes(np.random.default_rng([3, seed]))
    desk = ByCommand if seed % 80 < 2 else InMemory
    live = (live_for_real, live_on_paper)[seed % 2]
    assert live(market, settings, lambda keys: desk(market, keys, tmp_path, random), random) > 0
