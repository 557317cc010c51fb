"""Files that a config names give what the same tables give in a notebook."""

import pickle
from unittest.mock import Mock

import pandas as pd
import pytest

from tests.support.markets import simulate, synthetic_prices
from trimtab.data_contracts.config import parse_config
from trimtab.engine import InputError
from trimtab.engine.portfolio import Market, advance
from trimtab.tasks._results import AuditTrail, ValidatedMarket
from trimtab.tasks.optimize.strategy.loading import load_strategy

PRICES = synthetic_prices(90, 4)
MARKET = Market.from_frames(PRICES)
ASSETS = list("ABCD")

FORECASTER = """
from dataclasses import dataclass

@dataclass
class Reversal:
    rows: int

    def __call__(self, returns):
        return -returns.tail(self.rows).mean()

reversal = Reversal(5)
"""


DATA = Mock(
    rates=pd.DataFrame(index=pd.DatetimeIndex(MARKET.dates)),
    base_currency=None,
    traded=PRICES,
    currencies={},
)


def loaded(config):
    return load_strategy(ValidatedMarket(AuditTrail(config), DATA, MARKET, None))


def prepared(folder, files, **sections):
    for name, text in files.items():
        (folder / name).write_text(text, "utf-8")
    sections["estimate"] = {"window": 40, **sections.get("estimate", {})}
    data = {"prices": "prices.csv", "aliases": {"A.OLD": "A"}}
    return loaded(parse_config({"data": data, **sections}, folder))


def table(index, **columns):
    return pd.DataFrame(columns, list(index))


# The files, the config's sections, and the same for a notebook.
CASES = {
    "costs": (
        {
            "costs.csv": "Ticker;Buy bps;fee\nB;0,5%;\nA.OLD;;2\n",
            "tiers.csv": "asset,above,bps\nC,50000,40\nC,10000,5\n",
        },
        {"costs": {"table": "costs.csv", "tier_table": "tiers.csv"}},
        {
            "costs": {
                "table": table("BA", buy_bps=[50, None], fee=[None, 2]),
                "tier_table": table("CC", above=[1e4, 5e4], bps=[5, 40]),
            }
        },
    ),
    "limits and lists": (
        {"limits.csv": "asset,max_weight\nA,10%\n", "banned.csv": "B\nD\n"},
        {"constraints": {"table": "limits.csv", "do_not_hold": "banned.csv"}},
        {"constraints": {"table": table("A", max_weight=[0.1]), "do_not_hold": ["B", "D"]}},
    ),
    "groups": (
        {
            "about.csv": "Symbol,Sector,Beta\nA,10,1.5\nB,10,1\nC,20,1\nD,,0.2\nZ,20,1\n",
            "groups.csv": "name,max,active\n10,5%,TRUE\n",
        },
        {
            "objective": {"benchmark": "equal"},
            "constraints": {
                "attributes": "about.csv",
                "group_table": "groups.csv",
                "exposures": [{"column": "beta", "max": 0.9}],
            },
        },
        {
            "constraints": {
                "attributes": table(ASSETS, beta=[1.5, 1, 1, 0.2]),
                "groups": [{"assets": ["A", "B"], "max": 0.55}],
                "exposures": [{"column": "beta", "max": 0.9}],
            }
        },
    ),
    "membership": (
        {"members.csv": "asset,start,end\nA,2020-01-01,2020-03-31\nB,2020-01-01,\nC,2020-04-01,\n"},
        {"constraints": {"membership": "members.csv"}},
        {
            "constraints": {
                "membership": table(["2020-01-01", "2020-04-01"], A=[1, 0], B=1, C=[0, 1])
            }
        },
    ),
    "benchmark": (
        {"index.csv": "asset,weight\nD,70%\nA,30%\n"},
        {"objective": {"kind": "tracking_error", "benchmark": "index.csv"}},
        {"objective": {"kind": "tracking_error", "benchmark": {"A": 0.3, "D": 0.7}}},
    ),
    "forecasts": (
        {"alpha.csv": "date,D,C,B,A\n2020-01-02,0.3,0,0,0\n2020-03-20,0,0.3,0,0\n"},
        {"estimate": {"forecasts": "alpha.csv", "forecast_unit": "year"}},
        {
            "estimate": {
                "forecasts": table(["2020-01-02", "2020-03-20"], A=0, B=0, C=[0, 0.3], D=[0.3, 0])
                / 252
            }
        },
    ),
    "code": (
        {"signal.py": FORECASTER},
        {
            "estimate": {
                "forecaster": "signal.py:reversal",
                "estimator": "sklearn.covariance:LedoitWolf",
            }
        },
        {"estimate": {"forecaster": lambda returns: -returns.tail(5).mean()}},
    ),
    "views": (
        {},
        {"estimate": {"views": [{"assets": {"A.OLD": 1}, "annual_return": -0.2}]}},
        {"estimate": {"views": [{"assets": {"A": 1}, "annual_return": -0.2}]}},
    ),
    "factor model": (
        {
            "loadings.csv": "asset,market,Specific Variance\nA,2,.01\nB,1,.02\nC,1,.03\nD,0,.04\n",
            "factors.csv": "factor,market\nmarket,0.04\n",
        },
        {"estimate": {"loadings": "loadings.csv", "factor_covariance": "factors.csv"}},
        {
            "estimate": {
                "loadings": table(
                    ASSETS, m=[0.4, 0.2, 0.2, 0], specific_variance=[0.01, 0.02, 0.03, 0.04]
                )
            }
        },
    ),
    "scenarios": (
        {"futures.csv": "probability,A,B,C,D\n0.7,0.1,-0.05,0,0\n0.3,-0.1,0.2,-0.01,-0.01\n"},
        {"objective": {"kind": "power_utility"}, "scenarios": {"file": "futures.csv"}},
        {
            "objective": {"kind": "power_utility"},
            "scenarios": {
                "file": table(
                    "xy",
                    A=[0.1, -0.1],
                    B=[-0.05, 0.2],
                    C=[0, -0.01],
                    D=[0, -0.01],
                    probability=[0.7, 0.3],
                )
            },
        },
    ),
    "holdings and lots": (
        {"held.csv": "Symbol,Quantity\nD,500\nCash,1000\n", "lots.csv": "asset,lot_size\nA,100\n"},
        {"portfolio": {"holdings": "held.csv", "cash": 500, "lots": "lots.csv", "lot_size": 1}},
        {"portfolio": {"holdings": {"D": 500}, "cash": 1500, "lots": {"A": 100}, "lot_size": 1}},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_files_give_the_run_that_frames_give_and_are_not_needed_afterwards(name, tmp_path):
    files, config, notebook = CASES[name]
    setup = prepared(tmp_path, files, **config)
    assert set(setup.trail.inputs) == {str(tmp_path / file) for file in files}
    for file in files:
        (tmp_path / file).unlink()
    run = advance(MARKET, *pickle.loads(pickle.dumps((setup.settings, setup.opening))))
    expected = simulate(
        PRICES, **notebook | {"estimate": {"window": 40, **notebook.get("estimate", {})}}
    )
    pd.testing.assert_frame_equal(run.trades, expected.trades, rtol=1e-7)
    assert not run.trades.equals(simulate(PRICES, estimate={"window": 40}).trades)


@pytest.mark.parametrize(
    ("files", "sections", "message"),
    [
        ({}, {"estimate": {"forecaster": "momentum"}}, r"file\.py:name"),
        ({}, {"estimate": {"forecaster": "absent.py:f"}}, r"absent\.py does not exist"),
        ({"f.py": "def f(:"}, {"estimate": {"forecaster": "f.py:f"}}, "SyntaxError"),
        ({"f.py": "g = 1"}, {"estimate": {"forecaster": "f.py:f"}}, "has no attribute 'f'"),
        ({}, {"estimate": {"estimator": "sklearn.covariance:Oas"}}, "cannot be loaded"),
        ({}, {"constraints": {"do_not_trade": ["E"]}}, "do_not_trade: no market data for 'E'"),
        (
            {"c.csv": "asset,fee\nA,1\nE,2\n"},
            {"costs": {"table": "c.csv"}},
            "no market data for 'E'",
        ),
        (
            {"c.csv": "asset,min_weight,max_wieght\nA,0,0.1\n"},
            {"constraints": {"table": "c.csv"}},
            "Is max_wieght meant to be max_weight",
        ),
        (
            {"c.csv": "asset,min_weight,max\nA,0,0.1\n"},
            {"constraints": {"table": "c.csv"}},
            "Is max meant to be max_weight",
        ),
        (
            {"c.csv": "asset,fee,Buy (bps)\nA,1,5\n"},
            {"costs": {"table": "c.csv"}},
            "meant to be buy_bps",
        ),
        (
            {"h.csv": "symbol,quantity,price,value\nD,4000,100,4000\n"},
            {"portfolio": {"holdings": "h.csv"}},
            "h.csv values one unit of 'D' at 1, and the market data at",
        ),
    ],
)
def test_what_cannot_be_loaded_is_named(files, sections, message, tmp_path):
    with pytest.raises(InputError, match=message):
        prepared(tmp_path, files, **sections)


@pytest.mark.parametrize(
    ("columns", "down", "up", "held"),
    [
        ("loss_slope", "1", "9", "A"),
        ("Loss slope", "9", "1", "B"),
        ("reference", "-20%", "0", "A"),
        ("reference", "0", "-20%", "B"),
        ("loss_slope,gain_slope", "3,1", "3,2", "A"),
    ],
)
def test_each_scenario_can_have_its_own_utility(tmp_path, columns, down, up, held):
    """A loses 10% or gains 20%, and B stays put. With the default slopes, B is better."""
    text = f"A,B,C,D,{columns}\n-0.1,0,-0.5,-0.5,{down}\n0.2,0,-0.5,-0.5,{up}\n"
    sections = {"scenarios": {"file": "s.csv"}, "objective": {"kind": "kinked_utility"}}
    setup = prepared(tmp_path, {"s.csv": text}, **sections)
    weights = advance(MARKET, setup.settings, setup.opening).weights
    assert set(weights["asset"]) == {held}
    assert not any("no effect" in note for note in setup.trail.notes)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"estimate": {"factors": 3}}, "estimate.factors"),
        ({"estimate": {"half_life": 30}}, "estimate.half_life"),
        ({"objective": {"level": 0.99}}, "objective.level"),
        ({"objective": {"kind": "log_utility", "risk_aversion": 9}}, "objective.risk_aversion"),
        ({"objective": {"kind": "cvar"}, "scenarios": {"count": 5000}}, "scenarios.count"),
        ({"scenarios": {"method": "bootstrap"}}, "[scenarios]"),
        ({"objective": {"kind": "cvar"}, "scenarios": {"file": "s.csv"}}, "The column reference"),
    ],
)
def test_a_setting_that_nothing_reads_is_noted(tmp_path, sections, words):
    notes = prepared(tmp_path, {"s.csv": "A,B,C,D,reference\n0,0,0,0,0\n"}, **sections).trail.notes
    (note,) = (note for note in notes if "no effect" in note)
    assert note.startswith(words)


@pytest.mark.parametrize(("kind", "noted"), [("returns", True), ("prices", False)])
def test_shares_without_a_price_are_noted(tmp_path, kind, noted):
    config = parse_config({"data": {kind: "data.csv"}, "portfolio": {"lot_size": 1}}, tmp_path)
    assert any("data.traded" in note for note in loaded(config).trail.notes) == noted
