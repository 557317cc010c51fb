"""One decision on a few assets that all cost 100."""

import pytest

from tests.support.markets import FREE, daily, fixed, simulate, wide

MIX = {"A": 0.6, "B": 0.2, "C": 0.2}


def decide(targets, held=(), cash=0, objective=(), costs=FREE, prices=None, **sections):
    """`held` is shares of A, B and so on, each at 100."""
    prices = daily(**(prices or {asset: [100] for asset in "ABCD"}))
    portfolio = {"holdings": dict(zip("ABCD", held, strict=False)), "cash": cash}
    return simulate(
        prices,
        objective=fixed(**targets) | dict(objective),
        costs=costs,
        portfolio=portfolio | sections.pop("portfolio", {}),
        **sections,
    )


def bought(run, column="value"):
    return pytest.approx(dict(zip(run.orders["asset"], run.orders[column], strict=True)), abs=1e-6)


def chosen(run):
    return wide(run.weights, "optimal", "ABCD").iloc[0].to_numpy()
