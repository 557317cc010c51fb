"""One day's orders for seeded real accounts, whose mandates combine limits, lots and debts."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.markets import synthetic_prices
from tests.support.seeds import seed_blocks
from trimtab.engine import InfeasibleError
from trimtab.engine.model.costs import Costs
from trimtab.engine.portfolio import Book, Market, Strategy, advance
from trimtab.engine.portfolio.accounting.costs import Quote
from trimtab.engine.portfolio.accounting.funding import fit_to_cash

ASSETS = list("ABCDEF")
LIMITS = {
    "max_weight": 0.5,
    "max_turnover": 0.15,
    "max_buy": 0.2,
    "min_trade": 0.02,
    "max_names": 4,
    "groups": [{"assets": ["A", "B"], "max": 0.3}],
    "do_not_sell": ["C"],
    "do_not_buy": ["D"],
    "do_not_hold": ["E"],
}


def random_account(seed):
    random = np.random.default_rng(seed)
    prices = synthetic_prices(32, seed=seed) * random.choice([0.1, 1, 10], len(ASSETS))
    prices.iloc[-1] = prices.iloc[-2]
    targets, shorts = random.dirichlet([2] * len(ASSETS)), random.random() < 0.3
    if shorts:
        targets = np.append(1.2 * targets[:-1] / targets[:-1].sum(), -0.2)
    limits = {key: value for key, value in LIMITS.items() if random.random() < 0.1}
    budget, lot, fee = (float(random.choice(x)) for x in ([1, 1, 0.7, 1.3], [0, 0.1, 1], [0, 5]))
    objective = {"kind": "fixed_weights", "benchmark": dict(zip(ASSETS, targets, strict=True))}
    if random.random() < 0.3:
        objective, limits = {"kind": "mean_variance"}, limits | {"max_weight": 0.5}
    strategy = Strategy.of(
        estimate={"window": 30},
        objective=objective,
        constraints={"min_weight": -0.3 * shorts, "budget": budget, **limits},
        costs={"fee": fee},
        portfolio={"lot_size": lot},
    )
    last, size = prices.iloc[-1].to_numpy(), random.choice([2e4, 1e6])
    held = np.trunc(size * targets * random.lognormal(0, 0.4, len(ASSETS)) / last)
    cash = float(held @ last * random.choice([0, 0.02, 2, -0.1, -0.3]))
    value = held @ last + cash
    return SimpleNamespace(**locals(), is_plain=not limits)


def decided(account, prices):
    positions = Book(account.cash, dict(zip(ASSETS, account.held.tolist(), strict=True)))
    market, day = Market.from_frames(prices), prices.index[-1].date()
    run = advance(market, account.strategy, Book(), positions=positions, decide_on=[day])
    orders = run.orders.set_index("asset")["quantity"].reindex(ASSETS, fill_value=0.0)
    return orders.to_numpy(), run.solves["reason"].item()


def check(account, blank):
    prices, last, held = account.prices.copy(), account.last, account.held
    if blank is not None:
        prices.iloc[-1, blank] = np.nan
    orders, reason = decided(account, prices)
    costs = abs(orders) @ last / 1000 + account.fee * np.count_nonzero(orders)
    credit = max(account.budget - 1, 0) * account.value
    if account.cash + credit - orders @ last - costs < -0.005:
        assert "is still owed" in reason and orders.max() <= 0
    assert account.shorts or (held + orders).min() >= 0
    assert blank is None or orders[blank] == 0
    if account.lot:
        assert orders.round(1 if account.lot < 1 else 0).tolist() == orders.tolist()
    if not account.is_plain:
        return
    slack = (2 * account.lot * last.max() + 3 * costs + 100 * account.fee) / account.value + 1e-6
    if blank is None:
        weights = (held + orders) * last / account.value
        assert weights == pytest.approx(account.budget * account.targets, abs=slack)
    elif held @ last <= account.budget * account.value:
        known, _ = decided(account, account.prices)
        beyond = np.maximum(orders - known.clip(min=0), known.clip(max=0) - orders)
        assert (beyond * last).max() <= slack * account.value


@seed_blocks(150, 3000)
def test_orders_are_paid_for_reach_the_targets_and_owe_nothing_to_a_missing_price(seeds):
    refused = 0
    for seed in seeds:
        try:
            check(random_account(seed), seed % 6 if seed % 5 < 2 else None)
        except InfeasibleError:
            refused += 1
    assert refused < len(seeds) / 3


def test_the_rounding_of_many_small_lots_buys_no_more():
    prices = np.array([31.25, 5.23, 560.4, 4.87])
    quote = Quote(prices, 4e6, Costs.linear(0.0, 0.0), np.zeros(4), np.full(4, 0.1), 0.0)
    for counts in np.random.default_rng(0).integers(1e5, 4e6, (200, 4)):
        wanted, cash = counts / 10, counts / 10 @ prices - 1.6
        orders = fit_to_cash(wanted, np.zeros(4, bool), quote, cash)
        assert orders @ prices <= cash + 1e-5 and (orders <= wanted + 1e-6).all()
