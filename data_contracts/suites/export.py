"""The built-in suites as files. They are read off the gates, which are run on a specimen."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...engine.errors import InputError
from ..config.contracts import ContractsConfig, Gate
from ..market_data import AsRead, Kind, MarketData, RatesAsRead
from .decisions import validate_orders, validate_portfolios
from .estimates import validate_estimates
from .expectations import expectation_of, measures_of, suite_name
from .findings import Check, Validation
from .market.gate import validate_market
from .pretrade import Export, LastRun, Listed, LotChanges, ObservedPrices, Ticket, validate_ticket
from .pretrade.lots import LotTicket
from .session import own_context

_DAYS = pd.bdate_range("2024-01-02", periods=4)
_NOTES = (
    "Each column holds the measure of the contract that it is named for, and a null passes. "
    "The limits are those of daily data; that of fresh_data also follows the calendar and the date."
)


def export_suites(config: ContractsConfig, folder: str | Path) -> list[Path]:
    """Write a JSON suite for each gate, with the config's thresholds and severities."""
    import great_expectations as gx

    gates: dict[Gate, dict[str, Check]] = {}
    for validation in _specimens(config.model_copy(update={"expectations": (), "suites": ()})):
        for check in validation.checks:
            gates.setdefault(validation.gate, {}).setdefault(check.contract, check)
    paths = []
    for gate, checks in gates.items():
        with own_context():
            expectations = [expectation_of(c, measures_of(c)[0]) for c in checks.values()]
            suite = gx.ExpectationSuite(suite_name(gate), expectations, notes=_NOTES)
            text = json.dumps(suite.to_json_dict(), indent=2)
        paths.append(_write(Path(folder) / f"{suite.name}.json", text))
    return paths


def _specimens(config: ContractsConfig) -> Iterator[Validation]:
    """Between them, these meet every built-in contract that has a severity to set."""
    yield validate_market(_market("prices"), config, _DAYS[-1].date())
    yield validate_market(_market("returns"), config)
    yield validate_estimates(_any_frame(), config)
    yield validate_portfolios(_any_frame(), config)
    yield validate_orders(_any_frame(), _any_frame(), config)
    no_orders = pd.DataFrame(columns=["asset", "quantity", "price", "estimated_cost"], dtype=float)
    lots = LotTicket(pd.DataFrame(), None, None, {}, ())
    no_lots = pd.DataFrame(columns=["asset", "acquired", "quantity", "basis"])
    ticket = Ticket(
        no_orders,
        {},
        1.0,
        Listed(),
        export=Export(""),
        last=LastRun(_DAYS[0].date(), None, 0.0, {}, {}, None, None),
        lots=lots,
        lot_changes=LotChanges(no_lots, no_lots, {}, False),
    )
    prices = ObservedPrices(_market("prices"), np.zeros((len(_DAYS), 1), dtype=bool))
    yield validate_ticket(ticket, prices, config)


def _market(kind: Kind) -> MarketData:
    prices = pd.DataFrame({"A": np.linspace(100, 101, len(_DAYS))}, _DAYS)
    conflicts = pd.DataFrame({"date": _DAYS[0], "asset": "A", "value": 1.0, "other": 1.0}, [0])
    values = prices if kind == "prices" else prices.pct_change()
    rates = RatesAsRead(prices, conflicts, jumps=conflicts.rename(columns={"other": "before"}))
    raw = AsRead(kind, values, traded=None, volumes=prices, conflicts=conflicts, rates=rates)
    return MarketData(prices, None, prices, "daily", (), {}, raw, currencies={"A": "EUR"})


class _AnyColumns(pd.DataFrame):
    """A frame that holds 1 in whichever column a rule asks for."""

    def __getitem__(self, key: Any) -> Any:
        for name in [key] if isinstance(key, str) else key if isinstance(key, list) else ():
            if name not in self.columns:
                self[name] = 1.0
        return super().__getitem__(key)


def _any_frame() -> pd.DataFrame:
    return _AnyColumns({"date": _DAYS[:1], "asset": "A"})


def _write(path: Path, text: str) -> Path:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Name another folder.") from None
    return path
